"""A unit is requested, issued and then transfused. Only one of those stages may count as demand."""

import collections
from collections.abc import Collection, Iterable, Sequence

import numpy as np

from pisjax._support.errors import FileError
from pisjax._support.text import fold, listed, words
from pisjax.records.columns.sample import Column
from pisjax.records.columns.vocabulary import Vocabulary
from pisjax.records.columns.words import REQUESTED
from pisjax.records.options import IGNORE, REQUEST, RETURN, TRUST_COUNTS, event_named

_USED_UP = {"transfused", "transfusion", "transfusions", "administered", "consumed"}
_STAGES = (REQUESTED, {"issued", "issue", "issues", "dispensed"}, _USED_UP)
_FEWEST_UNITS = 5


class Stages:
    """What the first rows show of the events that count as demand.

    Args:
        name: The table's, for messages.
        vocabulary: The user's words.
        event: The column of events, if there is one.
        requests: The columns of counts whose headings make them demand.
        others: The unread columns, of which one may number the units.
    """

    def __init__(
        self,
        name: str,
        vocabulary: Vocabulary,
        event: Column | None,
        requests: Sequence[Column],
        others: Iterable[Column],
    ) -> None:
        self._name, self._vocabulary, self._requests = name, vocabulary, requests
        self._events = [fold(cell) for cell in event.cells] if event else []
        self._units: dict[str, set[str]] = collections.defaultdict(set)  # by event
        numbering = next(filter(self._numbers_units, others), None) if event else None
        if numbering is not None:
            for word, unit in zip(self._events, numbering.cells, strict=False):
                self._units[word].add(unit)

    def _numbers_units(self, column: Column) -> bool:
        """Whether a column numbers the units: it has codes, and few come twice with one event."""
        is_code = column.is_identifier or column.is_serial or column.is_text
        is_code &= all(any(map(str.isdigit, cell)) for cell in column.filled) and not column.is_date
        pairs = set(zip(self._events, column.cells, strict=True))
        return is_code and len(pairs) >= 0.8 * len(column.cells)

    def _with_meaning(self, meaning: int) -> list[str]:
        """The words in the column of events that have this meaning."""
        known = filter(self._vocabulary.is_event, dict.fromkeys(self._events))
        return [word for word in known if self._vocabulary.event(word) == meaning]

    def _units_of(self, meaning: int) -> set[str]:
        """The numbers of the units that have an event with this meaning."""
        return {unit for word in self._with_meaning(meaning) for unit in self._units.get(word, ())}

    @property
    def excludes_returns(self) -> bool:
        """Whether the demand is of a stage that a returned unit never reached."""
        names = self._with_meaning(REQUEST) + [column.heading for column in self._requests]
        if names and all(_USED_UP.intersection(words(name)) for name in names):
            return True
        returned = self._units_of(RETURN)
        counted, ignored = (len(returned & self._units_of(x)) for x in (REQUEST, IGNORE))
        return ignored > 2 * counted

    def refuse_double_counts(self, events: Collection[str]) -> None:
        """Refuse to add up two stages of the same units. `events` are all that count as demand."""
        if self._vocabulary.trusts_counts:
            return
        units = [self._units[word] for word in self._with_meaning(REQUEST) if word in self._units]
        units = sorted((x for x in units if len(x) >= _FEWEST_UNITS), key=len)
        if len(units) > 1:
            is_double = 2 * len(units[-2] & units[-1]) > len(units[-2])
        else:
            is_double = _stages_among(events) > 1
        headings = [column.heading for column in self._requests if column.words]
        if len(headings) == 2 and _stages_among(headings) == 2:
            less, more = sorted((np.nan_to_num(x.numbers) for x in self._requests), key=np.sum)
            is_double, events = (less <= more).all() and 2 * less.sum() > more.sum(), headings
        if is_double:
            raise FileError(
                f"{self._name} has {listed(events)} as demand, which would count a unit at each "
                "of those stages. Name only the earliest as requested, and leave out the others "
                "with "
                + event_named(IGNORE, *sorted(events, key=_stage)[1:])
                + ". If they are different units, pass "
                + TRUST_COUNTS
            )


def _stage(name: str) -> int:
    """The place in `_STAGES` of an event's name, or -1."""
    return next((n for n, stage in enumerate(_STAGES) if stage.intersection(words(name))), -1)


def _stages_among(names: Iterable[str]) -> int:
    """How many different stages these names of events stand for."""
    return len(set(map(_stage, names)) - {-1})
