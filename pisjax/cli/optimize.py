"""`pisjax optimize`."""

import click

import pisjax as pj
from pisjax._support.messages import with_flags
from pisjax._support.notices import warning
from pisjax.cli import messages
from pisjax.cli.base import Command
from pisjax.cli.flags import Keywords, method_options, reserve_option
from pisjax.cli.inputs import Inputs, print_defaults, scenario_options
from pisjax.cli.output import Output, output_options
from pisjax.cli.reports import check_report, report_option
from pisjax.cli.tested_plans import show_tested_plans
from pisjax.model.fields import PLAN_INPUTS, STANDARD_ERRORS

_UNREAD = "Some rows of the table could not be read, and are missing from this page."


@click.command("optimize", cls=Command)
@scenario_options(PLAN_INPUTS)
@click.option("--seed", type=click.IntRange(0), help="Of a network's simulations. 0 by default.")
@reserve_option
@method_options()
@report_option
@output_options
def command(
    inputs: Inputs,
    seed: int | None,
    reserve: bool,
    solver: Keywords,
    report: str | None,
    output: Output,
) -> None:
    """Find the cheapest supply rates that meet your targets.

    Give one scenario as flags, or many in FILE: CSV, xlsx or JSON, with a row a scenario and
    columns named like the flags. Other columns are carried through, and flags fill in missing
    ones. If targets cannot be met, the plan that comes nearest is shown and the exit status is 1.

    With --network, the plan is simulated, and tightened until the simulation meets the targets.
    Each named type gets --max-loss as its own target too, unless you give it another.

    \b
    Examples:
      pisjax optimize --demand-a 25 --demand-b 2 --shelf-life 42 --cost-a 1.3 --max-loss 0.01%
      pisjax optimize sites.csv --max-loss 0.1% --max-outdating 5% --output plans.csv
      pisjax optimize rates.csv --cost-a 1.3 --max-loss 0.1% --confidence 95%
      pisjax optimize sites.csv --cost-a 1.3 --max-loss-a 0.01% --max-loss-b 1% --reserve
      pisjax optimize --network examples/eight_types.csv --max-loss 0.1% --cost O-=2
    """
    if seed is not None and inputs.network is None:
        raise click.UsageError("--seed needs --network. A plan for A and B is not simulated.")
    from pisjax.model.goals import check_question
    from pisjax.planning.row import plan_row
    from pisjax.planning.status import method_warnings
    from pisjax.planning.studies import life_step, plan_scenarios
    from pisjax.reporting.plans import one_plan, overview
    from pisjax.reporting.scenario_rows import fit_row, tags_of

    check_report(report, output, *inputs.paths)
    cases = inputs.read(output, check_question)
    if cases.network:
        asked = cases.arguments(cases.scenarios[0])
        del asked["uncertainty"]
        result = pj.plan(asked.pop("system"), **asked, **solver, reserve=reserve, seed=seed or 0)
        message = with_flags(result.explain(cases.time_unit))
        rows = cases.rows([[result.as_row() | {"message": message}]])
        show_tested_plans([result], rows, output, report, cases.time_unit)
        return
    page_notices = [warning("unread-rows", _UNREAD)] if output.failures else []
    if "confidence" not in cases.fields and any(name in inputs.given for name in STANDARD_ERRORS):
        messages.warn("the standard errors have no effect without --confidence.")
    safe = [cases.safe_goals(scenario) for scenario in cases.scenarios]
    print_defaults(safe)
    requests = [
        x.values | goals.as_values() for x, goals in zip(cases.scenarios, safe, strict=True)
    ]
    plans = plan_scenarios(requests, **solver, reserve=reserve)
    for scenario, plan in zip(cases.scenarios, plans, strict=True):
        if not plan.converged:
            output.fail(scenario.with_place(plan.explain(cases.time_unit)))
            continue
        for notice in method_warnings(plan):
            messages.warn(scenario.with_place(notice.message))
    if report is not None:
        from pisjax.reporting.page import write_page
        from pisjax.reporting.plan_summary import ReportedPlan

        sections = [
            ReportedPlan(
                plan,
                cases.labels(x),
                tags_of(x),
                fit_row(x),
                x.place,
                solver["method"],
                defaults=goals.notices,
            )
            for x, plan, goals in zip(cases.scenarios, plans, safe, strict=True)
        ]
        write_page(sections, report, life_change=life_step(cases.has_life), notices=page_notices)
    tags, labels = cases.tags(), cases.labels()
    rows = [plan_row(plan, cases.time_unit) for plan in plans]
    view = overview(rows, tags, labels) if len(rows) > 1 else one_plan(plans[0], tags[0], labels)
    output.write(cases.rows([[row] for row in rows]), view, as_list=bool(inputs.file))
    output.finish()
