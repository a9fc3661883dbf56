"""`--report` and `--plot`: the files that a command writes beside its results."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator
from typing import TYPE_CHECKING

import click

from pisjax._support.errors import require_extra
from pisjax._support.writing import replacing
from pisjax.cli.flags import Decorator
from pisjax.cli.output import Output, ending

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_PICTURES = ("png", "svg", "pdf")


def report_flag(contents: str) -> Decorator:
    return click.option("--report", metavar="FILE.html", help=f"Also write a page with {contents}.")


report_option = report_flag("the plan, its trade-off curve, sensitivities and assumptions")


def check_report(path: str | None, output: Output, *inputs: str | None) -> None:
    """Refuse, before any computing, a report that could not be drawn or written."""
    if path is not None:
        from pisjax.reporting import page

        if ending(path) not in ("html", "htm"):
            raise click.UsageError("--report needs a file name that ends in .html.")
        output.check_beside("--report", path, *inputs)
        page.check_extras()


def check_picture(path: str, output: Output, *inputs: str | None) -> None:
    """Refuse, before any computing, a picture that could not be drawn or written."""
    if ending(path) not in _PICTURES:
        raise click.UsageError("--plot needs a file name that ends in .png, .svg or .pdf.")
    output.check_beside("--plot", path, *inputs)
    require_extra("matplotlib", "plot", "--plot")


@contextlib.contextmanager
def picture_file(path: str, size: tuple[float, float] | None = None) -> Iterator[Figure]:
    """A new figure, of this size in inches, which is written to `path` as the block ends."""
    from matplotlib.figure import Figure

    # Not pyplot's, so that no window system is touched.
    figure = Figure(figsize=size, layout="constrained")
    yield figure
    with replacing(path) as stream:
        figure.savefig(stream.buffer, format=ending(path), dpi=150)
