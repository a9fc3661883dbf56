"""The public data types: a system, its performance, and the environment that links its shelves."""

import dataclasses
import functools
import operator
from collections.abc import Callable, Iterator
from typing import Any, Self

import equinox as eqx
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float

from pisjax import checks

RATES = ("supply_a", "demand_a", "supply_b", "demand_b")
LIVES = ("shelf_life", "shelf_life_b")

MAX_LOAD = 1e6
"""The limit on a rate times either shelf life."""

MAX_LIFE_RATIO = 1e4
"""The limit on one shelf life over the other."""


class Record(eqx.Module):
    """A module of named numbers that prints its values."""

    def as_dict(self) -> dict[str, Any]:
        """The fields that are set, by name."""
        values = {field.name: getattr(self, field.name) for field in dataclasses.fields(self)}
        return {name: value for name, value in values.items() if value is not None}

    def __repr__(self) -> str:
        def show(value: Any) -> str:
            array = checks.concrete(value)
            if array is None or array.dtype == object:
                return repr(value).replace("\n", "\n    ")
            if array.ndim == 0:
                return f"{array:.6g}" if array.dtype.kind == "f" else str(array)
            return np.array2string(array, precision=6, threshold=8, separator=", ")

        lines = "".join(f"    {name}={show(value)},\n" for name, value in self.as_dict().items())
        return f"{type(self).__name__}(\n{lines})"


class System(Record):
    """Two perishable shelves, where demand for B falls back on A.

    Fields take numbers or arrays, which broadcast. Rates are per unit of your time, the shelf
    lives are in that unit, and results come back in it.

    Args:
        supply_a: Units of A that arrive per unit of time.
        demand_a: Units of A requested per unit of time. Only A can serve them.
        supply_b: Units of B that arrive per unit of time.
        demand_b: Units of B requested per unit of time. A serves them while B is empty.
        shelf_life: The age at which a unit expires.
        shelf_life_b: B's own shelf life. While it is None, B follows `shelf_life`, and the
            derivative in `shelf_life` moves both.

    Raises:
        ValueError: If a concrete rate is negative or not finite, a life is not positive, the
            shapes do not broadcast, a rate times a life exceeds 1e6, or one life exceeds 1e4
            times the other.
    """

    supply_a: Float[Array, "..."]
    demand_a: Float[Array, "..."]
    supply_b: Float[Array, "..."]
    demand_b: Float[Array, "..."]
    shelf_life: Float[Array, "..."]
    shelf_life_b: Float[Array, "..."] | None

    def __init__(
        self,
        *,
        supply_a: ArrayLike = 0.0,
        demand_a: ArrayLike,
        supply_b: ArrayLike = 0.0,
        demand_b: ArrayLike,
        shelf_life: ArrayLike = 1.0,
        shelf_life_b: ArrayLike | None = None,
    ) -> None:
        checks.require_x64()
        self.supply_a = checks.as_real("supply_a", supply_a)
        self.demand_a = checks.as_real("demand_a", demand_a)
        self.supply_b = checks.as_real("supply_b", supply_b)
        self.demand_b = checks.as_real("demand_b", demand_b)
        self.shelf_life = checks.as_real("shelf_life", shelf_life)
        self.shelf_life_b = (
            None if shelf_life_b is None else checks.as_real("shelf_life_b", shelf_life_b)
        )

    def __check_init__(self) -> None:
        check_system(self)

    @property
    def life_b(self) -> Float[Array, "..."]:
        """The shelf life that B has: its own, or else A's."""
        return self.shelf_life if self.shelf_life_b is None else self.shelf_life_b

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape that the fields broadcast to, and that results have."""
        return checks.broadcast_shape(self.as_dict())

    def replace(self, **changes: ArrayLike | None) -> Self:
        """A copy with the given fields changed."""
        return dataclasses.replace(self, **changes)  # type: ignore[arg-type]


def unchecked(system: System, **changes: Any) -> System:
    """Like `System.replace`, but it keeps bad values, for `is_valid` to find point by point."""
    return eqx.tree_at(
        lambda s: [getattr(s, name) for name in changes],
        system,
        list(changes.values()),
        is_leaf=lambda leaf: leaf is None,
    )


def _rules(fields: dict[str, Any]) -> Iterator[tuple[str, Any, Callable[[Any], Any], str]]:
    """Every condition on the given fields: a name, its value, a test and the test in words."""
    rates = [name for name in RATES if name in fields]
    lives = [name for name in LIVES if name in fields]
    for rate in rates:
        yield rate, fields[rate], checks.is_rate, "finite and 0 or more"
    for life in lives:
        yield life, fields[life], checks.is_positive, "finite and more than 0"
    for life in lives:
        for rate in rates:
            load = fields[rate] * fields[life]
            yield f"{rate} × {life}", load, lambda x: x <= MAX_LOAD, f"at most {MAX_LOAD:,.0f}"
    if len(lives) == 2:
        yield (
            "shelf_life_b / shelf_life",
            fields["shelf_life_b"] / fields["shelf_life"],
            lambda x: (x <= MAX_LIFE_RATIO) & (x >= 1 / MAX_LIFE_RATIO),
            f"between {1 / MAX_LIFE_RATIO:g} and {MAX_LIFE_RATIO:,.0f}",
        )


def check_system(system: System) -> None:
    """Raise if x64 is off or a concrete field is bad. Traced fields are left to `is_valid`."""
    checks.require_x64()
    if not isinstance(system, System):
        raise TypeError(f"expected a pisjax.System, got {type(system).__name__}")
    checks.broadcast_shape(system.as_dict())
    arrays = {name: checks.concrete(value) for name, value in system.as_dict().items()}
    with np.errstate(over="ignore"):
        for rule in _rules({name: array for name, array in arrays.items() if array is not None}):
            checks.require(*rule)


def is_valid(system: System) -> Bool[Array, "..."]:
    """Where a system, traced or not, meets the conditions of `check_system`."""
    tests = (holds(value) for _, value, holds, _ in _rules(system.as_dict()))
    return functools.reduce(operator.and_, tests)


class Performance(Record):
    """Long-run averages, in the system's unit of time.

    A fraction or a mean age of nothing (`loss_b` with no demand for B, `age_b` with no supply
    of B) is 0.

    Attributes:
        stock_a, stock_b: Mean number of units on each shelf.
        outdated_a, outdated_b: Units that expire per unit of time.
        rerouted: Requests for B per unit of time that find B empty and turn to A.
        substituted: The part of `rerouted` that A serves.
        lost: Requests per unit of time that no shelf serves.
        lost_a, lost_b: The parts of `lost` that asked for A and for B.
        loss: The fraction of all demand that is lost.
        loss_a, loss_b: The fraction of each type's demand that is lost.
        outdating: The fraction of all supply that expires.
        outdating_a, outdating_b: The fraction of each type's supply that expires.
        age: Mean age at issue of all units issued.
        age_a, age_b: Mean age at issue of the units issued from each shelf.
    """

    stock_a: Float[Array, "..."]
    stock_b: Float[Array, "..."]
    outdated_a: Float[Array, "..."]
    outdated_b: Float[Array, "..."]
    rerouted: Float[Array, "..."]
    substituted: Float[Array, "..."]
    lost: Float[Array, "..."]
    lost_a: Float[Array, "..."]
    lost_b: Float[Array, "..."]
    loss: Float[Array, "..."]
    loss_a: Float[Array, "..."]
    loss_b: Float[Array, "..."]
    outdating: Float[Array, "..."]
    outdating_a: Float[Array, "..."]
    outdating_b: Float[Array, "..."]
    age: Float[Array, "..."]
    age_a: Float[Array, "..."]
    age_b: Float[Array, "..."]


PERFORMANCE_FIELDS = tuple(field.name for field in dataclasses.fields(Performance))


class Environment(Record):
    """Shelf B as shelf A sees it: a process on n states, in the system's unit of time.

    It is a Markov chain, or more generally a passive linear system whose signed "states" add up
    to probabilities through `mass`.

    Attributes:
        generator: The matrix M.
        stationary: The row π with πM = 0 and π·mass = 1.
        mass: The column e with Me = 0. All ones for a Markov chain.
        empty: The chance that B is empty in each state.
    """

    generator: Float[Array, "n n"]
    stationary: Float[Array, " n"]
    mass: Float[Array, " n"]
    empty: Float[Array, " n"]
