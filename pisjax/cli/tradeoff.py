"""`pisjax tradeoff`."""

from collections.abc import Iterator, Sequence
from typing import Any

import click
import numpy as np
from rich.console import RenderableType

import pisjax as pj
from pisjax import checks
from pisjax.cli import planning, tables
from pisjax.cli.axes import Axis
from pisjax.cli.options import MethodChoice, describe_method, method_options
from pisjax.cli.output import Output, Row, output_options
from pisjax.cli.pictures import check_picture, save_picture
from pisjax.cli.planning import PLAN_FIELDS
from pisjax.cli.scenarios import Batch, Source, scenario_options
from pisjax.planning.studies import LOSSES
from pisjax.progress import progress_bar

_MOST_PANELS = 12


@click.command("tradeoff")
@click.option(
    "--losses",
    type=Axis(fraction=True),
    help="The loss targets, as 1%,0.1% or 1e-2:1e-5:7:log.  [default: eleven, from 10% to 0.0001%]",
)
@click.option("--plot", metavar="FILE", help="Draw the curve in a .png, .svg or .pdf file.")
@scenario_options(PLAN_FIELDS)
@method_options(tolerance=False)
@output_options
def command(
    source: Source, losses: Any, plot: str | None, method: MethodChoice, output: Output
) -> None:
    """Show what a tighter loss target costs, in money and in units that expire.

    It takes the flags and the FILE of optimize, and plans once for each loss target. A --max-loss
    is added to the targets, and marked in the plot. The exit status is 1 if none can be met.

    \b
    Examples:
      pisjax tradeoff --demand-a 25 --demand-b 2 --shelf-life 42 --cost-a 1.3 --plot curve.png
      pisjax tradeoff sites.csv --losses 1%,0.1%,0.01% --output curves.csv
    """
    losses = np.atleast_1d(LOSSES if losses is None else losses)
    checks.require("losses", losses, lambda x: (x > 0) & (x < 1), "above 0 and below 1")
    if plot:
        check_picture(plot, output, source.file)
    batch = source.read(output, lambda values: planning.check({"max_loss": 0.5} | values))
    if plot and len(batch.scenarios) > _MOST_PANELS:
        raise click.UsageError(f"--plot draws at most {_MOST_PANELS} scenarios.")

    curves = []
    with progress_bar("Planning", len(batch.scenarios), None) as advance:
        for scenario in batch.scenarios:
            wanted = np.unique([*losses, scenario.values.get("max_loss", losses[0])])[::-1]
            given = planning.arguments(scenario.values)
            curve = pj.tradeoff(**given, losses=wanted, method=method.fixed())
            curves.append(planning.on_host(curve))
            advance(1)

    rows = _rows(batch, curves, describe_method(method.fixed()))
    for index, curve in enumerate(curves):
        if not curve.plans.converged.any():
            batch.fail(index, f"no loss target can be met. {curve.plans.at(0).explain()}")
        elif (curve.plans.status == pj.Status.OUT_OF_STEPS).any():
            batch.fail(index, "the search ran out of steps at some targets")
    if plot:
        height = 3.6 * len(curves)
        save_picture(plot, lambda figure: _draw(figure, batch, curves), figsize=(6.4, height))
    flat = [row for group in rows for row in group]
    batch.finish(output, flat, lambda: _view(batch, rows, batch.time))


def _rows(batch: Batch, curves: Sequence[pj.TradeOff], method: Row) -> list[list[Row]]:
    """For each scenario, a row a target."""
    fields = [*batch.fields, "max_loss"]
    groups = [
        [
            {"max_loss": loss, **planning.results(curve.plans.at(i), values, fields), **method}
            for i, loss in enumerate(curve.losses.tolist())
            for values in [scenario.values | {"max_loss": loss}]
        ]
        for scenario, curve in zip(batch.scenarios, curves, strict=True)
    ]
    return planning.with_inputs(batch, groups)


def _view(batch: Batch, groups: Sequence[Sequence[Row]], time: str) -> Iterator[RenderableType]:
    for scenario, rows in zip(batch.scenarios, groups, strict=True):
        if title := planning.title(scenario):
            yield title
        lines = [
            [tables.given(100 * row["max_loss"]) + "%"]
            + [cell(row) for cell in planning.PLAN_COLUMNS.values()]
            for row in rows
        ]
        yield tables.table(["Loss\ntarget", *planning.PLAN_COLUMNS], [lines], left=())
    yield tables.units_note(time)


def _draw(figure: Any, batch: Batch, curves: Sequence[pj.TradeOff]) -> None:
    from pisjax.plots.planning import tradeoff

    panels = figure.subplots(len(curves), squeeze=False)[:, 0]
    for ax, scenario, curve in zip(panels, batch.scenarios, curves, strict=True):
        tradeoff(curve, mark=scenario.values.get("max_loss"), ax=ax)
        if title := planning.title(scenario):
            ax.set_title(title[:80], pad=28, parse_math=False)
