"""The keywords of `restock`, and what they ask of one group's records."""

import dataclasses
import datetime
import math
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from jaxtyping import Float, Int

from pisjax.core import fields
from pisjax.core.errors import InputError, advice, flag_of, named
from pisjax.core.substitutes import MAX_TYPES, Substitutes
from pisjax.core.text import WEEKDAYS, counted, listed
from pisjax.core.type_names import type_key
from pisjax.fitting.results import Fit, NetworkFit, lives_of
from pisjax.model import checks
from pisjax.model.network import OTHERS
from pisjax.planning.resolved import Goals, Limit, targets_for, with_default_substitution
from pisjax.records.periods import ordinal
from pisjax.records.streams import Records, day_name, in_whole_units, shared_days
from pisjax.restocking.days import Logistics
from pisjax.restocking.objective import checked_goals, for_each_type, goals_for
from pisjax.restocking.rule import (
    RestockingRule,
    checked_lead_time,
    checked_life,
    checked_order_days,
)

_LEAD_TIME = 1


@dataclasses.dataclass(frozen=True, eq=False)
class RecordedDays:
    """Whole units requested on days whose weekdays follow each other.

    Attributes:
        places: Those of the days in the period of the `records`.
    """

    types: tuple[str, ...]
    substitutes: Substitutes
    demand: Float[np.ndarray, "days types"]
    places: Int[np.ndarray, " days"]
    records: Records

    def __len__(self) -> int:
        return len(self.places)

    @property
    def weekdays(self) -> Int[np.ndarray, " days"]:
        return (self.records.start.weekday() + self.places) % 7

    def date(self, day: int) -> datetime.date:
        return self.records.start + datetime.timedelta(int(self.places[day]))

    def name(self, day: int) -> str:
        """As the records have it."""
        return day_name(self.date(day).toordinal(), self.records.is_numbered)

    def before(self, date: datetime.date) -> int:
        """How many of the days there are before this one."""
        return int(np.searchsorted(self.places, (date - self.records.start).days))


def recorded_days(fit: Fit | NetworkFit) -> RecordedDays:
    """A gap in the records is cut out, with the days after it that make it whole weeks."""
    records = fit.records
    if records is None or None in records.demand:
        raise InputError(
            "the records do not give the demand. Add a file of requests, or name the column or the "
            "event that is that with " + named("requested"),
            "requested",
        )
    streams = list(filter(None, records.demand))
    if (span := max(stream.span for stream in streams)) > 1:
        kind = {7: "weekly", 30: "monthly", 31: "monthly"}.get(round(span), f"{span:.0f}-day")
        raise InputError(
            f"a rule needs the demand of each day, and the records are {kind} totals. Export daily "
            "counts or a log of requests. From totals, pisjax plan can find a constant supply"
        )
    places: list[int] = []
    for place in np.flatnonzero(shared_days(streams)).tolist():
        if not places or (place - places[-1]) % 7 == 1:
            places.append(place)
    if not places:
        raise InputError("the types' demands were recorded on different days")
    types, substitutes = records.names, records.substitutes
    demand = np.stack([in_whole_units(stream.daily[places]) for stream in streams], 1)
    return RecordedDays(types, substitutes, demand.astype(float), np.array(places), records)


@dataclasses.dataclass(kw_only=True)
class RestockOptions:
    """The keywords of `pisjax.restock`, checked before the long read."""

    costs: Any
    targets: Any
    lead_time: Any
    order_days: Any
    in_stock: Any
    on_order: Any
    today: Any
    seed: int
    has_rule: bool

    def __post_init__(self) -> None:
        self.costs, self.targets = checked_goals(self.costs, self.targets)
        self.seed = checks.whole("seed", self.seed, 0)
        if self.lead_time is not None:
            self.lead_time = checked_lead_time(self.lead_time)
        if self.order_days is not None:
            self.order_days = checked_order_days(self.order_days)
        limits = self.targets.loss, self.targets.loss_a, self.targets.loss_b, self.targets.type_loss
        if not self.has_rule and all(x is None for x in limits) and not self.costs.lost:
            raise InputError(
                "nothing here asks for demand to be served. Give a target such as "
                + named("max_loss", keyword="targets=Targets(loss=0.01)", flag="--max-loss 1%")
                + ", a "
                + fields.FIELDS["cost_lost"].named
                + ", or a "
                + named("rule")
                + " to test"
            )
        for name in (x for x in ("on_order", "today") if getattr(self, x) is not None):
            if self.in_stock is None:
                raise InputError(named(name) + " needs " + named("in_stock") + " as well")
        self.today = ordinal("today", self.today)


def today_of(asked: RestockOptions, days: RecordedDays) -> datetime.date:
    records = days.records
    if asked.today is None:
        return records.start + datetime.timedelta(records.days)
    day, is_numbered = asked.today
    if is_numbered != records.is_numbered or day < records.start.toordinal():
        raise InputError(
            named("today") + f" must be named as the records name their first day, {days.name(0)}, "
            "and must not come before it"
        )
    return datetime.date.fromordinal(day)


def position_of(
    asked: RestockOptions, bank: Logistics, types: tuple[str, ...], notes: list[str]
) -> np.ndarray | None:
    """The units of each type in stock and on order, if they are given."""
    if asked.in_stock is None:
        return None
    if asked.on_order is None and bank.lead_time:
        notes.append(
            "Nothing is taken to be on order."
            + advice(
                "Give "
                + named("on_order")
                + " for all units that are on their way, today's delivery included."
            )
        )
    whole = fields.Rule(lambda x: fields.RATE.holds(x) & (x == np.round(x)), "whole and 0 or more")
    for name in ("in_stock", "on_order") if len(types) > 1 else ():
        given = getattr(asked, name)
        for_all: Any = given.get(OTHERS) if isinstance(given, Mapping) else given
        if not np.ndim(for_all) and for_all:
            example = named(
                name, keyword=f'{name}={{"{types[0]}": 5}}', flag=f"{flag_of(name)} {types[0]}=5"
            )
            raise InputError(named(name) + " needs the units of each type, as in " + example)
    in_stock = for_each_type("in_stock", asked.in_stock, types, whole)
    return in_stock + for_each_type("on_order", asked.on_order, types, whole, 0.0)


@dataclasses.dataclass(frozen=True, eq=False)
class RestockingProblem:
    """All that one group's rule is trained or tested for.

    Attributes:
        rule: The user's own, if it is to be tested, with the records' types in their order.
        position: The units of each type in stock and on order, if the next order is asked for.
        today: The first day on which that could be placed.
        notes: What was assumed.
    """

    days: RecordedDays
    bank: Logistics
    goals: Goals
    seed: int
    rule: RestockingRule | None
    position: np.ndarray | None
    today: datetime.date
    notes: tuple[str, ...]

    @property
    def limits(self) -> dict[Limit, float]:
        """The targets that are set."""
        pairs = zip(targets_for(len(self.days.types)), self.goals.limits.tolist(), strict=True)
        return {limit: x for limit, x in pairs if x < math.inf}


def problem_of(
    asked: RestockOptions, fit: Fit | NetworkFit, rule: RestockingRule | None
) -> RestockingProblem:
    """What is given overrules what the rule was made for."""
    days, targets = recorded_days(fit), asked.targets
    notes: list[str] = []
    if rule is None:
        targets, notes = with_default_substitution(targets, days.substitutes)
    else:
        rule = _for_types(rule, days.types)
    goals = goals_for(asked.costs, targets, days.types, days.substitutes)
    lives = _lives(fit, days, rule, notes)
    order_days = np.ones(7, bool) if asked.order_days is None else asked.order_days
    if rule is not None:
        rule = _on_days(rule, asked.order_days)
        order_days = ~np.isnan(rule.table).all(1)
    lead_time = asked.lead_time
    if lead_time is None and (lead_time := rule and rule.lead_time) is None:
        lead_time = _LEAD_TIME
        notes.append(
            "An order is taken to arrive the next day, since no "
            + named("lead_time")
            + " is given."
        )
    bank = Logistics(days.substitutes, lives, lead_time, order_days)
    notes += _on_weekdays(days) + list(_on_substitutes(bank, goals, rule))
    position = position_of(asked, bank, days.types, notes)
    today = today_of(asked, days)
    notes += _overruled(rule, bank) if rule else []
    return RestockingProblem(days, bank, goals, asked.seed, rule, position, today, tuple(notes))


def _for_types(rule: RestockingRule, types: tuple[str, ...]) -> RestockingRule:
    """A single product goes by any name, if the rule or the records give it none."""
    own = {type_key(name): name for name in rule.levels}
    if len(own) == len(types) == 1 and "" in (*own, *types):
        own = {type_key(types[0]): next(iter(rule.levels))}
    if set(own) != set(map(type_key, types)):
        ours, theirs = (
            listed(x, MAX_TYPES) if any(x) else "one unnamed type" for x in (rule.levels, types)
        )
        raise InputError(
            f"the rule is for {ours}, and the records have {theirs}. Give "
            + named("rule")
            + " a row for each type of the records, under the same name"
        )

    def renamed(values: Mapping[str, Any]) -> dict[str, Any]:
        return {x: values[own[type_key(x)]] for x in types if own[type_key(x)] in values}

    lives = renamed(rule.shelf_life or {})
    return dataclasses.replace(rule, levels=renamed(rule.levels), shelf_life=lives)


def _on_days(rule: RestockingRule, order_days: np.ndarray | None) -> RestockingRule:
    if order_days is None:
        return rule
    for day in np.flatnonzero(order_days & np.isnan(rule.table).all(1)):
        raise InputError(
            named("order_days") + f" has {WEEKDAYS[day]}, for which the rule has no level"
        )
    levels = {
        name: np.where(order_days, np.array(x, float), np.nan) for name, x in rule.levels.items()
    }
    return dataclasses.replace(rule, levels=levels)


def _lives(
    fit: Fit | NetworkFit, days: RecordedDays, rule: RestockingRule | None, notes: list[str]
) -> tuple[int, ...]:
    """Those given or seen in a register of bags, or else the rule's."""
    lives: Any = lives_of(fit) or [((rule and rule.shelf_life) or {}).get(x) for x in days.types]
    if None in (lives := lives[: len(days.types)]):
        raise InputError("a rule needs a shelf life: pass " + named("shelf_life") + ", in days")
    for life in dict.fromkeys(x for x in lives if x != math.floor(x) and x > 1):
        notes.append(
            f"Units are discarded as a day ends, so a life of {life:g} days counts as "
            f"{counted(math.floor(life), 'day')}."
        )
    return tuple(map(checked_life, lives))


def _on_weekdays(days: RecordedDays) -> list[str]:
    return ["The days have numbers and no dates, so day 1 is taken for a Monday."] * (
        days.records.is_numbered
    )


def _on_substitutes(bank: Logistics, goals: Goals, rule: Any) -> Iterator[str]:
    if len(bank.lives) > 1 and not any(bank.substitutes):
        yield "No type stands in for another." + advice(
            "If some may, give " + named("substitutes") + "."
        )
    is_free = np.isinf(goals.limits[-1]) and not goals.prices.substituted.any()
    if rule is None and is_free and any(bank.substitutes) and not np.ptp(goals.prices.supply):
        yield (
            "The types cost the same, so nothing keeps the rule from stocking a substitute in "
            "place of a type itself."
            + advice("Give their costs, or a " + fields.FIELDS["max_substitution"].named + ".")
        )


def _overruled(rule: RestockingRule, bank: Logistics) -> list[str]:
    notes = []
    if rule.lead_time not in (None, bank.lead_time):
        notes.append(
            f"The rule is for a lead time of {rule.lead_time}, and is run at {bank.lead_time}."
        )
    if not set(map(math.floor, (rule.shelf_life or {}).values())) <= set(bank.lives):
        notes.append("The rule is for another shelf life than the one at which it is run.")
    return notes
