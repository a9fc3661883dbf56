"""The keywords of `restock`, checked before the long read."""

import dataclasses
from collections.abc import Mapping
from typing import Any

import numpy as np

from pisjax.core import fields
from pisjax.core.errors import InputError, named
from pisjax.model import checks
from pisjax.model.system import by_type_fields, values_of
from pisjax.planning.goals import Costs, Targets
from pisjax.records.periods import ordinal
from pisjax.rules import settings
from pisjax.rules.calendar import holidays_in
from pisjax.rules.table import GOALS_BY_TYPE

UNIT_COSTS = {"cost", *fields.UNIT_COSTS}
TYPE_LOSSES = {"max_type_loss", "max_loss_a", "max_loss_b"}


@dataclasses.dataclass(kw_only=True)
class RestockOptions:
    """None is a keyword that is not given.

    Attributes:
        goals: The costs and targets that are given, by the names of their flags.
        life_mix: The share of each life on arrival, if several are given.
        date_order: That of the records, and so of a file of closed dates.
    """

    goals: Mapping[str, Any] = dataclasses.field(default_factory=dict)
    lead_time: Any = None
    order_days: Any = None
    delivery_days: Any = None
    life_mix: Any = None
    holidays: Any = None
    closed: Any = None
    returns: Any = None
    pack: Any = None
    min_stock: Any = None
    weights: bool | None = None
    in_stock: Any = None
    on_order: Any = None
    today: Any = None
    seed: int = 0
    date_order: str | None = None

    def __post_init__(self) -> None:
        self.seed = checks.whole("seed", self.seed, 0)
        if self.lead_time is not None:
            self.lead_time = int(settings.number("lead_time", self.lead_time, settings.LEAD_TIME))
        if self.order_days is not None and self.delivery_days is not None:
            raise InputError(
                "give " + named("order_days") + " or " + named("delivery_days") + ", not both"
            )
        for name in ("order_days", "delivery_days"):
            if (days := getattr(self, name)) is not None:
                setattr(self, name, settings.checked_order_days(days, name))
        if self.holidays is not None:
            self.holidays = (
                "" if str(self.holidays).lower() in ("", "none") else str(self.holidays).upper()
            )
        if self.holidays:
            holidays_in(self.holidays, 2000)
        if self.closed is not None:
            is_none = isinstance(self.closed, str) and self.closed.lower() == "none"
            self.closed = () if is_none else settings.closed_dates(self.closed, self.date_order)
        if self.on_order is not None and self.in_stock is None:
            raise InputError(named("on_order") + " needs " + named("in_stock") + " as well")
        ordinal("today", self.today)


def goals_given(costs: Any, targets: Any) -> dict[str, Any]:
    """By the names of their flags, and checked as far as they can be without knowing the types."""
    found: dict[str, Any] = {}
    for name, goal, kind in (("costs", costs, Costs), ("targets", targets, Targets)):
        if isinstance(goal, Mapping):
            for key in (
                goal.keys() - {x.name for x in (*fields.COSTS, *fields.TARGETS)} - {*GOALS_BY_TYPE}
            ):
                raise InputError(named(name) + f" has {key!r}, which is no cost or target")
            found |= goal
        elif goal is not None:
            checks.require_type(name, goal, kind)
            each = {x.name: getattr(goal, x.keyword) for x in by_type_fields(kind)}
            found |= values_of(goal) | {key: x for key, x in each.items() if x is not None}
    for name in found.keys() - GOALS_BY_TYPE.keys():
        checks.setting(fields.FIELDS[name].named, found[name], fields.FIELDS[name].rule)
    return found


def require_a_motive(goals: Mapping[str, Any]) -> None:
    """With no reason to serve demand, the best rule would order nothing."""
    if not goals.keys() & {"max_loss", *TYPE_LOSSES} and not np.any(goals.get("cost_lost", 0)):
        raise InputError(
            "nothing here asks for demand to be served. Give a target such as "
            + named("max_loss", keyword="targets=Targets(loss=0.01)", flag="--max-loss 1%")
            + ", a "
            + fields.FIELDS["cost_lost"].named
            + ", or a "
            + named("rule")
            + " to test"
        )
