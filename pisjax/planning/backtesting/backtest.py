"""The backtest: a supply against the recorded demand, with no model in between."""

import dataclasses
from typing import Literal

import numpy as np

from pisjax._support.errors import InputError
from pisjax._support.messages import named
from pisjax._support.progress import progress_bar
from pisjax.model import checks, fields
from pisjax.model.by_type import Shelves, shelves_of, value_of
from pisjax.model.goals import Targets
from pisjax.model.network import Network, NetworkPerformance
from pisjax.model.resolved import Limit, limits_of
from pisjax.model.system import Performance, System, check_single, checked
from pisjax.planning.backtesting.demand import TIMINGS
from pisjax.planning.backtesting.demand_process import DemandProcess, History, Limits
from pisjax.planning.backtesting.supply import RANDOM_SUPPLIES
from pisjax.records.fitting.results import Fit, NetworkFit
from pisjax.records.streams import DailyUnits, Records
from pisjax.solver.simulation.estimates import interval, performance_of

LEVEL = 0.95
"""The confidence level of the intervals in a plan's tests."""

TestKind = Literal["backtest", "spread", "simulation", "fresh years"]
"""What a supply meets: the records, their totals spread evenly, the model, or years like them."""

_Z_90 = 1.3  # standard errors above the mean


@dataclasses.dataclass(frozen=True, eq=False)
class Backtest:
    """What a supply would have done with the recorded demand.

    Args:
        mean: The performance, over all draws of the supply.
        stderr, low, high: Its standard error, and the ends of its interval. They cover the draws,
            and the times of day if the records lack them, but not the chance that other records
            differ.
        even: The same measures if the supply comes as an even order at the start of each day.
        confidence: The level of the intervals.
        draws: How many times the records were run through, each with a supply of its own.
        days: For each day that was run, its place in the fit's period.
        demand: The units requested of each type on those days, of shape (types, days).
        stock: On each shelf as each day ends, in 32 of the draws, of shape (32, types, days).
        lost: The units lost on each day, as a mean over all draws.
        is_settled: Whether the shelves had the time to forget how they began.
        is_on_average: Whether the demand was that of synthetic years. A target then holds if their
            mean meets it, and the interval covers the luck of those years.
    """

    mean: Performance | NetworkPerformance
    stderr: Performance | NetworkPerformance
    low: Performance | NetworkPerformance
    high: Performance | NetworkPerformance
    even: Performance | NetworkPerformance
    confidence: float
    draws: int
    days: np.ndarray = dataclasses.field(repr=False)
    demand: np.ndarray = dataclasses.field(repr=False)
    stock: np.ndarray = dataclasses.field(repr=False)
    lost: np.ndarray = dataclasses.field(repr=False)
    is_settled: bool = True
    is_on_average: bool = False

    def meets(self, targets: Targets) -> bool:
        """Whether each target holds with nine chances in ten, or was never touched.

        Args:
            targets: Single numbers.
        """
        return is_within(self, limits_of(targets, self.mean))


def is_within(test: Backtest, limits: Limits) -> bool:
    """Whether each limit holds in a test, with nine chances in ten."""
    return all(upper_bound(test, limit) <= target for limit, target in limits.items())


def upper_bound(test: Backtest, limit: Limit) -> float:
    """What a measure is under with nine chances in ten. This is held against its target."""
    mean = float(value_of(test.mean, *limit))
    if not mean or test.is_on_average:
        return mean
    bound = mean + _Z_90 * float(value_of(test.stderr, *limit))
    return bound if limit.measure == "age" else min(bound, 1.0)  # so a target of 100% always holds


def backtest(
    fit: Fit | NetworkFit,
    system: System | Network,
    targets: Targets | None = None,
    *,
    confidence: float = 0.95,
    seed: int = 0,
) -> Backtest:
    """Run the recorded demand, in its own order, against many random draws of a supply.

    The records are wrapped round, so that empty shelves at the start do not count.

    Args:
        fit: From `pisjax.fit`, which keeps the records. They need no supply.
        system: One system or network, such as a plan's, in days. Its supply, delivery sizes,
            lives and reserve ages are used, and its demand is not.
        targets: Draws go on until these measures are known to under 5%, or are clearly on one side
            of their targets, or the work reaches a limit. By default, until the loss is known.
        confidence: The level of the intervals.
        seed: The same seed gives the same result.

    Raises:
        InputError: If the records have no demand, or only totals over a third of a life or more.
    """
    if isinstance(system, Network):
        if system.shape or system.types != getattr(fit, "types", None):
            raise InputError(
                "a network's backtest needs one network, and a fit of its types", "system"
            )
        checks.require_type("fit", fit, NetworkFit)
    else:
        check_single(system, "backtest")
        if targets is not None:
            targets = checked("targets", targets, Targets)
        checks.require_type("fit", fit, Fit)
    history = history_of(fit.records, shelves_of(system), checks.whole("seed", seed, 0))
    if history.why_unproven:
        raise InputError(history.why_unproven, "fit")
    confidence = checks.setting("confidence", confidence, fields.CHANCE)
    with progress_bar("Backtesting"):
        return run_backtest(history, system, limits_of(targets or Targets(), system), confidence)


def history_of(records: Records, shelves: Shelves, seed: int, draw_set: int = 0) -> History:
    """The recorded demand, for supplies to shelves with these lives and sizes."""
    if None in records.demand:
        raise InputError("a backtest needs a " + named("fit") + " of records that have demand")
    streams = list(filter(None, records.demand))
    if len(streams) < len(shelves.substitutes):  # one product is a system with no demand for B
        streams.append(DailyUnits.whole(np.zeros(records.days)))
    return History(streams, records.start.weekday(), shelves, seed, draw_set)


def run_backtest(
    process: DemandProcess, system: System | Network, limits: Limits, confidence: float
) -> Backtest:
    """Run a system's supply against some demand, until the limited measures are known well."""
    random, even, runs = process.backtest(shelves_of(system), limits)
    mean = performance_of(system, [random], "mean")
    stderr = performance_of(system, [random], "stderr")
    low, high = interval(mean, stderr, TIMINGS, confidence)
    return Backtest(
        mean=mean,
        stderr=stderr,
        low=low,
        high=high,
        even=performance_of(system, [even], "mean"),
        confidence=confidence,
        draws=runs.passes * TIMINGS * RANDOM_SUPPLIES,
        days=process.days,
        demand=process.demand.daily,
        stock=runs.stock.transpose(2, 1, 0),
        lost=runs.lost,
        is_settled=runs.is_settled,
        is_on_average=process.is_on_average,
    )
