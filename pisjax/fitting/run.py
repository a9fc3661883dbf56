"""`fit`: read the records, and hand them to the statistics."""

import warnings
from collections.abc import Mapping

from pisjax import checks, fields
from pisjax.errors import InputError, ModelWarning, named
from pisjax.files.options import ReadOptions
from pisjax.files.output import Path
from pisjax.files.table import Columns
from pisjax.fitting.estimate import fit_records
from pisjax.fitting.records import Day, read_records
from pisjax.fitting.results import Fit
from pisjax.fitting.vocabulary import Labels, Vocabulary
from pisjax.methods.base import Method


def fit(
    records: Path | Columns,
    *,
    type_a: Labels | None = None,
    type_b: Labels | None = None,
    shelf_life: float | None = None,
    shelf_life_b: float | None = None,
    confidence: float = 0.95,
    method: Method | None = None,
    start: Day | None = None,
    end: Day | None = None,
    received: Labels = (),
    requested: Labels = (),
    ignore_events: Labels = (),
    columns: Mapping[str, str] | None = None,
    skip_bad_rows: bool = False,
    encoding: str | None = None,
    separator: str | None = None,
    decimal: str | None = None,
    date_order: str | None = None,
    sheet: str | int | None = None,
) -> Fit:
    """Estimate the four rates, in units a day, from a log or from daily counts.

    Args:
        records: A CSV or xlsx file, or columns by name (a dict or a DataFrame). A log has a date
            or timestamp, a type, an event and perhaps a quantity. A day with no rows has no units.
        type_a: The type, or types, that can stand in for the other, such as "O-".
        type_b: The type, or types, that A stands in for. Neither is needed if they are A and B.
        shelf_life: In days. With it, the result has the model's loss and outdating, and the replay.
        shelf_life_b: B's own shelf life.
        confidence: The level of the intervals.
        method: How the model is solved. The default is `Exact()`.
        start, end: The period's first and last day. The default is the records' own.
        received, requested: More words that the records use for those events.
        ignore_events: Events to leave out, such as "discarded".
        columns: Column names by role: "date", "time", "type", "event" or "quantity".
        skip_bad_rows: Leave unreadable rows out, with a note, and do not raise.
        encoding, separator, decimal, date_order, sheet: Settle what a file leaves ambiguous, as
            in "cp1252", ";", "comma", "dmy" and "2025".

    Raises:
        FileError: If the records are unreadable or ambiguous, with the line, column and remedy.

    Warns:
        ModelWarning: For each sign that the records are not Poisson.
    """
    confidence = checks.setting("confidence", confidence, fields.CHANCE)
    if shelf_life is None and shelf_life_b is not None:
        raise InputError(named("shelf_life_b") + " needs " + named("shelf_life") + " as well")
    if shelf_life is not None:  # refuse a bad life before the long read
        shelf_life = checks.setting("shelf_life", shelf_life, fields.POSITIVE)
        if shelf_life_b is not None:
            shelf_life_b = checks.setting("shelf_life_b", shelf_life_b, fields.POSITIVE)
            checks.check_values({"shelf_life": shelf_life, "shelf_life_b": shelf_life_b})
    vocabulary = Vocabulary(
        type_a=type_a,
        type_b=type_b,
        received=received,
        requested=requested,
        ignore=ignore_events,
        columns=columns,
    )
    options = ReadOptions(
        encoding=encoding, separator=separator, decimal=decimal, date_order=date_order, sheet=sheet
    )
    data = read_records(
        records, vocabulary, start=start, end=end, skip_bad_rows=skip_bad_rows, options=options
    )
    result = fit_records(data, shelf_life, shelf_life_b, confidence, method)
    for finding in result.findings:
        warnings.warn(finding.message, ModelWarning, stacklevel=2)
    return result
