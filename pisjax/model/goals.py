"""What a planner asks for: costs to minimise, targets to meet, and bounds on the supply."""

from collections.abc import Collection, Mapping
from typing import Any

import equinox as eqx
import jax
import numpy as np
from jaxtyping import ArrayLike

from pisjax._support.arrays import Real
from pisjax._support.errors import InputError
from pisjax._support.messages import in_prose, named
from pisjax._support.tracing import is_concrete
from pisjax.model import checks, fields
from pisjax.model.network import ByType
from pisjax.model.system import Input, System, from_values

StoredByType = Real | Mapping[str, ArrayLike] | None
"""A goal by type as it was given. A goal knows no types, so a dict stays a dict."""

EVENT_COSTS = tuple(x for x in fields.COSTS if x.name not in fields.UNIT_COSTS)
"""The costs of a unit held, outdated, lost and substituted."""


class CostByType(dict[str, Real]):
    """An event's cost by the names of the types.

    It compares with a number as all of its concrete entries do, so the cost's rule can check it.
    """

    def __ge__(self, least: float) -> np.bool_:
        return np.all([np.all(x >= least) for x in self.values() if is_concrete(x)])

    def __lt__(self, most: float) -> np.bool_:
        return np.all([np.all(x < most) for x in self.values() if is_concrete(x)])


jax.tree_util.register_pytree_node(
    CostByType,
    lambda x: (x.values(), tuple[Any, ...](x)),
    lambda names, x: CostByType(zip(names, x, strict=True)),
)


class Costs(Input):
    """What each event costs, in any one currency. A plan's cost is per unit of time.

    In `pisjax.daily`, the costs from `holding` to `substituted` may be by type, as `supply` is.

    Args:
        supply_a, supply_b: A unit supplied.
        holding: A unit of any type held for a unit of time.
        outdated: A unit that expires, on top of what it cost to supply.
        lost: A unit requested that no shelf gives.
        substituted: A unit given for another type. Left out, it is 0, but `plan` and `restock`
            take a tenth of a unit's cost if named types all cost the same.
        supply: For a `Network`, a unit of each type supplied: a number, a dict or an array.
        delivery: In `pisjax.daily`, a fee for each day with an order of any type.
        _substituted_left_out: Not for callers. It lets `dataclasses.replace` keep `substituted`
            left out.
    """

    supply_a: Real
    supply_b: Real
    holding: Real
    outdated: Real
    lost: Real
    substituted: Real
    supply: StoredByType
    delivery: Real | None
    _substituted_left_out: bool = eqx.field(static=True)

    def __init__(
        self,
        *,
        supply_a: ArrayLike = 0.0,
        supply_b: ArrayLike = 0.0,
        holding: ByType = 0.0,
        outdated: ByType = 0.0,
        lost: ByType = 0.0,
        substituted: ByType | None = None,
        supply: ByType | None = None,
        delivery: ArrayLike | None = None,
        _substituted_left_out: bool = False,
    ) -> None:
        # A cost that is left out is stored as an array that holds 0, so that it has a derivative.
        # `dataclasses.replace` hands that array back with the mark, and a new number clears it.
        is_handed_back = _substituted_left_out and isinstance(substituted, np.ndarray | jax.Array)
        self._substituted_left_out = substituted is None or is_handed_back
        if substituted is None:
            substituted = 0.0
        arguments = dict(locals())
        dicts = {}
        for field in EVENT_COSTS:
            given = checks.by_label(arguments[field.keyword])
            if isinstance(given, Mapping):
                dicts[field.keyword] = _checked_by_type(field, given)
        self._store(arguments | dict.fromkeys(dicts, 0.0))
        for keyword, by_type in dicts.items():
            setattr(self, keyword, by_type)

    @property
    def prices_substitution(self) -> bool:
        """Whether `substituted` has been given a value, be it 0."""
        if self._substituted_left_out and is_concrete(self.substituted):
            return bool(np.any(self.substituted))
        return True


def _checked_by_type(field: fields.Field, given: Mapping[str, ArrayLike]) -> CostByType:
    costs = CostByType({name: checks.floats(field.named, x) for name, x in given.items()})
    for cost in costs.values():
        checks.require(field.named, cost, field.rule)
    return costs


def refuse_daily_costs(costs: Costs) -> None:
    """Refuse what the steady model cannot price: a fee, and an event's cost by type."""
    if costs.delivery is not None:
        raise InputError(
            "leave out " + fields.FEE.named + ": a steady supply has no orders. restock and "
            "pisjax.daily can weigh a fee for each delivery"
        )
    for field in EVENT_COSTS:
        if isinstance(getattr(costs, field.keyword), Mapping):
            raise InputError(
                "give " + field.named + " as one number for all types, or train a policy with "
                "pisjax.daily, which alone takes it by type"
            )


class Targets(Input):
    """Upper limits on the `Performance` fields of the same names, in any combination.

    Args:
        loss: The fraction of all demand that is lost.
        loss_a, loss_b: The fraction of each type's demand that is lost.
        outdating: The fraction of all supply that expires.
        age: The mean age at issue of all units issued, in the system's unit of time.
        substitution: The fraction of all demand that is served with another type.
        type_loss: For a `Network`, the fraction of each type's demand that is lost. A dict limits
            only the types that it names.
    """

    loss: Real | None
    loss_a: Real | None
    loss_b: Real | None
    outdating: Real | None
    age: Real | None
    substitution: Real | None
    type_loss: StoredByType

    def __init__(
        self,
        *,
        loss: ArrayLike | None = None,
        loss_a: ArrayLike | None = None,
        loss_b: ArrayLike | None = None,
        outdating: ArrayLike | None = None,
        age: ArrayLike | None = None,
        substitution: ArrayLike | None = None,
        type_loss: ByType | None = None,
    ) -> None:
        self._store(locals())


class Bounds(Input):
    """The supply rates that can be had. By default, any.

    Args:
        min_supply_a, min_supply_b: The least rate.
        max_supply_a, max_supply_b: The greatest rate. It may be infinite.
        fixed_supply_a, fixed_supply_b: Hold a rate at this value, which then is both its least
            and its greatest.
        min_supply, max_supply, fixed_supply: The same for the types of a `Network`. A dict bounds
            only those that it names.
    """

    min_supply_a: Real | None
    max_supply_a: Real | None
    min_supply_b: Real | None
    max_supply_b: Real | None
    fixed_supply_a: Real | None
    fixed_supply_b: Real | None
    min_supply: StoredByType
    max_supply: StoredByType
    fixed_supply: StoredByType

    def __init__(
        self,
        *,
        min_supply_a: ArrayLike | None = None,
        max_supply_a: ArrayLike | None = None,
        min_supply_b: ArrayLike | None = None,
        max_supply_b: ArrayLike | None = None,
        fixed_supply_a: ArrayLike | None = None,
        fixed_supply_b: ArrayLike | None = None,
        min_supply: ByType | None = None,
        max_supply: ByType | None = None,
        fixed_supply: ByType | None = None,
    ) -> None:
        self._store(locals())


class Uncertainty(Input):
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
        self._store(locals())


KINDS: dict[str, type[Input]] = {
    "costs": Costs,
    "targets": Targets,
    "bounds": Bounds,
    "uncertainty": Uncertainty,
}
"""The goals, by their keywords in `optimize`."""


def goals_among(values: Mapping[str, Any]) -> dict[str, Any]:
    """The goals that these fields of the table make, by their keywords in `optimize`.

    Standard errors alone ask for nothing: it takes a confidence to make an `Uncertainty`.
    """
    goals: dict[str, Any] = {name: from_values(kind, values) for name, kind in KINDS.items()}
    if "confidence" not in values:
        goals["uncertainty"] = None
    return goals


def arguments_among(values: Mapping[str, Any]) -> dict[str, Any]:
    """The system and the goals that these fields make, by their keywords in `optimize`."""
    return {"system": from_values(System, values), **goals_among(values)}


def check_question(values: Mapping[str, Any]) -> None:
    """Refuse fields that are bad, or that ask for nothing and so are surely a slip."""
    checks.check_values(values)
    check_asks_for_supply(values)


def check_asks_for_supply(values: Collection[str]) -> None:
    """Refuse fields that give no reason to supply anything, or a confidence with no use."""
    if "confidence" in values:
        if not any(name in values for name in fields.STANDARD_ERRORS):
            errors = in_prose(map(named, fields.STANDARD_ERRORS))
            raise InputError(
                named("confidence")
                + " needs the standard errors of the demand: give "
                + errors
                + ", or a FILE from pisjax fit"
            )
        if not any(field.name in values for field in fields.TARGETS):
            raise InputError(
                named("confidence") + " needs a target to apply to, such as " + named("max_loss")
            )
    if not any(x.motive and x.name in values for x in (*fields.GOALS, *fields.BY_TYPE)):
        raise InputError(
            "nothing here asks for demand to be served, so the cheapest supply is none. Give a "
            "target such as " + named("max_loss", "0.1%") + ", or a " + named("cost_lost")
        )
