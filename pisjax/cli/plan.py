"""`pisjax plan`."""

import click

import pisjax as pj
from pisjax import fields
from pisjax.cli import flags, messages, networks, verdicts
from pisjax.cli.base import Command
from pisjax.cli.output import Output, output_options
from pisjax.cli.records import RecordFiles, print_reading_notes, record_options
from pisjax.cli.side_files import check_report, report_option

_FIELDS = [
    field
    for field in fields.PLAN_INPUTS
    if field.name not in (*fields.DEMANDS, *fields.LIVES, *fields.STANDARD_ERRORS)
]


@click.command("plan", cls=Command)
@record_options
@flags.group("given", flags.without_none, **flags.field_flags(_FIELDS))
@networks.by_type_options
@click.option("--seed", type=click.IntRange(0), default=0, help="Of the backtest.  [default: 0]")
@flags.method_options(default_tolerance=None)
@report_option
@output_options
def command(
    files: RecordFiles,
    given: dict[str, float],
    by_type: networks.ByType,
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
      pisjax plan examples/red_cells.csv --substitutes red-cells --shelf-life 35 --max-loss 0.5%
    """
    from pisjax.planning.goals import check_asks_for_supply, goals_among
    from pisjax.reporting.backtests import one_plan, overview, rows_of
    from pisjax.reporting.fits import labels_of
    from pisjax.reporting.networks import plan_tables

    files.check(output)
    check_report(report, output, *files.paths)
    if is_network := bool(files.keywords["substitutes"]):
        networks.refuse_two_type_flags(given, "--substitutes")
        goals = networks.goals_of(given, by_type) | {"method": networks.method_of(solver)}
    else:
        networks.refuse_by_type_flags(by_type, "--substitutes")
        check_asks_for_supply([*given, *fields.STANDARD_ERRORS])  # the fit gives those
        goals = goals_among(flags.defaults_of(_FIELDS) | given) | solver
        del goals["uncertainty"]
        goals |= {name: given.get(name) for name in ("confidence", *fields.SIZES.values())}
    results = files.results_of(pj.plan, **goals, seed=seed)
    print_reading_notes([result.fit for result in results])
    plans, groups = [x for x in results if x.plan], [result.fit.group for result in results]
    if not is_network and len(types := max((labels_of(x.fit).types for x in results), key=len)) > 1:
        flags.note_equal_costs(given, types)
    if report is not None and plans:
        pj.report(results, report, method=goals["method"])
    elif report is not None:
        messages.warn("no report is written, since there is no plan to show.")
    if is_network:
        view = (block for result in plans for block in plan_tables(result))
        networks.write(output, [result.as_row() for result in results], view, groups=groups)
    else:
        blocks = overview(results) if groups[0] else one_plan(plans[0])
        output.write(rows_of(results), blocks, as_list=bool(groups[0]))
    verdicts.finish(results, output)
