"""Where results go: a table, JSON or CSV, the notices, and status 1 if an answer fails."""

import contextlib
import dataclasses
import itertools
import os
import pathlib
import sys
from collections.abc import Iterable, Iterator, Sequence
from typing import TextIO

import click

from pisjax._support.errors import FileError
from pisjax._support.messages import named
from pisjax._support.notices import Level, at_level
from pisjax._support.row_formats import csv_text, for_excel, json_text
from pisjax._support.writing import check_writable, is_write_failure, replacing
from pisjax.cli import flags, messages
from pisjax.cli.terminal import render
from pisjax.records.fitting.columns import with_leading_columns
from pisjax.reporting.tables import Block, Row

FORMATS = ("table", "json", "csv")
TIME_UNITS = ("hour", "day", "week", "month", "year")


@dataclasses.dataclass
class Output:
    """What `--format`, `--output` and `--time-unit` ask for, and how many answers have failed."""

    format: str = "table"
    path: str | None = None
    time_unit: str | None = None
    failures: int = 0

    @property
    def is_on_screen(self) -> bool:
        """Whether a person is reading the results as they come."""
        return self.format == "table" and self.path is None

    def print_notices(self, results: Iterable[messages.GroupNotices]) -> None:
        """Print the notes and then the warnings of some results, each once, below their tables.

        Args:
            results: Each result's group, which leads its notices, and those notices. A note that
                all the results have is printed without a group.
        """
        notices = messages.led_by_groups(results)
        messages.print_notes(notices)
        if self.is_on_screen and at_level(Level.WARNING, notices):
            click.echo(err=True)  # sets them apart from the tables
        messages.print_warnings(notices)

    def fail(self, message: str) -> None:
        """Report that something has no good answer, and carry on."""
        messages.complain(message)
        self.failures += 1

    def finish(self) -> None:
        """End the command with status 1 if anything has failed."""
        if self.failures:
            raise click.exceptions.Exit(1)

    def check(self, *inputs: str | None) -> None:
        """Refuse now a file that could not be written later, or that is one of `inputs`."""
        if self.path is not None:
            check_writable(self.path, inputs)
        elif sys.stdout is None:
            raise FileError("standard output is closed. Name a file with " + named("output"))

    def check_beside(self, flag: str, path: str, *inputs: str | None) -> None:
        """Refuse now a second file, named by `flag`, that is an input, the output or unwritable."""
        if self.path and os.path.realpath(self.path) == os.path.realpath(path):
            raise click.UsageError(f"{flag} and --output name the same file.")
        check_writable(path, inputs)

    @contextlib.contextmanager
    def stream(self) -> Iterator[TextIO]:
        """The file, which is replaced only if the block ends well, or standard output."""
        if self.path is not None:
            with replacing(self.path) as stream:
                yield stream
            return
        try:
            yield sys.stdout
            sys.stdout.flush()
        except OSError as error:
            if not is_write_failure(error):
                raise
            raise FileError(f"cannot write to standard output: {error.strerror}") from error

    def write(
        self, rows: Sequence[Row], view: Iterable[Block], as_list: bool, tags: Sequence[Row] = ()
    ) -> None:
        """Write the rows as data, or their view for a person to read.

        The view is a generator, which is run for the table format only. In JSON a single row is an
        object, unless `as_list`. A network's CSV has a line a type, led by its row's `tags`.
        """
        if self.format == "json":
            text = json_text(rows if as_list or len(rows) != 1 else rows[0])
        elif self.format == "csv":
            pairs = zip(rows, tags or itertools.repeat({}), strict=False)
            text = csv_text(line for row, leading in pairs for line in _csv_lines(row, leading))
        else:
            text = render(view, on_screen=self.path is None)
        with self.stream() as stream:
            if self.path is not None:
                stream.write(for_excel(text) if self.format == "csv" else text)
            else:  # data is UTF-8 in any locale, and a table is in the terminal's own encoding
                click.echo(text if self.format == "table" else text.encode(), nl=False)


def _csv_lines(row: Row, tags: Row) -> list[Row]:
    """A row as it is, or a network's as a line a type."""
    if "types" not in row or isinstance(row["types"], str):  # which is a user's own column
        return [row]
    marks = {name: row[name] for name in ("approximate", "time_unit") if name in row}
    return [with_leading_columns(tags, each | marks) for each in row["types"]]


def ending(path: str | None) -> str:
    """A file name's suffix, in small letters and without its dot."""
    return pathlib.PurePath(path or "").suffix.lower().removeprefix(".")


def _build(format: str | None, path: str | None, time_unit: str | None) -> Output:
    path = None if path == "-" else path
    suffix = ending(path)
    if suffix in ("xlsx", "xls", "ods"):
        raise click.UsageError("--output writes text. Name a .csv file, which spreadsheets open.")
    if format is None:
        format = suffix if suffix in FORMATS else "table"
    return Output(format, path, time_unit)


output_options = flags.group(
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
