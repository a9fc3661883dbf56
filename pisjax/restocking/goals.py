"""A rule's costs and targets: those that are given, those that it was saved with, and defaults."""

import dataclasses
import math
from collections.abc import Mapping, Sequence

import numpy as np

from pisjax._support.errors import InputError
from pisjax._support.messages import named
from pisjax._support.notices import Notice, note
from pisjax.daily.objective import goals_for
from pisjax.model import checks, fields
from pisjax.model.defaults import with_safe_defaults
from pisjax.model.goals import Costs, Targets, refuse_daily_costs
from pisjax.model.resolved import Goals, Limit, Prices, targets_for
from pisjax.model.substitutes import Substitutes
from pisjax.model.system import by_type_fields, from_values, replace_unchecked, values_of
from pisjax.model.type_names import OTHERS
from pisjax.restocking.rules.rule import GoalValues, RestockingRule, setting_of
from pisjax.restocking.rules.saving import GOALS_BY_TYPE

LOW_NIGHTS = 0.05
"""The share of nights on which a shelf may end under its least stock."""

_UNIT_COSTS = {"cost", *fields.UNIT_COSTS}
_TYPE_LOSSES = {"max_type_loss", "max_loss_a", "max_loss_b"}
GOAL_NAMES = {
    *(field.name for field in (*fields.COSTS, fields.FEE, *fields.TARGETS)),
    *GOALS_BY_TYPE,
}


@dataclasses.dataclass(frozen=True)
class RuleGoals:
    """What a rule is trained for and held to.

    Attributes:
        fee: The cost of a day with an order of any type.
        limits: The targets that are set.
        on_average: Those among them that a rule meets on average over its years, and not in nine
            years of ten. They are the types' default targets for the loss: to give a rare type
            the same margin as the whole bank would waste much of its supply.
        saved: The goals as the rule keeps them, which is without those defaults.
        notices: What was assumed.
    """

    prices: Prices
    fee: float
    limits: Mapping[Limit, float]
    on_average: frozenset[Limit]
    saved: GoalValues
    notices: tuple[Notice, ...]

    @property
    def all_limits(self) -> list[Limit]:
        """All that so many types can have, in the order of the arrays of a training."""
        types = len(self.prices.supply)
        return [*targets_for(types), *(Limit("low_stock", type_) for type_ in range(types))]

    @property
    def arrays(self) -> Goals:
        """The goals with an entry for each of `all_limits`, which is infinite if it is not set."""
        limits = np.array([self.limits.get(limit, math.inf) for limit in self.all_limits])
        types = len(self.prices.supply)
        return Goals(self.prices, limits, np.zeros(types), np.full(types, math.inf))


def goals_given(
    costs: Costs | GoalValues | None, targets: Targets | GoalValues | None
) -> GoalValues:
    """The arguments of `restock` by the names of their flags, checked without knowing the types."""
    found: dict[str, float | Mapping[str, float]] = {}
    for name, goal, kind in (("costs", costs, Costs), ("targets", targets, Targets)):
        if isinstance(goal, Mapping):
            if unknown := sorted(goal.keys() - GOAL_NAMES):
                raise InputError(named(name) + f" has {unknown[0]!r}, which is no cost or target")
            found |= goal
        elif goal is not None:
            checks.require_type(name, goal, kind)
            if isinstance(goal, Costs):
                if goal.delivery is not None:
                    found[fields.FEE.name] = float(goal.delivery)
                refuse_daily_costs(replace_unchecked(goal, delivery=None))
            each = {field.name: getattr(goal, field.keyword) for field in by_type_fields(kind)}
            found |= values_of(goal) | {key: x for key, x in each.items() if x is not None}
    if isinstance(costs, Costs) and not costs.prices_substitution:
        del found["cost_substituted"]
    for name in found.keys() - GOALS_BY_TYPE.keys():
        checks.setting(fields.FIELDS[name].named, found[name], fields.FIELDS[name].rule)
    return found


def require_a_motive(goals: GoalValues) -> None:
    """With no reason to serve demand, the best rule would order nothing."""
    if not goals.keys() & {"max_loss", *_TYPE_LOSSES} and not goals.get("cost_lost", 0):
        raise InputError(
            "nothing here asks for demand to be served. Give a target such as "
            + named("max_loss", keyword="targets=Targets(loss=0.01)", flag="--max-loss 1%")
            + ", a "
            + fields.FIELDS["cost_lost"].named
            + ", or a "
            + named("rule")
            + " to test"
        )


def goals_of(
    given: GoalValues, rule: RestockingRule, substitutes: Substitutes, is_trained: bool
) -> RuleGoals:
    """The goals that are given overrule the rule's own. By default a unit costs 1.

    A rule that is only to be tested gets the default target for each type's loss, and none of the
    defaults that would steer its training.
    """
    values = dict(rule.goals or {})
    for names in (_UNIT_COSTS, _TYPE_LOSSES):
        if names & given.keys():
            values = {name: x for name, x in values.items() if name not in names}
    values |= given
    if not _UNIT_COSTS & values.keys():
        values["cost"] = {OTHERS: 1.0}
    fee = float(np.asarray(values.pop(fields.FEE.name, 0)))
    costs, targets = from_values(Costs, values), from_values(Targets, values)
    safe = with_safe_defaults(costs, targets, rule.types, substitutes)
    notices: Sequence[Notice] = ()
    if is_trained:
        require_a_motive(values)
        costs, targets, notices = safe.costs, safe.targets, safe.notices
    elif targets.as_dict():
        targets = dataclasses.replace(safe.targets, substitution=targets.substitution)
    elif rule.trained_on and not rule.goals:
        remedy = "For one, give " + fields.FIELDS["max_loss"].named + "."
        text = "The rule was saved with no target, so there is no verdict."
        notices = [note("no-target", text, remedy)]
    resolved = goals_for(costs, targets, rule.types, substitutes)
    pairs = zip(targets_for(len(rule.types)), resolved.limits.tolist(), strict=True)
    limits = {limit: x for limit, x in pairs if x < math.inf}
    on_average = frozenset(Limit("loss", type_) for type_ in safe.defaulted)
    own = {limit: x for limit, x in limits.items() if limit not in on_average}
    saved = _as_saved(resolved.prices, own, rule.types, "cost_substituted" in values)
    if fee:
        saved = {**saved, fields.FEE.name: fee}
    limits = {limit: x for limit, x in limits.items() if limit.measure == "age" or x < 1}
    for type_ in np.flatnonzero(setting_of(rule, "min_stock")).tolist():
        limits[Limit("low_stock", type_)] = LOW_NIGHTS
    return RuleGoals(resolved.prices, fee, limits, on_average, saved, tuple(notices))


def _as_saved(
    prices: Prices, limits: Mapping[Limit, float], types: Sequence[str], is_priced: bool
) -> GoalValues:
    """A substitution that `is_priced` keeps even a cost of 0, or it would get the default."""
    saved: dict[str, float | Mapping[str, float]] = {
        "cost": dict(zip(types, prices.supply.tolist(), strict=True))
    }
    events = {"holding": prices.stock, "outdated": prices.outdated, "lost": prices.lost}
    saved |= {f"cost_{name}": float(price[0]) for name, price in events.items() if price[0]}
    if is_priced or prices.substituted[0]:
        saved["cost_substituted"] = float(prices.substituted[0])
    saved |= {f"max_{limit.measure}": x for limit, x in limits.items() if limit.type is None}
    if by_type := {types[limit.type]: x for limit, x in limits.items() if limit.type is not None}:
        saved["max_type_loss"] = by_type
    return saved
