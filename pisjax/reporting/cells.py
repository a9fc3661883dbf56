"""Numbers as the cells of a table, each to the digits that mean something."""

import decimal
import math

from pisjax._support.text import number, percent
from pisjax.model.fields import FIELDS

_TYPED_DIGITS = 7  # a number with more has been computed


def format_result(name: str, value: float | None, digits: int = 4) -> str:
    """A computed value of a field, without its unit unless that is the percent."""
    if FIELDS[name].unit == "share":
        return percent(value, digits)
    return number(value, digits)


def format_input(name: str, value: float | None) -> str:
    """An input: as it was typed, or if it was computed, to the digits that mean something."""
    unit = FIELDS[name].unit
    if value is None:
        return "1" if unit == "size" else "-"
    if unit == "share":
        return _as_typed(100 * value) + "%"
    return _as_typed(value)


def _as_typed(value: float) -> str:
    was_typed = math.isclose(float(f"{value:.{_TYPED_DIGITS}g}"), value, rel_tol=1e-13)
    if not was_typed:
        return number(value, max(4, len(f"{value:.0f}") + 1))
    text = f"{value:,.{_TYPED_DIGITS + 3}g}"
    if 1e-12 <= value < 1e-4:  # without an exponent
        return f"{decimal.Decimal(text):f}"
    return text


def format_supply(value: float | None) -> str:
    """A plan's supply or its cost. Near balance, the fifth digit changes the loss."""
    return "-" if value is None else number(value, max(5, len(f"{value:.0f}") + 3))


def format_change(new: float, old: float, decimals: int) -> str:
    """A change as a percentage of `old`, or as a multiple once that is easier to read."""
    ratio = new / old if old else math.nan
    if math.isnan(ratio):
        return "-"
    if ratio < 10:
        return f"{ratio - 1:+.{decimals}%}"
    return f"{number(ratio, 2)} times" if ratio < 1e6 else ">1,000,000 times"


def format_chance(value: float | None) -> str:
    """A percentage that is never rounded up to a certainty."""
    if value is None or not 0.9 < value < 1:
        return percent(value, 3)
    digits = math.ceil(-math.log10(1 - value) - 1e-9) + 1
    return percent(value, max(digits, 3)) if digits <= 7 else ">99.9999%"
