"""From files to the streams of each fit."""

from collections.abc import Sequence

from pisjax.errors import InputError, named
from pisjax.files.options import ReadOptions
from pisjax.records import groups, overlaps, periods
from pisjax.records.assembly import Assembly
from pisjax.records.coverage import period_of
from pisjax.records.marks import heed_marks
from pisjax.records.periods import Day
from pisjax.records.scales import rescale
from pisjax.records.sources import Sources, read_sources
from pisjax.records.splits import Selection
from pisjax.records.streams import Records
from pisjax.records.totals import leave_out_totals
from pisjax.records.vocabulary import Labels, Vocabulary


def read_records(
    records: Sources,
    vocabulary: Vocabulary,
    selection: Selection | None = None,
    *,
    start: Day | None = None,
    end: Day | None = None,
    event: Labels | None = None,
    totals: str | None = None,
    overlap: str | None = None,
    skip_gaps: bool = False,
    skip_bad_rows: bool = False,
    options: ReadOptions | None = None,
    sheets: Sequence[str | int] = (),
) -> list[Records]:
    """The records of each fit. The arguments are those of `pisjax.fit`."""
    selection, options = selection or Selection(), options or ReadOptions()
    bounds = periods.ordinal("start", start), periods.ordinal("end", end)
    if overlap is not None and overlap not in overlaps.OVERLAPS:
        raise InputError(named("overlap") + f" must be add or first, got {overlap!r}")
    reading = read_sources(
        records,
        vocabulary,
        selection,
        event=event,
        totals=totals,
        skip_bad_rows=skip_bad_rows,
        options=options,
        sheets=sheets,
    )
    for source in reading.sources:
        leave_out_totals(source, reading.notes)
        heed_marks(source, vocabulary, reading)
        rescale(source, reading, totals is not None)
    period = period_of(reading, bounds, skip_gaps)
    return [
        Assembly(reading, chosen, period, overlap, skip_gaps).records(label)
        for label, chosen in groups.groups(reading.sources, selection.by)
    ]
