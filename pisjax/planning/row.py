"""A plan as a row of numbers and text, from which its tables and files are made.

The row of a `System` is flat. That of a network has the totals, and in its entry "types" a row for
each type. Those rows are a network table, so what one command writes the next can read.

The functions take a concrete `Plan`. That class calls this module, which so cannot import it.
"""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from pisjax.model import fields
from pisjax.model.by_type import as_keywords, name_of_type, shelves_of, type_count, types_in
from pisjax.model.fields import BOUNDS, TARGETS, Field
from pisjax.model.network import MEASURES, Network, numbers_of, policy_of
from pisjax.model.resolved import Goals
from pisjax.model.substitutes import type_rows
from pisjax.model.system import values_of
from pisjax.planning.status import Status
from pisjax.solver.accuracy import SMALL_VALUE, trusted_digits


def plan_row(plan: Any) -> dict[str, Any]:
    """The row of `Plan.as_row`. This solves nothing, so `digits` is None without `plan.error`."""
    inputs = inputs_of(plan)
    limits = [field for field in (*TARGETS, *BOUNDS) if field.name in inputs]
    row = with_results(system_row(plan.system) | inputs, plan.performance)
    row |= {
        "cost": float(plan.cost),
        "status": Status(int(plan.status)).name.lower().replace("_", " "),
        "converged": bool(plan.converged),
        "binding": " ".join(field.name for field in _binding_fields(plan)),
        **{f"price_{field.name}": _price(plan, field) for field in limits},
        **{f"confidence_{name}": float(x) for name, x in (plan.confidence or {}).items()},
        "excess": float(plan.excess),
        "residual": float(plan.residual),
        "steps": int(plan.steps),
        **({} if plan.handover is None else {"newton_steps": int(plan.newton_steps)}),
        "method": plan.method,
        "order": int(plan.order) or None,
        "digits": None if plan.error is None else _digits(plan, inputs),
        "message": plan.explain(),
    }
    return _with_goals_by_type(row, plan) if "types" in row else row


def system_row(system: Any) -> dict[str, Any]:
    """The inputs of one concrete system or network."""
    if isinstance(system, Network):
        row = with_columns({"types": type_rows(system.substitutes)}, numbers_of(system))
        return {"types": [each | policy_of(system) for each in row["types"]]}
    return {name: float(x) for name, x in system.as_dict().items()}


def with_columns(row: dict[str, Any], columns: Mapping[str, Any]) -> dict[str, Any]:
    """The row with more quantities, each a number a type. An infinite one stands for none."""

    def cells(type_: int) -> dict[str, float | None]:
        return {k: None if math.isinf(x[type_]) else float(x[type_]) for k, x in columns.items()}

    if "types" not in row:
        return row | as_keywords(None, {(k, i): x for i in (0, 1) for k, x in cells(i).items()})
    types = [old | cells(type_) for type_, old in enumerate(row["types"])]
    return {name: value for name, value in row.items() if name != "types"} | {"types": types}


def column_of(row: Mapping[str, Any], quantity: str) -> list[Any]:
    """Each type's value of a quantity such as "supply", or None where the row has none."""
    if "types" in row:
        return [each.get(quantity) for each in row["types"]]
    return [row.get(name_of_type(None, quantity, type_)) for type_ in (0, 1)]


def with_results(row: dict[str, Any], found: Any, name: str = "{}") -> dict[str, Any]:
    """The row with each result of a performance, under a `name` such as "simulated_{}"."""
    if not types_in(found):
        return row | {name.format(k): float(x) for k, x in found.as_dict().items()}
    totals = {name.format(x): float(getattr(found, x)) for x in MEASURES}
    totals |= {"approximate": found.is_approximate} if name == "{}" else {}
    return with_columns(row | totals, {name.format(x): getattr(found.by_type, x) for x in MEASURES})


def inputs_of(plan: Any) -> dict[str, float]:
    """A plan's inputs that are single numbers, without the costs that are 0 and have no default."""
    is_network = bool(types_in(plan.system))
    goals = plan.costs, plan.targets, plan.bounds, plan.uncertainty
    values = values_of(None if is_network else plan.system, *goals)
    return {
        field.name: float(values[field.name])
        for field in fields.PLAN_INPUTS
        if field.name in values
        if field not in fields.COSTS or values[field.name] or (field.default and not is_network)
    }


def goals_of(plan: Any) -> Goals:
    """One plan's prices and limits, by type."""
    return Goals.of(type_count(plan.system), plan.costs, plan.targets, plan.bounds).stacked()


def is_priced(plan: Any) -> bool:
    """Whether the plan's cost is more than a count of the units supplied."""
    prices, is_asked = goals_of(plan).prices, shelves_of(plan.system).demand > 0
    each = set(prices.supply[is_asked | (np.arange(len(is_asked)) == 0)].tolist())
    return each not in ({0}, {1}) or prices.of_one_each > prices.supply.sum()


def binding_keys(limit: Field) -> list[str]:
    """The keys of `Plan.binding` that a target or a bound stands behind."""
    return [fields.bound_on(*limit.counts, side).name for side in limit.sides] or [limit.keyword]


def _binding_fields(plan: Any) -> list[Field]:
    """The limits that hold one plan back. A least supply of 0 counts, though none was asked."""
    asked = values_of(plan.bounds)
    held = {bound.counts for bound in BOUNDS if len(bound.sides) > 1 and bound.name in asked}
    bounds = [bound for bound in BOUNDS if (bound.counts in held) == (len(bound.sides) > 1)]
    return [
        limit
        for limit in (*TARGETS, *bounds)
        if any(plan.binding.get(key, False) for key in binding_keys(limit))
    ]


def _price(plan: Any, limit: Field) -> float:
    """A limit's shadow price. For a fixed rate, the saving from one more unit, of either sign."""
    *least, most = (float(plan.shadow_prices[key]) for key in binding_keys(limit))
    return most - sum(least)


def _digits(plan: Any, inputs: dict[str, float]) -> int:
    """The fewest trusted digits among the results that a target can limit."""
    digits = []
    for target in TARGETS:
        # A loss that is nothing beside its target need not be known well.
        scale = max(getattr(plan.performance, target.keyword), inputs.get(target.name, SMALL_VALUE))
        digits.append(trusted_digits(scale, getattr(plan.error, target.keyword)))
    return int(min(digits))


def _with_goals_by_type(row: dict[str, Any], plan: Any) -> dict[str, Any]:
    """A network's row with each limit that some type has, as the user would give it, and its price.

    A type without the limit gets an empty cell, which a flag can fill when the rows are read again.
    """
    least, most, prices = plan.bounds.min_supply, plan.bounds.max_supply, plan.shadow_prices
    is_free, columns, binding = least != most, {"cost": plan.costs.supply}, row["binding"].split()
    goals = {
        "max_type_loss": (plan.targets.type_loss, ["type_loss"]),
        "min_supply": (np.where(is_free & (least > 0), least, np.inf), ["min_supply"]),
        "max_supply": (np.where(is_free, most, np.inf), ["max_supply"]),
        "fixed_supply": (np.where(is_free, np.inf, most), ["min_supply", "max_supply"]),
    }
    for name, (values, keys) in goals.items():
        if values is not None and (is_set := values < np.inf).any():
            price = prices[keys[-1]] - sum(prices[key] for key in keys[:-1])
            columns |= {name: values, f"price_{name}": np.where(is_set, price, 0.0)}
            binding += [name] * any((plan.binding[key] & is_set).any() for key in keys)
    return with_columns(row | {"binding": " ".join(binding)}, columns)
