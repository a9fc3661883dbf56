"""A network and its results as a row of totals, whose entry "types" has a row for each type.

Those rows are a network table, so what one command writes the next can read.
"""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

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
    each = _goals_by_type(plan)
    binding = [x.name for x in limits if plan.binding[x.keyword]]
    binding += [name for name, (_, prices) in each.items() if (abs(prices) > 0).any()]
    row |= {
        "approximate": plan.performance.is_approximate,
        "binding": " ".join(binding),
        **{f"price_{x.name}": float(plan.shadow_prices[x.keyword]) for x in limits},
        "excess": float(plan.excess),
        "message": plan.explain(),
    }
    columns = {"cost": plan.costs.supply}
    for name, (values, prices) in each.items():
        columns |= {name: values, f"price_{name}": prices}
    return with_columns(row, columns)


def _goals_by_type(plan: Any) -> dict[str, tuple[Any, Any]]:
    """The values and the prices of each limit that some type has, as the user would give it.

    A type without it gets an empty cell, which a flag can fill when the rows are read again.
    """
    least, most, prices = plan.bounds.min_supply, plan.bounds.max_supply, plan.shadow_prices
    is_free, type_loss = least != most, plan.targets.type_loss
    goals = {
        "min_supply": (is_free & (least > 0), least, prices["min_supply"]),
        "max_supply": (is_free & (most < math.inf), most, prices["max_supply"]),
        "fixed_supply": (~is_free, most, prices["max_supply"] - prices["min_supply"]),
    }
    if type_loss is not None:
        goals = {"max_type_loss": (type_loss < math.inf, type_loss, prices["type_loss"])} | goals
    return {
        name: (np.where(is_set, values, math.inf), np.where(is_set, price, 0.0))
        for name, (is_set, values, price) in goals.items()
        if is_set.any()
    }
