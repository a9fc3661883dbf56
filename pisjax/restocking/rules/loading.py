"""A rule from its table, as pisjax saved it, as a spreadsheet left it or as a bank typed it."""

import datetime
import json
from collections.abc import Mapping, Sequence
from typing import Any

from pisjax._support.errors import FileError, InputError
from pisjax._support.messages import joined, message_of, named
from pisjax._support.text import WEEKDAYS, fold, key, listed, quote, words
from pisjax._support.writing import Path
from pisjax.model.components import component_in
from pisjax.model.substitutes import MAX_TYPES, numbered
from pisjax.model.type_names import names_in, type_key
from pisjax.records.files.dates import is_date
from pisjax.records.files.numbers import parse_number
from pisjax.records.files.scenarios import Scenario, read_scenarios
from pisjax.records.files.table import has_sheet
from pisjax.records.options import RecordOptions
from pisjax.restocking.rules import values
from pisjax.restocking.rules.closed_days import Dates, dates_in
from pisjax.restocking.rules.rule import (
    DAYS,
    LISTS,
    MEMORY,
    NUMBERS_BY_TYPE,
    GoalValues,
    RestockingRule,
)
from pisjax.restocking.rules.saving import (
    COLUMNS,
    FORMAT,
    GOALS,
    GOALS_BY_TYPE,
    LEVELS,
    NUMBERS,
)
from pisjax.restocking.rules.settings import NUMBER_SETTINGS

_NUMBER_COLUMNS = (*LEVELS, "level", *NUMBERS, *GOALS, "format")
_TEXT_COLUMNS = tuple(name for name in COLUMNS[FORMAT] if name not in _NUMBER_COLUMNS)
_SHARES = (
    *(name for name, setting in NUMBER_SETTINGS.items() if setting.is_share),
    *(name for name, goal in GOALS.items() if goal.unit == "share"),
)
_BY_TYPE = (
    "shelf_life",
    *NUMBERS_BY_TYPE,
    *(name for name, setting in NUMBER_SETTINGS.items() if setting.is_by_type),
)
_DATES = ("trained_from", "trained_until", "recent_date")
_ALIASES = {
    prefix + name[:letters]: level
    for level, name in zip(LEVELS, WEEKDAYS, strict=True)
    for letters in range(2, len(name) + 1)
    for prefix in ("", "level ")
}
_RESULT_PREFIXES = (
    *("heldout", "constant", "actual", "whatif", "isheldout", "holds", "feasible", "message"),
    *("warnings", "trainagain"),
)
_OF_THE_ORDER = "order", "orderdate", "deliverydate", "deliverydays"
_YES = {"true", "yes", "1", "wahr", "vrai", "verdadero", "verdadeiro", "vero", "waar", "sant"}
_LAYOUT = (
    "A rule has a row a type, with the columns mon to sun, or level for all days. It may also have "
    "type, substitutes, typical_demand, memory_days, shelf_life and lead_time"
)


class RuleTable:
    """A CSV, xlsx or JSON table, which may hold the rules of several sites."""

    def __init__(self, path: Path, options: RecordOptions) -> None:
        self._date_order = options.date_order
        self._rows = _read_rows(path, options)
        self._name = self._rows[0].place.rpartition(",")[0]

    def rule_of(self, site: Mapping[str, str]) -> RestockingRule:
        """The rule in the rows that have these values, in those of the columns that there are."""
        rows = self._rows
        for heading, value in site.items():
            rows = [row for row in rows if key(row.text(heading) or value) == key(value)]
        if not rows:
            raise FileError(f"{self._name} has no rule for {', '.join(site.values())}")
        return _SiteRows(self._name, rows, site, self._date_order).rule()

    def first_rule(self, headings: Sequence[str], site: Mapping[str, str]) -> RestockingRule:
        """That of the first of the sites that these columns tell apart."""
        for row in self._rows:
            if all(key(row.text(k) or x) == key(x) for k, x in site.items()):
                return self.rule_of({k: row.text(k) or "" for k in headings} | dict(site))
        return self.rule_of(site)


def _read_rows(path: Path, options: RecordOptions) -> list[Scenario]:
    """The table's rows that have a rule. The options are the records', and only settle doubts."""
    sheet = next((x for x in options.sheets if has_sheet(path, x)), None)
    table = read_scenarios(
        path,
        _NUMBER_COLUMNS,
        optional=_NUMBER_COLUMNS,
        blanks=["-", "–"],
        fractions=_SHARES,
        aliases=_ALIASES,
        is_foreign=_is_known,
        warn_only=[name for name in _NUMBER_COLUMNS if name not in (*COLUMNS[1], "level")],
        options=options.for_sheet(sheet, only_if_ambiguous=True),
    )
    if table.problems:
        raise FileError(joined("\n", table.problems))
    name = table.rows[0].place.rpartition(",")[0]
    if table.time_unit not in (None, "day"):
        raise FileError(f"{name} counts in {table.time_unit}s, and a rule in days")
    _require_whole(name, table.rows, table.columns)
    rows = [row for row in table.rows if row.values or row.text("type")]  # a site may have no rule
    if not rows:
        raise FileError(f"{name} has no levels. {_LAYOUT}")
    other_days = [level for level in LEVELS if level not in table.columns]
    for row in rows:
        if "level" not in row.values:
            continue
        if not other_days:
            raise FileError(f"{row.place} has a 'level' as well as a column for every day")
        row.values.update(dict.fromkeys(other_days, row.values["level"]))
    return rows


def _require_whole(name: str, rows: Sequence[Scenario], columns: Sequence[str]) -> None:
    """A saved rule has every column of its format, and all their cells."""
    is_saved = "format" in columns or rows[0].text("heldout_days") is not None
    stated = [row.values["format"] for row in rows if "format" in row.values]
    version = max(stated, default=2 if "format" in columns else 1)
    if version > FORMAT:
        raise FileError(f"{name} is a rule of a later version of pisjax. Upgrade to read it")
    if version not in COLUMNS:
        raise FileError(f"{name} has the format {version:g}, which no version of pisjax saves")
    for row in rows:
        if row.is_short and (is_saved or "typical_demand" in columns):
            raise FileError(
                f"{row.place} is cut short. Use a whole copy of the rule, or save it again"
            )
    lost = [x for x in COLUMNS[int(version)] if x not in columns and rows[0].text(x) is None]
    if is_saved and lost:
        raise FileError(
            f"{name} is a saved rule that lacks {listed(lost)}. Give each column its name back. To "
            "do without one, leave its cells empty"
        )


def _is_known(heading: str) -> bool:
    name = key(heading)
    return name.startswith(_RESULT_PREFIXES) or name in (*_OF_THE_ORDER, *map(key, _TEXT_COLUMNS))


class _SiteRows:
    """The rows of one rule, in the table `name`."""

    def __init__(
        self, name: str, rows: Sequence[Scenario], site: Mapping[str, str], date_order: str | None
    ) -> None:
        self.name, self.rows, self.date_order = name, rows, date_order
        self.types = [row.text("type") or "" for row in rows]
        self._require_one_row_a_type()
        self._require_no_unused_column(site)
        self._require_feasible()

    def rule(self) -> RestockingRule:
        numbers = {x: self.each(x) if x in _BY_TYPE else self.shared(x) for x in NUMBERS}
        given: dict[str, Any] = {name: x for name, x in numbers.items() if x not in (None, {})}
        if given.get("memory_days", MEMORY) != MEMORY and "typical_demand" not in given:
            raise FileError(f"{self.name} has 'memory_days', which needs a 'typical_demand'")
        dates = self._dates()
        first, last, recent = (dates[name][0] if dates[name] else None for name in _DATES)
        try:
            lists = self._substitutes()
            numbered(self.types, lists, allows_circles=True)
            for name in LISTS:
                given[name] = {type_: _numbers(text) for type_, text in self.each(name).items()}
            return RestockingRule(
                levels={
                    type_: [row.values.get(level) for level in LEVELS]
                    for type_, row in zip(self.types, self.rows, strict=True)
                },
                substitutes=lists,
                trained_on=(first, last) if first and last else None,
                recent_date=recent,
                life_mix=self.each("life_mix"),
                working_days=self.shared("working_days"),
                holidays=self.shared("holidays"),
                holiday_dates=self._holiday_dates(),
                closed=dates["closed"],
                component=component_in(self.shared("blood_component") or ""),
                allow_incompatible=fold(self.shared("allow_incompatible") or "") in _YES,
                read_as=self._read_as(),
                goals=self._goals(),
                **given,
            )
        except FileError:
            raise
        except InputError as error:
            cause = message_of(error).worded(lambda name: name.keyword)
            raise FileError(f"{self.name}: " + cause) from None

    def each(self, column: str) -> dict[str, Any]:
        """The column's cells that are not empty, by type."""
        if column in _NUMBER_COLUMNS:
            cells: list[Any] = [row.values.get(column) for row in self.rows]
        else:
            cells = [row.text(column) or None for row in self.rows]
        return {type_: x for type_, x in zip(self.types, cells, strict=True) if x is not None}

    def shared(self, column: str) -> Any:
        """The one value of a column that is of the whole bank, or None."""
        found = set(self.each(column).values())
        if len(found) > 1:
            raise FileError(
                f"{self.name}: {quote(column)} is of the whole bank, and the rows differ"
            )
        return found.pop() if found else None

    def _substitutes(self) -> dict[str, tuple[str, ...]]:
        texts = self.each("substitutes")
        return {type_: tuple(names_in(texts.get(type_, ""), self.types)) for type_ in self.types}

    def _goals(self) -> GoalValues | None:
        goals = {}
        for name, field in GOALS.items():
            if cells := self.each(name):
                for value in cells.values():
                    values.number(named(name, flag=name), value, field.rule)
                goals[name] = cells if name in GOALS_BY_TYPE else self.shared(name)
        return goals or None

    def _dates(self) -> dict[str, Dates]:
        """The dates of each column. A spreadsheet may have rewritten them, all in one way."""
        columns, cells = [], []
        for column in (*_DATES, "closed"):
            text = self.shared(column) or ""
            is_a_list = column == "closed" and not is_date(text)
            parts = text.split() if is_a_list or not text else [text]
            columns += [column] * len(parts)
            cells += [(f"{self.name}, column {quote(column)}", part) for part in parts]
        dates = dates_in(cells, self.date_order, only_if_ambiguous=True)
        return {
            name: tuple(day for day, column in zip(dates, columns, strict=True) if column == name)
            for name in (*_DATES, "closed")
        }

    def _holiday_dates(self) -> dict[str, Dates] | None:
        if not (text := self.shared("holiday_dates")):
            return None
        code, *days = text.split()
        try:
            return {code: tuple(map(datetime.date.fromisoformat, days))}
        except ValueError:
            raise InputError(
                "holiday_dates must be a code and then dates, as in 'US 2027-01-01 2027-01-18'"
            ) from None

    def _read_as(self) -> dict[str, object] | None:
        if not (text := self.shared("read_as")):
            return None
        try:
            keywords = json.loads(text)
            RecordOptions.of("read_as", keywords)
        except (ValueError, TypeError, AttributeError) as error:
            raise InputError(
                f"read_as is damaged ({error}). Empty its cells, or mend them"
            ) from None
        return keywords

    def _require_one_row_a_type(self) -> None:
        types = self.types
        if len(set(map(type_key, types))) < len(types) or (len(types) > 1 and "" in types):
            raise FileError(
                f"{self.name} needs a row a type, each with its own name in the column 'type'. If "
                "it has the rules of several sites, choose with "
                + named("by")
                + " or "
                + named("where")
            )
        if len(types) > MAX_TYPES:
            raise FileError(f"{self.name} has {len(types):,} types, and the limit is {MAX_TYPES}")

    def _require_no_unused_column(self, site: Mapping[str, str]) -> None:
        """Another column with numbers or weekdays was surely meant to count."""
        headings = list(self.rows[0].carried)
        if self.rows[0].text("heldout_days") is not None:  # a saved rule begins with its site
            headings = headings[[*map(key, headings)].index("type") :]
        for heading in headings:
            if _is_known(heading) or key(heading) in map(key, site):
                continue
            for row in self.rows:
                parts = words(row.carried[heading])
                has_weekdays = bool(parts) and all(part[:3] in DAYS for part in parts)
                if row.number(heading) is not None or has_weekdays:
                    raise FileError(
                        f"{self.name} has the column {quote(heading)}, which would be left unused. "
                        f"Rename or remove it. {_LAYOUT}"
                    )

    def _require_feasible(self) -> None:
        for said in self.each("feasible").values():
            if fold(said) not in _YES:
                raise FileError(
                    f"{self.name} has {quote(said)} for 'feasible', so it is only the nearest rule "
                    "to targets that none meets. To use it all the same, remove that column"
                )


def _numbers(text: str) -> list[float]:
    return [parse_number(part.replace(",", "."), ".") for part in text.split()]
