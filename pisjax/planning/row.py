"""A plan as a row of numbers and text, from which its tables and files are made.

The row of a `System` is flat. That of a network has the totals, and in its entry "types" a row for
each type. Those rows are a network table, so what one command writes the next can read.
"""

import math
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from pisjax._support.arrays import EitherArray
from pisjax.model import fields
from pisjax.model.by_type import as_keywords, name_of_type, shelves_of, type_count
from pisjax.model.fields import BOUNDS, TARGETS, Field
from pisjax.model.network import MEASURES, Network, NetworkPerformance, numbers_of, policy_of
from pisjax.model.resolved import Goals, targets_for
from pisjax.model.substitutes import type_rows
from pisjax.model.system import Performance, System, values_of
from pisjax.planning.status import Status
from pisjax.solver.accuracy import SMALL_VALUE, trusted_digits

if TYPE_CHECKING:
    from pisjax.planning.plan import Plan


def plan_row(plan: "Plan", time_unit: str = "day") -> dict[str, Any]:
    """The row of one concrete plan. It solves nothing, so `digits` is None without `plan.error`."""
    inputs = inputs_of(plan)
    row = with_results(system_row(plan.system) | inputs, plan.performance)
    row["cost"] = float(plan.cost)
    if plan.without_reserve is not None:
        is_known = plan.converged and plan.without_reserve.converged
        saving = max(float(plan.without_reserve.cost - plan.cost), 0.0)
        row["reserve_saving"] = saving if is_known else None
    row["status"] = Status(int(plan.status)).name.lower().replace("_", " ")
    row["converged"] = bool(plan.converged)
    row["binding"] = " ".join(field.name for field in _binding_fields(plan))
    for limit in (*TARGETS, *BOUNDS):
        if limit.name in inputs:
            row[f"price_{limit.name}"] = float(_shadow_price(plan, binding_keys(limit)))
    for name, chance in (plan.confidence or {}).items():
        row[f"confidence_{name}"] = float(chance)
    row["excess"] = float(plan.excess)
    row["residual"] = float(plan.residual)
    row["steps"] = int(plan.steps)
    if plan.handover is not None:
        row["newton_steps"] = int(plan.newton_steps)
    row["method"] = plan.method
    row["order"] = int(plan.order) or None
    row["digits"] = None if plan.error is None else _digits(plan, inputs)
    row["message"] = plan.explain(time_unit)
    return _with_goals_by_type(row, plan) if "types" in row else row


def system_row(system: System | Network) -> dict[str, Any]:
    """The inputs of one concrete system or network."""
    if isinstance(system, Network):
        row = with_columns({"types": type_rows(system.substitutes)}, numbers_of(system))
        return {"types": [each | policy_of(system) for each in row["types"]]}
    return {name: float(x) for name, x in system.as_dict().items()}


def with_columns(
    row: dict[str, Any], columns: Mapping[str, EitherArray | Sequence[float]]
) -> dict[str, Any]:
    """The row with more quantities, each with a number for each type.

    An infinite number gives an empty cell. In a network's row, "types" becomes the last entry.
    """

    def cells(type_: int) -> dict[str, float | None]:
        numbers = {name: float(column[type_]) for name, column in columns.items()}
        return {name: None if math.isinf(x) else x for name, x in numbers.items()}

    if "types" not in row:
        by_type = {(name, type_): x for type_ in (0, 1) for name, x in cells(type_).items()}
        return row | as_keywords(None, by_type)
    types = [old | cells(type_) for type_, old in enumerate(row["types"])]
    return {name: value for name, value in row.items() if name != "types"} | {"types": types}


def with_reserve_ages(row: dict[str, Any], system: System | Network, name: str) -> dict[str, Any]:
    """The row with any reserve age of a system under this name, or of a network by type."""
    if system.reserve_age is None:
        return row
    if isinstance(system, Network):
        return with_columns(row, {name: system.reserve_age})
    return row | {name: float(system.reserve_age)}


def column_of(row: Mapping[str, Any], quantity: str) -> list[float | None]:
    """Each type's value of a quantity such as "supply", or None where the row has none."""
    if "types" in row:
        return [each.get(quantity) for each in row["types"]]
    return [row.get(name_of_type(None, quantity, type_)) for type_ in (0, 1)]


def with_results(
    row: dict[str, Any], performance: Performance | NetworkPerformance, pattern: str = "{}"
) -> dict[str, Any]:
    """The row with each result of a performance, named by a `pattern` such as "simulated_{}"."""
    if isinstance(performance, Performance):
        return row | {pattern.format(name): float(x) for name, x in performance.as_dict().items()}
    row = row | {pattern.format(name): float(getattr(performance, name)) for name in MEASURES}
    if pattern == "{}":  # the model's own results
        row["approximate"] = performance.is_approximate
    by_type = {pattern.format(name): getattr(performance.by_type, name) for name in MEASURES}
    return with_columns(row, by_type)


def inputs_of(plan: "Plan") -> dict[str, float]:
    """A plan's inputs that are single numbers, without the costs that are 0 and have no default."""
    pair = plan.system if isinstance(plan.system, System) else None
    values = values_of(pair, plan.costs, plan.targets, plan.bounds, plan.uncertainty)
    inputs = {}
    for field in fields.PLAN_INPUTS:
        if field.name not in values:
            continue
        value = float(values[field.name])
        has_default = pair is not None and bool(field.default)  # the costs of A and B
        if value or has_default or field not in fields.COSTS:
            inputs[field.name] = value
    return inputs


def goals_of(plan: "Plan") -> Goals:
    """One plan's prices and limits, by type."""
    return Goals.of(type_count(plan.system), plan.costs, plan.targets, plan.bounds).stacked()


def is_priced(plan: "Plan") -> bool:
    """Whether the plan's cost is more than a count of the units supplied."""
    prices = goals_of(plan).prices
    matters = shelves_of(plan.system).demand > 0
    matters[0] = True  # a single product is the first type, whatever its demand
    unit_costs = set(prices.supply[matters].tolist())
    has_other_costs = prices.of_one_each > prices.supply.sum()
    return unit_costs not in ({0}, {1}) or has_other_costs


def binding_keys(limit: Field) -> list[str]:
    """The keys of `Plan.binding` for a target or a bound. A fixed supply has two."""
    if not limit.sides:
        return [limit.keyword]
    return [fields.bound_on(*limit.counts, side).name for side in limit.sides]


def fixes_supply(limit: Field) -> bool:
    """Whether a limit is both the least and the most supply."""
    return len(limit.sides) > 1


def _binding_fields(plan: "Plan") -> list[Field]:
    """The limits that hold one plan back. A least supply of 0 counts, though none was asked."""
    asked = values_of(plan.bounds)
    fixed_rates = {bound.counts for bound in BOUNDS if fixes_supply(bound) and bound.name in asked}
    bounds = [bound for bound in BOUNDS if fixes_supply(bound) == (bound.counts in fixed_rates)]
    return [
        limit
        for limit in (*TARGETS, *bounds)
        if any(plan.binding.get(key, False) for key in binding_keys(limit))
    ]


def _shadow_price(plan: "Plan", keys: Sequence[str]) -> EitherArray:
    """The price of the limit with these keys. For a fixed supply, what one more unit saves."""
    if len(keys) == 1:
        return plan.shadow_prices[keys[0]]
    least, most = keys
    return plan.shadow_prices[most] - plan.shadow_prices[least]


def _digits(plan: "Plan", inputs: dict[str, float]) -> int:
    """The fewest trusted digits among the results that a target can limit."""
    digits = []
    for target in TARGETS:
        # A loss that is nothing beside its target need not be known well.
        scale = max(getattr(plan.performance, target.keyword), inputs.get(target.name, SMALL_VALUE))
        digits.append(trusted_digits(scale, getattr(plan.error, target.keyword)))
    return int(min(digits))


def _with_goals_by_type(row: dict[str, Any], plan: "Plan") -> dict[str, Any]:
    """A network's row with each limit that some type has, as the user would give it, and its price.

    A type without the limit gets an empty cell, which a flag can fill when the rows are read again.
    """
    goals = goals_of(plan)
    least, most = goals.lower, goals.upper
    is_free = least != most
    pairs = zip(targets_for(len(least)), goals.limits, strict=True)
    type_losses = np.array([target for limit, target in pairs if limit.type is not None])
    limits = {
        "max_type_loss": (type_losses, ["type_loss"]),
        "min_supply": (np.where(is_free & (least > 0), least, np.inf), ["min_supply"]),
        "max_supply": (np.where(is_free, most, np.inf), ["max_supply"]),
        "fixed_supply": (np.where(is_free, np.inf, most), ["min_supply", "max_supply"]),
    }
    columns = {"cost": goals.prices.supply}
    binding = row["binding"].split()
    for name, (values, keys) in limits.items():
        is_set = np.isfinite(values)
        if not is_set.any():
            continue
        columns[name] = values
        columns[f"price_{name}"] = np.where(is_set, _shadow_price(plan, keys), 0.0)
        if any((plan.binding[key] & is_set).any() for key in keys):
            binding.append(name)
    return with_columns(row | {"binding": " ".join(binding)}, columns)
