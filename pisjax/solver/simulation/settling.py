"""How long shelves remember their start, from their rates alone.

The units that a shelf of life L has in hand wander between 0 and about λL, with drift δ = λ − μ
and variance σ² = λ + μ per unit of time. A reflected Brownian motion of that kind relaxes at the
rate δ²/(2σ²) + π²σ²/(2(λL)²), so at balance it takes λL/π² lives. A shelf that starts empty with
δ > 0 must fill first, which takes λL/δ on average and is given twice that. These rough scales
choose run lengths; no estimate depends on them. Batches multiply a stream's part of σ² by its
variance/mean, 2 × size − 1, and make the walk's steps as large.
"""

import math
from typing import NamedTuple

import numpy as np

from pisjax.model.by_type import Shelves
from pisjax.model.substitutes import arrows, served_by, shelf_order

_RELAXATIONS = 10  # leaves e⁻¹⁰ of the start


class Settling(NamedTuple):
    """The time over which a system is correlated, and the time it needs to forget being empty."""

    relaxation: float
    warm_up: float


def relaxation_rate(drift: float, room: float, least: float, most: float) -> float:
    """The rate at which a Brownian motion, reflected at 0 and at `room`, forgets its start.

    It is the slowest for any variance σ² between `least` and `most`.
    """
    return drift**2 / (2 * most) + math.pi**2 * least / (2 * room**2)


def _shelf(
    supply: float,
    life: float,
    least: float,
    most: float,
    variances: tuple[float, float],
    step: float,
) -> Settling:
    """The time scales of one shelf, whose demand is between `least` and `most`.

    Its σ² is between the two `variances`, and its stock moves by about `step` units at a time.
    """
    if supply == 0:
        return Settling(0.0, 0.0)
    room = supply * life
    drift = max(supply - most, least - supply, 0.0)
    gap = relaxation_rate(drift, room + step, *variances)
    # With few units about, the diffusion is too slow: a quiet life wipes the shelf clean.
    relaxation = min(1 / gap if gap > 0 else math.inf, life * (1 + room / step))
    # Within a step a life of balance, the walk spreads faster than the drift can carry it.
    filling = room / drift if supply - most > step / life else 0.0
    return Settling(relaxation, life + 2 * filling + _RELAXATIONS * relaxation)


def settling(shelves: Shelves) -> Settling:
    """The time scales of all shelves. None can settle before those that pass demand on to it."""
    delivered, asked = (2 * size - 1 for size in shelves.sizes)
    # Each type's demand that is still unserved, at the least and at the most, and the variance
    # that the shelves which it has passed may have added to it.
    least, most = shelves.demand.copy(), shelves.demand.copy()
    added = np.zeros_like(shelves.demand)
    found: dict[int, Settling] = {}
    for shelf in shelf_order(shelves.substitutes):
        types = served_by(shelves.substitutes, shelf)
        supply, life = float(shelves.supply[shelf]), float(shelves.life[shelf])
        low, high, step = least[types].sum(), most[types].sum(), (delivered + asked)[shelf] / 2
        variances = (
            supply * delivered[shelf] + least[types] @ asked[types],
            supply * delivered[shelf] + shelves.demand[types] @ asked[types] + added[types].sum(),
        )
        alone = _shelf(supply, life, float(low), float(high), variances, float(step))
        if shelves.reserve_age is not None and shelves.reserve_age[shelf] > 0:
            # The reserve fills and settles like a shelf with that life and its own demand alone.
            own, age = float(shelves.demand[shelf]), min(float(shelves.reserve_age[shelf]), life)
            variance = supply * delivered[shelf] + own * asked[shelf]
            reserve = _shelf(supply, age, own, own, (variance, variance), float(step))
            alone = Settling(*np.add(alone, reserve).tolist())
        before = [
            found[source] for source, target in arrows(shelves.substitutes) if target == shelf
        ]
        found[shelf] = Settling(*np.add(alone, np.max([(0, 0), *before], axis=0)).tolist())
        if high:
            # It passes on its shortfall, and beyond that no more than it outdates: a step a life.
            added[types] += min(supply, high) * delivered[shelf] * most[types] / high
            least[types] *= max(1 - supply / low, 0.0) if low else 0.0
            most[types] *= min((max(high - supply, 0.0) + step / life) / high, 1.0)
    return Settling(*np.max(list(found.values()), axis=0).tolist())
