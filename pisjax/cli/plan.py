"""`pisjax plan`."""

import click

from pisjax import fields
from pisjax.cli import messages
from pisjax.cli.base import Command
from pisjax.cli.options import (
    MethodChoice,
    defaults_of,
    field_flags,
    given,
    group,
    method_options,
    tell_of_equal_costs,
)
from pisjax.cli.output import Output, output_options
from pisjax.cli.pictures import check_report, report_option
from pisjax.cli.records import RecordFiles, record_options, tell
from pisjax.fitting.columns import labelled

_FIELDS = [
    field
    for field in fields.PLAN_INPUTS
    if field.name not in (*fields.DEMANDS, *fields.LIVES, *fields.STANDARD_ERRORS)
]


@click.command("plan", cls=Command)
@record_options
@group("flags", given, **field_flags(_FIELDS))
@click.option("--seed", type=click.IntRange(0), default=0, help="Of the backtest.  [default: 0]")
@method_options(None)
@report_option
@output_options
def command(
    files: RecordFiles,
    flags: dict[str, float],
    seed: int,
    choice: MethodChoice,
    report: str | None,
    output: Output,
) -> None:
    """Find the cheapest supply that would have met your targets on your own records.

    It fits the demand in RECORDS, finds the model's best plan, runs the recorded demand against
    it, and tightens it until that backtest meets every target. If no plan holds, the nearest is
    shown and the exit status is 1. The records need no supply. With two types, give their costs:
    at equal ones the plan tends to meet all demand from A.

    \b
    Examples:
      pisjax plan examples/platelets.csv --shelf-life 4 --max-loss 1% --report plan.html
      pisjax plan examples/records.csv --type-a O- --type-b A- --shelf-life 42 \\
        --cost-a 1.3 --cost-b 1 --max-loss 0.1% --confidence 95%
    """
    import pisjax as pj
    from pisjax.backtesting.plan import plan_each
    from pisjax.fitting.results import has_b, types_of
    from pisjax.planning.goals import check_motive, goals_among
    from pisjax.reporting import backtests as tables

    files.check(output)
    check_report(report, output, *files.paths)
    check_motive([*flags, *fields.STANDARD_ERRORS])
    goals = goals_among(defaults_of(_FIELDS) | flags)
    del goals["uncertainty"]
    goals |= {name: flags.get(name) for name in ("confidence", *fields.SIZES.values())}
    each = plan_each(files.paths, **goals, seed=seed, **choice.as_keywords(), **files.keywords)
    tell([found.fit for found in each])
    if two_types := [found.fit for found in each if has_b(found.fit)]:
        tell_of_equal_costs(flags, *types_of(two_types[0]))
    plans = [found for found in each if isinstance(found, pj.BacktestedPlan)]
    if report is not None and plans:
        pj.report(each, report)
    elif report is not None:
        messages.warn("no report is written, since there is no plan to show.")
    if each[0].fit.group:
        output.write(tables.rows_of(each), lambda: tables.overview(each))
    else:
        output.write(plans[0].as_row(), lambda: tables.whole(plans[0]))
    output.warn_below(labelled(found.fit.group, doubt) for found in plans for doubt in found.doubts)
    for found in each:
        if found.holds is False:
            messages.complain(labelled(found.fit.group, found.explain()))
        elif not output.is_on_screen:
            messages.note(labelled(found.fit.group, found.explain()))
    if any(found.holds is False for found in each):
        raise click.exceptions.Exit(1)
