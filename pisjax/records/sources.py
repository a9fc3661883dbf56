"""Files of records, each read into entries, and what must agree between them."""

import dataclasses
import functools
import itertools
import os
from collections.abc import Sequence

from pisjax._support.errors import FileError, InputError
from pisjax._support.messages import named
from pisjax._support.notices import Notice, WithNotices, note
from pisjax._support.text import fold, listed, quote
from pisjax._support.writing import Path
from pisjax.model.blood_groups import are_plainly_groups, groups_in
from pisjax.model.type_names import name_key
from pisjax.records.columns.headings import heading_score
from pisjax.records.columns.layout import Layout
from pisjax.records.columns.reshaping import with_dates_down
from pisjax.records.columns.shelving import Shelving, TypesError
from pisjax.records.columns.vocabulary import Vocabulary
from pisjax.records.files.table import Columns, open_table, sheets_of
from pisjax.records.options import (
    ASIDES,
    EVENTS,
    RECEIVE,
    REQUEST,
    SIGNED,
    OneOrMore,
    RecordOptions,
    as_list,
    column_ignored,
    event_named,
    where_is,
)
from pisjax.records.rows.calendar import put_on_calendar
from pisjax.records.rows.scan import Scan
from pisjax.records.rows.source import Source
from pisjax.records.rows.splits import refuse_unmatched

Sources = Path | Columns | Sequence[Path | Columns]

_EXPECTED = "a date, and events or counts (see " + named("columns", flag="--column") + ")"


@dataclasses.dataclass(frozen=True)
class Reading(WithNotices):
    """The files, the names of each shelf's types, what was assumed, and what may be misread."""

    sources: list[Source]
    shelving: Shelving
    types: list[tuple[str, ...]]
    notices: list[Notice]


def read_sources(records: Sources, vocabulary: Vocabulary, options: RecordOptions) -> Reading:
    """Read every file, and every sheet of it that is asked for, and put them on the calendar."""
    files: list[Path | Columns]
    if isinstance(records, Sequence) and not isinstance(records, str | bytes | os.PathLike):
        files = list(records)
    else:
        files = [records]
    if not files:
        raise InputError(named("records", flag="RECORDS") + " is empty")
    events = _events(options.event, len(files))
    score = functools.partial(heading_score, vocabulary=vocabulary)
    tables = [
        (file, event, options.for_sheet(sheet))
        for file, event in zip(files, events, strict=True)
        for sheet in sheets_of(file, options.sheets, score)
    ]
    grouping = set(map(name_key, options.group_headings))
    sources: list[Source] = []
    notices: list[Notice] = []
    for file, event, how in tables:
        with open_table(file, score, _EXPECTED, how, with_dates_down) as table:
            stated = EVENTS[REQUEST] if event == SIGNED else event
            layout = Layout(table, vocabulary, stated, grouping, options.totals)
            scan = Scan(table, layout, vocabulary, options)
            entries = scan.run()
        sources.append(Source(table, layout, scan, entries, entries.day, is_signed=event == SIGNED))
        said = [*_unread_columns(layout, vocabulary, options), *layout.notices, *scan.notices]
        notices += [x.of_group({"file": table.name}) for x in said] if len(tables) > 1 else said
    if any(events) and all(source.layout.says_event for source in sources):
        _refuse_contradiction(sources, {x for x in EVENTS if x in events})
        notices.append(
            note("event", named("event") + " has no effect: the records name their own events.")
        )
    _check_ignored_columns(sources, as_list(options.ignore_columns))
    _check_filters(sources, options.filters, notices)
    types = _settle_types(sources, vocabulary.shelving, notices)
    put_on_calendar(sources, options.totals, notices)
    return Reading(sources, vocabulary.shelving, types, notices)


def _unread_columns(layout: Layout, vocabulary: Vocabulary, options: RecordOptions) -> list[Notice]:
    """A note on the columns of a table of counts that have no use, if there are any."""
    selecting = set(map(name_key, [*options.group_headings, *options.filters]))
    unread = [
        column.heading
        for column in layout.unread.values()
        if name_key(column.heading) not in selecting and not vocabulary.has_role(column.heading)
    ]
    if not unread or layout.is_log:
        return []
    return [note("unread-columns", f"Columns not read: {listed(unread)}.")]


def _events(event: OneOrMore | None, files: int) -> Sequence[str | None]:
    """The event that the user has stated for each file, or None."""
    events = [name.lower() for name in as_list(event)]
    if odd := [name for name in events if name not in (*EVENTS, SIGNED)]:
        raise InputError(
            named("event") + f" must be received, requested or signed, got {quote(odd[0])}"
        )
    if len(events) not in (0, 1, files):
        raise InputError(named("event") + f" must be given once, or once for each of {files} files")
    if len(events) == files:
        return events
    return [events[0] if events else None for _ in range(files)]


def _refuse_contradiction(sources: list[Source], stated: set[str]) -> None:
    """Refuse a stated event that no file has.

    What a blood centre has `supplied` is its demand, so the user may be the one who is right.
    """
    for event in map(EVENTS.index, stated):
        if not any(event in source.events for source in sources):
            source = sources[0]
            counts = source.layout.counts if source.layout.event is None else ()
            headings = [source.table.header[count.column or 0] for count in counts]
            raise FileError(
                f"{source.name} says that its units were {EVENTS[1 - event]}, and "
                + named("event", EVENTS[event])
                + " says otherwise. Leave that out, or give the file's word its meaning with "
                + event_named(event, *headings)
            )


def _check_ignored_columns(sources: list[Source], ignored: list[str]) -> None:
    """Refuse a column to ignore that no file has."""
    headings = dict.fromkeys(name for source in sources for name in source.table.header if name)
    known = set(map(name_key, headings))
    for heading in ignored:
        if name_key(heading) not in known and not sources[0].layout.is_morning_sheet:
            raise FileError(
                "the records have no column for "
                + column_ignored(heading)
                + f" among {listed(headings)}"
            )


def _check_filters(
    sources: list[Source], where: dict[str, list[str]], notices: list[Notice]
) -> None:
    """Refuse a `where` that matches no column or no row. Note the files that lack its column."""
    for heading, values in where.items():
        asked = where_is(heading, values[0] if values else "")
        filters = [s.scan.filters[heading] for s in sources if heading in s.scan.filters]
        if not filters:
            found = dict.fromkeys(name for s in sources for name in s.table.header if name)
            raise FileError("the records have no column for " + asked + f" among {listed(found)}")
        refuse_unmatched(heading, filters)
        for source in sources:
            if heading not in source.scan.filters:
                notices.append(
                    note(
                        "filter",
                        f"{source.name} has no column for " + asked + ", and is kept whole.",
                    )
                )
    if len(where) > 1 and not any(
        source.types or source.entries.is_kept.any() for source in sources
    ):
        raise FileError("no row meets every " + named("where") + " at once")


def are_groups(sources: Sequence[Source], is_lettered: bool = False) -> bool:
    """Whether the files' types are plainly blood groups, by their names or their headings."""
    texts = [type_ for source in sources for type_ in source.types.values()]
    for source in sources:
        header, column = source.table.header, source.layout.type
        of_groups = [
            x for x in header if groups_in(x) and not (is_lettered and "demand" not in fold(x))
        ]
        texts += of_groups if column is None else [header[column]]
    return are_plainly_groups(texts)


def _settle_types(
    sources: list[Source], shelving: Shelving, notices: list[Notice]
) -> list[tuple[str, ...]]:
    """The names on each shelf. Each source learns which streams it gives."""
    met = {k: label for source in sources[::-1] for k, label in source.types.items()}
    is_lettered = any(c.shelf is not None for s in sources for c in s.layout.counts)
    if not shelving.is_named and met.keys() & {"a", "b"} and are_groups(sources, is_lettered):
        headed = {x: x.upper() for s in sources for h in s.table.header for x in groups_in(h)}
        met, is_lettered = met | headed, False
        if len(met) > 1:
            raise TypesError(f"{sources[0].name} has the blood groups", met.values())
    types = shelving.settle(met, is_lettered, [*dict.fromkeys(x.name for x in sources)], notices)
    for source in sources:
        _settle_streams(source, shelving, len(types))
    return types


def _settle_streams(source: Source, shelving: Shelving, shelves: int) -> None:
    """Fill in the streams that a file gives, now that the number of shelves is known."""
    if shelves > 1 and source.layout.type is None and not source.types:
        raise FileError(f"{source.name} names no type, though several are to be read")
    given = _shelves_and_events(source, shelving, shelves)
    entries = source.entries
    if shelves == 1:  # the only type may be called B
        given = [(0, event) for _, event in given]
        entries.stream[entries.is_kept] %= 2
    if source.is_signed:
        given += [(shelf, RECEIVE) for shelf, _ in given]
        entries.stream[entries.is_kept & (entries.units > 0)] -= REQUEST
    source.streams = frozenset(2 * shelf + event for shelf, event in given)


def _shelves_and_events(source: Source, shelving: Shelving, shelves: int) -> list[tuple[int, int]]:
    """The shelf and the event of each stream whose units the file would show."""
    layout = source.layout
    if layout.type is None and layout.event is None:
        return [
            (count.shelf or shelving.shelf(count.type or "") or 0, count.event or RECEIVE)
            for count in layout.counts
            if count.column not in layout.unread and count.event not in ASIDES
        ]
    met = {shelving.shelf(type_) or 0 for type_ in source.types if shelving.names(type_)}
    # A file of several types would list a rare one too, had there been any.
    if shelves == 1 or (layout.type is not None and len(source.types) > 1):
        met = set(range(shelves))
    return list(itertools.product(met, source.events))
