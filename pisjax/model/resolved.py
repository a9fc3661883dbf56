"""Costs, targets and bounds by measure and type, for the search, the backtest and restocking alike.

A user gives them by letter, as `supply_a`, or by name, as `supply={"O-": 2}`. From here on, a
type is its place among the types.
"""

import functools
import operator
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Array, Bool

from pisjax._support.arrays import EitherArray, Real
from pisjax._support.errors import InputError
from pisjax._support.messages import Message, named
from pisjax._support.text import amount, counted, percent
from pisjax._support.tracing import array_module, broadcast_to, is_concrete
from pisjax.model import checks, fields
from pisjax.model.by_type import name_of_type, type_count, types_in, value_of
from pisjax.model.goals import KINDS, Bounds, Costs, Targets, refuse_daily_costs
from pisjax.model.network import (
    Network,
    broadcast,
    by_type,
    checked_network,
    is_valid,
    require_by_type,
)
from pisjax.model.system import (
    Input,
    Kind,
    System,
    by_type_fields,
    checked,
    is_valid as are_valid,
    replace_unchecked,
    values_of,
)

_UNSET = {"type_loss": np.inf, "min_supply": 0.0, "max_supply": np.inf, "fixed_supply": np.nan}
_BY_TYPE = {field.keyword: field for field in fields.BY_TYPE}
_OF_A_AND_B = {name: field for field in fields.BY_TYPE for name in field.counts}


class Limit(NamedTuple):
    """What a target limits, such as "loss", or a bound, "min_supply" or "max_supply", on a type."""

    measure: str
    type: int | None = None

    def label(self, types: Sequence[str]) -> str:
        """The quantity that is limited, for a sentence."""
        if self.measure == "substitution":
            return "share of demand served with another type"
        if self.measure == "low_stock":
            of_type = f" of {types[self.type or 0]}" if len(types) > 1 else ""
            return "share of nights under the least stock" + of_type
        if self.type is None:
            return fields.in_a_sentence(self.measure)
        return fields.in_a_sentence(self.measure.rpartition("_")[2] + "_a", types[self.type])

    def shown(self, value: Any) -> str:
        """A value of a target's measure, with its unit."""
        return f"{amount(value, 3)} days" if self.measure == "age" else percent(value, 3)

    def shown_target(self, value: float) -> str:
        """The target as it was typed."""
        return counted(value, "day") if self.measure == "age" else f"{100 * value:g}%"

    def among(self, values: Mapping[str, Any]) -> Any:
        """Its entry in a plan's `binding` or `shadow_prices`, or 0 if it was not set."""
        name = "type_loss" if self.measure == "loss" else self.measure
        if self.type is not None and name in values:
            return values[name][..., self.type]
        if self.type is not None and self.type > 1:  # only A and B have entries by letter
            return 0
        return values.get(name_of_type(None, *self), 0)


def targets_for(count: int) -> list[Limit]:
    """All the targets that so many types can have, in the order of `Goals.limits`."""
    losses = (Limit("loss", type_) for type_ in (None, *range(count)))
    return [*losses, *map(Limit, ("outdating", "age", "substitution"))]


def bounds_for(count: int) -> list[Limit]:
    return [Limit(name, type_) for name in ("min_supply", "max_supply") for type_ in range(count)]


class Prices(eqx.Module):
    """The cost of a unit supplied, by type, and of a unit held, outdated, substituted and lost."""

    supply: Any
    stock: Real
    outdated: Real
    substituted: Real
    lost: Real

    def total(self, supplying: Any, found: Any) -> Any:
        """The cost of `supplying`, plus that of the events in a performance or in some counts."""
        names = "stock", "outdated", "substituted", "lost"
        return sum((getattr(self, name) * value_of(found, name) for name in names), supplying)

    @property
    def of_one_each(self) -> Real:
        """The cost of one of each event, which is 0 only if nothing has a price."""
        return functools.reduce(operator.add, (x.sum() for x in jax.tree.leaves(self)))


class Goals(eqx.Module):
    """The prices, the targets, infinite where none is set, and each type's least and most supply.

    Each number is a leaf of its own until `stacked`, so that a derivative is taken in it alone.
    """

    prices: Prices
    limits: Any
    lower: Any
    upper: Any

    @classmethod
    def of(cls, count: int, costs: Costs, targets: Targets, bounds: Bounds) -> "Goals":
        """The goals of `count` types, from those for A and B or those that `with_arrays` gives."""

        def each(goal: Input, field: fields.Field) -> tuple[EitherArray, ...]:
            if (array := getattr(goal, field.keyword)) is not None:
                return tuple(array[..., type_] for type_ in range(count))
            given, unset = values_of(goal), np.asarray(_UNSET.get(field.keyword, 0.0))
            pair = [given.get(name, unset) for name in field.counts]
            if goal is bounds:  # a fixed supply is both of its bounds
                fixed = fields.FIXED_SUPPLY.counts
                pair = [given.get(name, x) for name, x in zip(fixed, pair, strict=True)]
            return tuple(pair[type_] if type_ < len(pair) else unset for type_ in range(count))

        totals, losses = targets.as_dict(), each(targets, fields.TYPE_LOSS)
        limits = tuple(
            totals.get(name, np.asarray(np.inf)) if type_ is None else losses[type_]
            for name, type_ in targets_for(count)
        )
        events = costs.holding, costs.outdated, costs.substituted, costs.lost
        ends = each(bounds, fields.MIN_SUPPLY), each(bounds, fields.MAX_SUPPLY)
        return cls(Prices(each(costs, fields.TYPE_COST), *events), limits, *ends)

    def stacked(self) -> "Goals":
        """One request's goals, with a vector for what is by type or by target."""
        array = array_module(self).array
        return jax.tree.map(array, self, is_leaf=lambda x: isinstance(x, tuple))


def limits_of(targets: Targets, subject: Any) -> dict[Limit, float]:
    """The targets that are set for a system, a network or the performance of one."""
    count = type_count(subject)
    if types := types_in(subject):
        targets = with_arrays("targets", targets, Targets, types)
    pairs = zip(targets_for(count), Goals.of(count, Costs(), targets, Bounds()).limits, strict=True)
    return {limit: float(x) for limit, x in pairs if checks.scalar("targets", x) < np.inf}


def missed_limits(performance: Any, limits: Mapping[Limit, float]) -> list[Limit]:
    """The limits that a performance is over, by more than a search's rounding."""
    return [limit for limit, x in limits.items() if value_of(performance, *limit) > (1 + 1e-5) * x]


def with_arrays(name: str, goal: Kind, kind: type[Kind], types: Sequence[str]) -> Kind:
    """The argument `name` of a call for named types, checked, with an array for what is by type."""
    checks.require_type(name, goal, kind)
    if isinstance(goal, Costs):
        refuse_daily_costs(goal)
    goal = jax.tree.map(lambda x: checks.floats(name, x), goal)
    checks.check_values(values_of(goal))
    for key, value in values_of(goal).items():
        if key in _OF_A_AND_B and (kind is not Costs or (is_concrete(value) and np.any(value))):
            mistaken = fields.FIELDS[key].named + " is for the two types A and B. "
            raise InputError(mistaken + "For a network, give " + _OF_A_AND_B[key].named)
    arrays = {
        field.keyword: by_type(field.named, value, types, _UNSET.get(field.keyword))
        for field in by_type_fields(kind)
        if (value := getattr(goal, field.keyword)) is not None
    }
    return replace_unchecked(goal, **arrays) if arrays else goal


def checked_request(
    system: System | Network, **goals: Any
) -> tuple[dict[str, Any], Bool[Array, "..."]]:
    """The arguments of `optimize`, checked and broadcast, and where traced ones are valid."""
    if isinstance(system, Network):
        return _for_network(system, goals["costs"], goals["targets"], goals["bounds"])
    given: dict[str, Any] = {"system": checked("system", system, System)}
    for name, goal in goals.items():
        if goal is not None or name != "uncertainty":
            given[name] = checked(name, goal, KINDS[name])
    refuse_daily_costs(given["costs"])
    values = values_of(*given.values())
    checks.check_values(values)
    shape = checks.broadcast_shape(values)
    return jax.tree.map(lambda x: broadcast_to(x, shape), given), are_valid(*given.values())


def _for_network(
    network: Network, costs: Costs, targets: Targets, bounds: Bounds
) -> tuple[dict[str, Any], Bool[Array, "..."]]:
    """`checked_request` for a network. A fixed supply becomes both of its bounds."""
    network, types = checked_network(network), network.types
    goals: dict[str, Input] = {
        "costs": with_arrays("costs", costs, Costs, types),
        "targets": with_arrays("targets", targets, Targets, types),
        "bounds": with_arrays("bounds", bounds, Bounds, types),
    }
    arrays: dict[str, EitherArray] = {
        name: np.full(len(types), _UNSET.get(name, 0.0)) for name in _BY_TYPE
    }
    arrays |= {k: x for goal in goals.values() for k, x in goal.as_dict().items() if k in arrays}
    scalars, leading = values_of(*goals.values()), {k: x[..., 0] for k, x in arrays.items()}
    shape = checks.broadcast_shape(scalars | leading | {"system": np.empty(network.shape)})
    network = broadcast(network, shape)
    arrays = {name: broadcast_to(x, (*shape, len(types))) for name, x in arrays.items()}

    def room(bound: str, other: str) -> Message:
        return Message("the room between ", named(bound), " and ", named(other))

    fixed, conditions = arrays.pop("fixed_supply"), []
    for name, sign in (("min_supply", 1), ("max_supply", -1)):
        rule = fields.Rule(lambda x: ~(x < 0), "0 or more")  # NaN, where none is fixed, passes
        conditions.append((room(name, "fixed_supply"), sign * (fixed - arrays[name]), rule))
        numpy = array_module(fixed, arrays[name])
        arrays[name] = numpy.where(numpy.isnan(fixed), arrays[name], fixed)
    least, life = arrays["min_supply"], network.shelf_life.max(-1, keepdims=True)
    conditions += [(_BY_TYPE[name].named, x, _BY_TYPE[name].rule) for name, x in arrays.items()]
    conditions += [
        (room("max_supply", "min_supply"), arrays["max_supply"] - least, fields.NOT_NEGATIVE),
        (named("min_supply") + " × " + named("shelf_life"), least * life, fields.LOAD),
    ]
    tests = [is_valid(network), checks.are_valid(scalars)]
    tests += [value == 0 for name, value in scalars.items() if name in _OF_A_AND_B]
    for subject, value, rule in conditions:
        require_by_type(subject, value, rule, types)
        tests.append(rule.holds(value).all(-1))
    if targets.type_loss is None:
        del arrays["type_loss"]
    for name, goal in goals.items():
        changes: dict[str, EitherArray | None] = {
            k: broadcast_to(x, shape) for k, x in goal.as_dict().items() if k not in _BY_TYPE
        }
        changes |= {x.keyword: arrays.get(x.keyword) for x in by_type_fields(type(goal))}
        goals[name] = replace_unchecked(goal, **changes)
    return {"system": network, **goals}, functools.reduce(operator.and_, tests)
