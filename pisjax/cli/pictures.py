"""`--plot FILE`: refuse a picture that cannot be made before any computing, and save it whole."""

import os
import pathlib
from collections.abc import Callable
from typing import Any

import click

from pisjax import checks
from pisjax.cli.output import Output
from pisjax.files import check_writable, replacing

_KINDS = ("png", "svg", "pdf")


def _kind(path: str) -> str:
    return pathlib.PurePath(path).suffix.lower().removeprefix(".")


def check_picture(path: str, output: Output, *inputs: str | None) -> None:
    """Refuse a file that could not be drawn or written, or that is the output or an input."""
    if _kind(path) not in _KINDS:
        raise click.UsageError("--plot needs a file name that ends in .png, .svg or .pdf.")
    if output.path and os.path.realpath(output.path) == os.path.realpath(path):
        raise click.UsageError("--plot and --output name the same file.")
    check_writable(path, inputs)
    checks.require_extra("matplotlib", "plot", "--plot")


def save_picture(path: str, draw: Callable[[Any], object], **options: Any) -> None:
    """Call `draw` with a new figure, made with `options`, and write it."""
    from matplotlib.figure import Figure

    figure = Figure(layout="constrained", **options)  # not pyplot's, so no window system is touched
    draw(figure)
    with replacing(path) as stream:
        figure.savefig(stream.buffer, format=_kind(path), dpi=150)
