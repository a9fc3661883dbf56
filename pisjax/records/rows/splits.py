"""Columns that split the rows, as sites and components do: choosing, dividing and pooling."""

import array
import dataclasses
import functools
import itertools
from collections.abc import Callable, Iterable, Sequence

import numpy as np

from pisjax._support.errors import FileError
from pisjax._support.messages import Message, named
from pisjax._support.text import fold, tidy, words
from pisjax.model.type_names import name_key, rh_sign, type_key
from pisjax.records.columns.sample import number_in
from pisjax.records.columns.words import NO, PLACES_AND_PRODUCTS, STATUSES, YES, is_unknown
from pisjax.records.files.table import Table
from pisjax.records.options import by_is, where_is
from pisjax.records.privacy import may_show, shown
from pisjax.records.streams import MAX_STREAMS

_MOST_VALUES, _MOST_NAMED_VALUES = 200, 30_000  # a column with more holds remarks or serial numbers
_CODES = {"id", "code", "no", "number"}
_ROWS_TO_A_MARK = 10_000  # if remarks have had none by then, they are no longer looked at


def column_of(table: Table, heading: str) -> int | None:
    """The place of the column with this heading in any spelling, if there is one."""
    keys = [name_key(name) for name in table.header]
    return keys.index(name_key(heading)) if heading and name_key(heading) in keys else None


def _rh_key(text: str) -> str:
    return rh_sign(text) or fold(text)


class Filter(dict[str, bool]):
    """Whether to keep a row, by its cell in one column. It remembers every cell that it meets."""

    def __init__(self, table: Table, column: int, values: Sequence[str], is_rh: bool) -> None:
        self.table, self.column, self._asked = table, column, values
        self._key = _rh_key if is_rh else type_key
        self._wanted = set(map(self._key, values))

    def __missing__(self, cell: str) -> bool:
        self[cell] = self._key(cell) in self._wanted
        return self[cell]

    def found(self) -> dict[str, str]:
        """The values that it has met, by their keys."""
        texts = (tidy(cell) for cell in self)
        return {self._key(text): text for text in texts}

    def unmatched(self) -> set[str]:
        """The values that were asked for, and that it has not met."""
        found = self.found()
        return {value for value in self._asked if self._key(value) not in found}


def refuse_unmatched(heading: str, filters: Sequence[Filter]) -> None:
    """Raise if a value that was asked for is in no file."""
    unmatched = set.intersection(*(filter_.unmatched() for filter_ in filters))
    if not unmatched:
        return
    found = {k: text for filter_ in filters for k, text in filter_.found().items()}
    message = where_is(heading, min(unmatched))
    message += f" matches no row. The column has {shown(heading, sorted(found.values()), 30)}"
    if any(filter_.table.encoding_notice for filter_ in filters):
        message += ". If those are misspelt, name the file's code page with " + named("encoding")
    raise FileError(message)


def numbered_values(texts: Iterable[str]) -> tuple[list[str], list[int]]:
    """The distinct texts in their first spelling, and the place of each text among them."""
    distinct: list[str] = []
    place_of: dict[str, int] = {}
    places = []
    for text in texts:
        place = place_of.setdefault(fold(text), len(distinct))
        if place == len(distinct):
            distinct.append(text)
        places.append(place)
    return distinct, places


class Coder(dict[str, int]):
    """Numbers the cells of one column as a file is read.

    A column with too many values is no split, but may still mark rows of totals or of waste. So
    from then on, only cells that are `marked` get numbers of their own. A column that
    `may_be_stock` keeps more values, since each of its numbers matters.
    """

    def __init__(
        self,
        heading: str,
        column: int,
        is_asked_for: bool,
        may_be_stock: bool,
        marked: Callable[[str], bool],
    ) -> None:
        self.heading, self.column, self.codes = heading, column, array.array("H")
        self._is_asked_for, self._marked = is_asked_for, marked
        self.is_named = is_asked_for or not PLACES_AND_PRODUCTS.isdisjoint(words(heading))
        self._most = _MOST_NAMED_VALUES if self.is_named or may_be_stock else _MOST_VALUES
        self._has_marks, self.is_dropped = marked(heading), False
        self._is_headed_by_a_mark = self._has_marks

    def __missing__(self, cell: str) -> int:
        is_marked = self._marked(cell)
        self._has_marks |= is_marked
        if len(self) > self._most and not (is_marked and len(self) < 2 * self._most):
            self.is_dropped = not self._has_marks and len(self.codes) > _ROWS_TO_A_MARK
            is_set = self._is_headed_by_a_mark and fold(cell) not in NO  # as in `Cancelled at`
            return self.setdefault("*" if is_set else "", len(self))
        return self.setdefault(cell, len(self))

    def split(self, in_each_row: np.ndarray) -> "Split | None":
        """The column as a split of the entries, unless it has too many values and no marks.

        `in_each_row` has the number of entries of each row.
        """
        is_full = len(self) > self._most
        if is_full and not self._has_marks:
            return None
        values, same = numbered_values(map(tidy, self))
        codes = np.repeat(np.array(same, np.uint16)[np.asarray(self.codes)], in_each_row)
        return Split(self.heading, values, codes, self.is_named, is_full, self._is_asked_for)


@dataclasses.dataclass(frozen=True)
class Split:
    """A column that may split the rows.

    Attributes:
        values: Its distinct cells.
        codes: For each entry, the place of its cell among those.
        is_named: Whether its heading is that of a place or a product.
        is_remarks: Whether it has too many values to list, and serves only to find marked rows.
        is_asked_for: Whether the user wants a result for each of its values.
    """

    heading: str
    values: list[str]
    codes: np.ndarray
    is_named: bool
    is_remarks: bool = False
    is_asked_for: bool = False

    def among(self, entries: np.ndarray) -> list[str]:
        """The values that these entries have."""
        return [self.values[code] for code in np.flatnonzero(np.bincount(self.codes[entries]))]

    @property
    def is_product(self) -> bool:
        return not {"component", "product", "item"}.isdisjoint(words(self.heading))

    @property
    def is_status(self) -> bool:
        return any(word in STATUSES or word.endswith("status") for word in words(self.heading))

    @functools.cached_property
    def is_numeric(self) -> bool:
        texts = (value for value in self.values if not is_unknown(value))
        return not any(letter.isalpha() for value in texts for letter in value)

    @functools.cached_property
    def numbers(self) -> np.ndarray:
        """Each value as a number, or NaN."""
        return np.array([number_in(value) for value in self.values])

    @functools.cached_property
    def is_set(self) -> np.ndarray:
        """For each value, whether it is something other than a no or an empty cell."""
        return np.array([fold(x) not in NO and not is_unknown(x) for x in self.values])

    @functools.cached_property
    def is_flag(self) -> bool:
        """Whether it has just a yes and a no, or one value and empty cells."""
        if self.is_remarks or self.is_set.all() or not self.is_set.any():
            return False
        others = [fold(value) for value in itertools.compress(self.values, self.is_set)]
        is_one_word = len(self.values) == 2 and "" in self.values and not self.is_numeric
        return is_one_word or YES.issuperset(others)

    def divides(self, stream: np.ndarray, day: np.ndarray) -> bool:
        """Whether some stream has rows with different values here, that are added up.

        A weekday's name goes with the date. Numbers are labels only if the same few come back on
        each day, as the codes of sites do and counts do not.
        """
        is_plain = self.is_named and (len(words(self.heading)) == 1 or not self.is_numeric)
        cell = stream.astype(np.int64) if is_plain and not self.is_numeric else _cells(stream, day)
        pairs = np.unique(cell * len(self.values) + self.codes)
        most = int(np.bincount(pairs // len(self.values)).max())
        if (self.is_numeric or self.is_flag) and not is_plain:
            is_coded = self.is_named and _CODES.intersection(words(self.heading))
            is_table = len(pairs) >= 0.7 * len(cell) and most == len(self.values)
            is_table = is_table and len(pairs) >= 0.8 * most * len(np.unique(cell))
            return most > 1 and bool(is_coded or is_table)
        return most > 1

    def remedy(self) -> Message:
        """The advice on how to take the values one by one."""
        example = "VALUE"
        if may_show(self.heading, self.values):
            example = next(filter(None, self.values))
        one, each = where_is(self.heading, example), by_is(self.heading)
        return "Keep one with " + one + ", or fit each with " + each


def _cells(stream: np.ndarray, day: np.ndarray) -> np.ndarray:
    """A number for each stream on each day."""
    return (day - day.min(initial=day.max(initial=0))).astype(np.int64) * MAX_STREAMS + stream
