"""Numbers as the cells of a table show them."""

import decimal
import math
from typing import Any

from pisjax.fields import field_of
from pisjax.wording import number, percent

_TYPED_DIGITS = 7  # a number with more has been computed


def format_result(name: str, value: Any, digits: int = 4) -> str:
    """A computed value of a field, without its unit unless that is the percent."""
    return (percent if field_of(name).unit == "share" else number)(value, digits)


def format_input(name: str, value: Any) -> str:
    """An input: as it was typed, or if it was computed, to the digits that mean something."""
    unit = field_of(name).unit
    if value is None:
        return "1" if unit == "size" else "-"
    value, sign = (100 * value, "%") if unit == "share" else (value, "")
    if not math.isclose(float(f"{value:.{_TYPED_DIGITS}g}"), value, rel_tol=1e-13):
        return number(value, max(4, len(f"{value:.0f}") + 1)) + sign
    text = f"{value:,.{_TYPED_DIGITS + 3}g}"
    return (f"{decimal.Decimal(text):f}" if 1e-12 <= value < 1e-4 else text) + sign


def format_supply(value: Any) -> str:
    """A plan's supply or its cost. Near balance, the fifth digit changes the loss."""
    return "-" if value is None else number(value, max(5, len(f"{value:.0f}") + 3))


def format_change(new: float, old: float, decimals: int) -> str:
    """A change as a percentage of `old`, or as a multiple once that is easier to read."""
    if not old or math.isnan(ratio := new / old):
        return "-"
    if ratio < 10:
        return f"{ratio - 1:+.{decimals}%}"
    return f"{number(ratio, 2)} times" if ratio < 1e6 else ">1,000,000 times"


def format_chance(value: Any) -> str:
    """A percentage that is never rounded up to a certainty."""
    if value is None or not 0.9 < value < 1:
        return percent(value, 3)
    digits = math.ceil(-math.log10(1 - value) - 1e-9) + 1
    return percent(value, max(digits, 3)) if digits <= 7 else ">99.9999%"
