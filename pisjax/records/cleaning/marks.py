"""Rows that another column marks as no demand or supply: by a flag, a status or a remark.

A mark whose meaning is plain, as in `Cancelled`, leaves its rows out. A flag or a status that tells
the rows of one day apart, and is not known to be harmless, is asked about: no shape tells a flag
for cancelled orders from one for urgent ones.
"""

import datetime

import numpy as np

from pisjax._support.errors import FileError
from pisjax._support.messages import Message, in_prose
from pisjax._support.notices import Notice, note
from pisjax._support.text import fold, listed, quote, words
from pisjax.model.type_names import is_blood_group
from pisjax.records.columns.vocabulary import Vocabulary
from pisjax.records.columns.words import (
    BALANCE,
    RAN_OUT,
    UNMET,
    WASTE,
    YES,
    is_harmless,
    is_served,
    mark_in,
    without_marks,
)
from pisjax.records.options import (
    IGNORE,
    REQUEST,
    column_ignored,
    column_named,
    event_named,
    where_is,
)
from pisjax.records.privacy import is_about_people, may_show, shown
from pisjax.records.rows.source import Source
from pisjax.records.rows.splits import Split

_VERSIONS = {"version", "revision", "amendment"}
_FILLERS = {
    *("stock", "inventory", "order", "unit", "units", "qty", "time", "entry", "is", "was", "flag"),
    *("at", "on", "by", "date", "reason"),
}
_OPEN, _CLOSED = {"open", "geöffnet", "ouvert", "abierto"}, {"closed", "holiday", "geschlossen"}
_NEGATIONS = {"not", "no", "non", "never", "nicht"}
_MISSING = {"missing", "unknown", "unrecorded"}
_RARE = 0.25  # of the rows
_DATED_HOLIDAYS = {(1, 1), (5, 1), (12, 25)}
_BEYOND_CHANCE = 4  # standard errors
_WIDE = 0.2  # with such a share of zeros, the rows are of several products side by side


def drop_marked_rows(source: Source, vocabulary: Vocabulary, notices: list[Notice]) -> None:
    """Leave out the rows that the user ignores, and those that are plainly no demand or supply.

    Raises:
        FileError: If a column may mark such rows, and does not say so plainly.
    """
    columns = [
        _Marks(source, split, vocabulary, notices)
        for split in source.entries.splits.values()
        if not vocabulary.has_role(split.heading)
    ]
    for column in columns:
        column.drop_ignored()
        column.drop_plain()
    for column in columns:  # one column may have settled what another would ask
        column.ask()


def explain_zeros(source: Source) -> None:
    """Mark the zeros that a flag explains: the place was closed, or the count is missing."""
    entries = source.entries
    for split in entries.splits.values():
        said = set(words(split.heading))
        if split.is_flag and said & (_OPEN | _CLOSED):
            is_closed = ~split.is_set if said & _OPEN else split.is_set
            entries.is_closed[is_closed[split.codes] & (entries.units == 0)] = True
        elif split.is_flag and said & _MISSING:
            is_missing = split.is_set[split.codes] & (entries.units == 0)
            entries.is_unknown[is_missing] = entries.is_blank[is_missing] = True


class _Marks:
    """What one column of one file says of its rows, value by value."""

    def __init__(
        self, source: Source, split: Split, vocabulary: Vocabulary, notices: list[Notice]
    ) -> None:
        self._source, self._split = source, split
        self._vocabulary, self._notices = vocabulary, notices
        self._place = f"column {quote(split.heading)} of {source.name}"
        # A flag that is set says what its heading says, and so does any cell of `Cancelled at`.
        mark = mark_in(split.heading)
        self._is_flag = split.is_flag or bool(
            mark and not BALANCE.search(mark) and not split.is_set.all()
        )
        self._texts = list(split.values)
        for code, value in enumerate(split.values):
            is_yes = fold(value) in YES and (split.is_flag or len(split.values) == 1)
            if is_yes or (mark and self._is_flag and split.is_set[code]):
                self._texts[code] = split.heading
        self._marks = list(map(mark_in, self._texts))
        if is_about_people(split.heading):  # a patient who expired was transfused all the same
            self._marks = ["" if WASTE.search(mark) else mark for mark in self._marks]
        self._is_answered = split.is_asked_for or any(map(vocabulary.ignores, self._texts))

    def _counted(self, codes: list[int] | None = None) -> np.ndarray:
        """Whether each entry adds units to a stream, and has one of these values."""
        entries = self._source.entries
        found = entries.is_kept & (entries.units > 0) & ~entries.is_aside
        if self._source.layout.register.is_of_bags:  # a bag that expired was received all the same
            found &= entries.stream % 2 == REQUEST
        return found if codes is None else found & np.isin(self._split.codes, codes)

    def _marked(self, code: int) -> np.ndarray:
        """The entries on which this value's mark bears."""
        source, mark = self._source, self._marks[code]
        found = self._counted([code])
        if WASTE.search(mark):
            found &= source.entries.stream % 2 == REQUEST
        is_comment = self._is_flag or not self._is_only_a_mark(code)
        if is_comment and not BALANCE.search(mark) and found.any() and source.is_daily_table:
            found[:] = False  # it tells of something that happened on that day
        return found

    def _is_only_a_mark(self, code: int) -> bool:
        """Whether a value says nothing but its mark, as `Cancelled order` does."""
        rest = words(without_marks(self._texts[code]))
        if self._split.is_status:
            return _NEGATIONS.isdisjoint(rest)
        return _FILLERS.issuperset(rest)

    def drop_ignored(self) -> None:
        """Leave out the rows whose cell has a word that the user ignores."""
        codes = [code for code, text in enumerate(self._texts) if self._vocabulary.ignores(text)]
        if not codes:
            return
        entries = self._source.entries
        is_void = (entries.units < 0) & ~entries.is_aside & np.isin(self._split.codes, codes)
        ignored = self._counted(codes) | is_void
        if ignored.any():
            self._source.leave_out(ignored, "ignored")
            self._notices.append(
                note(
                    "marked-rows",
                    "Rows with a word of "
                    + event_named(IGNORE)
                    + f" in {self._place} are left out.",
                )
            )

    def drop_plain(self) -> None:
        """Leave out the rows whose cell is a mark and nothing else."""
        entries, found, units = self._source.entries, [], 0.0
        for code, mark in enumerate(self._marks):
            if not mark or not self._is_only_a_mark(code) or self._split.is_asked_for:
                continue
            # A row that says `Returned` may be a return, and not an issue that came back.
            if mark.startswith("return") and not (self._split.is_status or self._is_flag):
                continue
            marked, number = self._marked(code), self._split.numbers[code]
            is_of_units = self._split.is_numeric and not self._split.is_flag and number > 0
            if is_of_units and (entries.units[marked] != number).any():  # just a part of the row
                continue
            if marked.any() and not self._source.is_daily_table:
                units += entries.units[marked].sum()
                found.append(mark)
                is_void = (entries.units < 0) & ~entries.is_aside & (self._split.codes == code)
                self._source.leave_out(marked | is_void, "marked as no demand or supply")
        if found:
            self._notices.append(
                note(
                    "marked-rows",
                    f"{units:,.0f} units that {self._place} marks as "
                    f"{listed(dict.fromkeys(found))} are left out.",
                    "To count them, pass " + column_ignored(self._split.heading) + ".",
                )
            )

    def ask(self) -> None:
        """Refuse the file if the column may still mark rows that should not count."""
        split = self._split
        if split.is_asked_for:
            return
        marks = [x for code, x in enumerate(self._marks) if x and self._marked(code).any()]
        if marks:
            marks = list(dict.fromkeys(marks))
            remedy = "If not, leave them out with " + event_named(IGNORE, *marks)
            if any(mark.startswith("return") for mark in marks):
                remedy += ", or if they are returns, pass " + column_named("event", split.heading)
            raise self._question(
                f"do the rows with {listed(marks)} in {self._place} count?", remedy
            )
        is_versions = not _VERSIONS.isdisjoint(words(split.heading))
        has_two_words = len(split.values) == 2 and not split.is_numeric
        is_flag = split.is_flag or (has_two_words and not split.is_status)
        if self._is_answered or not (is_versions or split.is_status or is_flag):
            return
        counted = self._counted()
        values = split.among(counted)
        is_of_people = split.is_status and is_about_people(split.heading)
        if len(values) < 2 or is_harmless(split.heading) or split.is_named or is_of_people:
            return
        if is_versions:
            raise self._question(
                f"by {self._place}, an order may be listed once for each change to it. Does every "
                "row count?",
                "If not, export only the latest version of each order",
            )
        if is_flag:
            self._ask_about_flag(counted, values)
        elif not self._source.is_daily_table and not all(map(is_served, values)):
            unknown = [value for value in values if not is_served(value)]
            example = unknown[0] if may_show(split.heading, values) else "VALUE"
            raise self._question(
                f"{self._place} has {shown(split.heading, values)}. Does every row count?",
                "If not, name the values of those that do not, as with "
                + event_named(IGNORE, example),
            )

    def _ask_about_flag(self, counted: np.ndarray, values: list[str]) -> None:
        """Refuse the file if a flag may mark cancelled rows, or days that ran out of stock.

        `counted` says which entries add units, and `values` are those that they have.
        """
        source, split = self._source, self._split
        heading = " ".join(words(split.heading))
        if RAN_OUT.search(heading) or UNMET.search(heading) or any(self._marks):
            return
        if any(map(is_harmless, values)) or all(map(is_served, values)):
            return
        if split.is_numeric and not source.is_daily_table:
            kept = source.entries.is_kept & ~source.entries.is_aside
            is_one_count = len(source.layout.counts) == 1
            if is_one_count and (source.entries.units[kept] == 0).mean() > _WIDE:
                return
        first, codes = int(source.day.min()), split.codes[counted]
        day, is_set = source.day[counted] - first, split.is_set[codes]
        if not split.is_flag:  # of two words, a rare one is as good as a flag
            is_set = codes == np.bincount(codes).argmin()
            is_label = is_about_people(split.heading) or any(map(is_blood_group, values))
            if is_label or is_set.mean() > _RARE or source.is_daily_table:
                return
        rows, flagged = np.bincount(day), np.bincount(day, is_set)
        if (flagged == 1).mean() > 0.7 and rows.max() <= 2 * len(source.streams):
            return  # two sites have a row a day each
        is_of_whole_days = not ((flagged > 0) & (flagged < rows)).any()
        if is_of_whole_days and (source.is_daily_table or (flagged > 1).any()):
            is_demand = source.entries.stream[counted] % 2 == REQUEST
            units = np.bincount(day, source.entries.units[counted] * is_demand)
            days = np.flatnonzero(units)
            is_flagged = flagged[days] > 0
            if source.has_requests or not _may_be_stockouts(first + days, is_flagged, units[days]):
                return
            raise self._question(
                f"fewer units left the shelf on the days that {self._place} marks. Was all the "
                "demand met on those days?",
                "If the stock ran out, pass " + column_named("stockout", split.heading),
            )
        if source.is_daily_table:  # it differs between types, and no row is a single order
            return
        if not may_show(split.heading, values):
            values = ["" if "" in values else "VALUE"]
        keep = in_prose((where_is(split.heading, value) for value in sorted(values)[:2]), "or")
        raise self._question(
            f"{self._place} sets some rows apart, as a flag for cancelled orders does. Does every "
            "row count?",
            "If not, keep those that do with " + keep,
        )

    def _question(self, question: str, remedy: str) -> FileError:
        """A refusal that asks whether rows count, with the `remedy` for if they do not."""
        return FileError(
            Message(question, " ", remedy, ". If so, pass ", column_ignored(self._split.heading))
        )


def _may_be_stockouts(ordinals: np.ndarray, is_flagged: np.ndarray, units: np.ndarray) -> bool:
    """Whether the flagged days have clearly fewer units, and do not follow the calendar."""
    low, usual = units[is_flagged], units[~is_flagged]
    if min(len(low), len(usual)) < 5:
        return False
    has_own_weekday = len(np.setdiff1d(ordinals[is_flagged] % 7, ordinals[~is_flagged] % 7)) > 0
    dates = list(map(datetime.date.fromordinal, ordinals.tolist()))
    is_holiday = np.array([(date.month, date.day) in _DATED_HOLIDAYS for date in dates])
    if has_own_weekday or 2 * is_flagged[is_holiday].sum() > is_holiday.sum():
        return False
    error = np.sqrt(low.var() / len(low) + usual.var() / len(usual))
    return bool(usual.mean() - low.mean() > _BEYOND_CHANCE * error)
