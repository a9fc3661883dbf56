"""`fit`: read the records, estimate the rates, test the model and set it beside the replay."""

import datetime
import warnings
from collections.abc import Mapping

import numpy as np

from pisjax.analysis.solve import solve
from pisjax.files.options import ReadOptions
from pisjax.files.records import Day, read_records
from pisjax.files.table import Columns, Path
from pisjax.files.vocabulary import Labels, Vocabulary
from pisjax.fitting.counts import MIN_DAYS, MIN_UNITS, Summary, summarise
from pisjax.fitting.findings import find
from pisjax.fitting.replay import replay
from pisjax.fitting.results import Estimate, Fit, ModelWarning
from pisjax.methods.base import Method
from pisjax.model import MAX_LOAD, RATES, System

_DRAWS = 1023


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
        ValueError: If the records are unreadable or ambiguous, with the line, column and remedy.

    Warns:
        ModelWarning: For each sign that the records are not Poisson.
    """
    if not 0 < confidence < 1:
        raise ValueError(f"confidence must be between 0 and 1, got {confidence}")
    if shelf_life is None and shelf_life_b is not None:
        raise ValueError("shelf_life_b needs shelf_life as well")
    if shelf_life is not None:  # refuse a bad life before the long read
        idle = System(demand_a=0, demand_b=0, shelf_life=shelf_life, shelf_life_b=shelf_life_b)
        if idle.shape:
            raise ValueError(f"a shelf life must be one number here, got shape {idle.shape}")
        shelf_life, shelf_life_b = float(shelf_life), shelf_life_b and float(shelf_life_b)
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
    summaries = {
        name: summarise(counts, data.start.weekday(), clumping)
        for name, counts, clumping in zip(RATES, data.daily, data.clumping, strict=True)
    }
    rates = {name: summary.estimate(confidence) for name, summary in summaries.items()}
    findings = tuple(find(summaries, {"a": shelf_life, "b": shelf_life_b or shelf_life}))
    notes = data.notes + _notes_on_size(summaries)

    loss = outdating = replayed = None
    if shelf_life is not None:
        values = {name: rate.value for name, rate in rates.items()}
        system = System(**values, shelf_life=shelf_life, shelf_life_b=shelf_life_b)
        loss, outdating = _carry_uncertainty(system, summaries, confidence, method)
        replayed = replay(data, shelf_life, shelf_life_b or shelf_life)
        if replayed is None:
            notes.append("The period is under two shelf lives, which is too short to replay.")
    for finding in findings:
        warnings.warn(finding.message, ModelWarning, stacklevel=2)
    return Fit(
        **rates,
        confidence=confidence,
        start=data.start,
        end=data.start + datetime.timedelta(data.days - 1),
        shelf_life=shelf_life,
        shelf_life_b=shelf_life_b,
        loss=loss,
        outdating=outdating,
        replay=replayed,
        findings=findings,
        notes=tuple(notes),
    )


def _notes_on_size(summaries: Mapping[str, Summary]) -> list[str]:
    notes = []
    if empty := [name for name, summary in summaries.items() if not summary.units]:
        notes.append(f"The records have no units for {', '.join(empty)}.")
    if untested := [n for n, s in summaries.items() if s.units and s.by_weekday is None]:
        notes.append(
            f"Too few records to test {', '.join(untested)} for patterns, which takes "
            f"{MIN_UNITS} units and {MIN_DAYS} days."
        )
    return notes


def _carry_uncertainty(
    system: System, summaries: Mapping[str, Summary], confidence: float, method: Method | None
) -> tuple[Estimate, Estimate]:
    """The loss and outdating, with their quantiles over a Latin hypercube of plausible rates.

    The loss can change a thousandfold within the rates' intervals, so no linearisation would do.
    """
    random = np.random.default_rng(0)
    highest = np.nextafter(MAX_LOAD / np.maximum(system.shelf_life, system.life_b), 0)
    draws = {}
    for name, summary in summaries.items():
        plausible = summary.quantile((random.permutation(_DRAWS) + 0.5) / _DRAWS)
        draws[name] = np.append(getattr(system, name), np.minimum(plausible, highest))
    performance = solve(system.replace(**draws), method)

    def estimate(values: np.ndarray) -> Estimate:
        value, others = float(values[0]), values[1:]
        low, high = np.quantile(others, [(1 - confidence) / 2, (1 + confidence) / 2]).tolist()
        return Estimate(value, float(others.std()), min(low, value), max(high, value))

    return estimate(np.asarray(performance.loss)), estimate(np.asarray(performance.outdating))
