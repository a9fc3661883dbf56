"""`pisjax plan`."""

import click

import pisjax as pj
from pisjax.cli import flags
from pisjax.cli.base import Command
from pisjax.cli.output import Output, output_options
from pisjax.cli.records import RecordFiles, print_reading_notes, record_options
from pisjax.cli.reports import check_report, report_option
from pisjax.cli.tested_plans import show_tested_plans
from pisjax.model import fields

_FIELDS = [
    field
    for field in fields.PLAN_INPUTS
    if field.name not in (*fields.DEMANDS, *fields.LIVES, *fields.STANDARD_ERRORS)
]


@click.command("plan", cls=Command)
@record_options
@flags.group("given", flags.without_none, **flags.field_flags(_FIELDS))
@flags.group("by_type", flags.without_none, **flags.by_type_flags(fields.BY_TYPE))
@click.option("--seed", type=click.IntRange(0), default=0, help="Of the tests.  [default: 0]")
@click.option(
    "--as-recorded", is_flag=True, help="Plan for the recorded days alone, and for no fresh years."
)
@flags.reserve_option
@flags.method_options(default_tolerance=None)
@report_option
@output_options
def command(
    files: RecordFiles,
    given: dict[str, float],
    by_type: flags.Keywords,
    seed: int,
    as_recorded: bool,
    reserve: bool,
    solver: flags.Keywords,
    report: str | None,
    output: Output,
) -> None:
    """Find the cheapest supply that meets your targets on your records, and in years like them.

    It fits the demand in RECORDS, and finds the model's best plan. It tightens that until every
    target holds on the recorded demand, and on average over synthetic years that swing as the
    records do. If no plan holds, the nearest is shown and the exit status is 1. The records need
    no supply.

    Named types each get --max-loss as their own target too, and at most 5% of demand is served
    with another type, unless you say otherwise.

    \b
    Examples:
      pisjax plan examples/platelets.csv --shelf-life 4 --max-loss 1% --report plan.html
      pisjax plan examples/records.csv --type-a O- --type-b A- --shelf-life 42 \\
        --cost-a 1.3 --cost-b 1 --max-loss 0.1% --confidence 95%
      pisjax plan examples/red_cells.csv --substitutes red-cells --shelf-life 35 --max-loss 0.5%
    """
    from pisjax.model.goals import check_asks_for_supply, goals_among
    from pisjax.reporting.backtests import rows_of

    files.check(output)
    check_report(report, output, *files.paths)
    is_network = bool(files.keywords["substitutes"])
    if is_network:
        flags.refuse_two_type_flags(given, "--substitutes")
        values = flags.goals_for_types(given, by_type)
    else:
        values = flags.defaults_of(_FIELDS) | given
        if files.keywords["type_b"] and "max_type_loss" in by_type:
            values["max_type_loss"] = by_type.pop("max_type_loss")
        flags.refuse_by_type_flags(by_type, "--substitutes")
        flags.refuse_reserve_by_type(given, "--substitutes")
    check_asks_for_supply([*values, *fields.STANDARD_ERRORS])  # the fit gives those
    goals = goals_among(values) | solver
    del goals["uncertainty"]
    goals |= {
        name: given.get(name) for name in ("reserve_age", "confidence", *fields.SIZES.values())
    }
    results = files.results_of(
        pj.plan, **goals, reserve=reserve, seed=seed, as_recorded=as_recorded
    )
    print_reading_notes([result.fit for result in results])
    types = max((result.fit.by_type.names for result in results), key=len)
    if len(types) > 1 and not (is_network or files.keywords["type_b"]):  # the roles A and B
        flags.note_equal_costs(given, types)
    show_tested_plans(results, rows_of(results), output, report, method=solver["method"])
