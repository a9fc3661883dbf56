"""Numbers as people write them: 1234.5, 1,234.5, 1.234,5, 1 234,5, 1'234.5, 0.1%, $12, (3).

A cell is read once with each decimal mark. Nearly always the two readings agree or only one is
well formed. Where both are (1,234), the other cells of the file decide, or else the user does.
"""

import math
import re
from collections.abc import Iterable

from pisjax._support.errors import InputError
from pisjax._support.messages import named
from pisjax._support.text import fold, quote


class AmbiguousError(InputError):
    """A cell has two readings. The doubt is about the whole file, so no row is answered."""


class Uncomputed(str):
    """A workbook's formula that has no value yet, and the name of its cell."""

    cell: str

    def __new__(cls, formula: str, cell: str = "") -> "Uncomputed":
        self = super().__new__(cls, formula)
        self.cell = cell
        return self


class Numeric(str):
    """A number that the file holds as a number, so that its mark is a point in any locale."""


class Numeric1904(Numeric):
    """A number in a workbook that counts its dates from 1904, as Excel for the Mac once did."""


class Boolean(str):
    """A true or a false that the file holds as one, and not as text."""


def _grammar(mark: str, group: str) -> re.Pattern[str]:
    """The unsigned numbers with this decimal mark, and this mark or a space between thousands."""
    between = rf"[{group} '\u2019]"
    lakhs = r"|[1-9]\d?(?:,\d\d)+,\d{3}" if group == "," else ""
    integer = rf"\d*|[1-9]\d{{0,2}}(?P<gap>{between})\d{{3}}(?:(?P=gap)\d{{3}})*{lakhs}"
    decimals, power = rf"[{mark}](?P<decimals>\d*)", r"e(?P<power>[+-]?\d{1,4})"
    return re.compile(rf"(?P<integer>{integer})(?:{decimals})?(?:{power})?", re.ASCII)


_GRAMMARS = {".": _grammar(".", ","), ",": _grammar(",", ".")}
_CURRENCY = re.compile(r"^([+-]?)[$€£¥] ?| ?[$€£¥]$")


def _readings(cell: str, shift: int = 0) -> dict[str, float]:
    """The value of `cell` times 10^shift, for each decimal mark under which it is a number."""
    text = _CURRENCY.sub(r"\1", fold(cell).removeprefix("'"))
    if text.startswith("(") and text.endswith(")"):
        text = "-" + text[1:-1]
    elif text.endswith("-"):
        text = "-" + text[:-1]
    sign = ""
    if text.startswith(("+", "-")):
        sign, text = text[0], text[1:]
    found = {}
    marks = "." if isinstance(cell, Numeric) else ".,"
    for mark in marks:
        match = _GRAMMARS[mark].fullmatch(text)
        if match and (match["integer"] or match["decimals"]):
            # Moving the exponent rounds once, so 0.7% is the very float that 0.007 is.
            integer, power = re.sub(r"\D", "", match["integer"]), int(match["power"] or 0) + shift
            found[mark] = float(f"{sign}{integer}.{match['decimals'] or 0}e{power}") + 0.0
    return found


def _without_percent(cell: str) -> tuple[str, bool]:
    """A cell without its percent sign, and whether it had one."""
    text = fold(cell)
    return type(cell)(text.removesuffix("%").rstrip()), text.endswith("%")


def find_mark(cells: Iterable[str], separator: str | None) -> str | None:
    """The decimal mark that `cells` show, or None if they show neither or both.

    With no sign either way, 1.234 in a comma-separated file is the plain CSV that it looks like,
    but "1,234" there is still in doubt.
    """
    marks: set[str] = set()
    doubtful_comma = False
    for cell in cells:
        if not isinstance(cell, Numeric) and not cell.isdigit():
            readings = _readings(_without_percent(cell)[0])
            if len(readings) == 1:
                marks.update(readings)
            elif len(readings) == 2 and "," in cell:
                doubtful_comma = True
    if not marks and separator == "," and not doubtful_comma:
        return "."
    return marks.pop() if len(marks) == 1 else None


def is_ambiguous(cell: str) -> bool:
    """Whether a cell is one number with a decimal point and another with a comma, as 1,234 is."""
    text, _ = _without_percent(cell)
    return len(set(_readings(text).values())) > 1


def parse_number(
    cell: str, mark: str | None = ".", *, fraction: bool = False, in_percent: bool = False
) -> float:
    """The finite number that `cell` spells.

    Args:
        cell: The text.
        mark: The decimal mark, or None for whichever makes sense of the text.
        fraction: Whether a percent sign is allowed.
        in_percent: Whether the number is a percentage even without the sign.

    Raises:
        InputError: If it spells none, or (`AmbiguousError`) two.
    """
    text, percent = _without_percent(cell)
    if not text and not percent:
        raise InputError("the cell is empty, and needs a number")
    readings = _readings(text, -2 if percent or in_percent else 0)
    if not readings and isinstance(cell, Uncomputed):
        raise InputError(
            f"{quote(cell)} is not a number: no spreadsheet has computed the formula in cell "
            f"{cell.cell}. Open the workbook in one, and save it"
        )
    if not readings:
        raise InputError(f"{quote(cell)} is not a number")
    if percent and not fraction:
        raise InputError(f"{quote(cell)} is a percentage, where a plain number is needed")
    if mark is not None and not isinstance(cell, Numeric):
        if mark not in readings:
            name = "point" if mark == "." else "comma"
            raise InputError(f"{quote(cell)} is not a number with a decimal {name}")
        readings = {mark: readings[mark]}
    value, *others = set(readings.values())
    if others:
        raise AmbiguousError(
            f"{quote(cell)} is {readings['.']:.12g} with a decimal point and {readings[',']:.12g} "
            "with a decimal comma. Say which with "
            + named("decimal", "point")
            + " or "
            + named("decimal", "comma")
        )
    if not math.isfinite(value):
        raise InputError(f"{quote(cell)} is too large")
    return value
