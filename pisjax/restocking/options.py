"""The keywords of `restock` that are not about the records, checked before the long read."""

import dataclasses
from collections.abc import Mapping
from typing import Any

from pisjax._support.errors import InputError
from pisjax._support.messages import named
from pisjax.model import checks
from pisjax.records.options import Day
from pisjax.records.periods import ordinal
from pisjax.restocking.rules.closed_days import checked_closed_dates
from pisjax.restocking.rules.counts import GivenCount
from pisjax.restocking.rules.lives import whole_life
from pisjax.restocking.rules.rule import GoalValues
from pisjax.restocking.rules.settings import SETTINGS, TextSetting


@dataclasses.dataclass(frozen=True, kw_only=True)
class RestockOptions:
    """What a user asks of a rule. The fields are the keywords of `restock`, but for these.

    Attributes:
        goals: The costs and targets that are given.
        settings: Those of the bank that are given, as `checked_settings` returns them.
    """

    goals: GoalValues = dataclasses.field(default_factory=dict)
    settings: Mapping[str, Any] = dataclasses.field(default_factory=dict)
    shelf_life_b: float | None = None
    weights: bool | None = None
    in_stock: GivenCount | None = None
    on_order: GivenCount | None = None
    today: Day | None = None
    seed: int = 0

    def __post_init__(self) -> None:
        object.__setattr__(self, "seed", checks.whole("seed", self.seed, 0))
        if self.on_order is not None and self.in_stock is None:
            raise InputError(named("on_order") + " needs " + named("in_stock") + " as well")
        ordinal("today", self.today)
        if self.shelf_life_b is not None:
            whole_life("shelf_life_b", self.shelf_life_b)
            if "shelf_life" not in self.settings:
                raise InputError(
                    named("shelf_life_b") + " needs " + named("shelf_life") + " as well"
                )
            if isinstance(self.settings["shelf_life"], Mapping):
                raise InputError(named("shelf_life_b") + " cannot go with a mix of lives")


def checked_settings(given: Mapping[str, Any], date_order: str | None = None) -> dict[str, Any]:
    """The settings that are not None, checked as far as they can be without knowing the types.

    A file of closed dates is read in the records' `date_order`.
    """
    found: dict[str, object] = {}
    for name, value in given.items():
        setting = SETTINGS[name]
        if value is None:
            continue
        if name == "closed":
            found[name] = checked_closed_dates(name, value, date_order)
        elif isinstance(setting, TextSetting):
            found[name] = setting.check(name, value)
        else:
            found[name] = value if setting.is_by_type else setting.checked(value, ())
    return found
