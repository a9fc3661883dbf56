"""Numbers and names as a planner reads them."""

import dataclasses
import decimal
import math
import re
from collections.abc import Iterable
from typing import Any

from pisjax.errors import with_flags
from pisjax.fields import FIELDS, filled_in, in_a_sentence
from pisjax.wording import number, percent

LIFE = "shelf life"
"""The unit of time where no shelf life is given."""

_TYPED_DIGITS = 7  # a number with more has been computed

_FLAG = r"(?<!\S)--([a-z][a-z-]+)"
_ADVICE = re.compile(rf"(To|If|Add|Choose|Fit|Give|Name|Pass|Say|Take|Use) .*{_FLAG}")
_FIELD = re.compile(rf"\b({'|'.join(name for name in FIELDS if '_' in name)})\b")


def change(new: float, old: float, decimals: int) -> str:
    """As a percentage of `old`, or as a multiple once that is easier to read."""
    if not old or math.isnan(ratio := new / old):
        return "-"
    if ratio < 10:
        return f"{ratio - 1:+.{decimals}%}"
    return f"{number(ratio, 2)} times" if ratio < 1e6 else ">1,000,000 times"


def chance(value: Any) -> str:
    """A percentage that is never rounded up to a certainty."""
    if value is None or not 0.9 < value < 1:
        return percent(value, 3)
    digits = math.ceil(-math.log10(1 - value) - 1e-9) + 1
    return percent(value, max(digits, 3)) if digits <= 7 else ">99.9999%"


def interval_heading(confidence: float) -> str:
    return f"{100 * confidence:g}% interval"


def given(value: Any) -> str:
    """An input: as it was typed, or if it was computed, to the digits that mean something."""
    if value is None:
        return "-"
    if math.isclose(float(f"{value:.{_TYPED_DIGITS}g}"), value, rel_tol=1e-13):
        text = f"{value:,.{_TYPED_DIGITS + 3}g}"
        return f"{decimal.Decimal(text):f}" if 1e-12 <= value < 1e-4 else text
    return number(value, max(4, len(f"{value:.0f}") + 1))


def planned(value: Any) -> str:
    """A planned rate or its cost. Near balance, the fifth digit changes the loss."""
    return "-" if value is None else number(value, max(5, len(f"{value:.0f}") + 3))


@dataclasses.dataclass(frozen=True)
class Words:
    """The names of the unit of time and of the two types, and the labels that follow from them.

    Attributes:
        has_costs: Whether costs were given. If not, a cost only counts units, and is not shown.
        is_plain: Whether the reader runs no command, and so knows neither flags nor the solver.
    """

    time: str = "day"
    types: tuple[str, str] = ("A", "B")
    has_b: bool = True
    has_costs: bool = True
    is_plain: bool = False

    def shown(self, names: Iterable[str]) -> list[str]:
        """These fields, less those that speak of a second type if there is none."""
        return [name for name in names if self.has_b or "{b}" not in FIELDS[name].label]

    def fill(self, text: str) -> str:
        return filled_in(text, *self.types, self.time)

    def plain(self, message: str) -> str:
        """A message with labels for its fields, and without its advice on flags."""
        sentences = re.split(r"(?<=\.) (?=[A-Z])", with_flags(message))
        text = " ".join(sentence for sentence in sentences if not _ADVICE.match(sentence))
        text = re.sub(_FLAG, lambda flag: flag[1].replace("-", " "), text)
        return _FIELD.sub(lambda name: in_a_sentence(name[0], *self.types), text)

    def label(self, name: str) -> str:
        return self.fill(FIELDS[name].label)

    def heading(self, name: str) -> str:
        return self.fill(FIELDS[name].heading.replace("|", "\n"))

    @property
    def times(self) -> str:
        return "shelf lives" if self.time == LIFE else self.time + "s"

    @property
    def each(self) -> str:
        """As in "a day"."""
        return f"{'an' if self.time == 'hour' else 'a'} {self.time}"

    def unit(self, name: str, is_one: bool = False) -> str:
        units = "unit" if is_one else "units"
        by_kind = {
            "units": units,
            "size": units,
            "rate": f"{units} {self.each}",
            "time": self.time if is_one else self.times,
        }
        return by_kind.get(FIELDS[name].unit, "")

    @property
    def units_note(self) -> str:
        """For a table whose headings have no room for units."""
        return (
            f"Supply and demand are in units {self.each}, stock in units, and lives and ages in "
            f"{self.times}."
        )


def result(name: str, value: Any, digits: int = 4) -> str:
    """A value of a field, without its unit unless that is the percent."""
    return (percent if FIELDS[name].unit == "share" else number)(value, digits)


def judged(cell: str, misses: bool) -> str:
    """A result's cell, which says so if it is over its target."""
    return cell + " (misses)" * misses


def setting(name: str, value: Any) -> str:
    """Like `result`, for a value that was given."""
    if value is None and FIELDS[name].unit == "size":
        return "1"
    is_share = FIELDS[name].unit == "share" and value is not None
    return given(100 * value) + "%" if is_share else given(value)
