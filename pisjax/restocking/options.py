"""The keywords of `restock`, and the morning that they describe."""

import dataclasses
import datetime
from collections.abc import Mapping
from typing import Any

import numpy as np

from pisjax import checks, fields
from pisjax.errors import InputError, flag_of, named
from pisjax.network import OTHERS
from pisjax.records.periods import ordinal
from pisjax.restocking.days import Logistics
from pisjax.restocking.objective import checked_goals, for_each_type
from pisjax.restocking.recorded import RecordedDays
from pisjax.restocking.rule import (
    checked_lead_time,
    checked_order_days,
)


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
            "Nothing is taken to be on order. Give " + named("on_order") + " for all units that "
            "are on their way, today's delivery included."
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
