"""The search for the column that has each role: the event, the date, the type and the rest.

A column has one role. It gets it by its heading if its cells do not speak against that, or by its
cells alone. Where two columns could have a role, the user chooses.
"""

from collections.abc import Collection, Mapping, Sequence

from pisjax._support.errors import FileError
from pisjax._support.messages import Message, in_prose
from pisjax._support.text import listed, quote
from pisjax.model.type_names import is_blood_group, name_key, rh_sign
from pisjax.records.columns.headings import read_heading
from pisjax.records.columns.sample import Column
from pisjax.records.columns.vocabulary import Vocabulary
from pisjax.records.columns.words import HEADINGS, ISSUED, NO_DEMAND
from pisjax.records.files.table import Table
from pisjax.records.options import column_named
from pisjax.records.privacy import names_people

_PLAIN_DATES = " ".join(HEADINGS["date"][:3]).split()
_OTHER_DATES = {"birth", "born", "expiry", "expiration", "export", "exported", "printed", "updated"}


class RoleFinder:
    """Finds a table's columns for one role after another.

    Args:
        table: Its header is looked at.
        vocabulary: The user's words.
        columns: Those that may have a role, by their places.
        reserved: The `name_key` of each heading that divides the rows into fits.

    Attributes:
        unread: The columns that have not been taken for a role.
        rivals: Once the type is found, other columns of blood groups, which must agree with it.
    """

    def __init__(
        self,
        table: Table,
        vocabulary: Vocabulary,
        columns: Mapping[int, Column],
        reserved: Collection[str],
    ) -> None:
        self._table, self._vocabulary, self._reserved = table, vocabulary, reserved
        self.unread = dict(columns)
        self.rivals: list[int] = []

    def has_plain_date(self) -> bool:
        """Whether the user has named the date, or a heading such as `Date` does."""
        headings = (name_key(column.heading) for column in self.unread.values())
        return "date" in self._vocabulary.columns or any(x in _PLAIN_DATES for x in headings)

    def refuse_people_as_types(self, column: Column) -> None:
        if names_people(column.heading) and not column.holds_blood_groups:
            raise FileError(
                f"{self._table.place(0, column.index)} may identify people, who would be named in "
                "the results as types. If it does not, give it another heading"
            )

    def has_events_in_headings(self) -> bool:
        """Whether some column of counts names its event, as `Units issued` does."""
        return any(
            read_heading(x.index, x.heading, self._vocabulary, issues=True).event is not None
            for x in self.free("event")
            if x.is_numeric and not (x.is_no_count or x.is_date)
        )

    def take(self, column: Column | None) -> int | None:
        """Mark a column as read, and give its place."""
        return None if column is None else self.unread.pop(column.index).index

    def free(self, role: str) -> list[Column]:
        """The unread columns that the user has not given another role."""
        chosen = self._vocabulary.columns
        taken = {name_key(name) for other, name in chosen.items() if other != role}
        if role == "type":
            taken.update(self._reserved)
        return [x for x in self.unread.values() if name_key(x.heading) not in taken]

    def headed(self, role: str, among: Sequence[Column] | None = None) -> Column | None:
        """The column that the user has named for a role, or that has one of its usual names."""
        chosen = self._vocabulary.columns
        if role in chosen and not chosen[role]:
            return None
        groups = [group.split() for group in HEADINGS[role]]
        if role in chosen:
            groups = [[name_key(chosen[role])]]
        if among is None or role in chosen:
            among = self.free(role)
        for names in groups:
            if found := [column for column in among if name_key(column.heading) in names]:
                return self._only(role, found)
        # One column may be named as both the date and the time.
        shared = chosen.get("date", "") if role == "time" else ""
        if role in chosen and name_key(chosen[role]) != name_key(shared):
            raise self._lacking(role, f" ({quote(chosen[role])})")
        return None

    def _only(self, role: str, columns: Sequence[Column]) -> Column:
        """The one column that could have a role, or a refusal if there are several."""
        if len(columns) > 1:
            raise self.undecided(role, [column.index for column in columns])
        return columns[0]

    def undecided(self, role: str, columns: Sequence[int]) -> FileError:
        """The refusal of a file in which several columns could have a role."""
        headings = [self._table.header[column] for column in sorted(columns)]
        remedy = "Choose with " + column_named(role)
        if len(set(map(name_key, headings))) < len(headings):
            remedy = Message("Give each its own name")
        elif role == "type":
            remedy += ". Demand is of the patient's group, and supply of the unit's"
        return FileError(
            f"{self._table.name}: any of {listed(headings)} could be the {role}. " + remedy
        )

    def _lacking(self, role: str, name: str = "") -> FileError:
        """The refusal of a file that has no column for a role."""
        table = self._table
        return FileError(
            f"{table.name} has no {role}{name} column among {listed(filter(None, table.header))}. "
            "Name it with " + column_named(role)
        )

    def event_column(self) -> Column | None:
        """The column of events, if there is one.

        That is not a `Transaction` that holds numbers, nor a `Kind` beside `Units requested`.
        """
        vocabulary, free = self._vocabulary, self.free("event")
        is_in_headings = self.has_events_in_headings()

        def may_be(column: Column) -> bool:
            words = {word for cell in column.filled for word in cell.casefold().split()}
            if any(map(vocabulary.is_event, column.filled)) or words & (ISSUED | NO_DEMAND):
                return True
            return not (is_in_headings or column.is_identifier)

        return self.headed("event", list(filter(may_be, free)))

    def date_column(self) -> Column:
        """The column that dates the rows, or the finest of those that do."""
        column = self.headed("date")
        dated = [x for x in self.free("date") if x.is_date and _OTHER_DATES.isdisjoint(x.words)]
        is_chosen = "date" in self._vocabulary.columns
        if not is_chosen and column not in dated:
            called = [x for x in dated if "date" in x.words]
            if len(called) == 1 or (dated and column is None):
                column = self._only("date", called or dated)
        if column is None:
            raise self._lacking("date")
        if is_chosen:
            return column
        # A form's `Timestamp` may say when a row was typed in, and its `Date` what it is about.
        for other in dated:
            pairs = zip(column.days, other.days, strict=True)
            apart = [min(abs(x - y) for x in a for y in b) for a, b in pairs if a and b]
            if name_key(other.heading) in _PLAIN_DATES and max(apart, default=0) > 1:
                raise self.undecided("date", [column.index, other.index])
        return column

    def type_column(self) -> Column | None:
        """The column of types. If the user has named any, it may have any heading."""
        vocabulary, free = self._vocabulary, self.free("type")
        headed = self.headed("type")
        if "type" in vocabulary.columns or not vocabulary.shelving.is_named:
            return headed
        wants_groups = any(map(is_blood_group, vocabulary.shelving.shelves))
        groups = [column for column in free if wants_groups and column.holds_blood_groups]
        holding = groups or [
            x for x in free if x.is_text and any(map(vocabulary.shelving.names, x.filled))
        ]
        in_headings = [
            column.index
            for column in free
            if vocabulary.shelving.names(
                read_heading(0, column.heading, vocabulary, issues=True).type
            )
            if column.is_numeric
        ]
        if in_headings and headed and headed in holding:
            raise FileError(
                f"{self._table.name} has types both in {quote(headed.heading)} and in its "
                "headings. Choose with "
                + in_prose((column_named("type", x) for x in (headed.heading, "")), "or")
            )
        if in_headings:
            return None
        if headed and (not holding or any(map(vocabulary.shelving.names, headed.filled))):
            chosen = headed
        elif groups:
            chosen = headed if headed in groups else max(groups, key=_has_signs)
        else:
            return self._only("type", holding) if holding else None
        self.rivals = [column.index for column in groups if column is not chosen]
        return chosen

    def rh_column(self, type_: Column) -> Column | None:
        """The column with the RhD of the groups in the column `type_`, if there is one."""
        if "rh" in self._vocabulary.columns or _has_signs(type_):
            return self.headed("rh")
        signs = [
            column
            for column in self.free("rh")
            if {"rh", "rhd", "rhesus"} & {*column.words} and any(map(rh_sign, column.cells))
        ]
        return self._only("rh", signs) if signs else self.headed("rh")


def _has_signs(column: Column) -> bool:
    """Whether some cell ends in the sign of an RhD."""
    return any(name_key(cell)[-1:] in ("+", "-") for cell in column.filled)
