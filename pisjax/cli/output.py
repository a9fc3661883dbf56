"""Where results go: a table, JSON or CSV, a report or a picture, and the exit status."""

import contextlib
import dataclasses
import itertools
import os
import pathlib
import sys
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, TextIO

import click

import pisjax as pj
from pisjax._support.errors import FileError, require_extra
from pisjax._support.messages import named
from pisjax._support.writing import (
    check_writable,
    csv_text,
    for_excel,
    is_write_failure,
    json_text,
    replacing,
)
from pisjax.cli import flags, messages
from pisjax.cli.terminal import render
from pisjax.records.fitting.columns import with_group_prefix, with_leading_columns
from pisjax.reporting.tables import Block, Row

FORMATS = ("table", "json", "csv")
TIME_UNITS = ("hour", "day", "week", "month", "year")


_PICTURES = ("png", "svg", "pdf")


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

    def warn_below(self, warnings: Iterable[str]) -> None:
        """Print warnings, set apart from the tables."""
        for index, message in enumerate(warnings):
            if self.is_on_screen and not index:
                click.echo(err=True)
            messages.warn(message)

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
            text = csv_text(itertools.chain(*map(_lines, rows, tags or [{}] * len(rows))))
        else:
            text = render(view, on_screen=self.path is None)
        with self.stream() as stream:
            if self.path is not None:
                stream.write(for_excel(text) if self.format == "csv" else text)
            else:  # data is UTF-8 in any locale, and a table is in the terminal's own encoding
                click.echo(text if self.format == "table" else text.encode(), nl=False)


def _lines(row: Row, tags: Row) -> list[Row]:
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
    return Output(format or (suffix if suffix in FORMATS else "table"), path, time_unit)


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


def finish_tested(results: Sequence[Any], output: Output) -> None:
    """Say what may be wrong with the results of `plan`, and end with their status."""
    from pisjax.planning.backtesting.plan import NoPlan

    labelled = [(getattr(result.fit, "group", {}), result) for result in results]
    for note in dict.fromkeys(note for result in results for note in getattr(result, "notes", ())):
        messages.note(note)
    answered = [(group, x) for group, x in labelled if not isinstance(x, NoPlan)]
    output.warn_below(with_group_prefix(group, x) for group, each in answered for x in each.doubts)
    for group, result in labelled:
        if isinstance(result, NoPlan) or result.holds is False:
            output.fail(with_group_prefix(group, result.explain()))
        elif not output.is_on_screen:
            messages.note(with_group_prefix(group, result.explain()))
    output.finish()


def show_tested_plans(
    results: Sequence[Any],
    rows: Sequence[Row],
    output: Output,
    report: str | None,
    time_unit: str = "day",
    **options: Any,
) -> None:
    """Write the results of `pisjax.plan`, and end the command. `options` are the report's."""
    from pisjax.reporting.backtests import tested_plans

    if report is not None and any(result.plan for result in results):
        pj.report(results, report, time_unit=time_unit, **options)
    elif report is not None:
        messages.warn("no report is written, since there is no plan to show.")
    groups = [getattr(result.fit, "group", {}) for result in results]
    output.write(rows, tested_plans(results, time_unit), bool(groups[0]), groups)
    finish_tested(results, output)
