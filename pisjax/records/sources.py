"""Files of records, each read and put on the calendar, and what must agree between them."""

import dataclasses
import functools
import itertools
import os
from collections.abc import Sequence

import numpy as np

from pisjax._support.errors import FileError, InputError
from pisjax._support.messages import named
from pisjax._support.notices import Notice, WithNotices, note
from pisjax._support.text import fold, listed, quote
from pisjax._support.writing import Path
from pisjax.model.blood_groups import are_plainly_groups, groups_in
from pisjax.model.type_names import name_key
from pisjax.records import periods
from pisjax.records.columns.layout import Layout
from pisjax.records.columns.reshaping import with_dates_down
from pisjax.records.columns.shelving import Shelving, TypesError
from pisjax.records.columns.vocabulary import OTHER, Vocabulary, heading_score
from pisjax.records.files.table import Columns, Table, open_table, sheets_of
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
from pisjax.records.rows.scan import Entries, Scan
from pisjax.records.rows.splits import refuse_unmatched
from pisjax.records.streams import day_name

Sources = Path | Columns | Sequence[Path | Columns]

_EXPECTED = "a date, and events or counts (see " + named("columns", flag="--column") + ")"


@dataclasses.dataclass(eq=False)
class Source:
    """One file.

    Attributes:
        day, seconds: Each entry's day, and its time within it if the times say anything.
        edges: If the counts are totals, the first day of each, and the day after the last.
        first, last: The days that it covers.
        streams: Those whose units the file would show.
        is_signed: Whether a count's sign tells its event.
        is_trimmed: For each end, whether rows beyond it were left out.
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
    streams: frozenset[int] = frozenset()
    is_signed: bool = False
    is_trimmed: tuple[bool, bool] = False, False

    @property
    def name(self) -> str:
        return self.table.name

    @functools.cached_property
    def is_daily_table(self) -> bool:
        """Whether a row has all of a day's units of its type and site, and is no single order."""
        entries = self.entries
        rows = np.flatnonzero(entries.is_first & (entries.stream != OTHER))
        if self.seconds is not None or self.layout.counts[0].column is None or not len(rows):
            return False
        if len(rows) > OTHER * (np.ptp(self.day) + 1) and not any(
            split.is_named for split in entries.splits.values()
        ):
            return False  # a long log is not worth sorting
        _, day = np.unique(self.day[rows], return_inverse=True)
        cell = day.astype(np.int64) * OTHER + entries.stream[rows]
        for split in entries.splits.values():
            if split.is_named:
                _, cell = np.unique(
                    cell * len(split.values) + split.codes[rows], return_inverse=True
                )
        return bool(day.max() >= 6 and len(np.unique(cell)) >= 0.98 * len(rows))

    def leave_out(self, entries: np.ndarray, why: str) -> None:
        """Take the entries where this mask is true out of their streams."""
        entries = entries & (self.entries.stream != OTHER)
        self.scan.left_out[why] += int((entries & self.entries.is_first).sum())
        self.entries.stream[entries] = OTHER


@dataclasses.dataclass(frozen=True)
class Reading(WithNotices):
    """The files, the names of each shelf's types, what was assumed, and what may be misread."""

    sources: list[Source]
    shelving: Shelving
    types: list[tuple[str, ...]]
    notices: list[Notice]


def read_sources(records: Sources, vocabulary: Vocabulary, options: RecordOptions) -> Reading:
    """Every file, and every sheet of it that is asked for."""
    is_list = isinstance(records, Sequence) and not isinstance(records, str | bytes | os.PathLike)
    files: list = list(records) if is_list else [records]  # type: ignore[arg-type]
    if not files:
        raise InputError(named("records", flag="RECORDS") + " is empty")
    events = _events(options.event, len(files))
    score = functools.partial(heading_score, vocabulary=vocabulary)
    tables = [
        (file, event, dataclasses.replace(options, sheet=sheet))
        for file, event in zip(files, events, strict=True)
        for sheet in sheets_of(file, options.sheets, score)
    ]
    grouping = set(map(name_key, options.group_headings))
    selecting = grouping | set(map(name_key, options.filters))
    sources, notices = [], []
    for file, event, how in tables:
        with open_table(file, score, _EXPECTED, how, with_dates_down) as table:
            stated = EVENTS[REQUEST] if event == SIGNED else event
            layout = Layout(table, vocabulary, stated, grouping, options.totals)
            scan = Scan(table, layout, vocabulary, options)
            entries = scan.run(how.date_order, how.decimal)
        sources.append(Source(table, layout, scan, entries, entries.day, is_signed=event == SIGNED))
        unread = [
            column.heading
            for column in layout.unread.values()
            if name_key(column.heading) not in selecting and not vocabulary.has_role(column.heading)
        ]
        said = layout.notices + scan.notices
        if unread and not layout.is_log:
            said.insert(0, note("unread-columns", f"Columns not read: {listed(unread)}."))
        notices += [x.of_group({"file": table.name}) for x in said] if len(tables) > 1 else said
    if any(events) and all(source.layout.says_event for source in sources):
        _refuse_contradiction(sources, {x for x in EVENTS if x in events})
        notices.append(
            note("event", named("event") + " has no effect: the records name their own events.")
        )
    _check_ignored_columns(sources, as_list(options.ignore_columns))
    _check_filters(sources, options.filters, notices)
    types = _settle_types(sources, vocabulary.types, notices)
    _put_on_calendar(sources, options.totals, notices)
    return Reading(sources, vocabulary.types, types, notices)


def _events(event: OneOrMore | None, files: int) -> Sequence[str | None]:
    events = [name.lower() for name in as_list(event)]
    if odd := [name for name in events if name not in (*EVENTS, SIGNED)]:
        raise InputError(
            named("event") + f" must be received, requested or signed, got {quote(odd[0])}"
        )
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


def _check_ignored_columns(sources: list[Source], ignored: list[str]) -> None:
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
        source.scan.types or (source.entries.stream != OTHER).any() for source in sources
    ):
        raise FileError("no row meets every " + named("where") + " at once")


def are_groups(sources: Sequence[Source], is_lettered: bool = False) -> bool:
    """Whether the files' types are plainly blood groups, by their names or their headings."""
    texts = [type_ for source in sources for type_ in source.scan.types.values()]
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
    met = {k: label for source in sources[::-1] for k, label in source.scan.types.items()}
    is_lettered = any(c.shelf is not None for s in sources for c in s.layout.counts)
    if not shelving.is_named and met.keys() & {"a", "b"} and are_groups(sources, is_lettered):
        headed = {x: x.upper() for s in sources for h in s.table.header for x in groups_in(h)}
        met, is_lettered = met | headed, False
        if len(met) > 1:
            raise TypesError(f"{sources[0].name} has the blood groups", met.values())
    types = shelving.settle(met, is_lettered, [*dict.fromkeys(x.name for x in sources)], notices)
    for source in sources:
        layout, scan, stream = source.layout, source.scan, source.entries.stream
        if len(types) > 1 and layout.type is None and not scan.types:
            raise FileError(f"{source.name} names no type, though several are to be read")
        if layout.type is None and layout.event is None:
            counts = (
                x for x in layout.counts if x.column not in layout.unread and x.event not in ASIDES
            )
            pairs = [(x.shelf or shelving.shelf(x.type or "") or 0, x.event or 0) for x in counts]
        else:
            shelves = {shelving.shelf(type_) or 0 for type_ in scan.types if shelving.names(type_)}
            # A file of several types would list a rare one too, had there been any.
            if len(types) == 1 or (layout.type is not None and len(scan.types) > 1):
                shelves = set(range(len(types)))
            pairs = list(itertools.product(shelves, scan.events))
        if len(types) == 1:  # the only type may be called B
            stream[stream != OTHER] %= 2
        if source.is_signed:
            pairs += [(shelf, RECEIVE) for shelf, _ in pairs]
            stream[(stream != OTHER) & (source.entries.units > 0)] -= REQUEST
        source.streams = frozenset(2 * shelf * (len(types) > 1) + event for shelf, event in pairs)
    return types


def _put_on_calendar(sources: list[Source], totals: str | None, notices: list[Notice]) -> None:
    if len({source.layout.dating.is_numbered for source in sources}) > 1:
        raise FileError("some files number their days and others date them. Date them all")
    if sources[0].layout.dating.is_numbered:
        notices.append(
            note(
                "numbered-days",
                "The dates are read as numbers that count up from the start of the records.",
            )
        )
    for source in sources:
        dating, stream = source.layout.dating, source.entries.stream
        source.seconds = periods.times_of_day(source.entries, source.table, notices)
        # A register lists the bags received in a period, whenever they were issued.
        is_receipt = (stream % 2 != REQUEST) if EVENTS[RECEIVE] in source.layout.register else None
        day = source.day if is_receipt is None or not is_receipt.any() else source.day[is_receipt]
        times = None if source.layout.register else source.seconds
        source.first, source.last = (periods.whole_day(day, times, side) for side in (-1, 1))

        distinct = np.flatnonzero(np.bincount(day - day.min())) + day.min()
        span = totals or dating.totals
        if span is None and source.seconds is None and not source.layout.register:
            span = periods.totals_of(distinct)
            if (
                span == "daily"
                and len(distinct) > 4
                and (span := periods.totals_of(distinct[:-1])) != "daily"
            ):
                last = day_name(int(distinct[-1]), dating.is_numbered)
                notices.append(
                    note(
                        "part-period",
                        f"The rows of {last} end a part of a period, and are left out.",
                    )
                )
                source.leave_out(source.day == distinct[-1], "a part of a period")
                source.day, distinct = np.minimum(source.day, distinct[-2]), distinct[:-1]
            if span == "daily" and (step := periods.long_step(distinct)):
                source.edges = np.append(distinct, distinct[-1] + step)
                source.last = int(source.edges[-1]) - 1
                notices.append(
                    note(
                        "totals",
                        f"The rows of {source.name} are about {step} days apart, so each is read "
                        "as the total until the next.",
                        "If each is one day's units, pass " + named("totals", "daily") + ".",
                    )
                )
        if span not in (None, "daily"):
            source.edges = periods.edges(distinct, str(span), dating.is_last, source.table)
            if dating.new_years:
                source.edges = periods.cut_at_new_year(source.edges, dating.new_years)
                source.day = np.maximum(source.day, source.edges[0])
            source.first, source.last = int(source.edges[0]), int(source.edges[-1]) - 1
            source.seconds = None
            undo = "If not, pass " + named("totals", "daily") + "."
            text = f"The counts of {source.name} are read as {span} totals."
            notices.append(note("totals", text, "" if totals or dating.convert else undo))
