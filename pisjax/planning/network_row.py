"""A network and its results as a row of totals, whose entry "types" has a row for each type.

Those rows are a network table, so what one command writes the next can read.
"""

import math
from collections.abc import Mapping
from typing import Any

from pisjax import fields
from pisjax.model import values_of
from pisjax.network import Network, numbers_of, type_rows
from pisjax.network_performance import MEASURES, NetworkPerformance
from pisjax.planning.status import Status


def network_row(network: Network) -> dict[str, Any]:
    """One concrete network's inputs."""
    return with_columns({"types": type_rows(network.substitutes)}, numbers_of(network))


def with_columns(row: dict[str, Any], columns: Mapping[str, Any]) -> dict[str, Any]:
    """With more numbers for each type. An infinite one stands for none."""
    types = [
        old | {k: None if math.isinf(x[index]) else float(x[index]) for k, x in columns.items()}
        for index, old in enumerate(row["types"])
    ]
    return {name: value for name, value in row.items() if name != "types"} | {"types": types}


def with_results(
    row: dict[str, Any], found: NetworkPerformance, name: str = "{}"
) -> dict[str, Any]:
    """With each result in total and by type, under a `name` such as "simulated_{}"."""
    totals = {name.format(x): float(getattr(found, x)) for x in MEASURES}
    return with_columns(row | totals, {name.format(x): getattr(found.by_type, x) for x in MEASURES})


def plan_row(plan: Any) -> dict[str, Any]:
    """The row of `NetworkPlan.as_row`."""
    asked = {name: float(x) for name, x in values_of(plan.costs, plan.targets).items() if x}
    limits = [target for target in fields.TARGETS if target.name in asked]
    row: dict[str, Any] = network_row(plan.system) | asked
    row |= {"cost": float(plan.cost), "converged": bool(plan.converged)}
    row["status"] = Status(int(plan.status)).name.lower().replace("_", " ")
    row = with_results(row, plan.performance)
    row |= {
        "approximate": plan.performance.is_approximate,
        "binding": " ".join(x.name for x in limits if plan.binding[x.keyword]),
        **{f"price_{x.name}": float(plan.shadow_prices[x.keyword]) for x in limits},
        "excess": float(plan.excess),
        "message": plan.explain(),
    }
    columns = {"cost": plan.costs.supply}
    goals = plan.targets.as_dict() | plan.bounds.as_dict()
    for field in fields.BY_TYPE:
        unset = 0.0 if field.name == "min_supply" else math.inf
        if field.keyword in goals and (goals[field.keyword] != unset).any():
            columns[field.name] = goals[field.keyword]
            columns[f"price_{field.name}"] = plan.shadow_prices[field.keyword]
    return with_columns(row, columns)
