"""A bank, what a policy sees of it each morning, and what the policy may answer."""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import equinox as eqx
from jaxtyping import Array, ArrayLike, Float, Int, PyTree

from pisjax._support.errors import InputError
from pisjax._support.messages import named
from pisjax._support.text import quote
from pisjax._support.tracing import concrete
from pisjax.model import checks, fields
from pisjax.model.compatibility import check_for_component
from pisjax.model.network import ByType, by_type
from pisjax.model.substitutes import Substitutes, by_name, checked_types, numbered
from pisjax.model.type_names import type_index

Chances = tuple[tuple[float, ...], ...]
"""For each type, the chance that a request accepts each of its substitutes."""

_WHOLE_DAYS = fields.whole(1, 10_000)
_CAP = fields.Rule(lambda x: (x >= 0) & (x == x.round()), "a whole number of 0 or more")


class Bank(eqx.Module):
    """Perishable shelves, one for each type, whose supply is ordered.

    Args:
        shelf_life: The whole days that a fresh unit lasts, that of its arrival included: one
            number, or one for each type.
        lead_time: The days from an order to its arrival. With 0, it serves the same day.
        types: Their names, up to 32. By default there is one.
        substitutes: For each type that has any, those that may stand in for it, the preferred one
            first. They may run in a circle. In place of a list, a dict gives the chance that a
            request accepts each of them.
        max_order: The most units in an order of a type: one number, or one for each type. A type
            that a dict leaves out has no cap.
        component, allow_incompatible: For blood groups, as for a `Network`.

    Raises:
        InputError: For an unknown type, incompatible substitutes, or a number out of range.
    """

    types: tuple[str, ...] = eqx.field(static=True)
    shelf_life: tuple[int, ...] = eqx.field(static=True)
    lead_time: int = eqx.field(static=True)
    max_order: tuple[float, ...] | None = eqx.field(static=True)
    component: str | None = eqx.field(static=True)
    allow_incompatible: bool = eqx.field(static=True)
    _ranked: Substitutes = eqx.field(static=True)
    _chances: Chances = eqx.field(static=True)

    def __init__(
        self,
        *,
        shelf_life: ByType,
        lead_time: int = 1,
        types: Sequence[str] | None = None,
        substitutes: Mapping[str, Sequence[str] | Mapping[str, float]] | None = None,
        max_order: ByType | None = None,
        component: str | None = None,
        allow_incompatible: bool = False,
    ) -> None:
        self.types = ("",) if types is None else checked_types(types)
        self._ranked, self._chances = _with_chances(self.types, substitutes or {})
        check_for_component(by_name(self.types, self._ranked), component, allow_incompatible)
        self.component, self.allow_incompatible = component, bool(allow_incompatible)
        self.lead_time = checks.whole("lead_time", lead_time, 0)
        self.shelf_life = tuple(map(int, _each("shelf_life", shelf_life, self.types, _WHOLE_DAYS)))
        self.max_order = None
        if max_order is not None:
            self.max_order = _each("max_order", max_order, self.types, _CAP, left_out=math.inf)

    @property
    def substitutes(self) -> dict[str, tuple[str, ...] | dict[str, float]]:
        """The substitutes of each type by name, with their chances where one may be refused."""
        found: dict = by_name(self.types, self._ranked)
        for name, chances in zip(self.types, self._chances, strict=True):
            if any(chance < 1 for chance in chances):
                found[name] = dict(zip(found[name], chances, strict=True))
        return found

    @property
    def life(self) -> int:
        """The longest shelf life, which is the length of an axis by days left."""
        return max(self.shelf_life)


def _each(
    name: str, value: ByType, types: Sequence[str], rule: fields.Rule, left_out: float | None = None
) -> tuple[float, ...]:
    """A setting as one checked number for each type."""
    numbers = concrete(by_type(name, value, types, left_out))
    if numbers is None or numbers.ndim > 1:
        raise InputError(named(name) + " must be one concrete number a type")
    checks.require(name, numbers.squeeze(), rule)
    return tuple(numbers.tolist())


def _with_chances(
    types: Sequence[str], substitutes: Mapping[str, Sequence[str] | Mapping[str, float]]
) -> tuple[Substitutes, Chances]:
    """Each type's substitutes by their places, and the chance that each is accepted."""
    if not isinstance(substitutes, Mapping):
        raise TypeError(f'substitutes must be a dict, such as {{"A": ["O"]}}, got {substitutes!r}')
    lists = {name: list(x) if isinstance(x, Mapping) else x for name, x in substitutes.items()}
    ranked = numbered(types, lists, allows_circles=True)
    chances = [(1.0,) * len(others) for others in ranked]
    for name, others in substitutes.items():
        if isinstance(others, Mapping):
            subject = f"each chance of {quote(name)} among the " + named("substitutes")
            given = concrete(checks.floats(subject, list(others.values())))
            if given is None or given.ndim > 1:
                raise InputError(subject + " must be one concrete number")
            checks.require(subject, given, fields.between(0, 1))
            chances[type_index(named("substitutes"), name, types)] = tuple(given.tolist())
    return ranked, tuple(chances)


def ranked_substitutes(bank: Bank) -> Substitutes:
    """The substitutes of each type, as places among the bank's types."""
    return bank._ranked


def chances_of(bank: Bank) -> Chances | None:
    """The chance that each of `ranked_substitutes` is accepted, or None if all always are."""
    may_refuse = any(chance < 1 for chances in bank._chances for chance in chances)
    return bank._chances if may_refuse else None


class Morning(NamedTuple):
    """What a policy sees, in one run. It never has the demand of today or of a later day.

    Args:
        stock: The units with 1, 2, … days left, so the oldest come first.
        on_order: The units that arrive today, tomorrow and so on.
        weekday: From 0 to 6. Where the days have none, the run's first day is 0.
        features: Today's entries of `Days.features`, or None.
    """

    stock: Float[Array, "types life"]
    on_order: Float[Array, "types lead_time"]
    weekday: Int[Array, ""]
    features: PyTree


class Decision(NamedTuple):
    """What a policy may return in place of an order: how much, and whether to order at all.

    A fee or a threshold has no gradient. So `train` draws the decision with these odds, and learns
    from the days that follow. `rollout` draws nothing, and orders where `log_odds` is over 0.

    Args:
        order: The units of each type, if they are ordered.
        log_odds: One number for all types together, or one for each type. It should change by
            about 1 over a change of the stock that hardly matters to the decision.
    """

    order: Float[ArrayLike, " types"]
    log_odds: Float[ArrayLike, ""] | Float[ArrayLike, " types"]
