"""A network's section of the page."""

import dataclasses
import math
from collections.abc import Iterator
from typing import Any

from pisjax.backtesting.network_results import TestedPlan
from pisjax.network import ranked_substitutes
from pisjax.planning.network_plan import NetworkPlan
from pisjax.plots.networks import PANELS_ACROSS, draw_demands, draw_service, draw_stocks
from pisjax.reporting import networks
from pisjax.reporting.labels import Labels
from pisjax.reporting.sections import short_names
from pisjax.reporting.svg import picture
from pisjax.runtime.programs import Effort, Program
from pisjax.solver.methods.exact import at_order
from pisjax.solver.network import service
from pisjax.wording import amount, percent

Part = tuple[str, list[Any]]
"""A heading, and the sentences, tables and pictures under it."""

_SERVICE = Program(service, Effort.LOW)
_MODEL_ALONE = "“The model alone” is the daily supply that failed a test, and is not to be used."
_BACKTEST = "The backtest runs your recorded demand against this supply, delivered at random."
_SIMULATION = "The simulation draws both demand and deliveries at random, at steady rates."
_SAVING = "The last column is the cost saved if a target is a hundredth looser, as 5.05% for 5%."
_OUTCOMES = (
    "The first two columns are shares of the demand for a type. The others are about its shelf."
)
_GRID = (
    "Each row is the demand for one type, and shows the share of it that each shelf serves in the "
    "model. Blue is the type's own shelf and orange a substitute. A cell is blank where that shelf "
    "may not serve the type."
)
_STOCK = (
    "The stock as each day ends: the line is the median of the draws, and the band holds eight in "
    "ten. Shortages are a mean over all draws."
)


def network_contents(
    result: TestedPlan | NetworkPlan, name: str, index: int, labels: Labels
) -> dict[str, Any]:
    """What `page.html` shows of a network's plan. `index` is its place on the page."""
    tested = result if isinstance(result, TestedPlan) else None
    plan: Any = tested.plan if tested else result
    row = result.as_row()
    is_usable = tested.holds is not False if tested else bool(plan.converged)
    warnings = [] if is_usable else [f"Not a plan to use. {result.explain()}"]
    if tested:
        parts = list(_tested_parts(tested, labels))
        warnings += tested.doubts
    else:
        parts = [("The plan", [plan.explain(), *networks.solution_tables(row, labels)][:3])]
        warnings += ["This plan has not been simulated."] * row["approximate"]

    names = short_names(dataclasses.replace(labels, types=plan.system.types))
    shares = _SERVICE(plan.system, at_order(plan.order, None))
    grid = picture(
        lambda ax: draw_service(ax, names, ranked_substitutes(plan.system), shares),
        f"service{index}",
        "The share of each type's demand that each shelf serves",
        (7.4, min(1.2 + 0.4 * len(names), 7.4)),
    )
    parts.append(("Who serves whom", [_GRID, grid]))
    assumptions = list(tested.notes) if tested else []
    if tested and tested.fit:
        parts += _history_parts(tested, names, f"history{index}")
        assumptions += [*tested.fit.notes, "The demand is an estimate, but is taken as exact."]
    assumptions.append(
        "A request is served from its own shelf, and then from its substitutes in order."
    )
    return {
        "name": name,
        "title": name or f"Plan {index + 1}",
        "is_usable": is_usable,
        "cards": list(_cards(row, labels)),
        "warnings": [*map(labels.plain, warnings)],
        "parts": parts,
        "assumptions": [*filter(None, map(labels.plain, assumptions))],
    }


def _cards(row: dict[str, Any], labels: Labels) -> Iterator[tuple[str, str, str]]:
    """The headline figures, from the hardest test that the plan has had."""
    tests = {"backtest_": "in the backtest", "simulated_": "in simulation", "": "in the model"}
    prefix = next(prefix for prefix in tests if prefix + "loss" in row)
    supply = sum(each["supply"] for each in row["types"])
    yield "Supply", amount(supply, 4), f"units {labels.per_time}, of all types"
    yield "Lost", percent(row[prefix + "loss"], 3), f"of demand, {tests[prefix]}"
    yield "Substituted", percent(row[prefix + "substitution"], 3), f"of demand, {tests[prefix]}"
    yield "Expired", percent(row[prefix + "outdating"], 3), f"of supply, {tests[prefix]}"


def _tested_parts(result: TestedPlan, labels: Labels) -> Iterator[Part]:
    """The supply comes first, and then the evidence for it."""
    supply = list(networks.supply_tables(result, labels))
    supply[1:1] = [_MODEL_ALONE] * (result.is_tightened and result.holds is not False)
    yield "What to supply", supply
    tests: list[Any] = [f"{_BACKTEST} {_SIMULATION}" if result.backtest else _SIMULATION]
    if result.holds is not False:  # or else a warning has said it
        tests.insert(0, result.explain())
    if targets := list(networks.target_tables(result, labels)):
        tests += [*targets, _SAVING]
    yield "Whether it meets the targets", tests
    yield "How each type fares", [_OUTCOMES, *networks.outcome_tables(result, labels)]


def _history_parts(result: Any, names: list[str], svg_id: str) -> Iterator[Part]:
    records, supply, test = result.fit.records, result.plan.system.supply, result.backtest

    def size(panels: int) -> tuple[float, float]:
        return 7.4, 0.4 + 1.5 * math.ceil(panels / PANELS_ACROSS)

    if test is not None:
        stock = picture(
            lambda ax: draw_stocks(ax, records, names, test),
            f"{svg_id}-stock",
            "The backtest's stock and shortages over time",
            size(len(names) + 1),
        )
        yield "The stock in the backtest", [_STOCK, stock]
    demand = picture(
        lambda ax: draw_demands(ax, records, names, supply),
        f"{svg_id}-demand",
        "The recorded demand over time",
        size(len(names)),
    )
    estimates = networks.estimate_tables(result.fit, with_supply=False)
    yield "The recorded demand", [demand, *estimates]
