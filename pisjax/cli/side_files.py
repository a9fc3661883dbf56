"""The files that a command draws beside its results: `--report` and `--plot`."""

import contextlib
from collections.abc import Iterator
from typing import Any

import click

from pisjax.cli.output import Output, ending
from pisjax.errors import require_extra
from pisjax.files.writing import replacing

_PICTURES = ("png", "svg", "pdf")


def report_flag(contents: str) -> Any:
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
def picture_file(path: str, **options: Any) -> Iterator[Any]:
    """A new figure, made with `options`, which is written to `path` as the block ends."""
    from matplotlib.figure import Figure

    figure = Figure(layout="constrained", **options)  # not pyplot's, so no window system is touched
    yield figure
    with replacing(path) as stream:
        figure.savefig(stream.buffer, format=ending(path), dpi=150)
