"""A restocking rule as a user holds it, with the supplier and the bank that it is for."""

import dataclasses
import datetime
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from jaxtyping import Bool, Float

from pisjax._support.errors import InputError
from pisjax._support.messages import Message, named
from pisjax._support.text import WEEKDAYS, listed, quote
from pisjax.model import fields
from pisjax.model.substitutes import MAX_TYPES
from pisjax.model.type_names import TypeDict, type_key
from pisjax.records.streams import HOLIDAY
from pisjax.restocking.rules import lives, values
from pisjax.restocking.rules.closed_days import Dates, checked_closed_dates
from pisjax.restocking.rules.settings import NUMBER_SETTINGS
from pisjax.restocking.rules.weekdays import checked_weekdays

MEMORY = 28
"""The days of a rule's running mean, unless its demand is rare."""

DAYS = tuple(name[:3].lower() for name in WEEKDAYS)

GoalValues = Mapping[str, float | Mapping[str, float]]
"""Costs and targets by the names of their flags. Those of `fields.BY_TYPE` are dicts by type."""

_WEIGHT = fields.between(0, 1)
_NUMBERS = {
    "typical_demand": fields.POSITIVE,
    "wild_day": fields.POSITIVE,
    "recent_demand": values.LEVEL,
    "memory_days": lives.A_DAY_OR_MORE,
}
NUMBERS_BY_TYPE = {
    "order_weight": _WEIGHT,
    "usual_scatter": values.LEVEL,
    "booked_factor": values.LEVEL,
    "booked_margin": values.LEVEL,
    "reorder_gap": values.UNITS,
}
"""The fields that have a number for each type and are no settings, and what that must meet."""

LISTS = {
    "weights": _WEIGHT,
    **dict.fromkeys(("cover", "usual_stock", "usual_demand", "adjustments"), values.LEVEL),
    "surprises": fields.between(-values.MAX_UNITS, values.MAX_UNITS),
}
"""The same for those that have several numbers for each type."""

_LENGTHS = {
    "cover": HOLIDAY + 1,
    "usual_stock": 2,
    "usual_demand": 7,
    "adjustments": 4,
    "surprises": 10,
}
_BY_TYPE = (
    *("levels", "shelf_life", "substitutes", "life_mix", *NUMBERS_BY_TYPE, *LISTS),
    *(name for name, setting in NUMBER_SETTINGS.items() if setting.is_by_type),
)


@dataclasses.dataclass(frozen=True, kw_only=True)
class RestockingRule:
    """On each order day, order each type's goal less what you have or await.

    The goal is level × recent / `typical_demand`, plus any adjustment and bookings, rounded, plus
    any reorder gap. After each day, `recent` moves 1 / `memory_days` of the way to that day's
    demand of all types.

    Args:
        levels: For each type, one level for every day, or seven from Monday on, with None for no
            order. They are kept as seven. The name of a single product may be empty.
        typical_demand: The units a day, of all types, at which the levels apply as they stand.
            With None they always do.
        memory_days: The length of the running mean.
        wild_day: The most units that one day counts for in that mean. It grows with the mean,
            where that is over the typical demand. By default it is taken from the records.
        adjustments: For each type, the weights of its weekdays' drift, its rise, its scatter and
            its shortfall in the goal. By default the goal has no such terms.
        usual_demand, usual_scatter: With `adjustments`, each type's mean on each weekday at the
            typical demand, and the mean size of a day's surprise.
        booked_factor: For each type, the units to expect for each one that is booked. The levels
            and the running means are then for the rest of the demand.
        booked_margin: For each type, the share that its goal has on top of those units.
        reorder_gap: For each type, units that are added to its goal. Nothing is then ordered until
            some type is that far under its goal, so the level is a reorder point.
        shelf_life, lead_time, substitutes: What the rule is for, if that is known: each type's
            life and substitutes, and the days from an order to its arrival.
        working_days: The weekdays that the lead time counts, such as "mon-fri". By default it
            counts every day, open or closed.
        trained_on: The first and the last day of the records that shaped it.
        life_mix: For a type whose deliveries differ, the share of them with each life.
        returns, pack, min_stock, fill_rate, max_order: By type, as `restock` takes them.
        holidays, closed: The code of the public holidays, and other dates with no delivery.
        holiday_dates: For a code, its holidays in some whole years. Those years then do not depend
            on the version of the `holidays` package.
        cover: For each type, what a level gains for one more Monday, …, Sunday or holiday that the
            order must last for. By default, a day's share of the levels.
        weights: For each type, what a unit in stock counts for with 1, 2, … days left. The last
            holds for any more. By default, 1.
        order_weight: For each type, what a unit on order counts for. By default, 1.
        goals: The costs and targets, by the names of their flags, such as "max_loss".
        component: The blood component that the rule and its substitutes are for.
        allow_incompatible: Whether the bank's policy allows these substitutes where the component
            does not.
        read_as: The keywords with which its records were read, and later ones will be.
        recent_demand, recent_date: The running mean on one morning.
        surprises: For each type, its seven drifts, rise, scatter and shortfall on that morning.
        usual_stock: For each type, the least and the most units of any morning in the rule's test.
    """

    levels: Mapping[str, Any]
    typical_demand: float | None = None
    memory_days: float = MEMORY
    wild_day: float | None = None
    adjustments: Mapping[str, tuple[float, ...]] | None = None
    usual_demand: Mapping[str, tuple[float, ...]] | None = None
    usual_scatter: Mapping[str, float] | None = None
    booked_factor: Mapping[str, float] | None = None
    booked_margin: Mapping[str, float] | None = None
    reorder_gap: Mapping[str, float] | None = None
    shelf_life: Mapping[str, float] | None = None
    lead_time: int | None = None
    working_days: str | None = None
    substitutes: Mapping[str, tuple[str, ...]] | None = None
    trained_on: tuple[datetime.date, datetime.date] | None = None
    life_mix: Mapping[str, Mapping[int, float]] | None = None
    returns: Mapping[str, float] | None = None
    pack: Mapping[str, float] | None = None
    min_stock: Mapping[str, float] | None = None
    fill_rate: Mapping[str, float] | None = None
    max_order: Mapping[str, float] | None = None
    holidays: str | None = None
    holiday_dates: Mapping[str, Dates] | None = dataclasses.field(default=None, repr=False)
    closed: Dates = ()
    cover: Mapping[str, tuple[float, ...]] | None = None
    weights: Mapping[str, tuple[float, ...]] | None = None
    order_weight: Mapping[str, float] | None = None
    goals: GoalValues | None = None
    component: str | None = None
    allow_incompatible: bool = False
    read_as: Mapping[str, object] | None = None
    recent_demand: float | None = dataclasses.field(default=None, compare=False)
    recent_date: datetime.date | None = dataclasses.field(default=None, compare=False)
    surprises: Mapping[str, tuple[float, ...]] | None = dataclasses.field(
        default=None, compare=False
    )
    usual_stock: Mapping[str, tuple[float, ...]] | None = dataclasses.field(
        default=None, compare=False
    )

    def __post_init__(self) -> None:
        def keep(name: str, value: object) -> None:
            object.__setattr__(self, name, value)

        keep("levels", _checked_levels(self.levels))
        for name, rule in _NUMBERS.items():
            if getattr(self, name) is not None:
                values.number(_column(name), getattr(self, name), rule)
        for life in (self.shelf_life or {}).values():
            lives.whole_life(_column("shelf_life"), life)
        if self.working_days is not None:
            checked_weekdays("working_days", self.working_days)
        for name, setting in NUMBER_SETTINGS.items():
            if getattr(self, name) is not None:
                keep(name, setting.checked(getattr(self, name), self.types))
        for name, rule in NUMBERS_BY_TYPE.items():
            if (given := getattr(self, name)) is not None:
                keep(name, values.numbers_by_type(name, given, self.types, rule) or None)
        for name in (*LISTS, "life_mix"):
            each = values.by_type(name, getattr(self, name) or {}, self.types)
            keep(name, TypeDict((k, _checked_list(name, x)) for k, x in each.items()) or None)
        keep("closed", checked_closed_dates("closed", self.closed))
        _require_whole_adjustments(self)
        if (setting_of(self, "max_order") < setting_of(self, "pack")).any():
            raise InputError(named("max_order") + " must be at least one " + named("pack"))

    @property
    def table(self) -> Float[np.ndarray, "7 types"]:
        """The levels with a row a weekday, and NaN for no order."""
        return np.array(list(self.levels.values()), float).T

    @property
    def types(self) -> tuple[str, ...]:
        """The types' names."""
        return tuple(self.levels)


def _column(name: str) -> Message:
    return named(name, flag=name)


def _checked_levels(levels: Mapping[str, Any]) -> dict[str, tuple[float | None, ...]]:
    if not isinstance(levels, Mapping):
        raise TypeError(f'levels must be a dict, such as {{"O-": 12}}, got {levels!r}')
    if len(levels) > MAX_TYPES:
        raise InputError(f"the rule has {len(levels):,} types, and the limit is {MAX_TYPES}")
    weeks = TypeDict((type_, _checked_week(type_, given)) for type_, given in levels.items())
    if all(level is None for week in weeks.values() for level in week):
        raise InputError("the rule has no order day: all its levels are empty", "levels")
    return weeks


def _checked_week(type_: str, given: Any) -> tuple[float | None, ...]:
    subject = _column("level") + (f" of {quote(type_)}" if type_ else "")
    week = list(given) if values.is_list(given) else [given] * 7
    if len(week) != 7:
        raise InputError(subject + f" must be one number or seven, got {len(week)}")
    return tuple(
        None if x is None or x != x else values.number(subject, x, values.LEVEL) for x in week
    )


def _checked_list(name: str, given: Sequence[float]) -> tuple[float, ...] | lives.LifeMix:
    if name == "life_mix":
        return lives.life_mix(_column(name), given)
    if not len(given) or len(given) != _LENGTHS.get(name, len(given)):
        wanted = _LENGTHS.get(name, "some")
        raise InputError(_column(name) + f" must be {wanted} numbers a type, got {len(given)}")
    return tuple(values.number("each of " + _column(name), x, LISTS[name]) for x in given)


def _require_whole_adjustments(rule: RestockingRule) -> None:
    """A surprise is measured from the usual demand, of every type."""
    if not rule.adjustments:
        return
    for name in ("usual_demand", "usual_scatter"):
        if rule.typical_demand is None or len(getattr(rule, name) or ()) < len(rule.types):
            raise InputError(
                _column("adjustments") + f" need a typical_demand, and a {name} for every type"
            )


def each_list(rule: RestockingRule, name: str) -> Float[np.ndarray, "types length"]:
    """A field that has a fixed number of numbers for each type, with 0 where it has none."""
    given = getattr(rule, name) or {}
    return np.array([given.get(type_, [0] * _LENGTHS[name]) for type_ in rule.types], float)


def each_type(rule: RestockingRule, name: str, default: float) -> Float[np.ndarray, " types"]:
    """A field that has a number for each type, as an array."""
    given = getattr(rule, name) or {}
    return np.array([given.get(type_, default) for type_ in rule.types], float)


def as_field(rule: RestockingRule, values: Float[np.ndarray, "types ..."]) -> dict:
    """An array as a field of the rule, with a number or a list of them for each type."""
    return dict(zip(rule.types, values.tolist(), strict=True))


def setting_of(rule: RestockingRule, name: str) -> Float[np.ndarray, " types"]:
    """One of the `NUMBER_SETTINGS`, for each type, with its default where the rule has none."""
    setting, given = NUMBER_SETTINGS[name], getattr(rule, name)
    if setting.is_by_type:
        return each_type(rule, name, setting.default)
    return np.full(len(rule.types), setting.default if given is None else given, float)


def lead_time_of(rule: RestockingRule) -> int:
    return int(setting_of(rule, "lead_time")[0])


def order_days_of(rule: RestockingRule) -> Bool[np.ndarray, "7"]:
    return ~np.isnan(rule.table).all(1)


def has_weights(rule: RestockingRule) -> bool:
    return bool(rule.weights or rule.order_weight)


def weights_of(rule: RestockingRule, life: int | None = None) -> Float[np.ndarray, "types life"]:
    """What a unit in stock with 1 to `life` days left counts for. By default, all that differ."""
    weights = rule.weights or {}
    life = life or max(map(len, weights.values()), default=1)
    given = (weights.get(type_, (1.0,)) for type_ in rule.types)
    return np.array([np.take(own, np.arange(life), mode="clip") for own in given])


def for_types(rule: RestockingRule, types: tuple[str, ...]) -> RestockingRule:
    """The rule with its types in the records' order and spelling.

    A single product goes by any name, if the rule or the records have none for it.
    """
    names = {type_key(name): name for name in types}
    if len(rule.types) == len(types) == 1 and "" in (*rule.types, *types):
        names = {type_key(rule.types[0]): types[0]}
    if set(names) != set(map(type_key, rule.types)):
        raise InputError(
            f"the rule is for {_in_words(rule.types)}, and the records have {_in_words(types)}. "
            "Give " + named("rule") + " a row for each type of the records, under the same name"
        )

    def renamed(given: Any) -> Any:
        if not isinstance(given, Mapping):
            return given
        found = {names.get(type_key(name), name): x for name, x in given.items()}
        return TypeDict((name, found[name]) for name in types if name in found)

    changes = {name: renamed(getattr(rule, name)) for name in _BY_TYPE}
    if rule.goals:
        changes["goals"] = {name: renamed(x) for name, x in rule.goals.items()}
    return dataclasses.replace(rule, **changes)


def _in_words(types: Sequence[str]) -> str:
    return listed(types, MAX_TYPES) if any(types) else "one unnamed type"
