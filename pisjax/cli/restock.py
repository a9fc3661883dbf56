"""`pisjax restock`."""

from typing import Any

import click

import pisjax as pj
from pisjax.cli import flags, messages
from pisjax.cli.base import Command
from pisjax.cli.order import COUNTS
from pisjax.cli.output import (
    Output,
    check_report,
    ending,
    finish_tested,
    output_options,
    report_flag,
)
from pisjax.cli.records import RecordFiles, print_reading_notes, record_options_with
from pisjax.core import fields

_FIELDS = (*fields.COSTS, *fields.TARGETS)

_ENDINGS = {"daily": ".csv or .json", "workbook": ".xlsx"}

_rule_options = flags.group(
    "keywords",
    dict,
    lead_time=click.option(
        "--lead-time",
        type=flags.NUMBER,
        metavar="DAYS",
        help="From an order to its arrival. With 0 it serves the same day.  [default: 1]",
    ),
    order_days=click.option(
        "--order-days", metavar="DAYS", help="Such as mon-fri or mon,thu.  [default: every day]"
    ),
    delivery_days=click.option(
        "--delivery-days", metavar="DAYS", help="The other way to give --order-days."
    ),
    holidays=click.option(
        "--holidays", metavar="CODE", help="No delivery on the public holidays of US, DE-NW, …"
    ),
    closed=click.option(
        "--closed", metavar="FILE", help="No delivery on the days in this table's column 'date'."
    ),
    pack=flags.by_type_flag("pack", "Orders come in multiples of this."),
    returns=flags.by_type_flag(
        "returns",
        "The share of issues that come back unused.  [default: by the records]",
        flags.FRACTION,
    ),
    min_stock=flags.by_type_flag("min_stock", "End 19 nights of 20 with at least so many units."),
    weights=click.option(
        "--weights/--no-weights",
        default=None,
        help="Count each unit by its days left.  [default: where that pays]",
    ),
    what_if=click.option(
        "--what-if",
        metavar="SETTING=VALUE",
        multiple=True,
        help="Also train and test with this change, such as shelf-life=7, or pool for --by.",
    ),
    daily=click.option(
        "--daily", metavar="FILE", help="Also write the counts of each day of the test."
    ),
    workbook=click.option(
        "--workbook", metavar="FILE.xlsx", help="Also write a sheet that does the morning's sum."
    ),
    rule=click.option(
        "--rule", metavar="FILE", help="Test this saved or typed rule, and train none."
    ),
    **COUNTS,
    seed=click.option(
        "--seed", type=click.IntRange(0), default=0, help="Of the training.  [default: 0]"
    ),
)


@click.command("restock", cls=Command)
@record_options_with(
    shelf_life=click.option(
        "--shelf-life", metavar="DAYS", help="Days left on arrival: 4, 2-5 or 2=10%,3=40%,4=50%."
    )
)
@flags.group("given", flags.without_none, **flags.field_flags(_FIELDS))
@flags.group("by_type", flags.without_none, **flags.by_type_flags(fields.BY_TYPE[:2]))
@_rule_options
@report_flag("the rule, its days in pictures, and what a tighter target would waste")
@output_options
def command(
    files: RecordFiles,
    given: dict[str, float],
    by_type: flags.Keywords,
    keywords: flags.Keywords,
    report: str | None,
    output: Output,
) -> None:
    """Find a rule that says what to order each morning, and test it on days that it has not seen.

    The rule is a level for each type and weekday, which rises and falls with recent demand: you
    count the stock and order the difference. RECORDS need daily counts or finer, and no supply.
    Save the rule with -o rule.csv, for pisjax order. If no rule meets the targets, or the one from
    --rule misses them, the exit status is 1. Where supply comes as it will, use pisjax plan.

    \b
    Examples:
      pisjax restock examples/platelets.csv --shelf-life 4 --lead-time 1 --max-loss 1% -o rule.csv
      pisjax restock examples/platelets.csv --rule rule.csv --what-if shelf-life=7
      pisjax restock examples/red_cells.csv --substitutes red-cells --shelf-life 35 \\
        --lead-time 1 --order-days mon-fri --max-loss 0.5% --report rule.html
    """
    from pisjax.reporting.restocking import restocking_rows, restocking_tables
    from pisjax.reporting.reviews import what_if_blocks

    files.check(output)
    inputs = *files.paths, keywords["rule"], keywords["closed"]
    output.check(*inputs)
    check_report(report, output, *inputs)
    for name in (x for x in ("daily", "workbook") if keywords[x]):
        if (ending(keywords[name]) == "xlsx") != (name == "workbook"):
            raise click.UsageError(f"--{name} needs a file name that ends in {_ENDINGS[name]}.")
        output.check_beside(f"--{name}", keywords[name], *inputs, report)
    results = files.results_of(pj.restock, costs=_goals(given, by_type), **keywords)
    print_reading_notes([result.fit for result in results])
    rules = [result for result in results if isinstance(result, pj.Restocking)]
    view = [
        block
        for result in rules
        for block in (*restocking_tables(result), *what_if_blocks(result, rules))
    ]
    output.write(restocking_rows(results), view, as_list=True)
    if output.path and output.format == "table":
        messages.note("A table is for reading. For --rule, save to a .csv or a .json file.")
    elif output.path:  # the rule is saved, and is shown as well
        output = Output()
        output.write([], view, as_list=True)
    if report is not None and rules:
        pj.report(results, report)
    elif report is not None:
        messages.warn("no report is written, since there is no rule to show.")
    if keywords["workbook"] and not any(x.feasible for x in rules):
        messages.warn("no workbook is written, since there is no rule to use.")
    if keywords["daily"] and not any(x.heldout for x in rules):
        messages.warn("no daily counts are written, since no day was tested.")
    finish_tested(
        results, output, lambda x: not x.feasible or bool(keywords["rule"] and x.holds is False)
    )


def _goals(given: dict[str, float], by_type: flags.Keywords) -> dict[str, Any]:
    """A type that has no cost costs 1."""
    if given.keys() & fields.UNIT_COSTS:
        if "cost" in by_type:
            raise click.UsageError("Give --cost, or --cost-a and --cost-b, not both.")
        return flags.defaults_of(_FIELDS) | given | by_type
    return flags.goals_for_types(given, by_type) if "cost" in by_type else given | by_type
