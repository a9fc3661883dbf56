"""A table with a row a scenario, and columns named like the flags."""

import dataclasses
import itertools
import re
from collections.abc import Callable, Collection, Mapping

from pisjax.core.errors import FileError, InputError, Message, Name, message_of, named
from pisjax.core.text import fold, is_typo, key, quote, tidy, words
from pisjax.files.delimited import Line
from pisjax.files.numbers import AmbiguousError, Boolean, Numeric, find_mark, parse_number
from pisjax.files.options import ReadOptions
from pisjax.files.table import TIME_UNITS, Table, is_total, is_unit, open_table
from pisjax.files.writing import Path

MAX_SCENARIOS = 100_000

_WITH_UNIT = re.compile(r"(.+?) ?(?:[(\[](.*)[)\]]|(%)|[ _]((?:per[ _]|in[ _])?days?))")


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
        """A message on this scenario, led by its place if it has one."""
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
class ScenarioFile:
    """A scenario table as read.

    Attributes:
        rows: The good rows, in order.
        columns: The known fields that the file has a column for.
        problems: A message for each fault of a bad row, with its line and column.
        notes: Warnings that cost no row.
        time_unit: The unit of time that the headings or a column `time_unit` name, if any do.
    """

    rows: list[Scenario]
    columns: tuple[str, ...]
    problems: list[str]
    notes: list[str]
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
        warn_only: Those whose look-alike column is only a warning, since older tables may have one.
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
    fields = {key(name): name for name in numeric}
    fields |= {key(alias): name for alias, name in (aliases or {}).items() if name in numeric}
    expected = "columns named like the flags, such as " + " and ".join([*required, *numeric][:2])
    faults: list[tuple[int, str]] = []

    def near_miss(heading: str) -> list[str]:
        return [] if is_foreign(heading) else _near_miss(heading, numeric)

    def known(cell: str) -> bool:
        return _field(cell, fields)[0] is not None or bool(near_miss(cell))

    with open_table(path, known, expected, options) as table:
        stream = table.rows(lambda line, message: faults.append((line, message)))
        limit, things = most or (MAX_SCENARIOS, "scenarios")
        rows = list(itertools.islice(stream, limit + 3))  # two may be of units and of totals
    if len(rows) + len(faults) > limit + 2 * bool(most):
        remedy = "" if most else ". Split it, or use pisjax sweep for a grid"
        raise FileError(
            f"{table.name} has more than {limit:,} {things}, which is the limit{remedy}"
        )
    columns, units, notes = _match_columns(table, fields, near_miss, flags, required, warn_only)
    if table.encoding_note:
        notes.append(table.encoding_note)
    rows = _drop_units_and_totals(table, rows, columns, units, notes)
    if not rows and not faults:
        raise FileError(f"{table.name} has a header but no scenarios below it")
    time_unit = _time_unit(table, columns, units, fractions)
    carried = _carried_columns(table, rows, set(columns.values()))
    numbers = (cells[index] for _, cells in rows for index in columns.values())
    mark = options.decimal or find_mark(numbers, table.separator)

    good = []
    for line, cells in rows:
        values, before = dict(flags), len(faults)
        for name, index in columns.items():
            if tidy(cells[index]) in ("", *blanks) and (name in flags or name in optional):
                continue
            try:
                values[name] = parse_number(
                    cells[index], mark, fraction=name in fractions, in_percent="%" in units[name]
                )
            except AmbiguousError as error:
                raise FileError(f"{table.place(line, index)}: " + message_of(error)) from None
            except InputError as error:
                faults.append((line, f"{table.place(line, index)}: {error}"))
        if check is not None and len(faults) == before:
            try:
                check(values)
            except InputError as error:
                filled = {name: i for name, i in columns.items() if tidy(cells[i])}
                faults.append((line, _row_fault(table, line, filled, error)))
        if len(faults) == before:
            raw = {name: cells[i] if i < len(cells) else "" for name, i in carried.items()}
            text = {k: x if isinstance(x, Numeric | Boolean) else tidy(x) for k, x in raw.items()}
            good.append(
                Scenario(line, table.place(line), values, text, mark, {}, line in table.short_lines)
            )
    stated = {TIME_UNITS.get(fold(row.text("time_unit") or "")) for row in good}
    time_unit = time_unit or (stated.pop() if len(stated) == 1 else None)
    problems = [message for _, message in sorted(faults, key=lambda fault: fault[0])]
    for name in carried:
        _parse_carried(good, name, is_number(name), table.separator)
    return ScenarioFile(good, tuple(columns), problems, notes, time_unit)


def _parse_carried(rows: list[Scenario], name: str, is_known: bool, separator: str | None) -> None:
    """Fill in `parsed` for a carried column.

    JSON and workbooks tell numbers and booleans from text. A CSV does not, and 12, 007 or 1.10 may
    be a site's code, so its column needs a fraction, and no cell that a number spells otherwise.
    """
    numbers: list[float | None] = []
    for row in rows:
        value = row.number(name)
        is_integer = value is not None and re.fullmatch(r"-?\d{1,300}", row.carried[name])
        numbers.append(int(row.carried[name]) if is_integer else value)
    filled = [(row, x) for row, x in zip(rows, numbers, strict=True) if row.carried[name]]
    if separator and any(isinstance(x, float) for _, x in filled):
        is_known |= all(
            x is not None and str(x) == row.carried[name] and (row.mark or separator == ",")
            for row, x in filled
        )
    for row, x in filled:
        if isinstance(row.carried[name], Boolean):
            row.parsed[name] = row.carried[name].lower() == "true"
        elif x is not None and (is_known or isinstance(row.carried[name], Numeric)):
            row.parsed[name] = x
    if is_known or any(name in row.parsed for row in rows):
        for row in rows:
            if not row.carried[name]:
                row.parsed[name] = None


def _row_fault(table: Table, line: int, columns: Mapping[str, int], error: InputError) -> str:
    """A row's fault, which names a field as its column if the row gave its value."""
    parts = message_of(error).parts
    worded = (p.field if isinstance(p, Name) and p.field in columns else p for p in parts)
    return Message(f"{table.place(line, columns.get(error.field or ''))}: ", *worded)


def _field(heading: str, fields: Mapping[str, str]) -> tuple[str | None, str]:
    """The field that a heading names, and the unit written after it."""
    match = _WITH_UNIT.fullmatch(fold(heading))
    unit = "".join(filter(None, match.groups()[1:])) if match else ""
    name, unit = (key(match[1]), unit) if match and is_unit(unit) else (key(heading), "")
    return fields.get(name) or fields.get(key(heading)), unit  # a name may end in its unit


def _near_miss(heading: str, names: Collection[str]) -> list[str]:
    """The fields that a heading may have been meant for: a slip away, or with words added."""
    if len(heading) > 60:
        return []
    typos = [name for name in names if is_typo(heading, name)]
    within = [name for name in names if set(words(name)) <= set(words(heading))]
    return typos or ([max(within, key=len)] if within else [])


def _match_columns(
    table: Table,
    fields: Mapping[str, str],
    near_miss: Callable[[str], list[str]],
    flags: Collection[str],
    required: Collection[str],
    warn_only: Collection[str],
) -> tuple[dict[str, int], dict[str, str], list[str]]:
    """Each field's column and unit, and notes on the columns that only look like one."""
    columns: dict[str, int] = {}
    units, notes = {}, []
    for index, heading in enumerate(table.header):
        name, unit = _field(heading, fields)
        if name in columns:
            raise FileError(
                f"{table.place(table.header_line)}: columns {columns[name] + 1} and {index + 1} "
                f"are both {name}. Rename or remove one"
            )
        if name is not None:
            columns[name], units[name] = index, unit
    for index, heading in enumerate(table.header):
        near = [] if index in columns.values() else near_miss(heading)
        if absent := [name for name in near if name not in columns]:
            doubt = f"{table.place(table.header_line, index)} looks like {' or '.join(absent)}"
            has_flag = any(name in flags for name in absent)
            if not has_flag and not all(name in warn_only for name in absent):
                raise FileError(
                    f"{doubt}, which the table lacks. Rename the column: to that if it is meant, "
                    "or to something unlike it if not"
                )
            instead = "the flag's value is used" if has_flag else "rename it if that is meant"
            notes.append(f"{doubt}, but is only carried along: {instead}")
    for name in required:
        if name not in columns and name not in flags:
            raise FileError(f"{table.name} has no column {name}. Add one, or pass " + named(name))
    return columns, units, notes


def _drop_units_and_totals(
    table: Table, rows: list[Line], columns: dict[str, int], units: dict[str, str], notes: list[str]
) -> list[Line]:
    """`rows` without a row of units below the header, or rows of totals."""
    if len(rows) > 1 and all(map(is_unit, rows[0][1])):
        for name, index in columns.items():
            units[name] += " " + fold(rows[0][1][index])
        rows = rows[1:]
    if len(rows) > 1 and is_total(rows[-1][1]):
        notes.append(
            f"{table.place(rows[-1][0])} is left out as a row of totals. "
            "If it is a scenario, give it another name"
        )
        rows = rows[:-1]
    return rows


def _time_unit(
    table: Table, columns: dict[str, int], units: dict[str, str], fractions: Collection[str]
) -> str | None:
    """The one unit of time among the columns' units, which must also suit their fields."""
    times: dict[str, int] = {}
    for name, unit in units.items():
        if "%" in unit and name not in fractions:
            raise FileError(
                f"{table.place(table.header_line, columns[name])} is in percent, "
                "where a plain number is needed"
            )
        times |= {TIME_UNITS[word]: columns[name] for word in words(unit) if word in TIME_UNITS}
    if len(times) > 1:
        mixed = " and ".join(f"{quote(table.header[i])} in {unit}s" for unit, i in times.items())
        raise FileError(
            f"{table.name} counts {mixed}. Put the rates and the shelf life in one unit of time"
        )
    return next(iter(times), None)


def _carried_columns(table: Table, rows: list[Line], numeric: set[int]) -> dict[str, int]:
    """The other columns, under distinct names. One with no name counts only if it has a value."""
    carried: dict[str, int] = {}
    used = {index for _, cells in rows for index, cell in enumerate(cells) if tidy(cell)}
    headed = {index for index, heading in enumerate(table.header) if heading}
    for index in sorted((used | headed) - numeric):
        name = table.header[index] if index in headed else f"column {index + 1}"
        while name in carried:
            name += f" ({index + 1})"
        carried[name] = index
    return carried
