"""Estimate the rates and sizes, test the model and set it beside the replay."""

import dataclasses
import datetime
import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from pisjax import checks
from pisjax.errors import InputError, named
from pisjax.fields import CHANCE, DEMANDS, LIVES, MAX_LOAD, POSITIVE, RATES, SIZES
from pisjax.fitting.counts import MIN_DAYS, MIN_UNITS, Summary, summary_of
from pisjax.fitting.findings import find
from pisjax.fitting.replay import replay
from pisjax.fitting.results import Estimate, Finding, Fit, oversize_of, type_names
from pisjax.fitting.sizes import Size, size_of
from pisjax.model import System, filled, raveled
from pisjax.records.options import OneOrMore, RecordOptions
from pisjax.records.streams import DailyUnits, Records
from pisjax.runtime.programs import Program
from pisjax.solver.methods.base import Method
from pisjax.solver.solve import checked_method, solve
from pisjax.substitutes import A_FOR_B
from pisjax.wording import counted

_DRAWS = 1023  # with the estimate itself, they fill whole chunks
_CHUNK = 32  # so few draws would not repay the kernels of a wide batch
_NONE = Estimate(0.0, 0.0, 0.0, 0.0)

Lives = tuple[float | None, float | None]


@dataclasses.dataclass(kw_only=True)
class FitOptions(RecordOptions):
    """The keywords of `pisjax.fit`, checked before the long read."""

    type_a: OneOrMore | None = None
    type_b: OneOrMore | None = None
    shelf_life: float | None = None
    shelf_life_b: float | None = None
    confidence: float = 0.95
    method: Method | None = None
    single_units: bool = False
    substitutes: str | Mapping[str, OneOrMore] | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        self.confidence = checks.setting("confidence", self.confidence, CHANCE)
        if self.shelf_life is None and self.shelf_life_b is not None:
            raise InputError(named("shelf_life_b") + " needs " + named("shelf_life") + " as well")
        given = (name for name in LIVES if getattr(self, name) is not None)
        lives = {name: checks.setting(name, getattr(self, name), POSITIVE) for name in given}
        checks.check_values(lives)
        self.shelf_life, self.shelf_life_b = map(lives.get, LIVES)


def fit_records(data: Records, options: FitOptions, with_loss: bool) -> Fit:
    """The statistics behind `pisjax.fit`."""
    notes, method, confidence = list(data.notes), checked_method(options.method), options.confidence
    life, life_b = _lives(data, (options.shelf_life, options.shelf_life_b), notes)
    lives = life, life_b or life
    recorded = dict(zip(RATES, data.streams, strict=False))  # one product has no streams of B
    streams = {name: stream for name, stream in recorded.items() if stream}
    summaries = {name: summary_of(stream, data.start.weekday()) for name, stream in streams.items()}
    sizes = {
        name: size
        for name, stream in streams.items()
        if not options.single_units
        if (size := size_of(summaries[name], stream.clumping, lives[RATES.index(name) // 2]))
    }
    if sizes and not method._takes_sizes:
        notes.append(
            "The counts call for sizes, which only the exact method takes, so none is given."
        )
        sizes = {}
    values = {name: size.value for name, size in sizes.items()}
    findings = [
        *(Finding(kind, "", math.nan, message) for kind, message in data.doubts),
        *find(summaries, lives, type_names(data.types), values, not data.is_numbered),
    ]
    rates = {name: None if name in recorded else _NONE for name in RATES}
    fit = Fit(
        **rates | {name: summary.estimate(confidence) for name, summary in summaries.items()},
        **{SIZES[name]: size.estimate(confidence) for name, size in sizes.items()},
        confidence=confidence,
        type_a=data.types[0],
        type_b=data.types[1] if len(data.types) > 1 else (),
        start=data.start,
        end=data.start + datetime.timedelta(data.days - 1),
        shelf_life=life,
        shelf_life_b=life_b,
        loss=None,
        outdating=None,
        replay=None,
        findings=tuple(findings),
        notes=(
            *notes,
            *missing_data_notes(recorded, streams, summaries, RATES if with_loss else DEMANDS),
        ),
        layouts=tuple(data.layouts),
        group=data.group,
        records=data,
    )
    if life is None or None in data.streams or not with_loss:
        return fit
    if data.group and (excess := oversize_of(fit)):  # the other groups still get their answers
        oversized = Finding("oversized", "", math.nan, "The loss is not worked out. " + excess)
        return dataclasses.replace(fit, findings=(*fit.findings, oversized))
    loss, outdating = _carry_uncertainty(fit.system, summaries, sizes, confidence, method)
    fit = dataclasses.replace(fit, loss=loss, outdating=outdating)
    if any(stream.span > 1 for stream in streams.values()):
        return fit
    types = len(data.types)
    replayed = replay(list(streams.values()), [life, life_b or life][:types], A_FOR_B[:types])
    too_short = "The streams share under two shelf lives, which is too short to replay."
    return dataclasses.replace(
        fit, replay=replayed, notes=fit.notes + (too_short,) * (not replayed)
    )


def _lives(data: Records, given: Lives, notes: list[str]) -> Lives:
    """Those given, or else those that a register shows."""
    seen = [life for life in data.lives if life]
    if not seen:
        return given
    days = " and ".join(counted(life, "day") for life in dict.fromkeys(seen))
    use = "which is taken as the shelf life" if given[0] is None else "but the given life is used"
    if given[0] is None or any(abs(life / given[0] - 1) > 0.02 for life in seen):
        notes.append(f"The bags had a mean of {days} of life left on arrival, {use}.")
    return (seen[0], seen[-1] if seen[-1] != seen[0] else None) if given[0] is None else given


def missing_data_notes(
    recorded: Mapping[str, DailyUnits | None],
    streams: Mapping[str, DailyUnits],
    summaries: Mapping[str, Summary],
    needed: Sequence[str],
) -> Iterator[str]:
    """What the records cannot tell."""
    if missing := [name for name in needed if name in recorded and name not in streams]:
        yield f"The records do not give {', '.join(missing)}."
    if empty := [name for name, summary in summaries.items() if not summary.units]:
        yield f"The records have no units for {', '.join(empty)}."
    if coarse := [name for name, stream in streams.items() if stream.span > 1]:
        yield (
            f"Without daily counts of {', '.join(coarse)}, there is no test for bursts or "
            "weekdays, no size and no replay."
        )
    few = [n for n, s in summaries.items() if s.units and s.by_weekday is None and n not in coarse]
    if few:
        yield (
            f"Too few records to test {', '.join(few)} for patterns, which takes {MIN_UNITS} units "
            f"and {MIN_DAYS} days."
        )


def _carry_uncertainty(
    system: System,
    summaries: Mapping[str, Summary],
    sizes: Mapping[str, Size],
    confidence: float,
    method: Method,
) -> tuple[Estimate, Estimate]:
    """The loss and outdating, with their quantiles over a Latin hypercube of plausible systems.

    The loss can change a thousandfold within the rates' intervals, so no linearisation would do.
    """
    laws: dict[str, Summary | Size] = {**summaries, **{SIZES[k]: x for k, x in sizes.items()}}
    draws = plausible_values(laws, np.maximum(system.shelf_life, system.life_b))
    drawn = system.replace(**{k: np.append(getattr(system, k), x) for k, x in draws.items()})
    return loss_and_outdating(
        raveled(filled(drawn), drawn.shape), method.specialize(drawn), confidence
    )


def plausible_values(laws: Mapping[Any, Summary | Size], life: Any) -> dict[Any, np.ndarray]:
    """A Latin hypercube of rates and sizes, within the model's limit for this life."""
    random, highest, draws = np.random.default_rng(0), np.nextafter(MAX_LOAD / life, 0), {}
    for name, law in laws.items():
        plausible = law.quantile((random.permutation(_DRAWS) + 0.5) / _DRAWS)
        draws[name] = np.minimum(plausible, highest if isinstance(law, Summary) else np.inf)
    return draws


def loss_and_outdating(points: Any, method: Method, confidence: float) -> tuple[Estimate, Estimate]:
    """At the first of some systems or networks, with their spread over the others."""

    def estimate(values: np.ndarray) -> Estimate:
        value, others = float(values[0]), values[1:]
        low, high = np.quantile(others, [(1 - confidence) / 2, (1 + confidence) / 2]).tolist()
        return Estimate(value, float(others.std()), min(low, value), max(high, value))

    loss, outdating = _SHARES.map(points, method, chunk=_CHUNK)
    return estimate(loss), estimate(outdating)


def _shares(system: System, method: Method) -> tuple:
    performance = solve(system, method)
    return performance.loss, performance.outdating


_SHARES = Program(_shares)
