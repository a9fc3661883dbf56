"""The goals that named types have unless the user says otherwise, so that no patient is left out.

A target on all demand is cheapest to meet by failing the rare types. And at equal prices it is
cheapest to stock only the type that serves all, which is the scarcest.
"""

import dataclasses
from collections.abc import Sequence
from typing import Any

import numpy as np
from jaxtyping import Float

from pisjax._support.arrays import EitherArray
from pisjax._support.messages import in_prose
from pisjax._support.notices import Notice, WithNotices, note
from pisjax.model import checks
from pisjax.model.fields import FIELDS, TYPE_COST, TYPE_LOSS
from pisjax.model.goals import Costs, Targets
from pisjax.model.network import by_type
from pisjax.model.substitutes import Substitutes
from pisjax.model.system import replace_unchecked, values_of

MAX_SUBSTITUTION = 0.05
"""The most of all demand that is served with another type."""

SUBSTITUTION_PRICE = 0.1
"""The cost of a substitution, as a share of a unit's, where all types cost the same."""


@dataclasses.dataclass(frozen=True)
class SafeGoals(WithNotices):
    """Costs and targets with their defaults.

    Attributes:
        defaulted: The places of the types whose target for the loss is the default one.
        notices: A note for each default that applies, with how to change it.
    """

    costs: Costs
    targets: Targets
    defaulted: tuple[int, ...] = ()
    notices: tuple[Notice, ...] = ()

    def as_values(self) -> dict[str, float]:
        """One plan's targets that are single numbers, and any price of a substitution, by field."""
        values = {name: float(value) for name, value in values_of(self.targets).items()}
        if self.costs.prices_substitution:
            values["cost_substituted"] = float(self.costs.substituted)
        return values


def with_safe_defaults(
    costs: Costs,
    targets: Targets,
    types: Sequence[str] | None,
    substitutes: Substitutes,
    *,
    by_letter: bool = False,
) -> SafeGoals:
    """The goals for named types, of which some stand in for others. Other types get no defaults.

    Each type with no target of its own for the loss gets that of all demand. At most 5% of demand
    is served with another type. If the types cost the same and a substitution has no cost, it costs
    a tenth of a unit. A target of 100% and a cost of 0 are the user's own, and stay.

    Args:
        costs, targets: As the user gave them, by letter or by name. They may hold arrays.
        types: The types' names, or None for the model's roles A and B.
        substitutes: Each type's substitutes.
        by_letter: Whether the default goes into `loss_a` and `loss_b`, and not into `type_loss`.
    """
    checks.require_type("costs", costs, Costs)
    checks.require_type("targets", targets, Targets)
    if types is None or not any(substitutes):
        return SafeGoals(costs, targets)
    notes = []
    defaulted = _types_without_target(targets, types)
    if defaulted:
        targets = with_type_losses(targets, types, defaulted, by_letter)
        notes.append(_type_loss_note(types, defaulted, by_letter))
    if targets.substitution is None:
        targets = replace_unchecked(targets, substitution=np.asarray(MAX_SUBSTITUTION))
        flag = FIELDS["max_substitution"].named
        notes.append(
            note(
                "default-max-substitution",
                f"At most {MAX_SUBSTITUTION:.0%} of demand is to be served with another type, by "
                "default.",
                "To change that, give " + flag + ", where 100% lifts the limit.",
            )
        )
    price = _substitution_price(costs, types)
    if not costs.prices_substitution and price.any():
        costs = replace_unchecked(costs, substituted=price)
        flag = FIELDS["cost_substituted"].named
        notes.append(
            note(
                "default-substitution-cost",
                "The types cost the same, so serving with another type is priced at a tenth of a "
                "unit.",
                "To change that, give the types' own costs, or " + flag + ".",
            )
        )
    return SafeGoals(costs, targets, defaulted, tuple(notes))


def _own_losses(targets: Targets, types: Sequence[str]) -> Float[EitherArray, "... types"]:
    """The targets that are given by name, along the last axis. A type with none has infinity."""
    given = {} if targets.type_loss is None else targets.type_loss
    return by_type(TYPE_LOSS.named, given, types, np.inf)


def _types_without_target(targets: Targets, types: Sequence[str]) -> tuple[int, ...]:
    """The types that take the target of all demand: none, unless there is such a target."""
    if targets.loss is None:
        return ()
    by_name = _own_losses(targets, types)
    lettered = [place for place, x in enumerate((targets.loss_a, targets.loss_b)) if x is not None]
    return tuple(
        place
        for place in range(len(types))
        if place not in lettered and np.isinf(by_name[..., place]).all()
    )


def with_type_losses(
    targets: Targets, types: Sequence[str], defaulted: Sequence[int], by_letter: bool
) -> Targets:
    """The targets, with that of all demand for the types at the places `defaulted` too."""
    losses: dict[str, Any]
    if by_letter:
        losses = {("loss_a", "loss_b")[place]: targets.loss for place in defaulted}
        return dataclasses.replace(targets, **losses)
    own = _own_losses(targets, types)
    losses = {x: targets.loss if i in defaulted else own[..., i] for i, x in enumerate(types)}
    return dataclasses.replace(targets, type_loss=losses)


def _type_loss_note(types: Sequence[str], defaulted: Sequence[int], by_letter: bool) -> Notice:
    which = "each type" if len(defaulted) == len(types) else "each type that has none of its own"
    flag = TYPE_LOSS.named
    if by_letter:
        flag = in_prose((FIELDS[TYPE_LOSS.counts[place]].named for place in defaulted), "or")
    return note(
        "default-type-loss",
        f"The target for the demand lost also applies to {which}, by default.",
        "To change that, give " + flag + ", where 100% lifts it.",
    )


def _substitution_price(costs: Costs, types: Sequence[str]) -> np.ndarray:
    """The default price, for unit costs that are given by name or by letter."""
    by_name = by_type(TYPE_COST.named, {} if costs.supply is None else costs.supply, types, 0.0)
    by_letter = {0: costs.supply_a, 1: costs.supply_b}
    each = np.broadcast_arrays(*(by_name[..., i] + by_letter.get(i, 0) for i in range(len(types))))
    return np.asarray(price_where_equal(np.stack(each, axis=-1)))


def price_where_equal(unit_costs: Float[EitherArray, "... types"]) -> Float[EitherArray, "..."]:
    """A tenth of a unit's cost where all types cost the same, and 0 where they differ."""
    are_equal = unit_costs.min(-1) == unit_costs.max(-1)
    return SUBSTITUTION_PRICE * unit_costs[..., 0] * are_equal
