"""The backtest: a supply against the recorded demand, with no model in between."""

import dataclasses
import math
import threading
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from pisjax import checks, fields
from pisjax.backtesting import replications as laps
from pisjax.errors import InputError, named
from pisjax.fields import DEMANDS, RATES
from pisjax.fitting.counts import summary_of
from pisjax.fitting.findings import has_bursts
from pisjax.fitting.results import Fit, types_of
from pisjax.model import Performance, System, check_single, checked
from pisjax.planning.goals import Targets
from pisjax.records.streams import Stream, shared_days
from pisjax.runtime.progress import progress_bar
from pisjax.simulation.estimates import Ratio, estimate, interval
from pisjax.simulation.events import Shelves
from pisjax.simulation.run import points_of
from pisjax.wording import amount, counted

_PRECISION = 0.045  # the relative standard error to aim for
_SPARE = 1.3  # standard errors by which a measure must be under its target: nine chances in ten
_CLEAR = 8  # standard errors from its target, at which a measure needs less
_MOST_STEPS = 300_000
_COUNTS_A_LIFE = 3  # with fewer, the totals hide most of what empties a shelf
_LIVES, _DAYS, _REQUESTS = 6, 56, 10  # what it takes to test a target


@dataclasses.dataclass(frozen=True, eq=False)
class Backtest:
    """What a supply would have done with the recorded demand.

    Args:
        mean: Every measure, over all draws of the supply.
        stderr, low, high: Its standard error, and the ends of its interval. They cover the draws,
            and the times of day if the records lack them, but not the chance that other records
            differ.
        even: The same measures if the supply comes as an even order at the start of each day.
        confidence: The level of the intervals.
        draws: How many times the records were run through, each with a supply of its own.
        days: For each day that was run, its place in the fit's period.
        demand: The units requested of A and of B on those days, of shape (2, days).
        stock: On each shelf as each day ends, in some of the draws, of shape (draws, 2, days).
        lost: The units lost on each day, as a mean over all draws.
        is_settled: Whether the shelves had the time to forget how they began.
    """

    mean: Performance
    stderr: Performance
    low: Performance
    high: Performance
    even: Performance
    confidence: float
    draws: int
    days: np.ndarray = dataclasses.field(repr=False)
    demand: np.ndarray = dataclasses.field(repr=False)
    stock: np.ndarray = dataclasses.field(repr=False)
    lost: np.ndarray = dataclasses.field(repr=False)
    is_settled: bool = True

    def meets(self, targets: Targets) -> bool:
        """Whether each target holds with nine chances in ten, or was never touched.

        Args:
            targets: Single numbers.
        """
        return all(reached(self, name) <= limit for name, limit in targets.as_dict().items())


def reached(test: Backtest, measure: str) -> float:
    """The level at which a measure is held against its target."""
    mean = float(getattr(test.mean, measure))
    return mean and mean + _SPARE * float(getattr(test.stderr, measure))


def backtest(
    fit: Fit,
    system: System,
    targets: Targets | None = None,
    *,
    confidence: float = 0.95,
    seed: int = 0,
) -> Backtest:
    """Run the recorded demand, in its own order, against many random draws of a supply.

    The records are wrapped round, so that empty shelves at the start do not count.

    Args:
        fit: From `pisjax.fit`, which keeps the records. They need no supply.
        system: One system, such as a plan's, in days. Its supply rates, delivery sizes and shelf
            lives are used, and its demand is not.
        targets: Draws go on until these measures are known to under 5%, or are clearly on one side
            of their targets, or the work reaches a limit. By default, until the loss is known.
        confidence: The level of the intervals.
        seed: The same seed gives the same result.

    Raises:
        InputError: If the records have no demand, or only totals over a third of a life or more.
    """
    check_single(system, "backtest")
    history = History(fit, system, seed)
    if history.obstacle:
        raise InputError(history.obstacle, "fit")
    confidence = checks.setting("confidence", confidence, fields.CHANCE)
    with progress_bar("Backtesting"):
        return history.test(system, targets, confidence)


class History:
    """A fit's recorded demand, for backtests of systems with these lives and sizes.

    Attributes:
        obstacle: Why none can show that a supply holds, if so.
        is_empty: Whether none can even be run. One on coarse totals can still show a failure.
    """

    def __init__(self, fit: Fit, system: System, seed: int, draw: int = 0) -> None:
        """Each `draw` of a seed has supplies and times of day of its own."""
        checks.require_type("fit", fit, Fit)
        seed, records = checks.whole("seed", seed, 0), fit.records
        self._seeds, self._types = ([seed, 2 * draw], [seed, 2 * draw + 1]), types_of(fit)
        given = [records.streams[RATES.index(name)] for name in DEMANDS] if records else [None]
        if records is None or None in given:
            raise InputError("a backtest needs a " + named("fit") + " of records that have demand")
        streams: list[Stream] = list(filter(None, given))
        self._days = np.flatnonzero(shared := shared_days(streams))
        self._lives, self._step = [float(system.shelf_life), float(system.life_b)], 1.0
        self._streams, self._system, self.obstacle = streams, system, ""
        self._demand: laps.Demand | None = None
        self._lock = threading.Lock()
        self.is_empty = not len(self._days)
        if self.is_empty:
            self.obstacle = "the two demands were recorded on different days"
            return
        self._streams = [stream.on(shared) for stream in streams]
        summaries = [summary_of(stream, records.start.weekday()) for stream in streams]
        self._dispersions = [s.bursts.size if has_bursts(s) else 1.0 for s in summaries]
        self._step = max(stream.step for stream in self._streams)
        if self._step > 1 and min(self._lives) < _COUNTS_A_LIFE * self._step:
            self.obstacle = (
                f"totals over {self._step:.0f} days are too coarse to test a shelf life of "
                + counted(min(self._lives), "day")
            )

    def _shelves(self, system: System) -> Shelves:
        (own,) = points_of(system)
        demand = np.array([stream.daily.mean() for stream in self._streams])
        return Shelves(
            own.supply, demand, own.life, own.sizes[0], (np.array(self._dispersions) + 1) / 2
        )

    def prepare(self) -> laps.Demand:
        """The demand in steps, which all backtests share, and which another core can get ready."""
        with self._lock:
            if self._demand is None:
                random = np.random.default_rng(self._seeds[0])
                a_day = laps.steps_a_day(self._shelves(self._system))
                self._demand = laps.in_steps(self._streams, self._dispersions, a_day, random)
            return self._demand

    def test(self, system: System, targets: Targets | None, confidence: float) -> Backtest:
        limits = {} if targets is None else checked("targets", targets, Targets).as_dict()
        limits = {name: float(checks.scalar("targets", x)) for name, x in limits.items()}
        shelves, demand = self._shelves(system), self.prepare()
        run = laps.Run(demand, shelves, np.random.default_rng(self._seeds[1]))
        most, wanted = max(_MOST_STEPS // len(demand.steps), 1), 1
        while run.laps < wanted:
            run.go(wanted - run.laps)
            found = estimate(shelves, *run.tally(laps.RANDOM, apart=True))
            factor = max(
                _more(found[name], limit) for name, limit in (limits or {"loss": 0}).items()
            )
            wanted = min(math.ceil(run.laps * min(factor, 8)), most)
        even, by_group = (estimate(shelves, *run.tally(own)) for own in (laps.EVEN, laps.RANDOM))
        mean = _means(found)
        is_guessed = demand.is_guessed
        stderr = Performance(**{k: _stderr(found[k], by_group[k], is_guessed) for k in found})
        return Backtest(
            mean,
            stderr,
            *interval(mean, stderr, laps.GROUPS, confidence),
            even=_means(even),
            confidence=confidence,
            draws=run.laps * laps.GROUPS * laps.LANES,
            days=self._days,
            demand=demand.daily,
            stock=run.stock.transpose(2, 1, 0),
            lost=run.lost,
            is_settled=run.is_settled,
        )

    def weaknesses(self, limits: Mapping[str, float]) -> Iterator[str]:
        """Why passing the backtest proves little."""
        days, life = len(self._days), max(self._lives)
        if self._step > 1:
            yield (
                f"The records are totals over {self._step:.0f} days, too coarse to show bursts or "
                "weekdays, so the backtest may understate the loss. Daily counts would show them."
            )
        if days < (least := max(_DAYS, math.ceil(_LIVES * life))):
            yield (
                f"The history is too short to test a target: it has {counted(days, 'day')}, and it "
                f"takes {least:,} at a shelf life of {counted(life, 'day')}. The plan rests mostly "
                "on the model."
            )
            return
        units = dict(zip(DEMANDS, (stream.daily.sum() for stream in self._streams), strict=True))
        size = (max(self._dispersions) + 1) / 2
        for target in (target for target in fields.TARGETS if target.keyword in limits):
            allowed = limits[target.keyword] * sum(units[name] for name in target.serves)
            if 0 < allowed < _REQUESTS * size:
                yield (
                    "The history is too short to test the target for the "
                    f"{fields.in_a_sentence(target.keyword, *self._types)}: that allows "
                    f"{amount(allowed, 2)} units lost in all its {days:,} days, so a rare peak "
                    "that it lacks could break the target."
                )


def _means(found: Mapping[str, Ratio]) -> Performance:
    means: dict[str, Any] = {name: np.float64(own.mean) for name, own in found.items()}
    return Performance(**means)


def _stderr(by_lane: Ratio, by_group: Ratio, is_guessed: bool) -> Any:
    """The true times of day are one more guess, so the variance between the guesses is added."""
    if not is_guessed or math.isinf(by_lane.stderr):
        return np.float64(by_lane.stderr)
    between = (by_group.stderr**2 - by_lane.stderr**2) * laps.GROUPS / (1 - 1 / laps.LANES)
    return np.sqrt(by_group.stderr**2 + max(between, 0.0))


def _more(found: Ratio, limit: float) -> float:
    """The factor by which the draws must grow for one measure."""
    wanted = _PRECISION * max(found.mean, limit / 2)
    if limit and not (found.rare and found.mean > limit / 20):
        wanted = max(wanted, min(abs(found.mean - limit) / _CLEAR, 3 * wanted))
    if found.stderr <= wanted:
        return 1.0
    return 1.2 * (found.stderr / wanted) ** 2 if wanted else math.inf
