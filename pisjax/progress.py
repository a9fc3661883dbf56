"""The progress bar of long runs."""

import contextlib
import sys
from collections.abc import Callable, Iterator


@contextlib.contextmanager
def progress_bar(title: str, total: float, show: bool | None) -> Iterator[Callable[[float], None]]:
    """Yield a function that advances a bar on standard error by an amount of work.

    With `show` None the bar appears on a terminal only, and is erased at the end.
    """
    if not (show or (show is None and sys.stderr is not None and sys.stderr.isatty())):
        yield lambda amount: None
        return

    from rich.console import Console
    from rich.progress import Progress

    with Progress(console=Console(stderr=True), transient=not show, redirect_stdout=False) as bar:
        task = bar.add_task(title, total=total)
        yield lambda amount: bar.advance(task, amount)
        bar.update(task, completed=total)
