"""The records run through two first-in, first-out shelves, with no model in between.

Number a shelf's units in order of arrival. The units that have left are then always the first p.
At a request for q units, let S have arrived and E be past their life. Then

    p ← max(p, E)  outdates units,   p ← min(p + q, S)  issues them,

and what is missing from q is unmet. Shelf B goes first, and its unmet requests join A's.
"""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from pisjax.fitting.results import Replay
from pisjax.records.streams import Events, Stream, in_whole_units, shared_days

_CHUNK = 1 << 16
_MOST_PARCELS = 1_000_000  # a stream, where days have no times


def replay(streams: Sequence[Stream], life_a: float, life_b: float) -> Replay | None:
    """Replay the days that all streams cover, from empty shelves. The first life is not counted."""
    warm_up, shared = max(life_a, life_b), shared_days(streams)
    if (days := int(shared.sum())) < 2 * warm_up:
        return None
    streams = [stream.on(shared) for stream in streams]
    spread = _spread(np.array([stream.daily * (not stream.events) for stream in streams]))
    supply_a, demand_a, supply_b, demand_b = (
        stream.events or own for stream, own in zip(streams, spread, strict=True)
    )
    window = warm_up, float(days)
    rerouted, outdated_b = run_shelf(supply_b, demand_b, life_b, window)
    times = np.concatenate([demand_a.times, rerouted.times])
    order = np.argsort(times, kind="stable")
    asked_of_a = Events(times[order], np.concatenate([demand_a.units, rerouted.units])[order])
    lost, outdated_a = run_shelf(supply_a, asked_of_a, life_a, window)

    def counted(*streams: Events) -> int:
        return sum(int(events.units[events.times >= warm_up].sum()) for events in streams)

    return Replay(
        days=days - warm_up,
        requested=counted(demand_a, demand_b),
        received=counted(supply_a, supply_b),
        lost=counted(lost),
        outdated=outdated_a + outdated_b,
    )


def run_shelf(
    supply: Events, demand: Events, life: float, window: tuple[float, float]
) -> tuple[Events, int]:
    """One shelf's unmet requests, and the units that expire within `window`.

    A unit can serve a request at the moment it arrives, and not at the moment it expires.
    """
    arrived = np.concatenate([[0], np.cumsum(supply.units, dtype=np.int64)])

    def arrived_by(time: np.ndarray | float) -> np.ndarray:
        return arrived[np.searchsorted(supply.times, time, side="right")]

    # Outdating is charged to the unit's own expiry, so the window's ends are unit numbers too.
    before, by_end = (int(arrived_by(math.nextafter(t, -math.inf) - life)) for t in window)
    unmet = np.zeros(len(demand.times), np.int64)
    gone = outdated = 0
    for start in range(0, len(unmet), _CHUNK):
        times, wanted = demand.times[start : start + _CHUNK], demand.units[start : start + _CHUNK]
        requests = zip(
            arrived_by(times - life).tolist(),
            wanted.tolist(),
            arrived_by(times).tolist(),
            strict=True,
        )
        for index, (expired, units, available) in enumerate(requests, start):
            if gone < expired:
                outdated += max(expired - max(gone, before), 0)
                gone = expired
            gone += units
            if gone > available:
                unmet[index] = gone - available
                gone = available
    outdated += max(by_end - max(gone, before), 0)
    return Events(demand.times[unmet > 0], unmet[unmet > 0]), outdated


def _spread(daily: np.ndarray) -> Iterator[Events]:
    """Daily counts at random times of their days, as the model has them, and the same each run."""
    random = np.random.default_rng(0)
    for counts in map(in_whole_units, daily):
        parcels = np.minimum(counts, max(_MOST_PARCELS // len(counts), 24))
        day = np.repeat(np.arange(len(counts)), parcels)
        rank = np.arange(len(day)) - (np.cumsum(parcels) - parcels)[day]
        units = counts[day] // parcels[day] + (rank < counts[day] % parcels[day])
        times = day + random.random(len(day))
        order = np.argsort(times)
        yield Events(times[order], units[order])
