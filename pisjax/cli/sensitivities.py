"""`pisjax sensitivities`."""

from collections.abc import Iterator, Sequence
from typing import Any

import click
import numpy as np
from rich.console import RenderableType

import pisjax as pj
from pisjax.cli import planning, tables
from pisjax.cli.options import FRACTION, NUMBER, MethodChoice, describe_method, method_options
from pisjax.cli.output import Output, Row, output_options
from pisjax.cli.planning import PLAN_FIELDS
from pisjax.cli.scenarios import Batch, Source, scenario_options
from pisjax.model import RATES
from pisjax.planning.goals import SUPPLIES
from pisjax.progress import progress_bar

_CHANGES = (*RATES, "shelf_life")


@click.command("sensitivities")
@click.option(
    "--rate-change",
    type=FRACTION,
    default="1%",
    show_default=True,
    help="How much to raise each rate.",
)
@click.option("--life-change", type=NUMBER, help="Days to add to the shelf life.  [default: 1]")
@scenario_options(PLAN_FIELDS)
@method_options(tolerance=False)
@output_options
def command(
    source: Source,
    rate_change: float,
    life_change: float | None,
    method: MethodChoice,
    output: Output,
) -> None:
    """Show what 1% more of each rate, or a day more of shelf life, does to the best plan.

    It takes the flags and the FILE of optimize. Each change is shown twice: with the supply left
    as planned, and after planning again.

    \b
    Examples:
      pisjax sensitivities --demand-a 25 --demand-b 2 --shelf-life 42 --cost-a 1.3 --max-loss 0.01%
      pisjax sensitivities sites.csv --max-loss 0.1% --rate-change -5%
    """
    batch = source.read(output, planning.check)
    if life_change is None:  # with no shelf life given, one unit of time would double it
        life_change = 1.0 if batch.timed else 0.01
    steps = dict.fromkeys(RATES, rate_change) | {"shelf_life": life_change}
    groups = []
    with progress_bar("Planning", len(batch.scenarios), None) as advance:
        for index, scenario in enumerate(batch.scenarios):
            found = pj.sensitivities(
                **planning.arguments(scenario.values),
                rate_change=rate_change,
                life_change=life_change,
                method=method.fixed(),
            )
            if not found.plan.converged:
                batch.fail(index, found.plan.explain())
            groups.append(_rows(planning.on_host(found), steps, describe_method(method.fixed())))
            advance(1)
    rows = planning.with_inputs(batch, groups)
    flat = [row for group in rows for row in group]
    batch.finish(output, flat, lambda: _view(batch, rows, batch.time))


def _rows(found: pj.Sensitivities, steps: dict[str, float], method: Row) -> list[Row]:
    """The plan itself, and then a row a change."""

    def row(change: str, system: pj.System, performance: Any, cost: Any, plan: Any) -> Row:
        numbers = {name: getattr(system, name) for name in SUPPLIES} | {"cost": cost}
        again = {name: plan and getattr(plan.system, name) for name in SUPPLIES}
        again["cost"] = plan and plan.cost
        numbers |= performance.as_dict() | {f"replanned_{k}": v for k, v in again.items()}
        return {
            "change": change,
            "step": steps.get(change, 0.0),
            **{name: np.asarray(value).tolist() for name, value in numbers.items()},
            "replanned_status": plan and planning.status_of(plan),
            **method,
        }

    plan, effects = found.plan, {name: getattr(found, name) for name in _CHANGES}
    return [row("none", plan.system, plan.performance, plan.cost, plan)] + [
        row(name, e.system, e.performance, e.cost, e.replanned) for name, e in effects.items()
    ]


def _words(row: Row, time: str) -> str:
    if row["change"] == "none":
        return "As planned"
    label, step = tables.LABELS[row["change"]], row["step"]
    if label.kind == "rate":
        return f"{label.words} {100 * step:+g}%"
    return f"{label.words} {step:+g} {time if abs(step) == 1 else label.unit(time)}"


def _view(batch: Batch, groups: Sequence[Sequence[Row]], time: str) -> Iterator[RenderableType]:
    held = tables.result_columns(tables.HEADLINES) | {"Cost": planning.PLAN_COLUMNS["Cost"]}
    for scenario, rows in zip(batch.scenarios, groups, strict=True):
        if title := planning.title(scenario):
            yield title
        lines = [[_words(row, time), *(cell(row) for cell in held.values())] for row in rows]
        yield tables.table(["With no other change", *held], [lines], left=[0])
        lines = [
            [
                _words(row, time),
                *(planning.rate(row[f"replanned_{name}"]) for name in (*SUPPLIES, "cost")),
                f"{row['replanned_cost'] / rows[0]['cost'] - 1:+.3%}" if rows[0]["cost"] else "-",
                row["replanned_status"],
            ]
            for row in rows
            if row["replanned_status"]
        ]
        headings = ["Planned again", "Supply\nA", "Supply\nB", "Cost", "Change\nin cost", "Status"]
        yield tables.table(headings, [lines], left=[0])
    yield tables.units_note(time)
