"""The parts of the page that show one plan."""

from collections.abc import Callable, Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np
from rich.console import RenderableType

import pisjax as pj
from pisjax import plots
from pisjax.cli import planning, tables
from pisjax.cli.report import assumptions
from pisjax.cli.report.markup import Html, cards, convert, picture, tag
from pisjax.files import Scenario
from pisjax.model import RATES
from pisjax.planning.goals import SUPPLIES
from pisjax.planning.studies import LOSSES


class Planned(NamedTuple):
    """A scenario, its plan, the method that made it, and the terminal's view of it."""

    scenario: Scenario
    plan: pj.Plan
    method: pj.Method
    view: Callable[[], Iterable[RenderableType]]


def units(time: str) -> str:
    return (
        f"Supply and demand are in {tables.LABELS['supply_a'].unit(time)}, and lives and ages in "
        f"{tables.LABELS['age'].unit(time)}. The cost is that of one {time}."
    )


def headlines(planned: Planned, time: str) -> Iterator[Html]:
    """The answer at a glance, and any reason not to trust it."""
    plan = planned.plan
    if not plan.converged:
        yield tag("p", f"Not a plan to use. {plan.explain()}", class_="warning")
        return
    unit = tables.LABELS["supply_a"].unit(time)
    yield cards(
        [
            ("Supply of A", planning.rate(float(plan.system.supply_a)), unit),
            ("Supply of B", planning.rate(float(plan.system.supply_b)), unit),
            ("Cost", planning.rate(float(plan.cost)), planning.cost_unit(time)),
            ("Lost", _share(plan.performance.loss), "of demand"),
            ("Expired", _share(plan.performance.outdating), "of supply"),
        ]
    )
    if plan.confidence:
        yield tag(
            "p",
            "These figures are for the estimated demand. The plan leaves a margin for the error of "
            "that estimate, so they can lie well within the targets.",
        )
    if not isinstance(planned.method, pj.Exact):
        words = (
            "This plan comes from an approximation, and may miss its targets in the exact model."
        )
        yield tag("p", words, class_="warning")
    if findings := assumptions.findings(planned.scenario):
        yield tag("p", f"The records do not suit the model. {findings}", class_="warning")


def _share(fraction: Any) -> str:
    return tables.percent(float(fraction), 3) if fraction >= 1e-5 else "<0.001%"


def details(planned: Planned) -> Iterator[Html]:
    return map(convert, planned.view())


def tradeoff(planned: Planned, name: str, time: str) -> Iterator[Html]:
    """The curve and its figures."""
    values = planned.scenario.values
    target = values.get("max_loss")
    losses = np.unique([*LOSSES, target or LOSSES[0]])[::-1]
    curve = pj.tradeoff(**planning.arguments(values), losses=losses, method=planned.method)
    curve = planning.on_host(curve)

    def draw(ax: Any) -> None:
        plots.tradeoff(curve, mark=target, ax=ax).set_ylabel(f"cost {planning.cost_unit(time)}")

    yield tag(
        "p",
        "Each point is the cheapest plan for one loss target, with the other targets and bounds "
        "kept. Plans to the right are safer.",
    )
    yield picture(draw, name, "Cost and outdating against the loss target", (7.4, 3.8))
    lines = []
    for index, loss in enumerate(losses.tolist()):
        row = planning.results(curve.plans.at(index), values, ())
        cells = (cell(row) for cell in planning.PLAN_COLUMNS.values())
        lines.append([tables.given(100 * loss) + "%", *cells])
    table = tables.table(["Loss\ntarget", *planning.PLAN_COLUMNS], [lines], left=())
    yield tag("details", tag("summary", "The curve's figures"), convert(table))


def sensitivities(planned: Planned, time: str) -> Iterator[Html]:
    """A line a change: first with the supply as planned, then after planning again."""
    longer = 0.01 if time == "shelf life" else 1.0
    given = planning.arguments(planned.scenario.values)
    found = planning.on_host(pj.sensitivities(**given, life_change=longer, method=planned.method))

    def line(words: str, performance: Any, plan: Any) -> list[str]:
        cells = [words, *(tables.percent(x, 3) for x in (performance.loss, performance.outdating))]
        if plan is None or not plan.converged:
            return [*cells, "-", "-", "-" if plan is None else planning.status_of(plan)]
        rates = (getattr(plan.system, name) for name in SUPPLIES)
        return [*cells, *map(planning.rate, (*rates, plan.cost))]

    changes = {name: f"{tables.LABELS[name].words} +1%" for name in RATES}
    changes["shelf_life"] = f"Shelf life +{longer:g} {time}"
    lines = [line("As planned", found.plan.performance, found.plan)]
    for name, words in changes.items():
        effect = getattr(found, name)
        lines.append(line(words, effect.performance, effect.replanned))
    yield tag(
        "p",
        "The first two columns show one change with nothing done about it. The others show the "
        "plan that would then be best.",
    )
    headings = ["", "Demand\nlost", "Supply\nexpired", "New supply\nof A", "New supply\nof B"]
    yield convert(tables.table([*headings, "New\ncost"], [lines], left=[0]))


def distributions(planned: Planned, name: str, time: str) -> Iterator[Html]:
    """Each stocked shelf's level and age."""
    system, method = planned.plan.system, planned.method
    pictures = []
    for shelf in ("a", "b"):
        if not getattr(system, f"supply_{shelf}"):
            yield tag("p", f"The plan supplies no {shelf.upper()}, so that shelf is always empty.")
            continue

        def stock(ax: Any, shelf: Any = shelf) -> None:
            plots.stock_distribution(system, method, shelf=shelf, ax=ax)

        def age(ax: Any, shelf: Any = shelf) -> None:
            plots.age_distribution(system, method, shelf=shelf, ax=ax)
            ax.set_xlabel(f"Age of the oldest unit, in {tables.LABELS['age'].unit(time)}")

        for kind, draw in (("stock", stock), ("age", age)):
            words = f"The distribution of {kind} on shelf {shelf.upper()}"
            pictures.append(picture(draw, f"{name}-{shelf}-{kind}", words, (5.2, 3.1)))
    if pictures:
        yield tag(
            "p",
            "How often each shelf holds a given stock, and how old its oldest unit is. That unit "
            "is issued next: weight near 0 means shortages, and near the shelf life, outdating.",
        )
        yield tag("div", *pictures, class_="figures")
