"""What a rule is to make small and to keep under its limits, from the counts of a replay."""

from collections.abc import Mapping, Sequence
from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from pisjax import checks, fields
from pisjax.errors import InputError
from pisjax.fields import BANK_MEASURES
from pisjax.model import values_of
from pisjax.network import by_type, require_by_type
from pisjax.planning.goals import Costs, Targets
from pisjax.records.type_names import type_key
from pisjax.restocking.days import Logistics
from pisjax.simulation.steps import StepCounts

_PRICED = ("arrived", "stock", "outdated", "substituted", "lost")
_COST, _TYPE_LOSS = fields.BY_TYPE[:2]


class Objective(eqx.Module):
    """The cost of one unit in each of a day's counts, and the limits, inf where none is set."""

    arrived: Float[np.ndarray, " types"]
    stock: Float[np.ndarray, " types"]
    outdated: Float[np.ndarray, " types"]
    substituted: Float[np.ndarray, " types"]
    lost: Float[np.ndarray, " types"]
    limits: Float[np.ndarray, " totals+types"]

    def cost(self, totals: StepCounts) -> Float[Array, "types periods"]:
        return sum(getattr(self, name)[:, None] * getattr(totals, name) for name in _PRICED)  # type: ignore[return-value]

    @property
    def limits_loss(self) -> bool:
        return bool(np.isfinite([self.limits[0], *self.limits[len(BANK_MEASURES) :]]).any())

    @property
    def is_priced(self) -> bool:
        """Whether the cost is more than a count of the units ordered, which the defaults give."""
        return set(self.arrived) != {1} or any(getattr(self, name).any() for name in _PRICED[1:])

    @property
    def asks_for_orders(self) -> bool:
        """Whether anything speaks against ordering nothing."""
        return self.limits_loss or bool(np.any(self.lost))

    def set_limits(self, types: Sequence[str]) -> dict[tuple[str, str | None], float]:
        """Those that are set, by their measure and, if they are not the whole bank's, type."""
        keys = [*((name, None) for name in BANK_MEASURES), *(("loss", name) for name in types)]
        return {key: float(x) for key, x in zip(keys, self.limits, strict=True) if np.isfinite(x)}


def checked_goals(costs: Costs | None, targets: Targets | None) -> tuple[Costs, Targets]:
    """As far as they can be checked without knowing the types."""
    goals = Costs(supply=1.0) if costs is None else costs, targets or Targets()
    for name, goal, kind in zip(("costs", "targets"), goals, (Costs, Targets), strict=True):
        checks.require_type(name, goal, kind)
    for name, value in values_of(*goals).items():
        checks.setting(fields.FIELDS[name].named, value, fields.FIELDS[name].rule)
    return goals


def objective_of(costs: Costs, targets: Targets, types: Sequence[str]) -> Objective:
    """A and B, as in `supply_a` and `loss_b`, are the first two of at most two types."""
    count, given = len(types), values_of(costs, targets)
    prices = for_each_type(_COST.named, costs.supply, types, _COST.rule, 0.0)
    each = for_each_type(_TYPE_LOSS.named, targets.type_loss, types, _TYPE_LOSS.rule, np.inf)
    for field in (_COST, _TYPE_LOSS):
        for index, name in enumerate(field.counts):
            if given.get(name) and (count > 2 or (index >= count and field is _TYPE_LOSS)):
                raise InputError(
                    fields.FIELDS[name].named + " is for the two types A and B. Give " + field.named
                )
    if count <= 2:
        prices = prices + [given[name] for name in _COST.counts[:count]]
        each = np.minimum(each, [given.get(name, np.inf) for name in _TYPE_LOSS.counts[:count]])
    shared = costs.holding, costs.outdated, costs.substituted, costs.lost
    totals = [given.get(f"max_{name}", np.inf) for name in BANK_MEASURES]
    return Objective(prices, *(np.full(count, x) for x in shared), np.array([*totals, *each]))  # type: ignore[call-arg]


def for_each_type(
    name: Any, value: Any, types: Sequence[str], rule: fields.Rule, left_out: float | None = None
) -> Float[np.ndarray, " types"]:
    """One checked number a type, however the user spells the types."""
    if isinstance(value, Mapping):
        spellings = {type_key(type_): type_ for type_ in types}
        value = {spellings.get(type_key(str(key)), key): x for key, x in value.items()}
    value = left_out if value is None else value
    values = np.asarray(by_type(name, value, types, left_out))
    if values.ndim > 1:
        raise InputError(checks.subject(name) + " must be one number a type")
    if len(types) == 1:  # which may have no name
        checks.require(name, values[0], rule)
    require_by_type(checks.subject(name), values, rule, types)
    return values


def fractions(
    bank: Logistics, totals: StepCounts, asked: Float[Array | np.ndarray, "types periods"]
) -> dict[str, tuple[Any, Any]]:
    """The numerator and denominator of each of `BANK_MEASURES`, from some periods' counts."""
    # The ages at issue add up to all nights in stock, less those of the units that expired.
    nights = np.array(bank.lives, totals.stock.dtype)[:, None] - 1
    return {
        "loss": (totals.lost, asked),
        "outdating": (totals.outdated, totals.issued + totals.outdated),
        "substitution": (totals.substituted, asked),
        "age": (totals.stock - nights * totals.outdated, totals.issued),
    }


def limited_measures(
    bank: Logistics, totals: StepCounts, asked: Float[Array, "types periods"]
) -> Float[Array, "totals+types periods"]:
    """What each of an objective's limits is on."""
    numpy: Any = np if isinstance(asked, np.ndarray) else jnp
    parts = fractions(bank, totals, asked)
    whole = [
        parts[name][0].sum(0) / numpy.maximum(parts[name][1].sum(0), 1) for name in BANK_MEASURES
    ]
    return numpy.concatenate([numpy.stack(whole), totals.lost / numpy.maximum(asked, 1)])
