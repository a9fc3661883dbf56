"""A restocking rule as a user holds it, with the supplier and the bank that it is for."""

import dataclasses
import datetime
from collections.abc import Mapping
from typing import Any

import numpy as np
from jaxtyping import Bool, Float, Int

from pisjax.core import fields
from pisjax.core.errors import InputError, named
from pisjax.core.substitutes import MAX_TYPES
from pisjax.core.text import WEEKDAYS, listed, quote
from pisjax.core.type_names import TypeDict, type_key
from pisjax.rules import settings

MEMORY = 28
"""The days of a rule's running mean, unless its demand is rare."""

HOLIDAY = 7
"""The eighth kind of day, after the weekdays from Monday on."""

DAYS = tuple(name[:3].lower() for name in WEEKDAYS)

_WEIGHT = fields.between(0, 1)
_NUMBERS = settings.BY_TYPE | {"order_weight": _WEIGHT}
_LISTS = {"weights": _WEIGHT, "cover": settings.LEVEL, "usual_stock": settings.LEVEL}
_LENGTHS = {"cover": HOLIDAY + 1, "usual_stock": 2}


@dataclasses.dataclass(frozen=True, kw_only=True)
class RestockingRule:
    """On each order day, order round(level × recent / typical_demand) less what you have or await.

    After each day, `recent` moves 1 / `memory_days` of the way to that day's demand of all types.

    Args:
        levels: For each type, one level for every day, or seven from Monday on, with None for no
            order. They are kept as seven. The name of a single product may be empty.
        typical_demand: The units a day, of all types, at which the levels apply as they stand.
            With None they always do.
        memory_days: Of the running mean.
        shelf_life, lead_time, substitutes: What the rule is for, if that is known: each type's
            life and substitutes, and the days from an order to its arrival.
        trained_on: The first and the last day of the records that shaped it.
        life_mix: For a type whose deliveries differ, the share of them with each life.
        returns, pack, min_stock: By type, as `restock` takes them.
        holidays, closed: The code of the public holidays, and other dates with no delivery.
        cover: For each type, what a level gains for one more Monday, …, Sunday or holiday that the
            order must last for.
        weights: For each type, what a unit in stock counts for with 1, 2, … days left. The last
            holds for any more. By default, 1.
        order_weight: Likewise, for a unit on order.
        goals: The costs and targets, by the names of their flags, such as "max_loss".
        component: That of blood, for which the substitutes are meant.
        recent_demand, recent_date: The running mean on one morning.
        usual_stock: For each type, the least and the most units of any morning in the rule's test.
    """

    levels: Mapping[str, Any]
    typical_demand: float | None = None
    memory_days: float = MEMORY
    shelf_life: Mapping[str, float] | None = None
    lead_time: int | None = None
    substitutes: Mapping[str, tuple[str, ...]] | None = None
    trained_on: tuple[datetime.date, datetime.date] | None = None
    life_mix: Mapping[str, Mapping[int, float]] | None = None
    returns: Mapping[str, float] | None = None
    pack: Mapping[str, float] | None = None
    min_stock: Mapping[str, float] | None = None
    holidays: str | None = None
    closed: tuple[datetime.date, ...] = ()
    cover: Mapping[str, tuple[float, ...]] | None = None
    weights: Mapping[str, tuple[float, ...]] | None = None
    order_weight: Mapping[str, float] | None = None
    goals: Mapping[str, Any] | None = None
    component: str | None = None
    recent_demand: float | None = dataclasses.field(default=None, compare=False)
    recent_date: datetime.date | None = dataclasses.field(default=None, compare=False)
    usual_stock: Mapping[str, tuple[float, ...]] | None = dataclasses.field(
        default=None, compare=False
    )

    def __post_init__(self) -> None:
        def keep(name: str, value: Any) -> None:
            object.__setattr__(self, name, value)

        if not isinstance(self.levels, Mapping):
            raise TypeError(f'levels must be a dict, such as {{"O-": 12}}, got {self.levels!r}')
        keep("levels", TypeDict((k, _week(k, x)) for k, x in self.levels.items()))
        if np.isnan(self.table).all():
            raise InputError("the rule has no order day: all its levels are empty", "levels")
        if self.typical_demand is not None:
            settings.number(_column("typical_demand"), self.typical_demand, fields.POSITIVE)
        if self.recent_demand is not None:
            settings.number(_column("recent_demand"), self.recent_demand, settings.LEVEL)
        settings.number(_column("memory_days"), self.memory_days, settings.A_DAY_OR_MORE)
        for life in (self.shelf_life or {}).values():
            settings.checked_life(life, _column("shelf_life"))
        if self.lead_time is not None:
            days = settings.number(_column("lead_time"), self.lead_time, settings.LEAD_TIME)
            keep("lead_time", int(days))
        for name, rule in _NUMBERS.items():
            if (given := getattr(self, name)) is not None:
                keep(name, settings.numbers_by_type(name, given, self.types, rule) or None)
        for name in (*_LISTS, "life_mix"):
            each = settings.by_type(name, getattr(self, name) or {}, self.types)
            keep(name, TypeDict((k, _checked_list(name, x)) for k, x in each.items()) or None)
        keep("closed", settings.closed_dates(self.closed, None))

    @property
    def table(self) -> Float[np.ndarray, "7 types"]:
        """The levels with a row a weekday, and NaN for no order."""
        return np.array(list(self.levels.values()), float).T

    @property
    def types(self) -> tuple[str, ...]:
        """Their names."""
        return tuple(self.levels)


def _column(name: str) -> Any:
    return named(name, flag=name)


def _week(type_: str, levels: Any) -> tuple[float | None, ...]:
    subject = _column("level") + f" of {quote(type_)}" * bool(type_)
    week = list(levels) if np.ndim(levels) else [levels] * 7
    if len(week) != 7:
        raise InputError(subject + f" must be one number or seven, got {len(week)}")
    return tuple(
        None if x is None or x != x else settings.number(subject, x, settings.LEVEL) for x in week
    )


def _checked_list(name: str, values: Any) -> Any:
    if name == "life_mix":
        return settings.life_mix(values, _column(name))
    if not len(values) or len(values) != _LENGTHS.get(name, len(values)):
        wanted = _LENGTHS.get(name, "some")
        raise InputError(_column(name) + f" must be {wanted} numbers a type, got {len(values)}")
    return tuple(settings.number("each of " + _column(name), x, _LISTS[name]) for x in values)


def each_type(rule: RestockingRule, name: str, default: Any) -> np.ndarray:
    """One of the fields that are by type, as an array."""
    return np.array([(getattr(rule, name) or {}).get(x, default) for x in rule.types], float)


def order_days_of(rule: RestockingRule) -> Bool[np.ndarray, "7"]:
    return ~np.isnan(rule.table).all(1)


def waits_of(rule: RestockingRule) -> Int[np.ndarray, "7"]:
    """From each weekday, the days until the next order day after it."""
    return np.array([np.roll(order_days_of(rule), -1 - day).argmax() + 1 for day in range(7)])


def has_weights(rule: RestockingRule) -> bool:
    return bool(rule.weights or rule.order_weight)


def weights_of(rule: RestockingRule, life: int | None = None) -> Float[np.ndarray, "types life"]:
    """What a unit in stock with 1 to `life` days left counts for. By default, all that differ."""
    life = life or max(map(len, (rule.weights or {}).values()), default=1)
    given = ((rule.weights or {}).get(type_, (1.0,)) for type_ in rule.types)
    return np.array([np.take(x, np.arange(life), mode="clip") for x in given])


def for_types(rule: RestockingRule, types: tuple[str, ...]) -> RestockingRule:
    """In the records' order and spelling. A single product goes by any name, if either has none."""
    names = {type_key(name): name for name in types}
    if len(rule.types) == len(types) == 1 and "" in (*rule.types, *types):
        names = {type_key(rule.types[0]): types[0]}
    if set(names) != set(map(type_key, rule.types)):
        ours, theirs = (
            listed(x, MAX_TYPES) if any(x) else "one unnamed type" for x in (rule.types, types)
        )
        raise InputError(
            f"the rule is for {ours}, and the records have {theirs}. Give "
            + named("rule")
            + " a row for each type of the records, under the same name"
        )

    def renamed(values: Any) -> Any:
        if not isinstance(values, Mapping):
            return values
        found = {names.get(type_key(name), name): x for name, x in values.items()}
        return TypeDict((name, found[name]) for name in types if name in found)

    changes = {x.name: renamed(getattr(rule, x.name)) for x in dataclasses.fields(rule)}
    changes["goals"] = rule.goals and {name: renamed(x) for name, x in rule.goals.items()}
    return dataclasses.replace(rule, **changes)
