"""What `restock` is asked, checked against one group's records."""

import dataclasses
import datetime
import math
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np

from pisjax import fields
from pisjax.backtesting.network import with_default_substitution
from pisjax.errors import InputError, named
from pisjax.files.text import listed
from pisjax.fitting.network_results import NetworkFit
from pisjax.fitting.results import Fit
from pisjax.records.type_names import type_key
from pisjax.restocking.days import Logistics
from pisjax.restocking.objective import Objective, objective_of
from pisjax.restocking.options import RestockOptions, position_of, today_of
from pisjax.restocking.recorded import RecordedDays, recorded_days
from pisjax.restocking.rule import (
    RestockingRule,
    checked_life,
)
from pisjax.substitutes import MAX_TYPES
from pisjax.wording import WEEKDAYS, counted

_LEAD_TIME = 1


@dataclasses.dataclass(frozen=True, eq=False)
class Question:
    """All that one group's rule is trained or tested for.

    Attributes:
        rule: The user's own, if it is to be tested, with the records' types in their order.
        position: The units of each type in stock and on order, if the next order is asked for.
        today: The first day on which that could be placed.
        notes: What was assumed.
    """

    days: RecordedDays
    bank: Logistics
    objective: Objective
    seed: int
    rule: RestockingRule | None
    position: np.ndarray | None
    today: datetime.date
    notes: tuple[str, ...]


def question_of(
    asked: RestockOptions, fit: Fit | NetworkFit, rule: RestockingRule | None
) -> Question:
    """What is given overrules what the rule was made for."""
    days, targets = recorded_days(fit), asked.targets
    notes: list[str] = []
    if rule is None:
        targets, notes = with_default_substitution(targets, days.substitutes)
    else:
        rule = _for_types(rule, days.types)
    objective = objective_of(asked.costs, targets, days.types)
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
    notes += _on_weekdays(days) + list(_on_substitutes(bank, objective, rule))
    position = position_of(asked, bank, days.types, notes)
    today = today_of(asked, days)
    notes += _overruled(rule, bank) if rule else []
    return Question(days, bank, objective, asked.seed, rule, position, today, tuple(notes))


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
    lives: Iterable[Any]
    if fit.shelf_life is None:
        lives = map(((rule and rule.shelf_life) or {}).get, days.types)
    elif isinstance(fit, NetworkFit):
        lives = fit.shelf_life.values()
    else:
        lives = [fit.shelf_life, fit.shelf_life_b or fit.shelf_life][: len(days.types)]
    if None in (lives := list(lives)):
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


def _on_substitutes(bank: Logistics, objective: Objective, rule: Any) -> Iterator[str]:
    if len(bank.lives) > 1 and not any(bank.substitutes):
        yield "No type stands in for another. If some may, give " + named("substitutes") + "."
    limit = objective.limits[fields.BANK_MEASURES.index("substitution")]
    is_free = np.isinf(limit) and not np.any(objective.substituted)
    if rule is None and is_free and any(bank.substitutes) and not np.ptp(objective.arrived):
        yield (
            "The types cost the same, so nothing keeps the rule from stocking a substitute in "
            "place of a type itself. Give their costs, or a "
            + named("max_substitution", keyword="Targets.substitution")
            + "."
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
