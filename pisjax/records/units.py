"""The cells of a file's counts, as numbers of units."""

import contextlib
import re
from collections.abc import Iterator

import numpy as np

from pisjax.core.errors import FileError, InputError, message_of, named
from pisjax.core.text import fold, quote
from pisjax.files.numbers import AmbiguousError, find_mark, parse_number
from pisjax.files.table import Table

MAX_UNITS = 10**9
"""The limit on one count."""

BLANK = -(2**31)

_CLOSED = re.compile(
    r"closed?|shut|(public |bank )?holiday|geschlossen|feiertag|ferm[eé]|cerrado|nil|none"
)


class CellCodes(dict[str, int]):
    """Numbers the distinct cells from 1. They are read at the end, when 1,234 can be settled."""

    def __init__(self, table: Table, allows_blanks: bool) -> None:
        self._table, self._allows_blanks = table, allows_blanks
        self._places: list[tuple[int, int | None]] = []

    def add(self, cell: str, line: int, column: int | None) -> int:
        """A new cell's number. One that is no count under any decimal mark is refused now."""
        with contextlib.suppress(AmbiguousError):
            self._units(cell, None)
        self._places.append((line, column))
        return self.setdefault(cell, len(self) + 1)

    def _units(self, cell: str, mark: str | None) -> float:
        if self._allows_blanks and fold(cell) in ("", "-"):
            return BLANK
        value = 0.0 if _CLOSED.fullmatch(fold(cell)) else parse_number(cell, mark)
        if abs(value) > MAX_UNITS:
            raise InputError(f"{quote(cell)} is not a number of units from 0 to {MAX_UNITS:,}")
        return value

    def _are_whole(self, mark: str) -> bool:
        try:
            return not any(self._units(cell, mark) % 1 for cell in self)
        except InputError:
            return False

    def read(self, mark: str | None, notes: list[str]) -> np.ndarray:
        """The units of each cell by its number, as integers if all are whole."""
        if mark is None and (mark := find_mark(self, None)) is None:
            # Units mostly come whole, which settles 1,234 though not 1,000.
            whole = list(filter(self._are_whole, find_mark(self, self._table.separator) or ".,"))
            mark = whole[0] if len(whole) == 1 else None
        units = []
        for cell, place in zip(self, self._places, strict=True):
            try:
                units.append(self._units(cell, mark))
            except InputError as error:
                hint = "" if isinstance(error, AmbiguousError) else ". See " + named("decimal")
                raise FileError(
                    f"{self._table.place(*place)}: " + message_of(error) + hint
                ) from None
        fractions = [cell for cell, value in zip(self, units, strict=True) if value % 1]
        if fractions:
            notes.append(
                f"Counts such as {quote(fractions[0])} are not whole, and are added up as they are."
            )
        return np.array([0, *units], float if fractions else np.int32)

    def placeholders(self, counts: np.ndarray) -> Iterator[str]:
        """A warning, if one like 999 stands far above all the others."""
        known = counts[counts != BLANK]
        for cell in filter(re.compile("-?99+").fullmatch, self):
            if abs(int(cell)) > max(10 * np.quantile(abs(known), 0.9), 90):
                yield (
                    f"{self._table.place(*self._places[self[cell] - 1])}: {cell} is counted as so "
                    "many units. If it stands for a missing count, mend it."
                )
