"""`simulate`: choose the run lengths, run the replications, and say what not to trust."""

import itertools
import math
import operator
import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PRNGKeyArray

from pisjax.core import fields
from pisjax.core.errors import AccuracyWarning, InputError, named
from pisjax.model import checks
from pisjax.model.by_type import Shelves, name_of_type, shelves_of, types_in
from pisjax.model.network import Network, check_values
from pisjax.model.system import NamedNumbers, System, check_system
from pisjax.runtime import cores
from pisjax.runtime.progress import progress_bar
from pisjax.simulation import events
from pisjax.simulation.estimates import Estimates, estimate, field_keys, interval, performance_of
from pisjax.simulation.settling import Settling, settling

_MAX_EVENTS = 1e13  # days of computing, and near where a step is lost in the clock's rounding
_DEFAULT_EVENTS = 1e8
_CPU_REPLICATIONS, _MAX_REPLICATIONS = 64, 100_000
_MOST_BY_DEFAULT = 16_384
_SEGMENT_EVENTS = 4_000_000  # between two looks at the progress bar and the keyboard
_FREE_WARM_UP_EVENTS = 2e8  # a few seconds' worth
_MAX_WARM_UP_RATIO = 20
_LEAST_RELAXATIONS = 200  # in the horizon; below that, the estimates are far from normal


class Simulation(NamedNumbers):
    """What `simulate` found.

    Attributes:
        mean: The estimate of every field, as a `Performance` or a `NetworkPerformance`.
        stderr: Its standard error: 0 for a field that the rates force to be 0, and infinite for
            a fraction or mean age of events that could have happened but did not.
        horizon: The measured time, over all replications.
        warm_up: The time that each replication ran before it was measured.
        replications: The number of independent replications.
    """

    mean: Any
    stderr: Any
    horizon: float
    warm_up: Float[Array, "..."]
    replications: int = eqx.field(static=True)

    def interval(self, confidence: float = 0.95) -> tuple[Any, Any]:
        """The lower and upper ends of a Student t interval for every field.

        They are cut off at 0, and for a fraction at 1.

        Args:
            confidence: The level of the intervals.
        """
        checks.require("confidence", confidence, fields.CHANCE)
        return interval(self.mean, self.stderr, self.replications, confidence)


class _Schedule(NamedTuple):
    """One system's run."""

    shelves: Shelves
    settling: Settling
    event_rate: float  # over all replications
    warm_up: float


def simulate(
    system: System | Network,
    *,
    horizon: float,
    key: PRNGKeyArray,
    replications: int | None = None,
    warm_up: float | None = None,
    progress: bool | None = None,
) -> Simulation:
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
    check_values(system) if isinstance(system, Network) else check_system(system)
    horizon = checks.setting("horizon", horizon, fields.POSITIVE)
    if warm_up is not None:
        warm_up = checks.setting("warm_up", warm_up, fields.RATE)
    if replications is None:
        replications = _default_replications(system, horizon, warm_up)
    replications = checks.whole("replications", replications, 2, _MAX_REPLICATIONS)
    key = checked_key(key)
    length = horizon / replications
    schedules = [_schedule(shelves, length, replications, warm_up) for shelves in _points(system)]

    work = sum(s.event_rate * (s.warm_up + length) for s in schedules)
    with progress_bar("Simulating", work, progress) as report:

        def measured(index: int) -> Estimates:
            schedule = schedules[index]
            state = events.start(schedule.shelves, key, index, replications)
            state = _run(schedule, state, schedule.warm_up, report)
            state = _run(schedule, state, length, report)
            return estimate(schedule.shelves, state.tally, length)

        found = list(cores.in_parallel(measured, range(len(schedules))))
    _warn(system, schedules, found, horizon)
    mean, stderr = (jax.device_put(performance_of(system, found, x)) for x in ("mean", "stderr"))
    warm_ups = np.reshape(np.array([x.warm_up for x in schedules], float), system.shape)
    return Simulation(mean, stderr, horizon, jax.device_put(warm_ups), replications)


def _points(system: System | Network) -> list[Shelves]:
    """The system's points, in row-major order."""
    for name in (name for name, x in system.as_dict().items() if not checks.is_concrete(x)):
        raise InputError(f"simulate needs a concrete {name}: call it outside jit and grad", name)
    # Adding 0 turns a rate of −0 into 0, whose waits are +inf.
    shelves = jax.tree.map(lambda x: np.asarray(x) + 0.0, shelves_of(system))
    return [jax.tree.map(operator.itemgetter(i), shelves) for i in np.ndindex(system.shape)]


def default_horizon(system: System | Network) -> float:
    """A round horizon that takes a few seconds, whatever the rates."""
    rate = sum(np.maximum(shelves.supply, shelves.demand).sum() for shelves in _points(system))
    return float(f"{_DEFAULT_EVENTS / rate:.0e}") if rate else 1.0


def _default_replications(system: System | Network, horizon: float, warm_up: float | None) -> int:
    """A step of a few replications would leave an accelerator waiting for its kernels' launches."""
    if not cores.on_accelerator():
        return _CPU_REPLICATIONS
    if warm_up is None:
        warm_up = max((settling(shelves).warm_up for shelves in _points(system)), default=0.0)
    affordable = horizon / warm_up if warm_up else math.inf
    return int(np.clip(affordable, _CPU_REPLICATIONS, _MOST_BY_DEFAULT))


def checked_key(key: Any) -> PRNGKeyArray:
    if isinstance(key, jax.Array | np.ndarray):
        if key.dtype == np.uint32 and key.shape == (2,):  # from jax.random.PRNGKey
            key = jax.random.wrap_key_data(jnp.asarray(key))
        if jnp.issubdtype(key.dtype, jax.dtypes.prng_key) and key.shape == ():
            if not checks.is_concrete(key):
                raise InputError(
                    "simulate needs a concrete key: call it outside jit and vmap", "key"
                )
            return key
    raise InputError(
        f"key must be one JAX random key, such as jax.random.key(0), got {key!r}", "key"
    )


def _schedule(
    shelves: Shelves, length: float, replications: int, warm_up: float | None
) -> _Schedule:
    # Every event is a unit requested or expired, and a shelf's surplus expires.
    event_rate = replications * float(np.maximum(shelves.supply, shelves.demand).sum())
    scales = settling(shelves)
    if warm_up is None:
        # A large shelf at balance can need hours of warm-up. Whoever asks for a short run gets a
        # short run, and a warning.
        free = _FREE_WARM_UP_EVENTS / event_rate if event_rate else math.inf
        warm_up = min(scales.warm_up, max(free, _MAX_WARM_UP_RATIO * length))
    count = event_rate * (warm_up + length)
    if count > _MAX_EVENTS:
        raise InputError(
            "a "
            + named("horizon")
            + f" of {length * replications:g} with a "
            + named("warm_up")
            + f" of {warm_up:g} takes about "
            f"{count:.0e} events, and the limit is {_MAX_EVENTS:.0e}"
        )
    return _Schedule(shelves, scales, event_rate, warm_up)


def _run(
    schedule: _Schedule, state: events.State, length: float, report: Callable[[float], None]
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


def _warn(system: Any, schedules: list[_Schedule], found: list[Estimates], horizon: float) -> None:
    """At most one warning: a short run explains rare events too."""

    def warn(points: int, message: str) -> None:
        where = f"At {points} of {len(schedules)} points, " if len(schedules) > 1 else ""
        text = where + message
        warnings.warn(text[0].upper() + text[1:], AccuracyWarning, stacklevel=4)

    short = [s for s in schedules if horizon < _LEAST_RELAXATIONS * s.settling.relaxation]
    cold = [s for s in schedules if s.warm_up < s.settling.warm_up]
    keys = [[key for key in field_keys(system) if point[key].rare] for point in found]
    rare = dict.fromkeys(
        f"by_type.{name}" if types_in(system) and i is not None else name_of_type(None, name, i)
        for name, i in itertools.chain(*keys)
    )
    if short:
        slowest = max(s.settling.relaxation for s in short)
        warn(
            len(short),
            f"a horizon of {horizon:g} is too short to trust: the system remembers its past for "
            f"about {slowest:.2g}. Use a horizon of {_round_up(_LEAST_RELAXATIONS * slowest):g} "
            "or more.",
        )
    elif cold:
        worst = max(cold, key=lambda s: s.settling.warm_up)
        warn(
            len(cold),
            f"a warm-up of {worst.warm_up:.3g} is too short to trust: the estimates may still show "
            f"the empty start. Use a warm-up of {_round_up(worst.settling.warm_up):g} or more.",
        )
    elif rare:
        warn(
            sum(map(bool, keys)),
            f"the events behind {', '.join(rare)} are too rare for a horizon of {horizon:g}, so "
            "those intervals may be too narrow. The other fields are not affected.",
        )


def _round_up(value: float) -> float:
    """`value` raised to two significant digits."""
    unit = 10.0 ** (math.floor(math.log10(value)) - 1)
    return math.ceil(value / unit) * unit
