"""The one table of a bank's settings.

A row gives its setting a flag of `restock`, a what-if and a check. A `NumberSetting` also gets a
column in saved rules and a line in the report. Only its effect on the day is written elsewhere.
This module imports no numerical library, so that the command line can read its flags at once.
"""

import dataclasses
import math
from collections.abc import Callable, Iterable, Sequence
from typing import Any

from pisjax._support.messages import in_prose
from pisjax._support.text import percent
from pisjax.model import fields
from pisjax.restocking.rules import values
from pisjax.restocking.rules.closed_days import checked_closed_dates, checked_holidays
from pisjax.restocking.rules.lives import life_or_mix
from pisjax.restocking.rules.weekdays import checked_weekdays

MAX_LEAD_TIME = 60


@dataclasses.dataclass(frozen=True)
class NumberSetting:
    """A setting that is a number. It is also the field of a `RestockingRule` with its name.

    Attributes:
        name: Its keyword and its column, and with dashes its flag and its what-if.
        help: Its line in `--help`.
        rule: What a value must meet.
        default: The value where none is given.
        line: What the report says of any other value, with `{}` for that.
        is_by_type: Whether each type has a value of its own.
        is_share: Whether it may be written, and is shown, as a percentage.
    """

    name: str
    help: str
    rule: fields.Rule
    default: float
    line: str = ""
    is_by_type: bool = True
    is_share: bool = False

    def checked(self, value: object, types: Sequence[str]) -> float | dict[str, float] | None:
        """A value as a rule with these types holds it."""
        if self.is_by_type:
            return values.numbers_by_type(self.name, value, types, self.rule) or None
        number = values.number(self.name, value, self.rule)
        return int(number) if number.is_integer() else number

    def in_words(self, numbers: Iterable[float]) -> str:
        """The report's line for the values of all types. It is empty if all are the default."""
        others = sorted(set(numbers) - {self.default})
        if not others or not self.line:
            return ""
        shown = [percent(x, 2) if self.is_share else f"{x:g}" for x in others]
        if len(shown) > 2:
            return self.line.format(f"{shown[0]} to {shown[-1]}")
        return self.line.format(in_prose(shown, "or"))


@dataclasses.dataclass(frozen=True)
class TextSetting:
    """A setting that is typed as text, which `restocking/bank.py` turns into a rule's fields.

    Attributes:
        name, help: As for a `NumberSetting`.
        metavar: What `--help` calls its value.
        check: From the name and a user's value, the value as it is used.
    """

    name: str
    help: str
    metavar: str
    check: Callable[[str, Any], object]


Setting = NumberSetting | TextSetting

_TABLE: tuple[Setting, ...] = (
    TextSetting(
        "shelf_life", "Days left on arrival: 4, 2-5 or 2=10%,3=40%,4=50%.", "DAYS", life_or_mix
    ),
    NumberSetting(
        "lead_time",
        "The days from an order to its arrival. With 0 it serves the same day.  [default: 1]",
        fields.Rule(
            fields.whole(0, MAX_LEAD_TIME).holds,
            f"a whole number of days from 0 to {MAX_LEAD_TIME}",
        ),
        default=1,
        is_by_type=False,
    ),
    TextSetting(
        "order_days", "Such as mon-fri or mon,thu.  [default: every day]", "DAYS", checked_weekdays
    ),
    TextSetting(
        "delivery_days",
        "The other way to give --order-days. With both, the lead time counts delivery days.",
        "DAYS",
        checked_weekdays,
    ),
    TextSetting(
        "holidays", "No delivery on the public holidays of US, DE-NW, …", "CODE", checked_holidays
    ),
    TextSetting(
        "closed",
        "No delivery on the days in this table's column 'date'.",
        "FILE",
        checked_closed_dates,
    ),
    NumberSetting(
        "returns",
        "The share of issues that come back unused.  [default: by the records]",
        fields.Rule(lambda x: (x >= 0) & (x < 1), "a share of 0 or more, and under 100%"),
        default=0,
        line="Of the units issued, {} come back unused by the next morning.",
        is_share=True,
    ),
    NumberSetting(
        "pack",
        "Orders come in multiples of this.",
        fields.whole(1, 10**6),
        default=1,
        line="Orders are rounded up to packs of {}.",
    ),
    NumberSetting(
        "min_stock",
        "End 19 nights of 20 with at least so many units.",
        values.UNITS,
        default=0,
        line="A shelf is to end 19 nights of 20 with a stock of at least {}.",
    ),
    NumberSetting(
        "fill_rate",
        "The share of the units ordered that come, such as the donors' turnout.  [default: 100%]",
        fields.Rule(lambda x: (x >= 0.01) & (x <= 1), "a share from 1% to 100%"),
        default=1,
        line="Of the units ordered, {} come, and each order allows for that.",
        is_share=True,
    ),
    NumberSetting(
        "max_order",
        "The most units of a type in one order.",
        fields.whole(1, values.MAX_UNITS),
        default=math.inf,
        line="An order has at most {} units of a type.",
    ),
)

SETTINGS = {setting.name: setting for setting in _TABLE}
NUMBER_SETTINGS = {x.name: x for x in _TABLE if isinstance(x, NumberSetting)}
