"""`pisjax fit`."""

import dataclasses
import warnings
from collections.abc import Iterator
from typing import Any

import click
from rich.console import RenderableType

import pisjax as pj
from pisjax.cli import runtime, tables
from pisjax.cli.options import FRACTION, NUMBER, MethodChoice, method_options, read_options
from pisjax.cli.output import Output, output_options
from pisjax.files import ReadOptions
from pisjax.files.text import quote
from pisjax.fitting.results import NO_FINDINGS
from pisjax.model import RATES


def _split(ctx: click.Context, param: click.Parameter, values: tuple[str, ...]) -> list[str]:
    return [label for value in values for label in value.split(",") if label.strip()]


def _pairs(ctx: click.Context, param: click.Parameter, values: tuple[str, ...]) -> dict[str, str]:
    for value in values:
        if "=" not in value:
            raise click.BadParameter(f"{quote(value)} must be ROLE=NAME, as in type=Group")
    return {role.strip().lower(): name for role, name in (v.split("=", 1) for v in values)}


def _labels(*names: str, metavar: str, help: str) -> Any:
    return click.option(*names, metavar=metavar, multiple=True, callback=_split, help=help)


@click.command("fit")
@click.argument("records", type=click.Path(readable=False))
@_labels("--type-a", metavar="TYPES", help="The type that can stand in for the other, such as O-.")
@_labels("--type-b", metavar="TYPES", help="The type that A stands in for. Commas pool several.")
@click.option("--shelf-life", type=NUMBER, help="Days until a unit expires.")
@click.option("--shelf-life-b", type=NUMBER, help="B's own shelf life, if it differs from A's.")
@click.option(
    "--confidence", type=FRACTION, default="95%", show_default=True, help="The intervals' level."
)
@click.option("--start", metavar="YYYY-MM-DD", help="The first day.  [default: the records' own]")
@click.option("--end", metavar="YYYY-MM-DD", help="The last day.  [default: the records' own]")
@_labels("--received", metavar="WORDS", help="The records' word for units received.")
@_labels("--requested", metavar="WORDS", help="The records' word for units requested.")
@_labels("--ignore-event", "ignore_events", metavar="WORDS", help="Events to leave out.")
@click.option(
    "--column",
    "columns",
    metavar="ROLE=NAME",
    multiple=True,
    callback=_pairs,
    help="The column that holds the date, time, type, event or quantity.",
)
@click.option("--skip-bad-rows", is_flag=True, help="Leave out unreadable rows, with a warning.")
@read_options(dates=True)
@method_options(tolerance=False)
@output_options
def command(
    records: str, reading: ReadOptions, method: MethodChoice, output: Output, **choices: Any
) -> None:
    """Estimate the four rates from a blood bank's records, and test the model against them.

    RECORDS is CSV or xlsx: a log with a date or timestamp, a type, an event (received or
    requested) and perhaps a quantity, or daily counts. Rates are in units a day. As CSV or JSON,
    the result is a FILE for solve and optimize.

    \b
    Examples:
      pisjax fit examples/records.csv --type-a O- --type-b A- --shelf-life 42
      pisjax fit examples/records.csv --type-a O- --type-b A- --shelf-life 42 -o rates.csv
    """
    if output.unit() != "day":
        raise click.UsageError("fit counts in days, so leave out --time-unit.")
    output.check(records)
    is_on_screen = output.format == "table" and output.path is None
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", pj.ModelWarning)  # the findings are printed below
        fit = pj.fit(records, method=method.fixed(), **choices, **dataclasses.asdict(reading))
    for note in fit.notes:
        click.echo(f"Note: {note}", err=True)
    if fit.shelf_life is None:
        runtime.warn("with no --shelf-life, the loss is neither worked out nor replayed.")
    output.write(fit.as_dict(), lambda: _view(fit))
    if fit.findings and is_on_screen:
        click.echo(err=True)
    for finding in fit.findings:
        runtime.warn(finding.message)


def _view(fit: pj.Fit) -> Iterator[RenderableType]:
    interval = f"{100 * fit.confidence:g}% interval"
    yield f"{fit.days:,} day{'s' * (fit.days > 1)} of records, from {fit.start} to {fit.end}."

    def line(name: str) -> list[str]:
        label, estimate = tables.LABELS[name], getattr(fit, name)
        digits = 4 if name in RATES else 3
        value, low, high = (
            label.show(x, digits) for x in (estimate.value, estimate.low, estimate.high)
        )
        return [label.words, value, f"{low} to {high}"]

    yield tables.table(["", "Units a day", interval], [map(line, RATES)], left=[0])
    if fit.loss is not None:
        lines = [line("loss"), line("outdating")]
        if fit.replay is not None:
            lines[0].append(tables.percent(fit.replay.loss, 3))
            lines[1].append(tables.percent(fit.replay.outdating, 3))
        yield tables.table(["", "Model", interval, "Replayed"][: len(lines[0])], [lines], left=[0])
        if replay := fit.replay:
            yield (
                f"Replayed through the two shelves, the last {replay.days:,g} days lose "
                f"{replay.lost:,} of {replay.requested:,} units requested, and {replay.outdated:,} "
                f"of {replay.received:,} received expire. That is one stretch of luck, from "
                "shelves that began empty and may still be filling. The model gives the long run."
            )
    if fit.findings:
        yield "The records are not the Poisson streams that the model assumes: see the warnings."
    else:
        yield NO_FINDINGS
