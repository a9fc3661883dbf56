"""Numbers and names as a planner reads them."""

import dataclasses
import math
from collections.abc import Iterable
from typing import Any

from pisjax.fields import FIELDS

LIFE = "shelf life"
"""The unit of time where no shelf life is given."""

_TYPED_DIGITS = 7  # a number with more has been computed


def number(value: Any, digits: int = 4) -> str:
    """`value` to `digits` significant digits, or to the unit if it is larger."""
    if value is None or math.isnan(value):
        return "-"
    if value == 0 or math.isinf(value):
        return f"{value + 0.0:g}"
    scientific = f"{value:.{digits - 1}e}"
    power = int(scientific.partition("e")[2])
    return f"{value:,.{max(digits - 1 - power, 0)}f}" if -5 <= power < 12 else scientific


def percent(value: Any, digits: int = 4) -> str:
    """A fraction as a percentage."""
    return "-" if value is None or math.isnan(value) else number(100 * value, digits) + "%"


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
        return f"{value:,.{_TYPED_DIGITS + 3}g}"
    return number(value, max(4, len(f"{value:.0f}") + 1))


def planned(value: Any) -> str:
    """A planned rate or its cost. Near balance, the fifth digit changes the loss."""
    return number(value, max(5, len(f"{value:.0f}") + 3))


def counted(count: float, thing: str) -> str:
    return f"{count:,g} {thing}{'s' * (count != 1)}"


@dataclasses.dataclass(frozen=True)
class Words:
    """The names of the unit of time and of the two types, and the labels that follow from them."""

    time: str = "day"
    types: tuple[str, str] = ("A", "B")
    has_b: bool = True

    def shown(self, names: Iterable[str]) -> list[str]:
        """These fields, less those that speak of a second type if there is none."""
        return [name for name in names if self.has_b or "{b}" not in FIELDS[name].label]

    def fill(self, text: str) -> str:
        return text.format(a=self.types[0], b=self.types[1], time=self.time)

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

    def unit(self, name: str) -> str:
        units = {
            "units": "units",
            "size": "units",
            "rate": f"units {self.each}",
            "time": self.times,
        }
        return units.get(FIELDS[name].unit, "")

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


def setting(name: str, value: Any) -> str:
    """Like `result`, for a value that was given."""
    if value is None and FIELDS[name].unit == "size":
        return "1"
    is_share = FIELDS[name].unit == "share" and value is not None
    return given(100 * value) + "%" if is_share else given(value)
