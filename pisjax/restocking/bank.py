"""The bank that a rule is for: each setting from a keyword, or the records, or a given rule."""

import dataclasses
import datetime
import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from jaxtyping import Float

from pisjax._support.errors import InputError
from pisjax._support.messages import in_prose, named
from pisjax._support.notices import Notice, note
from pisjax._support.text import WEEKDAYS, counted, percent
from pisjax.model.substitutes import by_name
from pisjax.model.type_names import type_key
from pisjax.restocking.options import RestockOptions
from pisjax.restocking.rules import values
from pisjax.restocking.rules.calendar import AHEAD
from pisjax.restocking.rules.closed_days import Dates, public_holidays, require_all_holidays
from pisjax.restocking.rules.lives import MAX_MIXED_LIFE, LifeMix, whole_life
from pisjax.restocking.rules.recorded import RecordedDays
from pisjax.restocking.rules.rule import RestockingRule, lead_time_of, order_days_of
from pisjax.restocking.rules.settings import NUMBER_SETTINGS
from pisjax.restocking.rules.weekdays import checked_weekdays, weekdays_in_words

Changes = dict[str, Any]
"""Some fields of a `RestockingRule`."""

_TRAINED = (
    *("weights", "order_weight", "cover", "wild_day", "reorder_gap"),
    *(
        "adjustments",
        "usual_demand",
        "usual_scatter",
        "booked_factor",
        "booked_margin",
        "surprises",
    ),
    *("recent_demand", "recent_date", "usual_stock"),
)
_ODD_BAGS = 0.005  # of a register's, whose longer lives may be slips
_YEARS_BEFORE, _YEARS_AFTER = 4, 5  # of the records' end, whose holidays a rule keeps


def with_settings(
    rule: RestockingRule, asked: RestockOptions, days: RecordedDays, is_given: bool
) -> tuple[RestockingRule, list[Notice]]:
    """The rule with every setting as it is to be used, and notes on what was assumed.

    Unless it `is_given`, its levels are 0 on the order days, and all else that is trained is gone.
    """
    notes: list[Notice] = []
    changes = _numbers(rule, asked, days, notes) | _lives(rule, asked, days, notes)
    changes |= _week(rule, asked, changes["lead_time"], is_given)
    changes |= _closed_days(rule, asked, days, is_given)
    changes["substitutes"] = by_name(days.types, days.substitutes)
    if len(days.records.components) == 1:
        changes["component"] = days.records.components[0]
    if not is_given:
        changes |= dict.fromkeys(_TRAINED)
    return dataclasses.replace(rule, **changes), notes


def _numbers(
    rule: RestockingRule, asked: RestockOptions, days: RecordedDays, notes: list[Notice]
) -> Changes:
    changes: Changes = {"lead_time": lead_time_of(rule)}
    if rule.lead_time is None and "lead_time" not in asked.settings:
        cause = "since no " + named("lead_time") + " is given."
        notes.append(note("lead-time", "An order is taken to arrive the next day, " + cause))
    if "returns" not in asked.settings and (shares := _recorded_returns(days)):
        changes["returns"] = shares
        each = (
            percent(x, 2) + (f" of {k}" if len(days.types) > 1 else "") for k, x in shares.items()
        )
        text = f"By the records, {in_prose(each)} of the units issued come back unused."
        notes.append(note("returned-share", text))
    for name in asked.settings.keys() & NUMBER_SETTINGS.keys():
        changes[name] = asked.settings[name]
        if NUMBER_SETTINGS[name].is_by_type:
            given = values.by_type(name, asked.settings[name], days.types)
            changes[name] = {**(getattr(rule, name) or {}), **given}
    if "min_stock" in changes:  # a usual list of substitutes brings types that the bank never uses
        given = asked.settings["min_stock"]
        names = list(map(type_key, given)) if isinstance(given, Mapping) else []
        for type_, units in zip(days.types, days.demand.sum(0), strict=True):
            if not units and type_key(type_) not in names:
                changes["min_stock"].pop(type_, None)
    return changes


def _recorded_returns(days: RecordedDays) -> dict[str, float]:
    """The share of each type's issues that came back, where the records tell."""
    shares, is_known = {}, ~days.is_filled_in
    for type_, stream, issued in zip(days.types, days.records.demand, days.demand.T, strict=True):
        if stream is not None and stream.returned is not None:
            share = stream.returned[days.places[is_known]].sum() / max(issued[is_known].sum(), 1)
            shares[type_] = round(min(share, 0.99), 4)
    return shares


def _lives(
    rule: RestockingRule, asked: RestockOptions, days: RecordedDays, notes: list[Notice]
) -> Changes:
    """Each type's longest life, and its mix if its deliveries differ."""
    given, types = asked.settings.get("shelf_life"), days.types
    lives: dict[str, float] = {}
    mixes: Mapping[str, Mapping[int, float]] = {}
    if isinstance(given, Mapping):
        mixes = dict.fromkeys(types, given)
    elif given is not None:
        lives = dict.fromkeys(types, given)
        if asked.shelf_life_b is not None and len(types) == 2:
            lives[types[1]] = asked.shelf_life_b
    elif any(days.records.lives):
        each = days.records.life_counts
        mixes = {type_: _mix_of(own, each) for type_, own in zip(types, each, strict=True)}
        if any(len(mix) > 1 for mix in mixes.values()):
            text = "The deliveries have the register's mix of lives, and not their mean."
            notes.append(note("lives", text))
    else:
        lives, mixes = dict(rule.shelf_life or {}), rule.life_mix or {}
    lives |= {type_: max(mix) for type_, mix in mixes.items()}
    if len(lives) < len(types):
        raise InputError("a rule needs a shelf life: pass " + named("shelf_life") + ", in days")
    for life in sorted({life for life in lives.values() if life % 1}):
        whole = counted(math.floor(life), "day")
        text = f"Units are discarded as a day ends, so a life of {life:g} days counts as {whole}."
        notes.append(note("lives", text))
    return {
        "shelf_life": {type_: whole_life("shelf_life", lives[type_]) for type_ in types},
        "life_mix": {type_: mix for type_, mix in mixes.items() if len(mix) > 1},
    }


def _mix_of(bags: Float[np.ndarray, " lives"], each_type: Sequence[np.ndarray]) -> LifeMix:
    """The shares of a type's bags with 0, 1, 2, … days of life, or of all bags if it has none."""
    if not bags.any():
        length = max(map(len, each_type))
        bags = np.sum([np.pad(own, (0, length - len(own))) for own in each_type], 0)
    longest = int(np.searchsorted(np.cumsum(bags), (1 - _ODD_BAGS) * bags.sum()))
    longest = min(longest, MAX_MIXED_LIFE)
    bags = np.append(bags[:longest], bags[longest:].sum())
    return {life: count / bags.sum() for life, count in enumerate(bags.tolist()) if count}


def _week(rule: RestockingRule, asked: RestockOptions, lead_time: int, is_given: bool) -> Changes:
    """The levels on the order days, and the days that the lead time counts.

    Delivery days alone only say when to order. Beside order days they are working days.
    """
    name, orders = "order_days", asked.settings.get("order_days")
    deliveries, working_days = asked.settings.get("delivery_days"), rule.working_days
    if deliveries is not None and (orders is not None or working_days):
        working_days = weekdays_in_words(deliveries)
    elif deliveries is not None:
        name, orders = "delivery_days", np.roll(deliveries, -lead_time)
    orders = order_days_of(rule) if orders is None else np.array(orders)
    if working_days and not lead_time:
        orders = orders & checked_weekdays("working_days", working_days)
        if not orders.any():
            raise InputError(
                "with a " + named("lead_time") + " of 0, an order day must be a delivery day too"
            )
    lacking = np.flatnonzero(orders & ~order_days_of(rule))
    if is_given and len(lacking):
        raise InputError(
            named(name) + f" needs an order on {WEEKDAYS[lacking[0]]}, for which the rule has no "
            "level"
        )
    table = np.where(orders[:, None], rule.table if is_given else np.zeros_like(rule.table), np.nan)
    return {"levels": dict(zip(rule.types, table.T, strict=True)), "working_days": working_days}


def _closed_days(
    rule: RestockingRule, asked: RestockOptions, days: RecordedDays, is_given: bool
) -> Changes:
    changes: Changes = {"closed": asked.settings.get("closed", rule.closed)}
    code = changes["holidays"] = asked.settings.get("holidays", rule.holidays) or None
    if days.records.is_numbered and (code or changes["closed"]):
        raise InputError(named("holidays") + " and " + named("closed") + " need dated records")
    if "holidays" in asked.settings or not is_given:
        changes["holiday_dates"] = {code: _holiday_dates(code, days.after)} if code else None
    return changes


def _holiday_dates(code: str, first_morning: datetime.date) -> Dates:
    """The holidays of the years around a rule's first morning, for it to keep."""
    require_all_holidays(code, first_morning, first_morning + datetime.timedelta(2 * AHEAD))
    years = range(first_morning.year - _YEARS_BEFORE, first_morning.year + _YEARS_AFTER + 1)
    return tuple(day for year in years for day in public_holidays(code, year))
