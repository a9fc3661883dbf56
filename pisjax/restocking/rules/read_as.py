"""The keywords with which a rule's records were read, so that later exports are read alike."""

import dataclasses
import json
from collections.abc import Mapping, Sequence
from typing import Any

from pisjax._support.errors import FileError
from pisjax._support.messages import flag_of, in_prose, named
from pisjax._support.notices import Notice, note
from pisjax._support.text import key
from pisjax._support.writing import Path
from pisjax.records.files.options import ReadOptions
from pisjax.records.files.table import Columns, has_sheet, open_table
from pisjax.records.options import RecordOptions, as_list
from pisjax.records.sources import Sources
from pisjax.restocking.rules.sheet_layout import BOOKED, SHEET

# These choose one run's days or results, or are fields of the rule itself.
_NOT_SAVED = ("start", "end", "by", "substitutes", "component", "allow_incompatible")
_TYPES = ("type_a", "type_b")
_BY_HEADING = ("where", "columns")
_OF_AN_EXPORT = (
    *("event", "received", "requested", "ignore_events", "ignore_columns", "units_per"),
    *("sheet", "separator", "booked"),
)
_COUNTS = {
    *("date", "component", "bloodgroup", "type", "received", "requested", "returned", "discarded"),
    "emergency",
}
"""The headings of the daily counts that `pisjax read` writes."""


def keywords_of(options: RecordOptions) -> dict[str, Any]:
    """The options that are given, as a rule saves them."""
    plain, found = RecordOptions(), {}
    for field in dataclasses.fields(RecordOptions):
        value = getattr(options, field.name)
        is_given = value != getattr(plain, field.name) and (isinstance(value, bool) or bool(value))
        if is_given and field.name not in _NOT_SAVED:
            found[field.name] = value
    return json.loads(json.dumps(found, default=_as_json))


def _as_json(value: Any) -> str | list[str] | dict[str, Any]:
    if isinstance(value, Mapping):
        return dict(value)
    return as_list(value) if hasattr(value, "__iter__") else str(value)


def with_saved_keywords(
    options: RecordOptions, saved: Mapping[str, Any], records: Sources
) -> tuple[RecordOptions, list[Notice]]:
    """The options, completed by those saved keywords that apply, and a note if any does."""
    given, taken = keywords_of(options), {}
    has_own_types = bool(options.substitutes or options.type_a or options.type_b)
    for name, value in _those_that_apply(saved, records).items():
        if name in _BY_HEADING:
            own = given.get(name, {})
            if more := {k: x for k, x in value.items() if key(k) not in map(key, own)}:
                taken[name] = more | own
        elif name == "booked" and options.booked is not None:
            continue  # an empty one does without them
        elif name not in given and not (name in _TYPES and has_own_types):
            taken[name] = value
    if not taken:
        return options, []
    flags = in_prose(named(name, flag=_flag(name)) for name in taken)
    text = "The records are read with " + flags + " as in the rule's column 'read_as'."
    return dataclasses.replace(options, **taken), [note("read-as", text)]


def _flag(keyword: str) -> str:
    """A flag that may be repeated is in the singular."""
    is_plural = keyword in ("columns", "ignore_events", "ignore_columns")
    return flag_of(keyword.removesuffix("s") if is_plural else keyword)


def _those_that_apply(saved: Mapping[str, Any], records: Sources) -> dict[str, Any]:
    """What was said of an export does not hold for the files that pisjax itself writes."""
    files: Sequence[Any] = records if isinstance(records, list | tuple) else [records]
    if not saved:
        return {}
    if all(has_sheet(file, SHEET) for file in files):
        return {"booked": BOOKED} if "booked" in saved else {}
    headings = {heading for file in files for heading in _headings(file)}
    if not headings <= _COUNTS:
        return dict(saved)
    kept = {name: x for name, x in saved.items() if name not in _OF_AN_EXPORT}
    kept["where"] = {k: x for k, x in saved.get("where", {}).items() if key(k) in headings}
    kept["columns"] = {k: x for k, x in saved.get("columns", {}).items() if key(x) in headings}
    return kept


def _headings(file: Path | Columns) -> set[str]:
    try:
        with open_table(file, lambda cell: key(cell) in _COUNTS, "", ReadOptions()) as table:
            return {key(heading) for heading in table.header}
    except FileError:
        return {""}  # it takes keywords to open, so it is an export
