"""A rule as a table with a row a type, which is how it is saved and how a bank types its own."""

import datetime
import itertools
from collections.abc import Mapping, Sequence
from typing import Any

from pisjax.core.errors import FileError, InputError, joined, message_of, named
from pisjax.core.substitutes import type_rows
from pisjax.core.text import WEEKDAYS, key, quote, words
from pisjax.core.type_names import names_in, type_key
from pisjax.files.scenarios import Scenario, read_scenarios
from pisjax.files.writing import Path
from pisjax.restocking.rule import DAYS, MEMORY, RestockingRule

_LEVELS = [f"level_{day}" for day in DAYS]
_SHARED = ["typical_demand", "memory_days", "lead_time"]
_NUMBERS = [*_LEVELS, "level", "shelf_life", *_SHARED]
_ALIASES = {
    prefix + name[:letters]: level
    for level, name in zip(_LEVELS, WEEKDAYS, strict=True)
    for letters in range(2, len(name) + 1)
    for prefix in ("", "level ")
}
_DATES = ("trained_from", "trained_until")
_OF_RESULTS = {"heldout", "constant", "recent", "order"}


def rule_rows(rule: RestockingRule) -> list[dict[str, Any]]:
    rows = type_rows(rule.substitutes or dict.fromkeys(rule.levels, ()))
    dates = [str(day) for day in rule.trained_on] if rule.trained_on else [None, None]
    return [
        {
            "type": name,
            **dict(zip(_LEVELS, levels, strict=True)),
            "typical_demand": rule.typical_demand,
            "memory_days": rule.memory_days if rule.typical_demand else None,
            "shelf_life": (rule.shelf_life or {}).get(name),
            "lead_time": rule.lead_time,
            "substitutes": row["substitutes"],
            **dict(zip(_DATES, dates, strict=True)),
        }
        for row, (name, levels) in zip(rows, rule.levels.items(), strict=True)
    ]


def read_rule_rows(path: Path) -> list[Scenario]:
    """Those of a CSV, xlsx or JSON table, which may hold the rules of several sites."""
    table = read_scenarios(
        path,
        _NUMBERS,
        optional=_NUMBERS,
        blanks=["-", "–"],
        aliases=_ALIASES,
        is_foreign=lambda heading: bool(_OF_RESULTS.intersection(words(heading))),
    )
    if table.problems:
        raise FileError(joined("\n", table.problems))
    name = _file(table.rows)
    if table.time_unit not in (None, "day"):
        raise FileError(f"{name} counts in {table.time_unit}s, and a rule in days")
    rows = [row for row in table.rows if row.values or row.text("type")]  # a site may have no rule
    if not rows:
        raise FileError(f"{name} has no levels. {_LAYOUT}")
    others = [level for level in _LEVELS if level not in table.columns]
    for row in (row for row in rows if "level" in row.values):
        if not others:
            raise FileError(f"{row.place} has a 'level' as well as a column for every day")
        row.values.update(dict.fromkeys(others, row.values["level"]))
    return rows


_LAYOUT = (
    "A rule has a row a type, with the columns mon to sun, or level for all days. It may also have "
    "type, substitutes, typical_demand, memory_days, shelf_life and lead_time"
)


def _check_other_columns(rows: Sequence[Scenario], group: Mapping[str, str]) -> None:
    """In a typed table, another column with numbers or weekdays was surely meant to count."""
    if rows[0].text(_DATES[0]) is not None:
        return
    known = set(map(key, ["type", "substitutes", *group]))
    others = [heading for heading in rows[0].carried if key(heading) not in known]
    for row, heading in itertools.product(rows, others):
        parts = words(row.carried[heading])
        if row.number(heading) is not None or (parts and all(x[:3] in DAYS for x in parts)):
            raise FileError(
                f"{_file(rows)} has the column {quote(heading)}, which would be left unused. "
                f"Rename or remove it. {_LAYOUT}"
            )


def substitutes_in(rows: Sequence[Scenario]) -> dict[str, tuple[str, ...]]:
    """Those of each type that the rows have."""
    lists = {row.text("type") or "": row.text("substitutes") or "" for row in rows}
    spellings = {type_key(type_): type_ for type_ in lists}
    return {type_: tuple(names_in(text, spellings)) for type_, text in lists.items()}


def rule_from(rows: Sequence[Scenario], group: Mapping[str, str]) -> RestockingRule:
    """The rule in those rows that have the group's values, in the columns that there are."""
    name = _file(rows)
    for heading, value in group.items():
        rows = [row for row in rows if key(row.text(heading) or value) == key(value)]
    if not rows:
        raise FileError(f"{name} has no rule for {', '.join(group.values())}")
    _check_other_columns(rows, group)
    if any((row.text("feasible") or "").lower() == "false" for row in rows):
        raise FileError(
            f"{name} has only the nearest rule to targets that none meets. To use it all the same, "
            "remove its column 'feasible'"
        )
    types = [row.text("type") or "" for row in rows]
    if len(set(map(type_key, types))) < len(rows) or (len(rows) > 1 and "" in types):
        raise FileError(
            f"{name} needs a row a type, each with its own name in the column 'type'. If it has "
            "the rules of several sites, choose with " + named("by") + " or " + named("where")
        )
    shared: dict[str, Any] = {}
    for column in _SHARED:
        values = {row.values[column] for row in rows if column in row.values}
        if len(values) > 1:
            raise FileError(f"{name}: {quote(column)} is of the whole bank, and the rows differ")
        shared |= {column: values.pop()} if values else {}
    if shared.get("memory_days", MEMORY) != MEMORY and "typical_demand" not in shared:
        raise FileError(f"{name} has 'memory_days', which needs a 'typical_demand'")
    by_type = dict(zip(types, rows, strict=True))
    lives = {
        k: row.values["shelf_life"] for k, row in by_type.items() if "shelf_life" in row.values
    }
    try:
        return RestockingRule(
            levels={
                type_: [row.values.get(level) for level in _LEVELS]
                for type_, row in by_type.items()
            },
            shelf_life=lives or None,
            substitutes=substitutes_in(rows),
            trained_on=_dates(rows[0]),
            **shared,
        )
    except InputError as error:
        raise FileError(f"{name}: " + message_of(error)) from None


def _file(rows: Sequence[Scenario]) -> str:
    return rows[0].place.rpartition(",")[0]


def _dates(row: Scenario) -> Any:
    """A spreadsheet may have rewritten them, and they are then as good as unknown."""
    try:
        return tuple(datetime.date.fromisoformat((row.text(x) or "")[:10]) for x in _DATES)
    except ValueError:
        return None
