"""`simulate`: check the input, run the replications of every point, and collect the estimates."""

import math
import operator
import warnings
from collections.abc import Callable
from typing import Generic, overload

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PRNGKeyArray

from pisjax._support import cores
from pisjax._support.errors import AccuracyWarning, InputError
from pisjax._support.progress import progress_bar
from pisjax.model import checks, fields
from pisjax.model.by_type import Shelves, shelves_of
from pisjax.model.network import Network, NetworkPerformance, check_values
from pisjax.model.system import NamedNumbers, Performance, System, check_system
from pisjax.solver.simulation import events
from pisjax.solver.simulation.estimates import (
    Estimates,
    Result,
    estimate,
    interval,
    performance_of,
)
from pisjax.solver.simulation.reliability import warning_for
from pisjax.solver.simulation.schedule import Schedule, events_per_time, schedule_of
from pisjax.solver.simulation.settling import settling

_DEFAULT_EVENTS = 1e8
_CPU_REPLICATIONS, _MAX_REPLICATIONS = 64, 100_000
_MOST_BY_DEFAULT = 16_384
_SEGMENT_EVENTS = 4_000_000  # between two looks at the progress bar and the keyboard


class Simulation(NamedNumbers, Generic[Result]):
    """What `simulate` found.

    Attributes:
        mean: The estimate of every field, as a `Performance` or a `NetworkPerformance`.
        stderr: Its standard error: 0 for a field that the rates force to be 0, and infinite for
            a fraction or mean age of events that could have happened but did not.
        horizon: The measured time, over all replications.
        warm_up: The time that each replication ran before it was measured.
        replications: The number of independent replications.
    """

    mean: Result
    stderr: Result
    horizon: float
    warm_up: Float[Array, "..."]
    replications: int = eqx.field(static=True)

    def interval(self, confidence: float = 0.95) -> tuple[Result, Result]:
        """The lower and upper ends of a Student t interval for every field.

        They are cut off at 0, and for a fraction at 1.

        Args:
            confidence: The level of the intervals.
        """
        checks.require("confidence", confidence, fields.CHANCE)
        return interval(self.mean, self.stderr, self.replications, confidence)


@overload
def simulate(
    system: System,
    *,
    horizon: float,
    key: PRNGKeyArray,
    replications: int | None = None,
    warm_up: float | None = None,
    progress: bool | None = None,
) -> Simulation[Performance]: ...
@overload
def simulate(
    system: Network,
    *,
    horizon: float,
    key: PRNGKeyArray,
    replications: int | None = None,
    warm_up: float | None = None,
    progress: bool | None = None,
) -> Simulation[NetworkPerformance]: ...
def simulate(
    system: System | Network,
    *,
    horizon: float,
    key: PRNGKeyArray,
    replications: int | None = None,
    warm_up: float | None = None,
    progress: bool | None = None,
) -> Simulation[Performance] | Simulation[NetworkPerformance]:
    """Estimate a system's performance by exact discrete-event simulation.

    It shares no formula with `solve`, and its memory use does not grow with the horizon. It needs
    concrete input, so it cannot run under `jit` or `grad`.

    Args:
        system: A `System` or a `Network`. With array fields, every point is simulated, on
            random numbers of its own.
        horizon: The time to measure, in the system's unit, summed over the replications.
        key: A JAX random key. The same key gives the same result.
        replications: The number of independent runs, which go side by side. By default 64, and on
            an accelerator as many as can each be measured for as long as they warm up.
        warm_up: The time that each replication runs from empty shelves before it is measured.
            By default it is chosen from the rates.
        progress: Whether to show a bar on standard error. By default, only on a terminal.

    Warns:
        AccuracyWarning: If the horizon or the warm-up is too short for the system, or some
            events were too rare for their intervals to be trusted.
    """
    if isinstance(system, Network):
        check_values(system)
    else:
        check_system(system)
    horizon = checks.setting("horizon", horizon, fields.POSITIVE)
    if warm_up is not None:
        warm_up = checks.setting("warm_up", warm_up, fields.RATE)
    if replications is None:
        replications = _default_replications(system, horizon, warm_up)
    replications = checks.whole("replications", replications, 2, _MAX_REPLICATIONS)
    key = checked_key(key)
    length = horizon / replications
    schedules = [schedule_of(point, length, replications, warm_up) for point in _points(system)]

    work = sum(s.event_rate * (s.warm_up + length) for s in schedules)
    with progress_bar("Simulating", work, progress) as report:

        def measured(index: int) -> Estimates:
            schedule = schedules[index]
            state = events.start(schedule.shelves, key, index, replications)
            state = _run(schedule, state, schedule.warm_up, report)
            state = _run(schedule, state, length, report)
            return estimate(schedule.shelves, state.tally, length)

        found = list(cores.in_parallel(measured, range(len(schedules))))
    warning = warning_for(system, schedules, found, horizon)
    if warning is not None:
        warnings.warn(warning, AccuracyWarning, stacklevel=2)
    mean, stderr = (jax.device_put(performance_of(system, found, x)) for x in ("mean", "stderr"))
    warm_ups = np.reshape(np.array([x.warm_up for x in schedules], float), system.shape)
    return Simulation(mean, stderr, horizon, jax.device_put(warm_ups), replications)


def _points(system: System | Network) -> list[Shelves]:
    """The system's points, in row-major order."""
    for name, value in system.as_dict().items():
        if not checks.is_concrete(value):
            raise InputError(
                f"simulate needs a concrete {name}: call it outside jit and grad", name
            )
    # Adding 0 turns a rate of −0 into 0, whose waits are +inf.
    shelves = jax.tree.map(lambda x: np.asarray(x) + 0.0, shelves_of(system))
    return [jax.tree.map(operator.itemgetter(i), shelves) for i in np.ndindex(system.shape)]


def default_horizon(system: System | Network) -> float:
    """A round horizon that takes a few seconds, whatever the rates."""
    rate = sum(events_per_time(shelves) for shelves in _points(system))
    return float(f"{_DEFAULT_EVENTS / rate:.0e}") if rate else 1.0


def _default_replications(system: System | Network, horizon: float, warm_up: float | None) -> int:
    """64 on a CPU. An accelerator gets more, or it would wait for its kernels' launches."""
    if not cores.on_accelerator():
        return _CPU_REPLICATIONS
    if warm_up is None:
        warm_up = max((settling(shelves).warm_up for shelves in _points(system)), default=0.0)
    affordable = horizon / warm_up if warm_up else math.inf
    return int(np.clip(affordable, _CPU_REPLICATIONS, _MOST_BY_DEFAULT))


def checked_key(key: object) -> PRNGKeyArray:
    """One concrete random key, from `jax.random.key` or `jax.random.PRNGKey`."""
    if isinstance(key, jax.Array | np.ndarray) and key.dtype == np.uint32 and key.shape == (2,):
        key = jax.random.wrap_key_data(jnp.asarray(key))
    if not (
        isinstance(key, jax.Array)
        and jnp.issubdtype(key.dtype, jax.dtypes.prng_key)
        and key.shape == ()
    ):
        raise InputError(
            f"key must be one JAX random key, such as jax.random.key(0), got {key!r}", "key"
        )
    if not checks.is_concrete(key):
        raise InputError("simulate needs a concrete key: call it outside jit and vmap", "key")
    return key


def _run(
    schedule: Schedule, state: events.State, length: float, report: Callable[[float], None]
) -> events.State:
    """Run every replication for `length`, counting from zero."""
    state, remaining = events.extend(state, length), np.array(length)
    steps = max(_SEGMENT_EVENTS // state.remaining.size, 1)
    while remaining.any():
        cores.stop_if_abandoned()
        state = events.advance(schedule.shelves, state, steps)
        before, remaining = remaining, np.asarray(state.remaining)
        report(schedule.event_rate * float(np.mean(before - remaining)))
    return state
