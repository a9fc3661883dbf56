"""`pisjax fit`."""

import click

import pisjax as pj
from pisjax.cli import messages
from pisjax.cli.base import Command
from pisjax.cli.flags import FRACTION, Keywords, method_options
from pisjax.cli.output import Output, output_options
from pisjax.cli.records import RecordFiles, print_reading_notes, record_options


@click.command("fit", cls=Command)
@record_options
@click.option(
    "--confidence", type=FRACTION, default="95%", show_default=True, help="The intervals' level."
)
@method_options(None, tolerance=False)
@output_options
def command(files: RecordFiles, confidence: float, solver: Keywords, output: Output) -> None:
    """Estimate the rates and sizes from a blood bank's records, and test the model against them.

    RECORDS are CSV or xlsx files: logs, tables of counts or registers of bags. Rates are in units a
    day. As CSV or JSON, the result is a FILE for solve and optimize.

    \b
    Examples:
      pisjax fit examples/records.csv --type-a O- --type-b A- --shelf-life 42
      pisjax fit supply.csv demand.csv --type-a O- --type-b A- --by site -o rates.csv
      pisjax fit examples/red_cells.csv --substitutes red-cells --shelf-life 35 -o bank.csv
    """
    from pisjax.reporting.fits import fit_tables

    files.check(output)
    fits = files.results_of(pj.fit, confidence=confidence, method=solver["method"])
    print_reading_notes(fits)
    if any(fit.shelf_life is None for fit in fits):
        messages.warn("with no --shelf-life, the loss is neither worked out nor replayed.")
    rows, groups = [fit.as_dict() for fit in fits], [fit.group for fit in fits]
    output.write(rows, fit_tables(fits), bool(groups[0]), groups)
    findings = [finding.of_group(fit.group) for fit in fits for finding in fit.findings]
    output.print_notices([({}, [finding for finding in findings if finding.kind != "oversized"])])
    for finding in findings:
        if finding.kind == "oversized":
            output.fail(finding.message)
    output.finish()
