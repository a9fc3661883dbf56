"""Rows that are no records: rows of totals or of units, and rows that cannot be read."""

import collections
import re

from pisjax._support.errors import FileError, InputError
from pisjax._support.messages import Message, joined, message_of, named
from pisjax._support.notices import Notice, note
from pisjax._support.text import tidy, words
from pisjax.records.columns.layout import Layout
from pisjax.records.files.table import Table, is_total, is_unit
from pisjax.records.privacy import looks_identifying, names_people, without_cell

_SHOWN = 10
_FEW = 0.02  # of the counts
_MOST_EVENTS = 12  # a column with more holds remarks


class BadRows:
    """Collects a table's bad rows, and then refuses the table or notes that they are left out.

    Args:
        table, layout: The table, and the roles of its columns.
        may_skip: Whether the user lets a few bad rows be left out.
        left_out: Gains the number of rows for each reason.
        notices: Gains what is passed over.

    Attributes:
        has_records: Whether a good row has been met, which the reader of the rows sets.
    """

    def __init__(
        self,
        table: Table,
        layout: Layout,
        may_skip: bool,
        left_out: collections.Counter[str],
        notices: list[Notice],
    ) -> None:
        self._table, self._layout, self._may_skip = table, layout, may_skip
        self._left_out, self._notices = left_out, notices
        self._messages: list[str] = []
        self._count = self._first_line = 0
        self.has_records = False

    def pass_over(self, line: int, cells: list[str], column: int | None, error: InputError) -> None:
        """Deal with a row whose cell in `column` could not be read."""
        layout = self._layout
        if is_total(cells[index] for index in (0, *layout.dating.columns)):
            if not self._left_out["a total"]:
                text = f"Rows of totals are left out, first {self._table.place(line)}."
                self._notices.append(note("total-rows", text))
            self._left_out["a total"] += 1
        elif self.has_records or not all(map(is_unit, cells)):
            is_moved = layout.register and column in layout.dating.columns
            place = self._table.place(line, None if is_moved else column)
            message = message_of(error)
            if column is not None and not self._may_quote(column, cells[column]):
                message = without_cell(message, cells[column])
            self.reject(line, f"{place}: " + message)

    def _may_quote(self, column: int, cell: str) -> bool:
        """Whether a bad cell is plainly no name or patient's number that has slipped into it."""
        if column != self._layout.event:
            has_word = re.search(r"[^\W\d_]{2}|[^\x00-\u024f]", cell)
            return cell.startswith(("=", "#")) or not (has_word or re.search(r"\d{6}", cell))
        events = self._table.sample(column)
        if names_people(self._table.header[column]) or len(set(events)) > _MOST_EVENTS:
            return False
        return not looks_identifying(cell) and (
            len(words(cell)) == 1 or events.count(tidy(cell)) > 1
        )

    def reject(self, line: int, message: str) -> None:
        """Count a bad row, and stop at more than can be shown, unless they may be skipped."""
        self._count += 1
        self._first_line = self._first_line or line
        self._left_out["unreadable"] += 1
        if self._count <= _SHOWN:
            self._messages.append(message)
        elif not self._may_skip:
            self.report()

    def report(self) -> None:
        """Refuse the table for its bad rows or for having no good ones, or else note the bad."""
        if self._messages and not (self._may_skip and self.has_records):
            these = "these rows" if self._count <= _SHOWN else "these rows, and more,"
            opening = Message(f"{these} cannot be read.")
            if not self._may_skip:
                skip = named("skip_bad_rows", keyword="skip_bad_rows=True")
                opening += " Mend them. " + skip + " leaves out a few, which may lower the rates."
            raise FileError(joined("\n", [opening, *self._messages]))
        if self._messages:
            text = (
                f"Bad rows left out: {self._count:,}, so the rates may be too low. "
                f"The first is {self._table.place(self._first_line)}."
            )
            self._notices.append(note("bad-rows", text))
        if not self.has_records:
            raise FileError(f"{self._table.name} has a header but no records below it")

    def refuse_too_many(self, counts: int) -> None:
        """Refuse more bad rows than may be skipped beside so many good counts."""
        if self._count > max(_SHOWN, _FEW * counts):
            many = f"{self._count:,} rows cannot be read, too many to leave out. Mend them."
            raise FileError(joined("\n", [many, *self._messages]))
