"""One run of the two shelves, kept unit by unit, and its fluid transform (1) and (2)."""

from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import ArrayLike, Bool, Float, Int, PRNGKeyArray

from pisjax._support.errors import InputError
from pisjax.model import checks
from pisjax.model.batches import Batches
from pisjax.model.fields import POSITIVE, RATES, SIZES, Rule
from pisjax.model.substitutes import A_FOR_B
from pisjax.model.system import System, check_single, sizes_of
from pisjax.solver.simulation.recorded import Issues, run_shelves
from pisjax.solver.simulation.run import checked_key

_MAX_EVENTS = 5e7  # a few gigabytes


class FluidPath(NamedTuple):
    """The corners of the piecewise linear process A_r, and whether I_r is "+" after each."""

    time: Float[np.ndarray, " corners"]
    level: Float[np.ndarray, " corners"]
    plus: Bool[np.ndarray, " corners"]


class ShelfPath(NamedTuple):
    """Every unit that came to one shelf within the horizon, in order.

    Attributes:
        arrival, departure: Its times. A unit still there at the horizon departs at infinity.
        issued: Whether it left for a request.
        unmet: The times of the requests that found the shelf empty, or only its reserve on it.
    """

    arrival: Float[np.ndarray, " units"]
    departure: Float[np.ndarray, " units"]
    issued: Bool[np.ndarray, " units"]
    unmet: Float[np.ndarray, " requests"]
    shelf_life: float
    horizon: float

    def _time(self, time: ArrayLike) -> np.ndarray:
        time = np.asarray(checks.real("time", time))
        wanted = f"from 0 to the horizon, {self.horizon:g}"
        checks.require("time", time, Rule(lambda t: (t >= 0) & (t <= self.horizon), wanted))
        return time

    def stock(self, time: ArrayLike) -> Int[np.ndarray, "..."]:
        """The number of units on the shelf."""
        time = self._time(time)
        return self.arrival.searchsorted(time, "right") - self.departure.searchsorted(time, "right")

    def age(self, time: ArrayLike) -> Float[np.ndarray, "..."]:
        """The oldest unit's age, and 0 on an empty shelf."""
        time = self._time(time)
        oldest = np.append(self.arrival, np.inf)[self.departure.searchsorted(time, "right")]
        return np.maximum(time - oldest, 0.0)

    def fluid(self, r: float = np.inf, key: PRNGKeyArray | None = None) -> FluidPath:
        """The age process with each jump made a fall at rate `r`. Infinite `r` leaves it as it is.

        After an expiry it first stays at the shelf life for an exponential time with mean
        `shelf_life / r`, drawn with `key`. Without a key, each stay has that mean length.
        """
        r = checks.setting("r", r, Rule(lambda x: x > 0, "above 0"))
        gone = np.isfinite(self.departure)
        leaves, count = self.departure[gone], int(gone.sum())
        successors = np.append(self.arrival, np.inf)[1 : count + 1]
        before, after = leaves - self.arrival[gone], np.maximum(leaves - successors, 0.0)
        stays = np.ones(count) if key is None else _generator(key).exponential(size=count)
        stays = stays * ~self.issued[gone] * self.shelf_life / r
        inserted = np.append(0.0, np.cumsum(stays + (before - after) / r))
        # The level is 0 from each fall that empties the shelf until the next unit comes.
        starts = np.append(self.arrival, self.horizon)[: count + 1]
        waits = np.maximum(starts, np.append(0.0, leaves)) + inserted
        stocked, yes, no = after > 0, np.ones(count, bool), np.zeros(count, bool)
        early = leaves + inserted[:-1]
        last_age = self.age(self.horizon)

        def corners(
            first: tuple[float, float], each: tuple[np.ndarray, ...], last: ArrayLike
        ) -> np.ndarray:
            """Two corners to start with, four for each departure, and one at the horizon."""
            return np.concatenate([first, np.stack(each, axis=1).ravel(), [last]])

        comes = np.arange(count + 1) < len(self.arrival)
        return FluidPath(
            np.maximum.accumulate(
                corners(
                    (0.0, waits[0]),
                    (early, early + stays, leaves + inserted[1:], waits[1:]),
                    self.horizon + inserted[-1],
                )
            ),
            corners((0.0, 0.0), (before, before, after, after), last_age),
            corners((False, comes[0]), (yes, no, stocked, comes[1:]), last_age > 0),
        )


class SamplePath(NamedTuple):
    """Both shelves. The requests that B leaves `unmet` go to A, and those that A does are lost."""

    a: ShelfPath
    b: ShelfPath


def _generator(key: PRNGKeyArray) -> np.random.Generator:
    return np.random.default_rng(np.asarray(jax.random.key_data(checked_key(key))))


def _path(arrival: np.ndarray, issues: Issues, life: float, horizon: float) -> ShelfPath:
    """A shelf's path, from its arrivals and its issues to requests for single units."""
    times, is_met = issues.requests.times, issues.unmet == 0
    issued, departure = np.zeros(len(arrival), bool), arrival + life
    issued[issues.first[is_met]], departure[issues.first[is_met]] = True, times[is_met]
    departure[departure > horizon] = np.inf
    return ShelfPath(arrival, departure, issued, times[~is_met], life, horizon)


def _single_units(
    random: np.random.Generator, batches: int, size: ArrayLike | None, horizon: float
) -> Batches:
    """So many batches of this mean size at random times, with an entry for each of their units."""
    times = np.sort(random.uniform(0, horizon, batches))
    if size is not None:
        times = np.repeat(times, random.geometric(1 / np.asarray(size), batches))
    return Batches(times, np.ones(len(times), int))


def sample_path(system: System, *, horizon: float, key: PRNGKeyArray) -> SamplePath:
    """Simulate one concrete system from empty shelves, and keep every unit.

    For long-run averages with error bars, and memory that does not grow, use `pisjax.simulate`.

    Args:
        system: One concrete system.
        horizon: How long to run, in the system's unit of time.
        key: A JAX random key.
    """
    check_single(system, "sample_path")
    horizon = checks.setting("horizon", horizon, POSITIVE)
    rates = np.array([getattr(system, name) for name in RATES])
    if rates.sum() * horizon > _MAX_EVENTS:
        raise InputError(
            f"a horizon of {horizon:g} takes about {rates.sum() * horizon:.0e} events, and a "
            f"sample path holds at most {_MAX_EVENTS:.0e}",
            "horizon",
        )
    random = _generator(key)
    sizes = [sizes_of(system).get(SIZES[name]) for name in RATES]
    counts = random.poisson(rates * horizon / [1.0 if size is None else size for size in sizes])
    streams = [
        _single_units(random, count, size, horizon)
        for count, size in zip(counts, sizes, strict=True)
    ]
    supply, demand = streams[::2], streams[1::2]
    lives = [float(system.shelf_life), float(system.life_b)]
    reserve_ages = None if system.reserve_age is None else [float(system.reserve_age), 0.0]
    issues, _ = run_shelves(supply, demand, lives, A_FOR_B, reserve_ages)
    return SamplePath(*(_path(supply[i].times, issues[i], lives[i], horizon) for i in (0, 1)))
