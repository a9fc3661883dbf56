"""`pisjax restock`."""

from typing import Any

import click

import pisjax as pj
from pisjax.cli import flags, messages
from pisjax.cli.base import Command
from pisjax.cli.output import Output, check_report, finish_tested, output_options, report_flag
from pisjax.cli.records import RecordFiles, print_reading_notes, record_options
from pisjax.core import fields

_FIELDS = (*fields.COSTS, *fields.TARGETS)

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
    rule=click.option(
        "--rule", metavar="FILE", help="Test this saved or typed rule, and train none."
    ),
    in_stock=flags.by_type_flag(
        "in_stock", "The units on the shelf this morning. With it, the next order is given."
    ),
    on_order=flags.by_type_flag(
        "on_order", "The units on their way, today's delivery included.  [default: 0]"
    ),
    today=click.option(
        "--today",
        metavar="YYYY-MM-DD",
        help="The day of that order.  [default: the one after the records]",
    ),
    seed=click.option(
        "--seed", type=click.IntRange(0), default=0, help="Of the training.  [default: 0]"
    ),
)


@click.command("restock", cls=Command)
@record_options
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
    Save the rule with -o rule.csv. If no rule meets the targets, or the one from --rule misses
    them, the exit status is 1. Where supply comes as it will, as donations do, use pisjax plan.

    \b
    Examples:
      pisjax restock examples/platelets.csv --shelf-life 4 --lead-time 1 --max-loss 1% -o rule.csv
      pisjax restock examples/platelets.csv --rule rule.csv --in-stock 14 --on-order 18
      pisjax restock examples/red_cells.csv --substitutes red-cells --shelf-life 35 \\
        --lead-time 1 --order-days mon-fri --max-loss 0.5% --report rule.html
    """
    from pisjax.reporting.restocking import restocking_rows, restocking_tables

    files.check(output)
    output.check(keywords["rule"])
    check_report(report, output, *files.paths, keywords["rule"])
    results = files.results_of(pj.restock, **_goals(given, by_type), **keywords)
    print_reading_notes([result.fit for result in results])
    rules = [result for result in results if isinstance(result, pj.Restocking)]
    view = [block for result in rules for block in restocking_tables(result)]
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
    finish_tested(
        results, output, lambda x: not x.feasible or bool(keywords["rule"] and x.holds is False)
    )


def _goals(given: dict[str, float], by_type: flags.Keywords) -> dict[str, Any]:
    """A type that has no cost costs 1."""
    from pisjax.planning.goals import goals_among

    if not given.keys() & fields.UNIT_COSTS:
        by_type = flags.goals_for_types({}, by_type)
    elif "cost" in by_type:
        raise click.UsageError("Give --cost, or --cost-a and --cost-b, not both.")
    else:
        given = flags.defaults_of(_FIELDS) | given
    goals = goals_among(given | by_type)
    return {"costs": goals["costs"], "targets": goals["targets"]}
