"""The display of long waits. Bars that are open at once, in any thread, share it."""

import contextlib
import sys
import threading
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from rich.progress import Progress

_DELAY = 0.7  # seconds. A command has spent about one more on its imports by then

_lock = threading.Lock()
_display: "Progress | None" = None


def _is_on_a_terminal() -> bool:
    return sys.stderr is not None and sys.stderr.isatty()


@contextlib.contextmanager
def progress_bar(
    title: str, total: float | None = None, show: bool | None = None
) -> Iterator[Callable[[float], None]]:
    """Yield a function that advances a bar on standard error by an amount of work.

    With `show` None the bar appears on a terminal only, once the wait is noticeable, and is erased
    at the end. With no `total` it only shows that work goes on.
    """
    global _display
    is_shown = _is_on_a_terminal() if show is None else show
    if not is_shown:
        yield lambda amount: None
        return

    from rich.console import Console
    from rich.progress import Progress, TimeElapsedColumn

    def start() -> None:
        with _lock:
            if task in display.task_ids:
                display.start()

    with _lock:
        if _display is None:
            columns = *Progress.get_default_columns(), TimeElapsedColumn()
            console = Console(stderr=True)
            _display = Progress(
                *columns, console=console, transient=not show, redirect_stdout=False
            )
        display = _display
        task = display.add_task(title, total=total)
    timer = threading.Timer(_DELAY, start)
    if show:
        start()
    else:
        timer.start()
    try:
        yield lambda amount: display.advance(task, amount)
        display.update(task, completed=total)
    finally:
        timer.cancel()
        with _lock:
            if len(display.task_ids) == 1:
                _display = None
                if display.live.is_started:
                    display.stop()
            display.remove_task(task)
