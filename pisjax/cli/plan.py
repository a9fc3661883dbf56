"""`pisjax plan`."""

import click

import pisjax as pj
from pisjax import fields
from pisjax.cli import flags, messages
from pisjax.cli.base import Command
from pisjax.cli.output import Output, output_options
from pisjax.cli.records import RecordFiles, print_reading_notes, record_options
from pisjax.cli.side_files import check_report, report_option
from pisjax.fitting.columns import with_group_prefix

_FIELDS = [
    field
    for field in fields.PLAN_INPUTS
    if field.name not in (*fields.DEMANDS, *fields.LIVES, *fields.STANDARD_ERRORS)
]


@click.command("plan", cls=Command)
@record_options
@flags.group("given", flags.without_none, **flags.field_flags(_FIELDS))
@click.option("--seed", type=click.IntRange(0), default=0, help="Of the backtest.  [default: 0]")
@flags.method_options(default_tolerance=None)
@report_option
@output_options
def command(
    files: RecordFiles,
    given: dict[str, float],
    seed: int,
    solver: flags.Keywords,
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
    from pisjax.planning.goals import check_asks_for_supply, goals_among
    from pisjax.reporting.backtests import one_plan, overview, rows_of
    from pisjax.reporting.fits import labels_of

    files.check(output)
    check_report(report, output, *files.paths)
    check_asks_for_supply([*given, *fields.STANDARD_ERRORS])  # the fit gives those
    goals = goals_among(flags.defaults_of(_FIELDS) | given)
    del goals["uncertainty"]
    goals |= {name: given.get(name) for name in ("confidence", *fields.SIZES.values())}
    results = files.results_of(pj.plan, **goals, seed=seed, **solver)
    print_reading_notes([result.fit for result in results])
    types = max((labels_of(result.fit).types for result in results), key=len)
    if len(types) > 1:
        flags.note_equal_costs(given, types)
    plans = [result for result in results if isinstance(result, pj.BacktestedPlan)]
    if report is not None and plans:
        pj.report(results, report)
    elif report is not None:
        messages.warn("no report is written, since there is no plan to show.")
    is_grouped = bool(results[0].fit.group)
    view = overview(results) if is_grouped else one_plan(plans[0])
    output.write(rows_of(results), view, as_list=is_grouped)
    output.warn_below(
        with_group_prefix(plan.fit.group, doubt) for plan in plans for doubt in plan.doubts
    )
    for result in results:
        if result.holds is False:
            output.fail(with_group_prefix(result.fit.group, result.explain()))
        elif not output.is_on_screen:
            messages.note(with_group_prefix(result.fit.group, result.explain()))
    output.finish()
