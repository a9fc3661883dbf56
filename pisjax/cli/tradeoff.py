"""`pisjax tradeoff`."""

from __future__ import annotations

import dataclasses
from typing import TYPE_CHECKING

import click

import pisjax as pj
from pisjax.cli.base import Command
from pisjax.cli.flags import Axis, Keywords, method_options, reserve_option
from pisjax.cli.inputs import Inputs, one_by_one, print_defaults, scenario_options
from pisjax.cli.output import Output, output_options
from pisjax.cli.reports import check_picture, picture_file
from pisjax.model.fields import PLAN_INPUTS

if TYPE_CHECKING:
    import numpy as np

_MOST_PANELS = 12


@click.command("tradeoff", cls=Command)
@click.option(
    "--losses",
    type=Axis(fraction=True),
    help="The loss targets, as 1%,0.1% or 1e-2:1e-5:7:log.  [default: eleven, from 10% to 0.0001%]",
)
@click.option("--plot", metavar="FILE", help="Draw the curve in a .png, .svg or .pdf file.")
@scenario_options(PLAN_INPUTS)
@reserve_option
@method_options()
@output_options
def command(
    inputs: Inputs,
    losses: float | np.ndarray | None,
    plot: str | None,
    reserve: bool,
    solver: Keywords,
    output: Output,
) -> None:
    """Show what a tighter loss target costs, in money and in units that expire.

    It takes the flags and the FILE of optimize, and plans once for each loss target. A --max-loss
    is added to the targets, and marked in the plot. The exit status is 1 if none can be met.

    \b
    Examples:
      pisjax tradeoff --demand-a 25 --demand-b 2 --shelf-life 42 --cost-a 1.3 --plot curve.png
      pisjax tradeoff sites.csv --losses 1%,0.1%,0.01% --output curves.csv
    """
    from pisjax.model.goals import check_question
    from pisjax.planning.plan import with_error_estimate
    from pisjax.planning.studies import checked_losses, losses_through
    from pisjax.reporting.plans import tradeoff_rows, tradeoff_tables
    from pisjax.reporting.plots.planning import set_title
    from pisjax.reporting.scenario_rows import caption

    asked = checked_losses([losses] if isinstance(losses, float) else losses)
    if plot:
        check_picture(plot, output, *inputs.paths)
    cases = inputs.read(output, lambda x: check_question({"max_loss": asked[0]} | x), ["max_loss"])
    if plot and len(cases.scenarios) > _MOST_PANELS:
        raise click.UsageError(f"--plot draws at most {_MOST_PANELS} scenarios.")

    safe = [cases.safe_goals(scenario, float(asked[0])) for scenario in cases.scenarios]
    print_defaults(safe)
    curves = []
    with one_by_one(cases) as advance:
        for scenario, goals in zip(cases.scenarios, safe, strict=True):
            targets = losses_through(scenario.values.get("max_loss"), asked)
            arguments = cases.safe_arguments(scenario, goals) | solver
            curve = pj.tradeoff(
                **arguments, reserve=reserve, losses=targets, following=goals.defaulted
            )
            plans = with_error_estimate(curve.plans)
            curves.append(dataclasses.replace(curve, plans=plans))
            if not plans.converged.any():
                fault = f"no loss target can be met. {plans.at(0).explain(cases.time_unit)}"
                output.fail(scenario.with_place(fault))
            elif (plans.status == pj.Status.OUT_OF_STEPS).any():
                output.fail(scenario.with_place("the search ran out of steps at some targets"))
            advance(1)
    if plot:
        with picture_file(plot, size=(6.4, 3.6 * len(curves))) as figure:
            panels = figure.subplots(len(curves), squeeze=False)[:, 0]
            for ax, scenario, curve in zip(panels, cases.scenarios, curves, strict=True):
                pj.plots.tradeoff(curve, mark=scenario.values.get("max_loss"), ax=ax)
                set_title(ax, caption(scenario), f"Line {scenario.line}")
    groups = [tradeoff_rows(curve, cases.time_unit) for curve in curves]
    view = cases.tables(groups, tradeoff_tables)
    rows = cases.rows(groups)
    output.write(rows, view, bool(inputs.file), [{"max_loss": row["max_loss"]} for row in rows])
    output.finish()
