"""Estimate the rates, test the model and set it beside the replay."""

import datetime
from collections.abc import Mapping

import numpy as np

from pisjax.analysis.solve import solve
from pisjax.fields import MAX_LOAD, RATES
from pisjax.fitting.counts import MIN_DAYS, MIN_UNITS, Summary, summarise
from pisjax.fitting.findings import find
from pisjax.fitting.replay import replay
from pisjax.fitting.results import Estimate, Fit, type_names
from pisjax.fitting.streams import Records
from pisjax.methods.base import Method
from pisjax.model import System

_DRAWS = 1023


def fit_records(
    data: Records,
    shelf_life: float | None,
    shelf_life_b: float | None,
    confidence: float,
    method: Method | None,
) -> Fit:
    """The statistics behind `pisjax.fit`, which checks the arguments."""
    summaries = {
        name: summarise(counts, data.start.weekday(), clumping)
        for name, counts, clumping in zip(RATES, data.daily, data.clumping, strict=True)
    }
    rates = {name: summary.estimate(confidence) for name, summary in summaries.items()}
    findings = tuple(
        find(summaries, (shelf_life, shelf_life_b or shelf_life), type_names(*data.types))
    )
    notes = data.notes + _notes_on_size(summaries)

    loss = outdating = replayed = None
    if shelf_life is not None:
        values = {name: rate.value for name, rate in rates.items()}
        system = System(**values, shelf_life=shelf_life, shelf_life_b=shelf_life_b)
        loss, outdating = _carry_uncertainty(system, summaries, confidence, method)
        replayed = replay(data, shelf_life, shelf_life_b or shelf_life)
        if replayed is None:
            notes.append("The period is under two shelf lives, which is too short to replay.")
    return Fit(
        **rates,
        confidence=confidence,
        type_a=data.types[0],
        type_b=data.types[1],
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
