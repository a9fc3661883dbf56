"""`pisjax fit`."""

import warnings
from typing import Any

import click

import pisjax as pj
from pisjax.cli import runtime
from pisjax.cli.options import FRACTION, NUMBER, READ_FLAGS, MethodChoice, group, method_options
from pisjax.cli.output import Output, output_options
from pisjax.files.text import quote


def _split(ctx: click.Context, param: click.Parameter, values: tuple[str, ...]) -> list[str]:
    return [label for value in values for label in value.split(",") if label.strip()]


def _pairs(ctx: click.Context, param: click.Parameter, values: tuple[str, ...]) -> dict[str, str]:
    for value in values:
        if "=" not in value:
            raise click.BadParameter(f"{quote(value)} must be ROLE=NAME, as in type=Group")
    return {role.strip().lower(): name for role, name in (v.split("=", 1) for v in values)}


def _labels(*names: str, metavar: str, help: str) -> Any:
    return click.option(*names, metavar=metavar, multiple=True, callback=_split, help=help)


@click.command("fit", cls=runtime.Command)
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
@group("reading", dict, **READ_FLAGS)
@click.option("--date-order", metavar="dmy|mdy|ymd", help="How to read a date such as 01/02/2025.")
@method_options(None, tolerance=False)
@output_options
def command(
    records: str, reading: dict[str, Any], choice: MethodChoice, output: Output, **choices: Any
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
    from pisjax.report.fits import one_fit

    if output.time_unit not in (None, "day"):
        raise click.UsageError("fit counts in days, so leave out --time-unit.")
    output.check(records)
    is_on_screen = output.format == "table" and output.path is None
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", pj.ModelWarning)  # the findings are printed below
        fit = pj.fit(records, method=choice.method, **choices, **reading)
    for note in fit.notes:
        runtime.note(note)
    if fit.shelf_life is None:
        runtime.warn("with no --shelf-life, the loss is neither worked out nor replayed.")
    output.write(fit.as_dict(), lambda: one_fit(fit))
    if fit.findings and is_on_screen:
        click.echo(err=True)
    for finding in fit.findings:
        runtime.warn(finding.message)
