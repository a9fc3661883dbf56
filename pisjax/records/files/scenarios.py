"""A table with a row a scenario, and columns named like the flags."""

import dataclasses
import itertools
import re
from collections.abc import Callable, Collection, Mapping

from pisjax._support.errors import FileError, InputError
from pisjax._support.messages import Message, Name, message_of
from pisjax._support.notices import Level, Notice, WithNotices, warning
from pisjax._support.text import fold, key, tidy
from pisjax._support.writing import Path
from pisjax.records.files.delimited import Line
from pisjax.records.files.numbers import (
    AmbiguousError,
    Boolean,
    Numeric,
    find_mark,
    is_ambiguous,
    parse_number,
)
from pisjax.records.files.options import ReadOptions
from pisjax.records.files.scenario_columns import (
    FieldColumn,
    Headings,
    check_near_misses,
    check_required,
    field_columns,
    time_unit_of,
)
from pisjax.records.files.table import TIME_UNITS, Table, is_total, is_unit, open_table

MAX_SCENARIOS = 100_000


@dataclasses.dataclass(frozen=True)
class Scenario:
    """One good row.

    Attributes:
        line: Its line in the file.
        place: The file and the line in words, to open a message with.
        values: Its numbers by field name, with the defaults filled in.
        carried: The text of its other columns, by their names as written.
        mark: The file's decimal mark, if it shows one.
        parsed: The carried cells that are surely numbers or booleans. None is a gap among those.
        is_short: Whether the row ends before the header does.
    """

    line: int
    place: str
    values: dict[str, float]
    carried: dict[str, str]
    mark: str | None = None
    parsed: dict[str, float | bool | None] = dataclasses.field(default_factory=dict)
    is_short: bool = False

    def with_place(self, message: str) -> str:
        """A message about this scenario, after its file and line if it has those."""
        return f"{self.place}: " + message if self.place else message

    def text(self, column: str) -> str | None:
        """A carried cell by its heading in any spelling, if there is such a column."""
        for heading, cell in self.carried.items():
            if key(heading) == key(column):
                return str(cell)
        return None

    def number(self, name: str) -> float | None:
        """A carried cell as a number, if it is one."""
        try:
            return parse_number(self.carried.get(name, ""), self.mark or ".", fraction=True)
        except InputError:
            return None


@dataclasses.dataclass(frozen=True)
class ScenarioFile(WithNotices):
    """A scenario table as read.

    Attributes:
        rows: The good rows, in order.
        columns: The known fields that the file has a column for.
        problems: A message for each fault of a bad row, with its line and column.
        notices: Warnings that cost no row.
        time_unit: The unit of time that the headings or a column `time_unit` name, if any do.
    """

    rows: list[Scenario]
    columns: tuple[str, ...]
    problems: list[str]
    notices: list[Notice]
    time_unit: str | None


def read_scenarios(
    path: Path,
    numeric: Collection[str],
    *,
    required: Collection[str] = (),
    optional: Collection[str] = (),
    blanks: Collection[str] = (),
    fractions: Collection[str] = (),
    aliases: Mapping[str, str] | None = None,
    is_foreign: Callable[[str], bool] = lambda heading: False,
    is_number: Callable[[str], bool] = lambda heading: False,
    warn_only: Collection[str] = (),
    defaults: Mapping[str, float | None] | None = None,
    check: Callable[[dict[str, float]], object] | None = None,
    options: ReadOptions | None = None,
    most: tuple[int, str] | None = None,
) -> ScenarioFile:
    """Read a CSV, xlsx or JSON table of scenarios.

    Args:
        path: The file.
        numeric: The field names to read as numbers. Other columns are carried as text.
        required: Those that need a column or a default.
        optional: Those for which an empty cell means "not set", and is left out of `values`.
            Elsewhere an empty cell with no default makes a bad row.
        blanks: What else counts as an empty cell there, such as a dash.
        fractions: Those that may be written as percentages.
        aliases: Other headings, and the field that each stands for.
        is_foreign: Whether a heading is known to be something else, and so is no slip.
        is_number: Whether a carried column is known to hold numbers.
        warn_only: Those whose name with more words, as a heading, is only a warning. A table
            that was stored before the field existed may have such a column.
        defaults: The flags that the user gave. They fill missing columns and empty cells.
            Entries of None are ignored.
        check: Called with each row's values. Its InputError makes the row a bad one.
        options: Settles what the file leaves ambiguous.
        most: The limit on the rows, and what they are, if they are not scenarios.

    Raises:
        FileError: If the fault is the whole file's: it is unreadable, ambiguous or too large, or
            a column is missing, repeated or misspelled.
    """
    options = options or ReadOptions()
    flags = {name: value for name, value in (defaults or {}).items() if value is not None}
    headings = Headings(numeric, aliases or {}, is_foreign)
    expected = "columns named like the flags, such as " + " and ".join([*required, *numeric][:2])
    faults: list[tuple[int, str]] = []
    with open_table(path, headings.is_known, expected, options) as table:
        rows = _rows_within_limit(table, faults, most)

    columns = field_columns(table, headings)
    notices = check_near_misses(table, headings, columns, flags, warn_only)
    check_required(table, required, {*columns, *flags})
    if table.encoding_notice:
        notices.append(dataclasses.replace(table.encoding_notice, level=Level.WARNING))
    if len(rows) > 1 and all(map(is_unit, rows[0][1])):
        _, units = rows.pop(0)
        for column in columns.values():
            column.unit += " " + fold(units[column.index])
    if len(rows) > 1 and is_total(rows[-1][1]):
        line, _ = rows.pop()
        notices.append(
            warning(
                "total-rows",
                f"{table.place(line)} is left out as a row of totals. "
                "If it is a scenario, give it another name",
            )
        )
    if not rows and not faults:
        raise FileError(f"{table.name} has a header but no scenarios below it")
    time_unit = time_unit_of(table, columns, fractions)
    carried = _carried_columns(table, rows, {column.index for column in columns.values()})
    numbers = [cells[column.index] for _, cells in rows for column in columns.values()]
    mark = _decimal_mark(numbers, table.separator, options)
    reader = _RowReader(table, columns, mark, flags, optional, blanks, fractions, check)

    good = []
    for line, cells in rows:
        values, messages = reader.read(line, cells)
        faults += [(line, message) for message in messages]
        if not messages:
            texts = {name: _carried_cell(cells, index) for name, index in carried.items()}
            is_short = line in table.short_lines
            good.append(Scenario(line, table.place(line), values, texts, mark, is_short=is_short))
    for name in carried:
        _parse_carried(good, name, is_number(name), table.separator)
    problems = [message for _, message in sorted(faults, key=lambda fault: fault[0])]
    return ScenarioFile(good, tuple(columns), problems, notices, time_unit or _stated_unit(good))


def _decimal_mark(cells: list[str], separator: str | None, options: ReadOptions) -> str | None:
    """The user's decimal mark, or the one that the cells show. None if there is neither."""
    if options.decimal and not options.only_if_ambiguous:
        return options.decimal
    shown = find_mark(cells, separator)
    if shown is None and options.decimal and any(map(is_ambiguous, cells)):
        return options.decimal
    return shown


def _rows_within_limit(
    table: Table, faults: list[tuple[int, str]], most: tuple[int, str] | None
) -> list[Line]:
    """The table's rows. The line and the message of each malformed one are added to `faults`."""
    if most is None:
        limit, things, spare = MAX_SCENARIOS, "scenarios", 0
        remedy = ". Split it, or use pisjax sweep for a grid"
    else:
        (limit, things), remedy = most, ""
        spare = 2  # under a small limit, a row of units and one of totals must not count
    stream = table.rows(lambda line, message: faults.append((line, message)))
    rows = list(itertools.islice(stream, limit + spare + 1))
    if len(rows) + len(faults) > limit + spare:
        raise FileError(
            f"{table.name} has more than {limit:,} {things}, which is the limit{remedy}"
        )
    return rows


@dataclasses.dataclass(frozen=True)
class _RowReader:
    """Reads the numbers in a table's rows. Most attributes are arguments of `read_scenarios`."""

    table: Table
    columns: Mapping[str, FieldColumn]
    mark: str | None
    flags: Mapping[str, float]
    optional: Collection[str]
    blanks: Collection[str]
    fractions: Collection[str]
    check: Callable[[dict[str, float]], object] | None

    def read(self, line: int, cells: list[str]) -> tuple[dict[str, float], list[str]]:
        """A row's values with the flags filled in, and a message for each of its faults."""
        values, faults = dict(self.flags), []
        for name, column in self.columns.items():
            cell = cells[column.index]
            if tidy(cell) in ("", *self.blanks) and (name in self.flags or name in self.optional):
                continue
            try:
                values[name] = parse_number(
                    cell, self.mark, fraction=name in self.fractions, in_percent="%" in column.unit
                )
            except AmbiguousError as error:
                place = self.table.place(line, column.index)
                raise FileError(f"{place}: " + message_of(error)) from None
            except InputError as error:
                faults.append(f"{self.table.place(line, column.index)}: {error}")
        if self.check is not None and not faults:
            try:
                self.check(values)
            except InputError as error:
                faults.append(self._worded(error, line, cells))
        return values, faults

    def _worded(self, error: InputError, line: int, cells: list[str]) -> str:
        """A row's fault, which names a field as its column if the row gave its value."""
        filled = {name: x.index for name, x in self.columns.items() if tidy(cells[x.index])}
        parts = (
            part.field if isinstance(part, Name) and part.field in filled else part
            for part in message_of(error).parts
        )
        return Message(f"{self.table.place(line, filled.get(error.field or ''))}: ", *parts)


def _stated_unit(rows: list[Scenario]) -> str | None:
    """The unit of time in a column `time_unit`, if all rows have the same."""
    stated = {TIME_UNITS.get(fold(row.text("time_unit") or "")) for row in rows}
    return stated.pop() if len(stated) == 1 else None


def _carried_columns(table: Table, rows: list[Line], numeric: set[int]) -> dict[str, int]:
    """The columns of no field, under distinct names. One with no name needs a value to count."""
    carried: dict[str, int] = {}
    used = {index for _, cells in rows for index, cell in enumerate(cells) if tidy(cell)}
    headed = {index for index, heading in enumerate(table.header) if heading}
    for index in sorted((used | headed) - numeric):
        name = table.header[index] if index in headed else f"column {index + 1}"
        while name in carried:
            name += f" ({index + 1})"
        carried[name] = index
    return carried


def _carried_cell(cells: list[str], index: int) -> str:
    """A cell's tidy text. A number or a boolean of the file's own stays marked as one."""
    cell = cells[index] if index < len(cells) else ""
    return cell if isinstance(cell, Numeric | Boolean) else tidy(cell)


def _parse_carried(rows: list[Scenario], name: str, is_known: bool, separator: str | None) -> None:
    """Fill in `parsed` for a carried column, which `is_known` to hold numbers or else may not."""
    holds_numbers = is_known or (
        separator is not None and _is_surely_numbers(rows, name, separator)
    )
    for row in rows:
        cell = row.carried[name]
        if isinstance(cell, Boolean):
            row.parsed[name] = cell.lower() == "true"
        elif holds_numbers or isinstance(cell, Numeric):
            value = _carried_number(row, name)
            if value is not None:
                row.parsed[name] = value
    if holds_numbers or any(name in row.parsed for row in rows):
        for row in rows:
            if not row.carried[name]:
                row.parsed[name] = None


def _is_surely_numbers(rows: list[Scenario], name: str, separator: str) -> bool:
    """Whether a CSV's column holds numbers, though 12, 007 or 1.10 may be a site's code.

    It needs a fraction, and no cell that its number would spell otherwise.
    """
    filled = [(row, _carried_number(row, name)) for row in rows if row.carried[name]]
    return any(isinstance(value, float) for _, value in filled) and all(
        value is not None and str(value) == row.carried[name] and (row.mark or separator == ",")
        for row, value in filled
    )


def _carried_number(row: Scenario, name: str) -> float | None:
    """A carried cell as a number, and as an integer with all its digits if it is written as one."""
    value = row.number(name)
    if value is not None and re.fullmatch(r"-?\d{1,300}", row.carried[name]):
        return int(row.carried[name])
    return value
