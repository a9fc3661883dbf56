"""`pisjax restock`."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import click

import pisjax as pj
from pisjax._support.errors import FileError
from pisjax._support.messages import flag_of, message_of
from pisjax.cli import flags, messages
from pisjax.cli.base import Command
from pisjax.cli.order import COUNTS
from pisjax.cli.output import Output, ending, output_options
from pisjax.cli.records import BOOKED_FLAG, RecordFiles, record_options_with
from pisjax.cli.reports import check_report, report_flag
from pisjax.model import fields
from pisjax.records.fitting.columns import with_group_prefix
from pisjax.restocking.rules.settings import SETTINGS, Setting, TextSetting

if TYPE_CHECKING:
    from pisjax.restocking.results import NoRule, Restocking

_FIELDS = (*fields.COSTS, fields.FEE, *fields.TARGETS)
_BY_TYPE = [field for field in fields.BY_TYPE if field.record != "Bounds"]


def _flag(setting: Setting) -> flags.Decorator:
    if isinstance(setting, TextSetting):
        return click.option(flag_of(setting.name), metavar=setting.metavar, help=setting.help)
    number = flags.FRACTION if setting.is_share else flags.NUMBER
    if setting.is_by_type:
        return flags.by_type_flag(setting.name, setting.help, number)
    return click.option(flag_of(setting.name), type=number, help=setting.help)


_rule_options = flags.group(
    "keywords",
    dict,
    **{name: _flag(setting) for name, setting in SETTINGS.items()},
    weights=click.option(
        "--weights/--no-weights",
        default=None,
        help="Count each unit by its days left.  [default: where that pays]",
    ),
    what_if=click.option(
        "--what-if",
        metavar="SETTING=VALUE",
        multiple=True,
        help="Also test another setting, cost, target or demand, such as shelf-life=7, "
        "demand=+20% or surge=70, or pool for --by.",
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
@record_options_with(shelf_life=None, single_units=None, booked=BOOKED_FLAG)
@flags.group("given", flags.without_none, **flags.field_flags(_FIELDS))
@flags.group("by_type", flags.without_none, **flags.by_type_flags(_BY_TYPE))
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
    from pisjax.restocking.restock import files_read

    files.check(output)
    inputs = files_read(files.paths, keywords["rule"], keywords["closed"], keywords["what_if"])
    _check_outputs(output, report, keywords["daily"], keywords["workbook"], list(map(str, inputs)))
    results = files.results_of(pj.restock, costs=_goals(given, by_type), **keywords)
    rules = [result for result in results if isinstance(result, pj.Restocking)]
    output = _save_and_show(results, output)
    if report is not None and rules:
        pj.report(results, report)
    elif report is not None:
        messages.warn("no report is written, since there is no rule to show.")
    if keywords["workbook"] and not any(result.feasible for result in rules):
        messages.warn("no workbook is written, since there is no rule to use.")
    if keywords["daily"] and not any(result.heldout for result in rules):
        messages.warn("no daily counts are written, since no day was tested.")

    output.print_notices((result.records.group, result.notices) for result in rules)
    for result in results:
        verdict = with_group_prefix(result.records.group, result.explain())
        if not result.feasible or (keywords["rule"] and result.holds is False):
            output.fail(verdict)
        elif not output.is_on_screen:
            messages.note(verdict)
    output.finish()


def _check_outputs(
    output: Output, report: str | None, daily: str | None, workbook: str | None, inputs: list[str]
) -> None:
    output.check(*inputs)
    check_report(report, output, *inputs)
    if daily:
        if ending(daily) == "xlsx":
            raise click.UsageError("--daily needs a file name that ends in .csv or .json.")
        output.check_beside("--daily", daily, *inputs, report)
    if workbook:
        if ending(workbook) != "xlsx":
            raise click.UsageError("--workbook needs a file name that ends in .xlsx.")
        output.check_beside("--workbook", workbook, *inputs)


def _save_and_show(results: Sequence["Restocking | NoRule"], output: Output) -> Output:
    """Write the results, and show them too if they are saved. Return the output to go on with."""
    from pisjax.reporting.restocking import restocking_tables
    from pisjax.reporting.reviews import what_if_blocks
    from pisjax.restocking.results import require_no_rule_lost

    rules = [result for result in results if isinstance(result, pj.Restocking)]
    view = [block for x in rules for block in (*restocking_tables(x), *what_if_blocks(x, rules))]
    rows = [row for result in results for row in result.as_rows()]
    if output.path is None:
        output.write(rows, view, as_list=True)
        return output
    screen = Output()
    try:
        require_no_rule_lost(output.path, results)
    except FileError as error:
        screen.fail(message_of(error))
    else:
        output.write(rows, view, as_list=True)
        if output.format == "table":
            messages.note("A table is for reading. For --rule, save to a .csv or a .json file.")
            return output
    screen.write([], view, as_list=True)
    return screen


def _goals(given: dict[str, float], by_type: flags.Keywords) -> flags.Keywords:
    """The flags of the costs and targets. A type that has no cost costs 1."""
    if given.keys() & fields.UNIT_COSTS:
        if "cost" in by_type:
            raise click.UsageError("Give --cost, or --cost-a and --cost-b, not both.")
        return flags.defaults_of(_FIELDS) | given | by_type
    return flags.goals_for_types(given, by_type) if "cost" in by_type else given | by_type
