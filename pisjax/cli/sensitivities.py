"""`pisjax sensitivities`."""

import click

import pisjax as pj
from pisjax.cli.base import Command
from pisjax.cli.flags import FRACTION, NUMBER, Keywords, method_options, reserve_option
from pisjax.cli.inputs import Inputs, one_by_one, print_defaults, scenario_options
from pisjax.cli.output import Output, output_options
from pisjax.model.fields import PLAN_INPUTS


@click.command("sensitivities", cls=Command)
@click.option(
    "--rate-change",
    type=FRACTION,
    default="1%",
    show_default=True,
    help="How much to raise each rate.",
)
@click.option("--life-change", type=NUMBER, help="Days to add to the shelf life.  [default: 1]")
@scenario_options(PLAN_INPUTS)
@reserve_option
@method_options()
@output_options
def command(
    inputs: Inputs,
    rate_change: float,
    life_change: float | None,
    reserve: bool,
    solver: Keywords,
    output: Output,
) -> None:
    """Show what 1% more of each rate, or a day more of shelf life, does to the best plan.

    It takes the flags, the FILE and the --network of optimize. Each change is shown twice: with
    the supply left as planned, and after planning again.

    \b
    Examples:
      pisjax sensitivities --demand-a 25 --demand-b 2 --shelf-life 42 --cost-a 1.3 --max-loss 0.01%
      pisjax sensitivities sites.csv --max-loss 0.1% --rate-change -5%
      pisjax sensitivities --network examples/eight_types.csv --max-loss 0.1%
    """
    from pisjax.model.goals import check_question
    from pisjax.planning.plan import on_host
    from pisjax.planning.studies import life_step
    from pisjax.reporting.plans import sensitivity_rows, sensitivity_tables

    cases = inputs.read(output, check_question)
    life_change = life_step(cases.has_life) if life_change is None else life_change
    steps: Keywords = {"rate_change": rate_change, "life_change": life_change}
    safe = [cases.safe_goals(scenario) for scenario in cases.scenarios]
    print_defaults(safe)
    groups = []
    with one_by_one(cases) as advance:
        for scenario, goals in zip(cases.scenarios, safe, strict=True):
            arguments = cases.safe_arguments(scenario, goals) | solver | steps
            study = on_host(pj.sensitivities(**arguments, reserve=reserve))
            if not study.plan.converged:
                output.fail(scenario.with_place(study.plan.explain(cases.time_unit)))
            groups.append(sensitivity_rows(study, **steps))
            advance(1)
    rows = cases.rows(groups)
    tags = [{name: row[name] for name in ("change", "step")} for row in rows]
    output.write(rows, cases.tables(groups, sensitivity_tables), True, tags)
    output.finish()
