"""Files of records, each read and put on the calendar, and what must agree between them."""

import dataclasses
import functools
import os
from collections.abc import Sequence

import numpy as np

from pisjax.errors import FileError, InputError, in_prose, named
from pisjax.files.dates import DAY, NO_OFFSET
from pisjax.files.options import ReadOptions
from pisjax.files.output import Path
from pisjax.files.table import Columns, Table, open_table, sheets_of
from pisjax.files.text import listed, quote
from pisjax.records import periods
from pisjax.records.headings import heading_score, is_general
from pisjax.records.layout import Layout
from pisjax.records.scan import Entries, Scan
from pisjax.records.splits import Selection, refuse_unmatched, where_is
from pisjax.records.type_names import name_key, type_key
from pisjax.records.vocabulary import (
    EVENTS,
    OTHER,
    RECEIVE,
    REQUEST,
    Labels,
    Vocabulary,
    as_list,
    event_named,
)

Sources = Path | Columns | Sequence[Path | Columns]

_EXPECTED = "a date, and events or counts (see " + named("columns", flag="--column") + ")"


@dataclasses.dataclass(eq=False)
class Source:
    """One file.

    Attributes:
        day, seconds: Each entry's day, and its time within it if the times say anything.
        edges: If the counts are totals, the first day of each, and the day after the last.
        first, last: The days that it covers.
        gives: For each stream, whether the file would show its units.
    """

    table: Table
    layout: Layout
    scan: Scan
    entries: Entries
    day: np.ndarray
    seconds: np.ndarray | None = None
    edges: np.ndarray | None = None
    first: int = 0
    last: int = 0
    gives: tuple[bool, ...] = ()

    @property
    def name(self) -> str:
        return self.table.name


@dataclasses.dataclass(frozen=True)
class Reading:
    """The files, the names of each shelf's types, what was assumed, and what may be misread."""

    sources: list[Source]
    types: tuple[tuple[str, ...], ...]
    has_b: bool
    notes: list[str]
    doubts: list[str]


def read_sources(
    records: Sources,
    vocabulary: Vocabulary,
    selection: Selection,
    *,
    event: Labels | None,
    totals: str | None,
    skip_bad_rows: bool,
    options: ReadOptions,
    sheets: Sequence[str | int] = (),
) -> Reading:
    """The arguments are those of `pisjax.fit`."""
    is_list = isinstance(records, Sequence) and not isinstance(records, str | bytes | os.PathLike)
    files: list = list(records) if is_list else [records]  # type: ignore[arg-type]
    if not files:
        raise InputError(named("records", flag="RECORDS") + " is empty")
    events = _events(event, len(files))
    if totals is not None and totals not in periods.TOTALS:
        raise InputError(
            named("totals") + f" must be one of {listed(periods.TOTALS)}, got {totals!r}"
        )

    sources, notes = [], []
    score = functools.partial(heading_score, vocabulary=vocabulary)
    tables = [
        (file, own, dataclasses.replace(options, sheet=sheet))
        for file, own in zip(files, events, strict=True)
        for sheet in sheets_of(file, sheets, score) or [options.sheet]
    ]
    for file, own, how in tables:
        with open_table(file, score, _EXPECTED, how) as table:
            layout = Layout(table, vocabulary, own, set(map(name_key, selection.by)))
            scan = Scan(table, layout, vocabulary, selection, skip_bad_rows)
            entries = scan.run(options)
        sources.append(Source(table, layout, scan, entries, entries.day))
        unread = [x.heading for x in layout.unread.values()]
        unread = [heading for heading in unread if name_key(heading) not in _chosen(selection)]
        said = layout.notes + scan.notes
        if unread and not layout.is_log:
            said.insert(0, f"Columns not read: {listed(map(table.in_western, unread))}.")
        notes += [f"{table.name}: " + note if len(tables) > 1 else note for note in said]
    if any(events) and all(source.layout.says_event for source in sources):
        _refuse_contradiction(sources, set(filter(None, events)))
        notes.append(named("event") + " has no effect: the records name their own events.")
    _check_filters(sources, selection, notes)
    types, has_b = _settle_types(sources, vocabulary, notes)
    doubts = [x for source in sources for x in (*source.layout.doubts(), *source.scan.doubts)]
    _put_on_calendar(sources, totals, notes, doubts)
    return Reading(sources, types, has_b, notes, doubts)


def _chosen(selection: Selection) -> set[str]:
    return set(map(name_key, [*selection.by, *selection.where]))


def _events(event: Labels | None, files: int) -> Sequence[str | None]:
    events = [name.lower() for name in as_list(event)]
    if odd := [name for name in events if name not in EVENTS]:
        raise InputError(named("event") + f" must be received or requested, got {quote(odd[0])}")
    if len(events) not in (0, 1, files):
        raise InputError(named("event") + f" must be given once, or once for each of {files} files")
    return events if len(events) == files else [*events, None][:1] * files


def _refuse_contradiction(sources: list[Source], stated: set[str]) -> None:
    """What a blood centre has `supplied` is its demand, so the user may be the one who is right."""
    for event in map(EVENTS.index, stated):
        if not any(event in source.scan.events for source in sources):
            source = sources[0]
            counts = source.layout.counts if source.layout.event is None else ()
            headings = [source.table.header[count.column or 0] for count in counts]
            raise FileError(
                f"{source.name} says that its units were {EVENTS[1 - event]}, and "
                + named("event", EVENTS[event])
                + " says otherwise. Leave that out, or give the file's word its meaning with "
                + event_named(event, *headings)
            )


def _check_filters(sources: list[Source], selection: Selection, notes: list[str]) -> None:
    for heading, values in selection.where.items():
        asked = where_is(heading, values[0] if values else "")
        filters = [s.scan.filters[heading] for s in sources if heading in s.scan.filters]
        if not filters:
            found = dict.fromkeys(own for s in sources for own in s.table.header if own)
            raise FileError("the records have no column for " + asked + f" among {listed(found)}")
        refuse_unmatched(heading, filters)
        for source in sources:
            if heading not in source.scan.filters:
                notes.append(f"{source.name} has no column for " + asked + ", and is kept whole.")
    if len(selection.where) > 1 and not any(
        source.scan.types or (source.entries.stream != OTHER).any() for source in sources
    ):
        raise FileError("no row meets every " + named("where") + " at once")


def _settle_types(
    sources: list[Source], vocabulary: Vocabulary, notes: list[str]
) -> tuple[tuple[tuple[str, ...], ...], bool]:
    """The names of the types, and whether there are two. Each source learns what it gives."""
    met = {k: label for source in sources[::-1] for k, label in source.scan.types.items()}
    is_explicit = any(c.shelf is not None for s in sources for c in s.layout.counts)
    names = in_prose(dict.fromkeys(source.name for source in sources))
    found = (
        f"{names} {'have' if len(sources) > 1 else 'has'} the types {listed(sorted(met.values()))}"
    )
    types: tuple[tuple[str, ...], ...] = tuple(map(tuple, vocabulary.labels))
    if vocabulary.is_named:
        has_b = bool(types[1]) or (is_explicit and "b" in met)
        for flag, labels in zip(("type_a", "type_b"), types, strict=True):
            for label in labels if met and not is_explicit else ():
                if type_key(label) not in met:
                    raise FileError(
                        f"{found}, and not {quote(label)}, which " + named(flag) + " names"
                    )
    elif len(met) > 1 and set(met) != {"a", "b"}:
        raise FileError(
            f"{found}. Say with "
            + named("type_a")
            + " which one can stand in for the other, and with "
            + named("type_b")
            + " which one it stands in for. For one type alone, give the first only"
        )
    else:
        has_b, types = len(met) > 1 or (is_explicit and "b" in met), ((), ())
        if has_b and not is_explicit:
            notes.append(
                "With no " + named("type_a") + ", the type named A is taken to stand in for B."
            )
        elif not is_explicit:
            types = tuple(x for x in met.values() if not is_general(x)), ()
            for stream in (source.entries.stream for source in sources):
                stream[stream != OTHER] %= 2  # the only type may be called B

    for source in sources:
        layout, scan = source.layout, source.scan
        if has_b and layout.type is None and not scan.types:
            raise FileError(f"{source.name} names no type, though the other records have two")
        if layout.type is None and layout.event is None:
            streams = {
                2 * ((vocabulary.shelf(c.type or "") or 0) * has_b if c.shelf is None else c.shelf)
                + (c.event or 0)
                for c in layout.counts
                if c.column not in layout.unread
            }
        else:
            shelves = {vocabulary.shelf(type_) for type_ in scan.types} if has_b else {0}
            # A file of several types would list a rare one too, had there been any.
            shelves = {0, 1} if layout.type is not None and len(scan.types) > 1 else shelves
            streams = {2 * s + event for s in shelves if s is not None for event in scan.events}
        source.gives = tuple(stream in streams for stream in range(OTHER))
    return types, has_b


def _put_on_calendar(
    sources: list[Source], totals: str | None, notes: list[str], doubts: list[str]
) -> None:
    if len({source.layout.dating.is_numbered for source in sources}) > 1:
        raise FileError("some files number their days and others date them. Date them all")
    if sources[0].layout.dating.is_numbered:
        notes.append("The dates are read as numbers that count up from the start of the records.")
    moments = {s: x for s in sources if (x := periods.moments(s.entries, s.table)) is not None}
    is_utc = any(source.entries.offset[0] != NO_OFFSET for source in moments)
    shift = periods.day_shift(list(moments.values()), is_utc, notes) if moments else 0.0
    for source in sources:
        dating, stream = source.layout.dating, source.entries.stream
        if source in moments:
            day, seconds = np.divmod(moments.pop(source) - shift, DAY)
            source.day, source.seconds = day.astype(np.int32), seconds.astype(np.float32)
        # A register lists the bags received in a period, whenever they were issued.
        is_receipt = (stream % 2 != REQUEST) if EVENTS[RECEIVE] in source.layout.register else None
        day = source.day if is_receipt is None or not is_receipt.any() else source.day[is_receipt]
        times = None if source.layout.register else source.seconds
        source.first, source.last = (periods.whole_day(day, times, side) for side in (-1, 1))

        distinct = np.flatnonzero(np.bincount(day - day.min())) + day.min()
        own = totals or dating.totals
        if own is None and source.seconds is None and not source.layout.register:
            own = periods.totals_of(distinct)
            if own == "daily" and (step := periods.long_step(distinct)):
                doubts.append(
                    f"The rows of {source.name} are about {step} days apart, and each is read as "
                    "one day's units. If they are totals, the rates are roughly right, and the "
                    "sizes and patterns are not."
                )
        if own not in (None, "daily"):
            source.edges = periods.edges(distinct, str(own), dating.is_last, source.table)
            source.first, source.last = int(source.edges[0]), int(source.edges[-1]) - 1
            source.seconds = None
            undo = (
                ""
                if totals or dating.convert
                else " If not, pass " + named("totals", "daily") + "."
            )
            notes.append(f"The counts of {source.name} are read as {own} totals." + undo)
