"""`pisjax tradeoff`."""

from collections.abc import Iterator
from typing import Any

import click

import pisjax as pj
from pisjax.cli.axes import Axis
from pisjax.cli.base import Command
from pisjax.cli.options import MethodChoice, given, method_options
from pisjax.cli.output import Output, output_options
from pisjax.cli.pictures import check_picture, save_picture
from pisjax.cli.scenarios import Source, scenario_options, title
from pisjax.fields import PLAN_INPUTS
from pisjax.files.text import for_terminal
from pisjax.reporting.tables import Part, footnote
from pisjax.runtime.progress import progress_bar

_MOST_PANELS = 12


@click.command("tradeoff", cls=Command)
@click.option(
    "--losses",
    type=Axis(fraction=True),
    help="The loss targets, as 1%,0.1% or 1e-2:1e-5:7:log.  [default: eleven, from 10% to 0.0001%]",
)
@click.option("--plot", metavar="FILE", help="Draw the curve in a .png, .svg or .pdf file.")
@scenario_options(PLAN_INPUTS)
@method_options()
@output_options
def command(
    source: Source, losses: Any, plot: str | None, choice: MethodChoice, output: Output
) -> None:
    """Show what a tighter loss target costs, in money and in units that expire.

    It takes the flags and the FILE of optimize, and plans once for each loss target. A --max-loss
    is added to the targets, and marked in the plot. The exit status is 1 if none can be met.

    \b
    Examples:
      pisjax tradeoff --demand-a 25 --demand-b 2 --shelf-life 42 --cost-a 1.3 --plot curve.png
      pisjax tradeoff sites.csv --losses 1%,0.1%,0.01% --output curves.csv
    """
    from pisjax.planning.goals import arguments_among, check_question
    from pisjax.planning.plan import with_error
    from pisjax.planning.studies import checked_losses, losses_through
    from pisjax.plots.axes import families_for, shortened
    from pisjax.reporting.plans import along, tradeoff_table

    losses = checked_losses([losses] if isinstance(losses, float) else losses)
    if plot:
        check_picture(plot, output, source.file)
    batch = source.read(output, lambda values: check_question({"max_loss": losses[0]} | values))
    if plot and len(batch.scenarios) > _MOST_PANELS:
        raise click.UsageError(f"--plot draws at most {_MOST_PANELS} scenarios.")

    curves, count = [], len(batch.scenarios)
    with progress_bar("Planning", count) as advance:
        for index, scenario in enumerate(batch.scenarios):
            wanted = losses_through(scenario.values.get("max_loss"), losses)
            goals = arguments_among(scenario.values) | choice.as_keywords()
            plans = with_error(pj.tradeoff(**goals, losses=wanted).plans)
            curves.append(pj.TradeOff(wanted, plans))  # type: ignore[arg-type]
            if not plans.converged.any():
                batch.fail(index, f"no loss target can be met. {plans.at(0).explain()}")
            elif (plans.status == pj.Status.OUT_OF_STEPS).any():
                batch.fail(index, "the search ran out of steps at some targets")
            advance(1)

    def draw(figure: Any) -> None:
        panels = figure.subplots(len(curves), squeeze=False)[:, 0]
        for ax, scenario, curve in zip(panels, batch.scenarios, curves, strict=True):
            pj.plots.tradeoff(curve, mark=scenario.values.get("max_loss"), ax=ax)
            if name := shortened(for_terminal(title(scenario)), 52):
                families = families_for(name)
                name = name if families else f"Line {scenario.line}"
                ax.set_title(name, pad=28, parse_math=False, **given(family=families))

    def view() -> Iterator[Part]:
        for scenario, curve in zip(batch.scenarios, curves, strict=True):
            yield from filter(None, [title(scenario)])
            yield tradeoff_table(curve, batch.words(scenario))
        yield footnote(batch.words())

    if plot:
        save_picture(plot, draw, figsize=(6.4, 3.6 * len(curves)))
    groups = [[plan.as_row() for plan in along(curve)] for curve in curves]
    batch.finish(output, batch.flat(groups), view)
