"""Results as a table, JSON or CSV, on standard output or in a file."""

import dataclasses
import io
import json
import math
import pathlib
import sys
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import click
from rich.console import Console, RenderableType
from rich.measure import Measurement
from rich.table import Table

from pisjax.cli.options import group
from pisjax.files import check_writable, csv_text, write_text

Row = Mapping[str, Any]
"""One flat result: numbers, text and None, by field name."""

View = Callable[[], Iterable[RenderableType]]
"""Makes the tables and paragraphs that a person reads. It is called for that format only."""

FORMATS = ("table", "json", "csv")
TIME_UNITS = ("hour", "day", "week", "month", "year")


@dataclasses.dataclass(frozen=True)
class Output:
    """What `--format`, `--output` and `--time-unit` ask for."""

    format: str = "table"
    path: str | None = None
    time_unit: str | None = None

    def unit(self, timed: bool = True, stated: str | None = None) -> str:
        """The unit of time: the flag's, the file's, the day, or with no life given, the life."""
        return self.time_unit or stated or ("day" if timed else "shelf life")

    def check(self, *inputs: str | None) -> None:
        """Refuse now a file that could not be written later, or that is one of `inputs`."""
        if self.path is not None:
            check_writable(self.path, inputs)

    def write(self, result: Row | Sequence[Row], view: View) -> None:
        """Write one row or a list of them. Only JSON tells the two apart."""
        if self.format == "json":
            text = json.dumps(_strict(result), indent=2, allow_nan=False) + "\n"
        elif self.format == "csv":
            text = csv_text([result] if isinstance(result, Mapping) else result)
        else:
            text = _render(view(), sys.stdout if self.path is None else io.StringIO())
        if self.path is not None:
            write_text(self.path, text)
        else:  # data is UTF-8 in any locale, and a table is in the terminal's own encoding
            click.echo(text if self.format == "table" else text.encode(), nl=False)


def _strict(value: Any) -> Any:
    """`value` with null for NaN and infinity, which JSON cannot spell."""
    if isinstance(value, Mapping):
        return {name: _strict(entry) for name, entry in value.items()}
    if isinstance(value, list | tuple):
        return [_strict(entry) for entry in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _render(parts: Iterable[RenderableType], stream: Any) -> str:
    """The parts as text, in the width, styles and characters that `stream` can show."""
    # Without markup and emoji codes, a user's text stays text.
    console = Console(file=stream, markup=False, emoji=False, highlight=False)
    width, unbounded = console.width, console.options.update_width(10_000)
    with console.capture() as capture:
        for part in parts:
            # A table keeps its natural width, since squeezing it would cut digits off.
            is_table = isinstance(part, Table)
            console.width = Measurement.get(console, unbounded, part).maximum if is_table else width
            console.print(part)
            console.print()
    return "".join(line.rstrip() + "\n" for line in capture.get().rstrip().split("\n"))


def _build(format: str | None, path: str | None, time_unit: str | None) -> Output:
    path = None if path == "-" else path
    suffix = pathlib.PurePath(path or "").suffix.lower().removeprefix(".")
    if suffix in ("xlsx", "xls", "ods"):
        raise click.UsageError("--output writes text. Name a .csv file, which spreadsheets open.")
    return Output(format or (suffix if suffix in FORMATS else "table"), path, time_unit)


output_options = group(
    "output",
    _build,
    format=click.option(
        "--format",
        type=click.Choice(FORMATS, case_sensitive=False),
        help="How to write the results.  [default: by the ending of --output, or else table]",
    ),
    path=click.option(
        "--output",
        "-o",
        "path",
        metavar="FILE",
        help="Write to this file, which is replaced whole or not at all.",
    ),
    time_unit=click.option(
        "--time-unit",
        type=click.Choice(TIME_UNITS, case_sensitive=False),
        help="Your unit of time, if it is not the day. It changes only the table's labels.",
    ),
)
"""Passes `output: Output`."""
