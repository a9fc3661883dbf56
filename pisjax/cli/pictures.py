"""The files that a command draws beside its results: `--report` and `--plot`."""

from collections.abc import Callable
from typing import Any

import click

from pisjax.cli.output import Output, ending
from pisjax.errors import require_extra
from pisjax.files.output import replacing

_PICTURES = ("png", "svg", "pdf")

report_option = click.option(
    "--report",
    metavar="FILE.html",
    help="Also write a page with the plan, its trade-off curve, sensitivities and assumptions.",
)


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


def save_picture(path: str, draw: Callable[[Any], object], **options: Any) -> None:
    """Call `draw` with a new figure, made with `options`, and write it."""
    from matplotlib.figure import Figure

    figure = Figure(layout="constrained", **options)  # not pyplot's, so no window system is touched
    draw(figure)
    with replacing(path) as stream:
        figure.savefig(stream.buffer, format=ending(path), dpi=150)
