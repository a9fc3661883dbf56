"""What a planner asks for: costs to minimise, targets to meet, and bounds on the supply."""

import functools
import operator
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float

from pisjax import checks
from pisjax.model import Record

Real = Float[Array, "..."]
Rule = tuple[str, Any, Callable[[Any], Any], str]
"""A name, its value, a test, and the test in words."""

TARGETS = ("loss", "loss_a", "loss_b", "outdating", "age")
SUPPLIES = ("supply_a", "supply_b")

_NOT_NEGATIVE = "finite and 0 or more"


def _is_fraction(x: Any) -> Any:
    return (x > 0) & (x < 1)


class Goal(Record):
    """A record of numbers or arrays that broadcast, and the rules that they obey."""

    def _store(self, **fields: ArrayLike | None) -> None:
        checks.require_x64()
        for name, value in fields.items():
            label = f"{type(self).__name__}.{name}"
            setattr(self, name, None if value is None else checks.as_real(label, value))

    def _rules(self) -> Iterator[Rule]:
        raise NotImplementedError

    def __check_init__(self) -> None:
        check_goal(self)


def check_goal(goal: Goal) -> None:
    """Raise if a concrete field is bad. Traced fields are left to `goal_is_valid`."""
    checks.broadcast_shape(goal.as_dict())
    for name, value, holds, wanted in goal._rules():
        checks.require(f"{type(goal).__name__}.{name}", value, holds, wanted)


def goal_is_valid(goal: Goal) -> Bool[Array, "..."]:
    """Where a goal, traced or not, meets the conditions of `check_goal`."""
    tests = (holds(value) for _, value, holds, _ in goal._rules())
    always: Any = np.True_
    return functools.reduce(operator.and_, tests, always)


class Costs(Goal):
    """What each event costs, in any one currency. A plan's cost is per unit of time.

    Args:
        supply_a, supply_b: A unit supplied.
        holding: A unit of either type held for a unit of time.
        outdated: A unit that expires, on top of what it cost to supply.
        lost: A request that no shelf serves.
        substituted: A request for B that A serves.
    """

    supply_a: Real
    supply_b: Real
    holding: Real
    outdated: Real
    lost: Real
    substituted: Real

    def __init__(
        self,
        *,
        supply_a: ArrayLike = 0.0,
        supply_b: ArrayLike = 0.0,
        holding: ArrayLike = 0.0,
        outdated: ArrayLike = 0.0,
        lost: ArrayLike = 0.0,
        substituted: ArrayLike = 0.0,
    ) -> None:
        self._store(supply_a=supply_a, supply_b=supply_b, holding=holding)
        self._store(outdated=outdated, lost=lost, substituted=substituted)

    def _rules(self) -> Iterator[Rule]:
        for name, value in vars(self).items():
            yield name, np.nan if value is None else value, checks.is_rate, _NOT_NEGATIVE


class Targets(Goal):
    """Upper limits on the `Performance` fields of the same names, in any combination.

    Args:
        loss: The fraction of all demand that is lost.
        loss_a, loss_b: The fraction of each type's demand that is lost.
        outdating: The fraction of all supply that expires.
        age: The mean age at issue of all units issued, in the system's unit of time.
    """

    loss: Real | None
    loss_a: Real | None
    loss_b: Real | None
    outdating: Real | None
    age: Real | None

    def __init__(
        self,
        *,
        loss: ArrayLike | None = None,
        loss_a: ArrayLike | None = None,
        loss_b: ArrayLike | None = None,
        outdating: ArrayLike | None = None,
        age: ArrayLike | None = None,
    ) -> None:
        self._store(loss=loss, loss_a=loss_a, loss_b=loss_b, outdating=outdating, age=age)

    def _rules(self) -> Iterator[Rule]:
        for name, value in self.as_dict().items():
            if name == "age":
                yield name, value, checks.is_positive, "finite and more than 0"
            else:
                yield name, value, _is_fraction, "a fraction above 0 and below 1"


class Bounds(Goal):
    """The supply rates that can be had. By default, any.

    Args:
        min_supply_a, min_supply_b: The least rate.
        max_supply_a, max_supply_b: The greatest rate. It may be infinite.
        fixed_supply_a, fixed_supply_b: Hold a rate at this value, which then is both its least
            and its greatest.
    """

    min_supply_a: Real | None
    max_supply_a: Real | None
    min_supply_b: Real | None
    max_supply_b: Real | None
    fixed_supply_a: Real | None
    fixed_supply_b: Real | None

    def __init__(
        self,
        *,
        min_supply_a: ArrayLike | None = None,
        max_supply_a: ArrayLike | None = None,
        min_supply_b: ArrayLike | None = None,
        max_supply_b: ArrayLike | None = None,
        fixed_supply_a: ArrayLike | None = None,
        fixed_supply_b: ArrayLike | None = None,
    ) -> None:
        self._store(min_supply_a=min_supply_a, max_supply_a=max_supply_a)
        self._store(min_supply_b=min_supply_b, max_supply_b=max_supply_b)
        self._store(fixed_supply_a=fixed_supply_a, fixed_supply_b=fixed_supply_b)

    def _rules(self) -> Iterator[Rule]:
        fields = self.as_dict()
        for name, value in fields.items():
            if name.startswith("max"):
                yield name, value, lambda x: x >= 0, "0 or more"
            else:
                yield name, value, checks.is_rate, _NOT_NEGATIVE
        for supply in SUPPLIES:
            for pair in (("min", "max"), ("min", "fixed"), ("fixed", "max")):
                low, high = (f"{kind}_{supply}" for kind in pair)
                if low in fields and high in fields:
                    gap = fields[high] - fields[low]
                    yield f"{high} - {low}", gap, lambda x: x >= 0, "0 or more"


class Uncertainty(Goal):
    """How well the demand rates are known, and how sure each target must be to hold.

    The true rates are taken to be independent and normal about the system's, and never below 0.

    Args:
        demand_a_stderr, demand_b_stderr: The standard errors of the two demand rates.
        confidence: The chance with which each target must hold, from 0.5 to 0.9999.
    """

    demand_a_stderr: Real
    demand_b_stderr: Real
    confidence: Real

    def __init__(
        self,
        *,
        demand_a_stderr: ArrayLike = 0.0,
        demand_b_stderr: ArrayLike = 0.0,
        confidence: ArrayLike = 0.95,
    ) -> None:
        self._store(
            demand_a_stderr=demand_a_stderr, demand_b_stderr=demand_b_stderr, confidence=confidence
        )

    def _rules(self) -> Iterator[Rule]:
        for name, value in vars(self).items():
            value = np.nan if value is None else value
            if name == "confidence":
                yield name, value, lambda x: (x >= 0.5) & (x <= 0.9999), "from 0.5 to 0.9999"
            else:
                yield name, value, checks.is_rate, _NOT_NEGATIVE
