"""The records' own supply and demand, run through the shelves with no model in between."""

import math
from collections.abc import Sequence

import numpy as np

from pisjax.model.batches import Batches
from pisjax.model.substitutes import Substitutes
from pisjax.records.fitting.results import Replay
from pisjax.records.streams import DailyUnits, in_whole_units, shared_days
from pisjax.solver.simulation.recorded import run_shelves

_MOST_PARCELS = 1_000_000  # a stream, where days have no times


def replay(
    streams: Sequence[DailyUnits], lives: Sequence[float], substitutes: Substitutes
) -> Replay | None:
    """Replay the days that all streams cover, from empty shelves. The first life is not counted."""
    warm_up, shared, random = max(lives), shared_days(streams), np.random.default_rng(0)
    if (days := int(shared.sum())) < 2 * warm_up:
        return None
    streams = [stream.on(shared) for stream in streams]
    batches = [stream.batches or _spread(stream.daily, random) for stream in streams]
    supply, demand = batches[::2], batches[1::2]
    issues, lost = run_shelves(supply, demand, lives, substitutes)

    def counted(each: Sequence[Batches]) -> int:
        return sum(int(units[times >= warm_up].sum()) for times, units in each)

    outdated = 0
    for arrivals, issued, life in zip(supply, issues, lives, strict=True):
        # The units whose life ends within the counted days, by their numbers.
        first, after = (
            int(arrivals.units_by(math.nextafter(t, 0) - life)) for t in (warm_up, days)
        )
        outdated += after - first - issued.among(first, after)
    return Replay(days - warm_up, counted(demand), counted(supply), counted(lost), outdated)


def _spread(daily: np.ndarray, random: np.random.Generator) -> Batches:
    """Daily counts at random times of their days, as the model has them."""
    counts = in_whole_units(daily)
    parcels = np.minimum(counts, max(_MOST_PARCELS // len(counts), 24))
    day = np.repeat(np.arange(len(counts)), parcels)
    rank = np.arange(len(day)) - (np.cumsum(parcels) - parcels)[day]
    units = counts[day] // parcels[day] + (rank < counts[day] % parcels[day])
    times = day + random.random(len(day))
    order = np.argsort(times)
    return Batches(times[order], units[order])
