"""From files to the streams of each group of rows."""

from pisjax.records import groups, periods
from pisjax.records.assembly import Assembly
from pisjax.records.coverage import period_of
from pisjax.records.marks import heed_marks
from pisjax.records.options import RecordOptions
from pisjax.records.scales import rescale
from pisjax.records.shelving import Shelving
from pisjax.records.sources import Sources, read_sources
from pisjax.records.streams import Records
from pisjax.records.subtotals import leave_out_totals
from pisjax.records.vocabulary import Vocabulary
from pisjax.runtime.progress import progress_bar


def read_records(files: Sources, shelving: Shelving, options: RecordOptions) -> list[Records]:
    """The records as a whole or, with `options.by`, those of each value in those columns."""
    bounds = periods.ordinal("start", options.start), periods.ordinal("end", options.end)
    vocabulary = Vocabulary(shelving, options)
    with progress_bar("Reading the records"):
        reading = read_sources(files, vocabulary, options)
        for source in reading.sources:
            leave_out_totals(source, reading.notes)
            heed_marks(source, vocabulary, reading)
            rescale(source, reading, options.totals is not None)
        period = period_of(reading, bounds, options.skip_gaps)
        return [
            Assembly(reading, chosen, period, options).records(group)
            for group, chosen in groups.groups(reading.sources, options.group_headings)
        ]
