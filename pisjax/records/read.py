"""From files to the streams of each group of rows."""

from collections.abc import Sequence

import numpy as np

from pisjax._support.errors import FileError
from pisjax._support.messages import named
from pisjax._support.progress import progress_bar
from pisjax._support.text import fold, listed
from pisjax.model.type_names import name_key
from pisjax.records.cleaning.ends import trim_ends
from pisjax.records.cleaning.marks import drop_marked_rows, explain_zeros
from pisjax.records.cleaning.packs import convert_packs
from pisjax.records.cleaning.repeats import drop_repeats
from pisjax.records.cleaning.scaling import rescale
from pisjax.records.cleaning.signs import mark_negative_codes, settle_signs
from pisjax.records.cleaning.totals import leave_out_totals
from pisjax.records.columns.shelving import Shelving
from pisjax.records.columns.vocabulary import Vocabulary
from pisjax.records.days.assembly import Assembly
from pisjax.records.days.coverage import period_of
from pisjax.records.options import BOOKED, RecordOptions, by_is
from pisjax.records.periods import GivenPeriod, ordinal
from pisjax.records.rows.source import Chosen, Source
from pisjax.records.rows.splits import Split
from pisjax.records.sources import Sources, read_sources
from pisjax.records.streams import Records

MAX_GROUPS = 1000


def read_records(files: Sources, shelving: Shelving, options: RecordOptions) -> list[Records]:
    """The records as a whole or, with `options.by`, those of each value in those columns."""
    given = GivenPeriod(ordinal("start", options.start), ordinal("end", options.end))
    vocabulary = Vocabulary(shelving, options)
    with progress_bar("Reading the records"):
        reading = read_sources(files, vocabulary, options)
        _require_bookings(reading.sources, options.booked)
        for source in reading.sources:
            settle_signs(source, reading.notices)
            if not options.trust_counts:
                mark_negative_codes(source)
            leave_out_totals(source, reading.notices)
            explain_zeros(source)
            convert_packs(source, options, reading.notices)
            drop_marked_rows(source, vocabulary, reading.notices)
            rescale(source, options.totals is not None, reading.notices)
            drop_repeats(source, options.overlap, reading)
            trim_ends(source, given, reading.notices)
        period = period_of(reading, given, options.skip_gaps or options.keep_gaps)
        return [
            Assembly(reading, chosen, period, options).records(group)
            for group, chosen in _groups(reading.sources, options.group_headings)
        ]


def _require_bookings(sources: Sequence[Source], heading: str | None) -> None:
    """Refuse a column of bookings that no file has."""
    if heading and not any(
        (x.entries.is_kept & (x.entries.aside == BOOKED)).any() for x in sources
    ):
        headings = dict.fromkeys(name for x in sources for name in x.table.header if name)
        raise FileError(
            "the records have no numbers for "
            + named("booked", heading)
            + f" beside their requests. Their columns are {listed(headings)}. If the requests have "
            "another name, give it with " + named("requested")
        )


def _groups(sources: Sequence[Source], by: Sequence[str]) -> list[tuple[dict[str, str], Chosen]]:
    """Each group's values in the columns `by`, and its entries in each file."""
    kept = {source: np.flatnonzero(source.entries.is_kept) for source in sources}
    if not by:
        return [({}, kept)]
    labels: dict[tuple[str, ...], dict[str, str]] = {}
    members: dict[tuple[str, ...], Chosen] = {}
    headings: list[str] = []  # as the first file spells them
    for source, entries in kept.items():
        splits = _splits_for(source, by)
        for own in _divided(entries, splits, by):
            label = {split.heading: split.values[split.codes[own[0]]] for split in splits}
            headings = headings or list(label)
            name = tuple(map(fold, label.values()))
            labels.setdefault(name, dict(zip(headings, label.values(), strict=True)))
            members.setdefault(name, {})[source] = own
    if not members:
        raise FileError("no row is left for " + named("by") + " to divide")
    # A file of several sites would list this one too, had it had any units.
    for source, entries in kept.items():
        if sum(source in chosen for chosen in members.values()) > 1:
            for chosen in members.values():
                chosen.setdefault(source, entries[:0])
    return [
        (labels[name], {source: chosen[source] for source in sources if source in chosen})
        for name, chosen in members.items()
    ]


def _splits_for(source: Source, by: Sequence[str]) -> list[Split]:
    """A file's columns with these headings, unless one has too many values to list."""
    splits = []
    for heading in by:
        split = source.entries.splits.get(name_key(heading))
        if split is None or split.is_remarks:
            raise _too_many_groups(by)
        splits.append(split)
    return splits


def _divided(entries: np.ndarray, splits: Sequence[Split], by: Sequence[str]) -> list[np.ndarray]:
    """The entries that have each combination of these columns' values."""
    if not len(entries):
        return []
    codes = np.zeros(len(entries), np.int64)
    for split in splits:
        _, codes = np.unique(codes * len(split.values) + split.codes[entries], return_inverse=True)
    if codes.max() >= MAX_GROUPS:
        raise _too_many_groups(by)
    order = np.argsort(codes, kind="stable")
    return np.split(entries[order], np.flatnonzero(np.diff(codes[order])) + 1)


def _too_many_groups(by: Sequence[str]) -> FileError:
    return FileError(by_is(by[-1]) + f" would make over {MAX_GROUPS:,} fits, which is the limit")
