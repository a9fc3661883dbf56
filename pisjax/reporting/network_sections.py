"""A network's section of the page."""

import dataclasses
from collections.abc import Iterator
from typing import Any

from pisjax.backtesting.network_results import TestedPlan
from pisjax.network import ranked_substitutes
from pisjax.planning.network_plan import NetworkPlan
from pisjax.plots import history
from pisjax.plots.networks import draw_service
from pisjax.reporting import networks
from pisjax.reporting.formats import format_supply
from pisjax.reporting.labels import Labels
from pisjax.reporting.sections import short_names
from pisjax.reporting.svg import picture
from pisjax.runtime.programs import Effort, Program
from pisjax.solver.methods.exact import Exact
from pisjax.solver.network import service
from pisjax.wording import percent

_SERVICE = Program(service, Effort.LOW)
_GRID = (
    "Each row is the demand for one type, and shows the share of it that each shelf serves in the "
    "model. Blue is the type's own shelf and orange a substitute. A blank may not serve it."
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
        tables = list(networks.plan_tables(tested, labels))[not is_usable :]
        warnings += tested.doubts
    else:
        tables = [plan.explain(), *networks.solution_tables(row, labels)][:3]
        warnings += ["This plan has not been simulated."] * row["approximate"]

    names = short_names(dataclasses.replace(labels, types=plan.system.types))
    shares = _SERVICE(plan.system, Exact(int(plan.order)))
    grid = picture(
        lambda ax: draw_service(ax, names, ranked_substitutes(plan.system), shares),
        f"service{index}",
        "The share of each type's demand that each shelf serves",
        (7.4, min(1.2 + 0.4 * len(names), 7.4)),
    )
    parts = [("The plan", tables), ("Who serves whom", [_GRID, grid])]
    assumptions = list(tested.notes) if tested else []
    if tested and tested.fit:
        parts.append(("The records", list(_records(tested, names, f"history{index}"))))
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
    yield "Supply", format_supply(supply), f"units {labels.per_time}, of all types"
    yield "Lost", percent(row[prefix + "loss"], 3), f"of demand, {tests[prefix]}"
    yield "Substituted", percent(row[prefix + "substitution"], 3), f"of demand, {tests[prefix]}"
    yield "Expired", percent(row[prefix + "outdating"], 3), f"of supply, {tests[prefix]}"


def _records(result: Any, names: list[str], svg_id: str) -> Iterator[Any]:
    records, supply, test = result.fit.records, result.plan.system.supply, result.backtest
    yield picture(
        lambda ax: history.draw_demand(ax, records, names, records.demand, supply),
        f"{svg_id}-demand",
        "The recorded demand over time",
        (7.4, 4.2),
    )
    yield from networks.estimate_tables(result.fit, with_supply=False)
    if test is not None:
        description = "The backtest's stock and shortages over time"
        yield picture(
            lambda ax: history.draw_backtest(ax, records, names, test),
            f"{svg_id}-stock",
            description,
            (7.4, 4.2),
        )
        yield _STOCK
