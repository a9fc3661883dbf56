"""The cells of a file's counts, as numbers of units."""

import re

import numpy as np

from pisjax._support.errors import FileError, InputError
from pisjax._support.messages import message_of, named
from pisjax._support.notices import Notice, note
from pisjax._support.text import fold, quote
from pisjax.records.columns.words import is_unknown
from pisjax.records.files.numbers import AmbiguousError, find_mark, parse_number
from pisjax.records.files.table import Table
from pisjax.records.options import TRUST_COUNTS

MAX_UNITS = 10**9
"""The limit on one count."""

BLANK, UNKNOWN, CLOSED = range(-(2**31), -(2**31) + 3)
"""In place of a count: an empty cell, one that says it is not known, and one that says none."""

_CLOSED = re.compile(
    r"closed?|shut|(public |bank )?holiday|geschlossen|feiertag|ferm[eé]|cerrado|nil|none"
)
_FEWEST_COUNTS = 7
_NINES = re.compile("-?99+")


class CountCells(dict[str, int]):
    """Numbers the distinct cells of counts from 1, to read them once 1,234 can be settled.

    With `skips_bad_cells`, a cell that is no number is an unknown count.
    """

    def __init__(self, table: Table, allows_blanks: bool, skips_bad_cells: bool) -> None:
        self._table, self._allows_blanks = table, allows_blanks
        self._skips_bad_cells, self._bad_cells = skips_bad_cells, set[str]()
        self._places: list[tuple[int, int | None]] = []

    def add(self, cell: str, line: int, column: int | None) -> int:
        """A new cell's number. One that is no count under any decimal mark is refused now."""
        try:
            self._units(cell, None)
        except AmbiguousError:
            pass
        except InputError:
            if not self._skips_bad_cells:
                raise
            self._bad_cells.add(cell)
        self._places.append((line, column))
        return self.setdefault(cell, len(self) + 1)

    def _units(self, cell: str, mark: str | None) -> float:
        """A cell's number under this decimal mark, or `BLANK`, `UNKNOWN` or `CLOSED`."""
        if self._allows_blanks and fold(cell) in ("", "-"):
            return BLANK
        if is_unknown(cell) or cell in self._bad_cells:
            return UNKNOWN
        if _CLOSED.fullmatch(fold(cell)):
            return CLOSED
        value = parse_number(cell, mark)
        if abs(value) > MAX_UNITS:
            raise InputError(f"{quote(cell)} is not a number of units from 0 to {MAX_UNITS:,}")
        return value

    def _are_whole(self, mark: str) -> bool:
        try:
            return not any(self._units(cell, mark) % 1 for cell in self)
        except InputError:
            return False

    def _decimal_mark(self) -> str | None:
        """The mark that the cells show, or else the only one that makes all of them whole."""
        if shown := find_mark(self, None):
            return shown
        # Units mostly come whole, which settles 1,234 though not 1,000.
        whole = list(filter(self._are_whole, find_mark(self, self._table.separator) or ".,"))
        return whole[0] if len(whole) == 1 else None

    def read(self, mark: str | None, notices: list[Notice]) -> np.ndarray:
        """The units of each cell by its number, as integers if all are whole."""
        mark = mark or self._decimal_mark()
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
            notices.append(
                note(
                    "fractions",
                    f"Counts such as {quote(fractions[0])} are not whole, and are added up as they "
                    "are.",
                )
            )
        return np.array([0, *units], float if fractions else np.int32)

    def mark_placeholders(self, counts: np.ndarray, notices: list[Notice]) -> None:
        """Make a count such as 999 unknown, if it stands far above all the others."""
        for cell in filter(_NINES.fullmatch, self):
            is_code = counts == int(cell)
            others = abs(counts[(counts > CLOSED) & ~is_code])
            if len(others) < _FEWEST_COUNTS:
                continue
            if abs(int(cell)) > max(5 * np.quantile(others, 0.9), 90):
                counts[is_code] = UNKNOWN
                notices.append(
                    note(
                        "missing-code",
                        f"{self._table.place(*self._places[self[cell] - 1])}: {cell} is taken for "
                        "the code of a missing count.",
                        "If it is so many units, pass " + TRUST_COUNTS + ".",
                    )
                )
