"""What the keywords of `restock` ask of one group's records.

Each setting is that of a keyword, or else of the records, or else of a given rule.
"""

import dataclasses
import datetime
import functools
import math
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from jaxtyping import Float

from pisjax.core import fields
from pisjax.core.errors import InputError, advice, in_prose, named
from pisjax.core.substitutes import by_name
from pisjax.core.text import WEEKDAYS, counted, percent
from pisjax.core.type_names import OTHERS, type_key
from pisjax.daily.objective import goals_for
from pisjax.fitting.results import Fit, NetworkFit, lives_of
from pisjax.model.system import from_values
from pisjax.planning.goals import Costs, Targets
from pisjax.planning.resolved import Goals, Limit, targets_for, with_default_substitution
from pisjax.restocking.options import TYPE_LOSSES, UNIT_COSTS, RestockOptions, require_a_motive
from pisjax.rules import settings
from pisjax.rules.calendar import Calendar, calendar_of, lead_time_of
from pisjax.rules.recorded import RecordedDays, recorded_days, today_of
from pisjax.rules.rule import RestockingRule, each_type, for_types, order_days_of

LOW_NIGHTS = 0.05
"""The share of nights on which a shelf may end under its least stock."""

_TRAINED = "weights", "order_weight", "cover", "recent_demand", "recent_date", "usual_stock"
_NEXT_DAY = (
    "An order is taken to arrive the next day, since no " + named("lead_time") + " is given."
)
_ODD_BAGS = 0.005  # of a register's, whose longer lives may be slips


@dataclasses.dataclass(frozen=True, eq=False)
class RestockingProblem:
    """All that one group's rule is trained or tested for.

    Attributes:
        rule: With every setting as it is used. Its levels are 0 if they are still to be trained.
        is_given: Whether it is the user's, and is only to be tested.
        goals: Its limits are those of `all_limits`.
        today: The first day on which an order could be placed.
        notes, doubts: What was assumed, and what may be a mistake.
    """

    days: RecordedDays
    rule: RestockingRule
    is_given: bool
    goals: Goals
    asked: RestockOptions
    today: datetime.date
    notes: tuple[str, ...]
    doubts: tuple[str, ...]

    @property
    def limits(self) -> dict[Limit, float]:
        """The targets that are set."""
        pairs = zip(all_limits(len(self.days.types)), self.goals.limits.tolist(), strict=True)
        return {limit: x for limit, x in pairs if x < math.inf}

    @property
    def lives(self) -> tuple[int, ...]:
        """Each type's longest."""
        return tuple(each_type(self.rule, "shelf_life", 1).astype(int).tolist())

    @functools.cached_property
    def calendar(self) -> Calendar:
        """That of the days. Where a gap is cut out, an order arrives on a day after it."""
        days, lead = self.days, lead_time_of(self.rule)
        found = calendar_of(self.rule, days.records.start, days.records.days).on(days.places)
        return found._replace(
            can_order=found.can_order & ~np.pad(found.is_closed, (0, lead))[lead:]
        )


def all_limits(types: int) -> list[Limit]:
    return [*targets_for(types), *(Limit("low_stock", type_) for type_ in range(types))]


def problem_of(
    asked: RestockOptions,
    fit: Fit | NetworkFit,
    rule: RestockingRule | None = None,
    trains: bool = False,
    life: float | None = None,
) -> RestockingProblem:
    """With `trains`, a given rule lends only its settings. `life` is a given shelf life."""
    days, notes = recorded_days(fit.records), list[str]()
    types, is_given = days.types, rule is not None and not trains
    old = RestockingRule(levels=dict.fromkeys(types, 0)) if rule is None else for_types(rule, types)
    if (lead_time := asked.lead_time) is None:
        lead_time = lead_time_of(old)
        notes += [_NEXT_DAY] * (old.lead_time is None)
    changes = _lives(asked, fit, life, old, notes) | _settings(asked, days, old, notes)
    changes |= {"lead_time": lead_time, "levels": _levels(old, asked, lead_time, is_given)}
    changes |= {} if is_given else dict.fromkeys(_TRAINED)
    new = dataclasses.replace(old, **changes)
    goals = _goals(asked.goals, new, days, is_given, notes)
    new = dataclasses.replace(new, goals=_saved_goals(goals, types))
    if days.records.is_numbered:
        if new.holidays or new.closed:
            raise InputError(named("holidays") + " and " + named("closed") + " need dated records")
        notes.append("The days have numbers and no dates, so day 1 is taken for a Monday.")
    notes += _on_substitutes(days, goals, is_given)
    notes += _overruled(old, new) if is_given else []
    doubts = [*_reversed(old, new), *_on_closed_dates(new, days)]
    if old.component not in (None, new.component):
        doubts.append(f"The rule is for {old.component}, and the records are of {new.component}.")
    today = today_of(asked.today, days)
    return RestockingProblem(days, new, is_given, goals, asked, today, (*notes,), (*doubts,))


def _settings(
    asked: RestockOptions, days: RecordedDays, rule: RestockingRule, notes: list[str]
) -> dict[str, Any]:
    """The rule's fields that the keywords or the records overrule, but for lives and order days."""
    found: dict[str, Any] = {"substitutes": by_name(days.types, days.substitutes)}
    if len(days.records.components) == 1:
        found["component"] = days.records.components[0]
    if asked.returns is None and (shares := _returns(days, notes)):
        found["returns"] = shares
    if asked.holidays is not None:
        found["holidays"] = asked.holidays or None
    if asked.closed is not None:
        found["closed"] = asked.closed
    for name in (x for x in settings.BY_TYPE if getattr(asked, x) is not None):
        given = settings.by_type(name, getattr(asked, name), days.types)
        found[name] = {**(getattr(rule, name) or {}), **given}
    if "min_stock" in found:  # a usual list of substitutes brings types that the bank never uses
        names = [*map(type_key, asked.min_stock)] if isinstance(asked.min_stock, Mapping) else []
        for type_, units in zip(days.types, days.demand.sum(0), strict=True):
            if not units and type_key(type_) not in names:
                found["min_stock"].pop(type_, None)
    return found


def _levels(rule: RestockingRule, asked: RestockOptions, lead_time: int, is_given: bool) -> Any:
    """The rule's on the order days, or 0 for one that is to be trained."""
    name, days = "order_days", asked.order_days
    if asked.delivery_days is not None:
        name, days = "delivery_days", np.roll(asked.delivery_days, -lead_time)
    days = order_days_of(rule) if days is None else days
    for day in np.flatnonzero(days & ~order_days_of(rule) & is_given):
        raise InputError(
            named(name) + f" needs an order on {WEEKDAYS[day]}, for which the rule has no level"
        )
    table = np.where(days[:, None], rule.table if is_given else np.zeros_like(rule.table), np.nan)
    return dict(zip(rule.types, table.T, strict=True))


def _lives(
    asked: RestockOptions, fit: Any, life: float | None, rule: RestockingRule, notes: list[str]
) -> dict[str, Any]:
    """Each type's longest life, and its mix if its deliveries differ."""
    types, mixes = rule.types, dict[str, Any]()
    lives: Any = lives_of(fit) or [(rule.shelf_life or {}).get(x) for x in types]
    if asked.life_mix:
        mixes = dict.fromkeys(types, asked.life_mix)
    elif life is not None:
        lives = lives if life in lives else [life] * len(types)
    elif any(fit.records.lives) and _is_of_the_register(fit):
        mixes = {
            x: _mix_of(counts, fit.records.life_counts)
            for x, counts in zip(types, fit.records.life_counts, strict=False)
        }
        if any(len(mix) > 1 for mix in mixes.values()):
            notes.append("The deliveries have the register's mix of lives, and not their mean.")
    elif not lives_of(fit):
        mixes = dict(rule.life_mix or {})
    lives = [max(mixes[x]) if x in mixes else y for x, y in zip(types, lives, strict=False)]
    if None in lives:
        raise InputError("a rule needs a shelf life: pass " + named("shelf_life") + ", in days")
    for days in dict.fromkeys(x for x in lives if x != math.floor(x) and x > 1):
        notes.append(
            f"Units are discarded as a day ends, so a life of {days:g} days counts as "
            f"{counted(math.floor(days), 'day')}."
        )
    return {
        "shelf_life": dict(zip(types, map(settings.checked_life, lives), strict=True)),
        "life_mix": {type_: mix for type_, mix in mixes.items() if len(mix) > 1},
    }


def _is_of_the_register(fit: Any) -> bool:
    return all(x in (None, y) for x, y in zip(fit.records.lives, lives_of(fit) or (), strict=False))


def _mix_of(counts: np.ndarray, all_counts: Any) -> dict[int, float]:
    """The shares of a type's bags, or of all bags if it has none."""
    if not counts.any():
        counts = np.sum([np.pad(x, (0, max(map(len, all_counts)) - len(x))) for x in all_counts], 0)
    longest = int(np.searchsorted(np.cumsum(counts), (1 - _ODD_BAGS) * counts.sum()))
    counts = np.append(counts[:longest], counts[longest:].sum())
    return {life: x / counts.sum() for life, x in enumerate(counts.tolist()) if x}


def _returns(days: RecordedDays, notes: list[str]) -> dict[str, float] | None:
    """The share of each type's issues that came back, if the records tell."""
    streams = zip(days.types, days.records.demand, days.demand.sum(0), strict=True)
    shares = {
        type_: round(min(stream.returned[days.places].sum() / max(issued, 1), 0.99), 4)
        for type_, stream, issued in streams
        if stream and stream.returned is not None
    }
    if shares:
        each = in_prose(
            percent(x, 2) + f" of {k}" * (len(days.types) > 1) for k, x in shares.items()
        )
        notes.append(f"By the records, {each} of the units issued come back unused.")
    return shares or None


def _goals(
    given: Mapping[str, Any],
    rule: RestockingRule,
    days: RecordedDays,
    is_given: bool,
    notes: list[str],
) -> Goals:
    """Those that are given overrule the rule's. By default a unit costs 1."""
    saved = dict(rule.goals or {})
    for names in (UNIT_COSTS, TYPE_LOSSES):
        saved = {k: x for k, x in saved.items() if k not in names or not names & given.keys()}
    values = saved | dict(given)
    values |= {} if UNIT_COSTS & values.keys() else {"cost": {OTHERS: 1.0}}
    costs, targets = from_values(Costs, values), from_values(Targets, values)
    if not is_given:
        require_a_motive(values)
        targets, more = with_default_substitution(targets, days.substitutes)
        notes += more
    elif not targets.as_dict() and rule.trained_on and not rule.goals:
        notes.append(
            "The rule was saved with no target, so there is no verdict."
            + advice("For one, give " + fields.FIELDS["max_loss"].named + ".")
        )
    goals = goals_for(costs, targets, days.types, days.substitutes)
    nights = np.where(each_type(rule, "min_stock", 0) > 0, LOW_NIGHTS, np.inf)
    return dataclasses.replace(goals, limits=np.append(goals.limits, nights))


def _saved_goals(goals: Goals, types: tuple[str, ...]) -> dict[str, Any]:
    prices = goals.prices
    found: dict[str, Any] = {"cost": dict(zip(types, prices.supply.tolist(), strict=True))}
    events = {"holding": prices.stock, "outdated": prices.outdated, "lost": prices.lost}
    events["substituted"] = prices.substituted
    found |= {f"cost_{name}": float(x[0]) for name, x in events.items() if x[0]}
    for (measure, type_), x in zip(targets_for(len(types)), goals.limits.tolist(), strict=False):
        if x < math.inf and type_ is None:
            found[f"max_{measure}"] = x
        elif x < math.inf and type_ is not None:
            found.setdefault("max_type_loss", {})[types[type_]] = x
    return found


def _on_substitutes(days: RecordedDays, goals: Goals, is_given: bool) -> Iterator[str]:
    if len(days.types) > 1 and not any(days.substitutes):
        yield "No type stands in for another." + advice(
            "If some may, give " + named("substitutes") + "."
        )
    limits: Float[np.ndarray, " limits"] = goals.limits
    is_free = np.isinf(limits[-1 - len(days.types)]) and not goals.prices.substituted.any()
    if not is_given and is_free and any(days.substitutes) and not np.ptp(goals.prices.supply):
        yield (
            "The types cost the same, so nothing keeps the rule from stocking a substitute in "
            "place of a type itself."
            + advice("Give their costs, or a " + fields.FIELDS["max_substitution"].named + ".")
        )


def _overruled(old: RestockingRule, new: RestockingRule) -> Iterator[str]:
    if old.lead_time not in (None, new.lead_time):
        yield f"The rule is for a lead time of {old.lead_time}, and is run at {new.lead_time}."
    lives = set(map(math.floor, (old.shelf_life or {}).values()))
    if not lives <= set((new.shelf_life or {}).values()) or (
        lives and old.life_mix != new.life_mix
    ):
        yield "The rule is for another shelf life than the one at which it is run."
    if (new.holidays or new.closed) and not new.cover:
        yield "The rule was not trained for closed days, so it orders no more before one."


def _reversed(old: RestockingRule, new: RestockingRule) -> Iterator[str]:
    """Flags that turn a saved rule's substitutes round are more likely a slip than a policy."""
    before, now = (
        {(type_key(x), type_key(y)): f"{y} for {x}" for x, others in lists.items() for y in others}
        for lists in (old.substitutes or {}, new.substitutes or {})
    )
    if turned := [x for pair, x in now.items() if pair not in before and pair[::-1] in before]:
        yield (
            f"The substitutes give {in_prose(turned)}, which is the reverse of the rule's own. "
            "Check that this is compatible."
        )


def _on_closed_dates(rule: RestockingRule, days: RecordedDays) -> Iterator[str]:
    if rule.closed and rule.closed[0] > days.date(-1):
        yield "No closed date lies within the records, so their days do not test the rule on one."
