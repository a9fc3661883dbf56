"""A rule as a table with a row a type, which is how it is saved and how a bank types its own."""

import contextlib
import dataclasses
import os
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, TypeVar, cast

from pisjax.core import fields
from pisjax.core.components import component_in
from pisjax.core.errors import FileError, InputError, Message, Name, joined, message_of, named
from pisjax.core.substitutes import numbered, type_rows
from pisjax.core.text import WEEKDAYS, fold, key, listed, quote, words
from pisjax.core.type_names import names_in, type_key
from pisjax.files.dates import is_date
from pisjax.files.numbers import parse_number
from pisjax.files.options import ReadOptions
from pisjax.files.scenarios import Scenario, read_scenarios
from pisjax.files.table import has_sheet
from pisjax.records.options import RecordOptions
from pisjax.rules import settings
from pisjax.rules.rule import DAYS, MEMORY, RestockingRule

FORMAT = 2
"""A saved table with no column `format` is of format 1, which ends at `trained_until`."""

GOALS_BY_TYPE = {field.name: field for field in fields.BY_TYPE[:2]}

Options = TypeVar("Options", bound=RecordOptions)

_LEVELS = [f"level_{day}" for day in DAYS]
_SHARED = ["typical_demand", "memory_days", "lead_time", "recent_demand"]
_BY_TYPE = ["shelf_life", *settings.BY_TYPE, "order_weight"]
_LISTS = ["weights", "cover", "usual_stock"]
_DATES = ["trained_from", "trained_until", "recent_date"]
_GOALS = GOALS_BY_TYPE | {name: fields.FIELDS[name] for name in fields.NETWORK_GOALS}
_FIRST_FORMAT = ["type", *_LEVELS, *_SHARED[:3], "shelf_life", "substitutes", *_DATES[:2]]
_NUMBERS = [*_LEVELS, "level", *_BY_TYPE, *_SHARED, *_GOALS, "format"]
_TEXTS = ["type", "substitutes", "life_mix", "holidays", "closed", "blood_component"]
_TEXTS += [*_LISTS, *_DATES]
_ALIASES = {
    prefix + name[:letters]: level
    for level, name in zip(_LEVELS, WEEKDAYS, strict=True)
    for letters in range(2, len(name) + 1)
    for prefix in ("", "level ")
}
_OF_RESULTS = (
    *("heldout", "constant", "actual", "whatif", "isheldout", "holds", "feasible", "message"),
    *("warnings", "trainagain"),
)
_OF_THE_ORDER = "order", "orderdate", "deliverydate", "deliverydays"
_TRUE = {"", "true", "yes", "1", "wahr", "vrai", "verdadero", "verdadeiro", "vero", "waar", "sant"}
_LAYOUT = (
    "A rule has a row a type, with the columns mon to sun, or level for all days. It may also have "
    "type, substitutes, typical_demand, memory_days, shelf_life and lead_time"
)


def rule_rows(rule: RestockingRule) -> list[dict[str, Any]]:
    """Every column is written, so that one that is lost or renamed can be missed."""
    lists = type_rows({x: (rule.substitutes or {}).get(x, ()) for x in rule.types})
    dates = [day and str(day) for day in (*(rule.trained_on or [None, None]), rule.recent_date)]
    rows = []
    for row, (type_, levels) in zip(lists, rule.levels.items(), strict=True):
        own = {x: (getattr(rule, x) or {}).get(type_) for x in (*_BY_TYPE, *_LISTS, "life_mix")}
        own |= {x: " ".join(f"{y:.10g}" for y in own[x] or ()) or None for x in _LISTS}
        mix = own["life_mix"] and " ".join(
            f"{k}={100 * x:.6g}%" for k, x in own["life_mix"].items()
        )
        goals = {name: (rule.goals or {}).get(name) for name in _GOALS}
        goals |= {k: x.get(type_) for k, x in goals.items() if isinstance(x, Mapping)}
        row |= dict(zip(_LEVELS, levels, strict=True)) | dict(zip(_DATES, dates, strict=True))
        row |= {name: getattr(rule, name) for name in _SHARED} | own | goals
        row |= {"memory_days": rule.memory_days if rule.typical_demand else None, "life_mix": mix}
        row |= {"holidays": rule.holidays, "closed": " ".join(map(str, rule.closed)) or None}
        row |= {"blood_component": rule.component}
        rows.append({name: row[name] for name in _FIRST_FORMAT} | {"format": FORMAT} | row)
    return rows


class GivenRule:
    """A rule, or a CSV, xlsx or JSON table that may hold the rules of several sites."""

    def __init__(self, rule: Any, options: RecordOptions) -> None:
        if not isinstance(rule, RestockingRule | str | os.PathLike):
            raise TypeError(f"rule must be a pisjax.RestockingRule or a file's path, got {rule!r}")
        self._rule = cast(RestockingRule, rule)  # where there are no rows
        self._date_order = options.date_order
        self._filters = {heading: x[0] for heading, x in options.filters.items() if len(x) == 1}
        self._rows = [] if isinstance(rule, RestockingRule) else _read_rows(rule, options)
        if self._rows:
            self._substitutes = _substitutes_in(self._rows)
            self.component = component_in(self._rows[0].text("blood_component") or "")
        else:
            self._substitutes = dict.fromkeys(self._rule.types, ()) | dict(
                self._rule.substitutes or {}
            )
            self.component = self._rule.component

    def of(self, group: Mapping[str, str]) -> RestockingRule:
        """That of the rows with the group's values, and those of `where`."""
        if not self._rows:
            return self._rule
        return _rule_from(self._rows, {**self._filters, **group}, self._date_order)

    @contextlib.contextmanager
    def reading(self, options: Options) -> Iterator[Options]:
        """The options for records, with the rule's types and substitutes unless they name some."""
        is_named = options.substitutes or options.type_a or getattr(options, "shelf_life_b", None)
        if is_named or len(self._substitutes) < 2:
            yield options
            return
        try:
            yield dataclasses.replace(options, substitutes=self._substitutes)
        except InputError as error:
            raise type(error)(_of_the_rule(error)) from None


def _of_the_rule(error: InputError) -> Message:
    """A message that does not blame a flag for what the rule says."""
    return Message(
        *(
            named("rule") if isinstance(x, Name) and x.keyword in ("substitutes", "types") else x
            for x in message_of(error).parts
        )
    )


def _read_rows(path: Any, options: RecordOptions) -> list[Scenario]:
    """The options are the records' too, so they apply only where the table cannot do without."""
    try:
        return _rows_in(path, ReadOptions())
    except FileError:
        sheet = next((x for x in options.sheets if has_sheet(path, x)), None)
        given = {name: getattr(options, name) for name in ("encoding", "separator", "decimal")}
        return _rows_in(path, ReadOptions(**given, sheet=sheet))


def _rows_in(path: Any, options: ReadOptions) -> list[Scenario]:
    table = read_scenarios(
        path,
        _NUMBERS,
        optional=_NUMBERS,
        blanks=["-", "–"],
        fractions=["returns", *(name for name, x in _GOALS.items() if x.unit == "share")],
        aliases=_ALIASES,
        is_foreign=_is_known,
        warn_only=[name for name in _NUMBERS if name not in (*_FIRST_FORMAT, "level")],
        options=options,
    )
    if table.problems:
        raise FileError(joined("\n", table.problems))
    name, first = _file(table.rows), table.rows[0]
    if table.time_unit not in (None, "day"):
        raise FileError(f"{name} counts in {table.time_unit}s, and a rule in days")
    if first.values.get("format", 1) > FORMAT:
        raise FileError(f"{name} is a rule of a later version of pisjax. Upgrade to read it")
    is_saved = "format" in table.columns or first.text("heldout_days") is not None
    for row in (x for x in table.rows if x.is_short):
        if is_saved or "typical_demand" in table.columns:
            raise FileError(
                f"{row.place} is cut short. Use a whole copy of the rule, or save it again"
            )
    needed = (
        [x for x in (*_NUMBERS, *_TEXTS) if x != "level"]
        if "format" in table.columns
        else _FIRST_FORMAT
    )
    if is_saved and (
        lost := [x for x in needed if x not in table.columns and first.text(x) is None]
    ):
        raise FileError(
            f"{name} is a saved rule that lacks {listed(lost)}. Give each column its name back. To "
            "do without one, leave its cells empty"
        )
    rows = [row for row in table.rows if row.values or row.text("type")]  # a site may have no rule
    if not rows:
        raise FileError(f"{name} has no levels. {_LAYOUT}")
    others = [level for level in _LEVELS if level not in table.columns]
    for row in (row for row in rows if "level" in row.values):
        if not others:
            raise FileError(f"{row.place} has a 'level' as well as a column for every day")
        row.values.update(dict.fromkeys(others, row.values["level"]))
    return rows


def _is_known(heading: str) -> bool:
    name = key(heading)
    return name.startswith(_OF_RESULTS) or name in (*_OF_THE_ORDER, *map(key, _TEXTS))


def _check_other_columns(rows: Sequence[Scenario], group: Mapping[str, str]) -> None:
    """Another column with numbers or weekdays was surely meant to count."""
    headings = list(rows[0].carried)
    if rows[0].text("heldout_days") is not None:  # a saved rule begins with the columns of its site
        headings = headings[[*map(key, headings)].index("type") :]
    for heading in (x for x in headings if not _is_known(x) and key(x) not in map(key, group)):
        for row in rows:
            parts = words(row.carried[heading])
            if row.number(heading) is not None or (parts and all(x[:3] in DAYS for x in parts)):
                raise FileError(
                    f"{_file(rows)} has the column {quote(heading)}, which would be left unused. "
                    f"Rename or remove it. {_LAYOUT}"
                )


def _substitutes_in(rows: Sequence[Scenario]) -> dict[str, tuple[str, ...]]:
    lists = {row.text("type") or "": row.text("substitutes") or "" for row in rows}
    return {type_: tuple(names_in(text, lists)) for type_, text in lists.items()}


def _rule_from(
    rows: Sequence[Scenario], group: Mapping[str, str], date_order: str | None
) -> RestockingRule:
    name = _file(rows)
    for heading, value in group.items():
        rows = [row for row in rows if key(row.text(heading) or value) == key(value)]
    if not rows:
        raise FileError(f"{name} has no rule for {', '.join(group.values())}")
    _check_other_columns(rows, group)
    for said in {row.text("feasible") or "" for row in rows}:
        if fold(said) not in _TRUE:
            raise FileError(
                f"{name} has {quote(said)} for 'feasible', so it is only the nearest rule to "
                "targets that none meets. To use it all the same, remove that column"
            )
    types = [row.text("type") or "" for row in rows]
    if len(set(map(type_key, types))) < len(rows) or (len(rows) > 1 and "" in types):
        raise FileError(
            f"{name} needs a row a type, each with its own name in the column 'type'. If it has "
            "the rules of several sites, choose with " + named("by") + " or " + named("where")
        )

    def each(column: str) -> dict[str, Any]:
        cells = (
            x.values.get(column) if column in _NUMBERS else x.text(column) or None for x in rows
        )
        return {type_: x for type_, x in zip(types, cells, strict=True) if x is not None}

    def shared(column: str) -> Any:
        if len(values := set(each(column).values())) > 1:
            raise FileError(f"{name}: {quote(column)} is of the whole bank, and the rows differ")
        return next(iter(values), None)

    given = {column: x for column in _SHARED if (x := shared(column)) is not None}
    if given.get("memory_days", MEMORY) != MEMORY and "typical_demand" not in given:
        raise FileError(f"{name} has 'memory_days', which needs a 'typical_demand'")
    goals = {x: each(x) or None if x in GOALS_BY_TYPE else shared(x) for x in _GOALS}
    texts = [(x, text) for x in _DATES if (text := shared(x))]
    listing, code, component = (shared(x) or "" for x in ("closed", "holidays", "blood_component"))
    closed = [("closed", text) for text in ([listing] if is_date(listing) else listing.split())]
    cells = [(f"{name}, column {quote(x)}", text) for x, text in texts + closed]
    dates = _dates(cells, date_order)
    first, last, recent = map(dict(zip((x for x, _ in texts), dates, strict=False)).get, _DATES)
    try:
        for column in (x for x in goals if goals[x] is not None):
            for value in each(column).values():
                settings.number(named(column, flag=column), value, _GOALS[column].rule)
        given |= {column: each(column) or None for column in (*_BY_TYPE, "life_mix")}
        given |= {x: {k: _numbers(text) for k, text in each(x).items()} for x in _LISTS}
        numbered(types, substitutes := _substitutes_in(rows), allows_circles=True)
        return RestockingRule(
            levels={x: [*map(row.values.get, _LEVELS)] for x, row in zip(types, rows, strict=True)},
            substitutes=substitutes,
            trained_on=(first, last) if first and last else None,
            recent_date=recent,
            closed=tuple(dates[len(texts) :]),
            holidays=code or None,
            component=component_in(component),
            goals={column: x for column, x in goals.items() if x is not None} or None,
            **given,
        )
    except InputError as error:
        raise FileError(f"{name}: " + message_of(error).worded(lambda x: x.keyword)) from None


def _dates(cells: Sequence[tuple[str, str]], order: str | None) -> list[Any]:
    """A spreadsheet may have rewritten them. The records' order only settles a doubt."""
    try:
        return settings.dates_in(cells, None)
    except FileError:
        return settings.dates_in(cells, order)


def _numbers(text: str) -> list[float]:
    return [parse_number(part.replace(",", "."), ".") for part in text.split()]


def _file(rows: Sequence[Scenario]) -> str:
    return rows[0].place.rpartition(",")[0]
