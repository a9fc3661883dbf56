"""Results as a table, JSON or CSV, on standard output or in a file."""

import contextlib
import dataclasses
import os
import pathlib
import sys
from collections.abc import Iterable, Iterator, Sequence
from typing import TextIO

import click

from pisjax.cli.flags import group
from pisjax.cli.messages import complain, warn
from pisjax.cli.terminal import render
from pisjax.errors import FileError, named
from pisjax.files.writing import check_writable, csv_text, is_write_failure, json_text, replacing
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

    def warn_below(self, messages: Iterable[str]) -> None:
        """Print warnings, set apart from the tables."""
        for index, message in enumerate(messages):
            if self.is_on_screen and not index:
                click.echo(err=True)
            warn(message)

    def fail(self, message: str) -> None:
        """Report that something has no good answer, and carry on."""
        complain(message)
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
        """Like `check`, for a second file that `flag` names."""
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

    def write(self, rows: Sequence[Row], view: Iterable[Block], as_list: bool) -> None:
        """Write the rows as data, or their view for a person to read.

        The view is a generator, which is run for the table format only. In JSON a single row is an
        object, unless `as_list`.
        """
        if self.format == "json":
            text = json_text(rows if as_list or len(rows) != 1 else rows[0])
        elif self.format == "csv":
            text = csv_text(rows)
        else:
            text = render(view, on_screen=self.path is None)
        with self.stream() as stream:
            if self.path is not None:
                stream.write(text)
            else:  # data is UTF-8 in any locale, and a table is in the terminal's own encoding
                click.echo(text if self.format == "table" else text.encode(), nl=False)


def ending(path: str | None) -> str:
    """A file name's suffix, in small letters and without its dot."""
    return pathlib.PurePath(path or "").suffix.lower().removeprefix(".")


def _build(format: str | None, path: str | None, time_unit: str | None) -> Output:
    path = None if path == "-" else path
    suffix = ending(path)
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
