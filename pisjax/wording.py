"""Numbers and days as a message or a table spells them."""

import math
from typing import Any

WEEKDAYS = ("Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday")


def number(value: Any, digits: int = 4) -> str:
    """`value` to `digits` significant digits, or to the unit if it is larger."""
    if value is None or math.isnan(value):
        return "-"
    if value == 0 or math.isinf(value):
        return f"{value + 0.0:g}"
    scientific = f"{value:.{digits - 1}e}"
    power = int(scientific.partition("e")[2])
    return f"{value:,.{max(digits - 1 - power, 0)}f}" if -5 <= power < 12 else scientific


def amount(value: Any, digits: int = 4) -> str:
    """Like `number`, for a reader to whom all that is tiny is the same."""
    return "<0.00001" if value and abs(value) < 1e-5 else number(value, digits)


def percent(value: Any, digits: int = 4) -> str:
    """A fraction as a percentage."""
    return "-" if value is None or math.isnan(value) else amount(100 * value, digits) + "%"


def counted(count: float, thing: str, things: str = "") -> str:
    """As in "1 day" and "2 days". `things` is a plural that takes more than an s."""
    text = f"{count:,.{max(5, len(f'{count:.0f}'))}g}"
    return f"{text} {thing if text == '1' else things or thing + 's'}"
