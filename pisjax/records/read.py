"""From files to the streams of each group of rows."""

from collections.abc import Sequence

import numpy as np

from pisjax._support.errors import FileError
from pisjax._support.messages import named
from pisjax._support.progress import progress_bar
from pisjax._support.text import fold
from pisjax.model.type_names import name_key
from pisjax.records import periods
from pisjax.records.cleaning.corrections import leave_out_totals, rescale
from pisjax.records.cleaning.marks import drop_marked_rows, explain_zeros
from pisjax.records.cleaning.packs import convert_packs
from pisjax.records.cleaning.slips import heed_repeats, mark_negative_codes, settle_signs, trim_ends
from pisjax.records.columns.shelving import Shelving
from pisjax.records.columns.vocabulary import OTHER, Vocabulary
from pisjax.records.days.assembly import Assembly
from pisjax.records.days.coverage import period_of
from pisjax.records.days.overlaps import Chosen
from pisjax.records.options import RecordOptions, by_is
from pisjax.records.sources import Source, Sources, read_sources
from pisjax.records.streams import Records

MAX_GROUPS = 1000


def read_records(files: Sources, shelving: Shelving, options: RecordOptions) -> list[Records]:
    """The records as a whole or, with `options.by`, those of each value in those columns."""
    bounds = periods.ordinal("start", options.start), periods.ordinal("end", options.end)
    vocabulary = Vocabulary(shelving, options)
    with progress_bar("Reading the records"):
        reading = read_sources(files, vocabulary, options)
        for source in reading.sources:
            settle_signs(source, reading.notices)
            if not options.trust_counts:
                mark_negative_codes(source)
            leave_out_totals(source, reading.notices)
            explain_zeros(source)
            convert_packs(source, options, reading.notices)
            drop_marked_rows(source, vocabulary, reading.notices)
            rescale(source, reading, options.totals is not None)
            heed_repeats(source, options.overlap, reading)
            trim_ends(source, bounds, reading)
        period = period_of(reading, bounds, options.skip_gaps or options.keep_gaps)
        return [
            Assembly(reading, chosen, period, options).records(group)
            for group, chosen in _groups(reading.sources, options.group_headings)
        ]


def _groups(sources: Sequence[Source], by: Sequence[str]) -> list[tuple[dict[str, str], Chosen]]:
    """Each fit's values in the columns `by`, in the order of the files, and its entries."""
    kept = {source: np.flatnonzero(source.entries.stream != OTHER) for source in sources}
    if not by:
        return [({}, kept)]
    found: dict[tuple[str, ...], tuple[dict[str, str], Chosen]] = {}
    for source, entries in kept.items():
        splits = [source.entries.splits.get(name_key(heading)) for heading in by]
        codes = np.zeros(len(entries), np.int64)
        for split in filter(None, splits):
            codes = np.unique(
                codes * len(split.values) + split.codes[entries], return_inverse=True
            )[1]
        if any(x is None or x.is_remarks for x in splits) or codes.max(initial=0) >= MAX_GROUPS:
            raise FileError(
                by_is(by[-1]) + f" would make over {MAX_GROUPS:,} fits, which is the limit"
            )
        order = np.argsort(codes, kind="stable")
        for members in np.split(entries[order], np.flatnonzero(np.diff(codes[order])) + 1):
            if len(members):
                label = {s.heading: s.values[s.codes[members[0]]] for s in filter(None, splits)}
                name = tuple(map(fold, label.values()))
                headings = next(iter(found.values()))[0] if found else label
                label = dict(zip(headings, label.values(), strict=True))
                found.setdefault(name, (label, {}))[1][source] = members
    if not found:
        raise FileError("no row is left for " + named("by") + " to divide")
    # A file of several sites would list this one too, had it had any units.
    for source, entries in kept.items():
        if sum(source in chosen for _, chosen in found.values()) > 1:
            for _, chosen in found.values():
                chosen.setdefault(source, entries[:0])
    return [
        (label, {s: chosen[s] for s in sources if s in chosen}) for label, chosen in found.values()
    ]
