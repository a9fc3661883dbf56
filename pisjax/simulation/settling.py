"""How long a system remembers its start, from its rates alone.

The units that a shelf of life L has in hand wander between 0 and about λL, with drift δ = λ − μ
and variance σ² = λ + μ per unit of time. A reflected Brownian motion of that kind relaxes at the
rate δ²/(2σ²) + π²σ²/(2(λL)²), so at balance it takes λL/π² lives. A shelf that starts empty with
δ > 0 must fill first, which takes λL/δ on average and is given twice that. These rough scales
choose run lengths; no estimate depends on them. Batches multiply a stream's part of σ² by its
variance/mean, 2 × size − 1, and make the walk's steps as large.
"""

import math
from typing import NamedTuple

from pisjax.simulation.events import Shelves

_RELAXATIONS = 10  # leaves e⁻¹⁰ of the start


class Settling(NamedTuple):
    """The time over which a system is correlated, and the time it needs to forget being empty."""

    relaxation: float
    warm_up: float


def relaxation_rate(drift: float, room: float, least: float, most: float) -> float:
    """Of a reflected Brownian motion, at its slowest for a σ² between `least` and `most`."""
    return drift**2 / (2 * most) + math.pi**2 * least / (2 * room**2)


def _shelf(
    supply: float,
    life: float,
    least: float,
    most: float,
    variances: tuple[float, float],
    step: float,
) -> Settling:
    """A shelf whose demand is between `least` and `most`, with σ² between the two `variances`."""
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
    """The time scales of both shelves. A cannot settle before B has."""
    (supply_a, supply_b), (demand_a, demand_b), (life_a, life_b) = (
        map(float, x) for x in shelves[:3]
    )
    (in_a, in_b), (out_a, out_b) = ((2 * size - 1).tolist() for size in shelves.sizes)
    step_a, step_b = (in_a + out_a) / 2, (in_b + out_b) / 2
    variance = supply_b * in_b + demand_b * out_b
    b = _shelf(supply_b, life_b, demand_b, demand_b, (variance, variance), step_b)
    # B passes on its shortfall, and on top of that no more than it outdates: about a step a life.
    shortfall = max(demand_b - supply_b, 0.0)
    most = min(demand_b, shortfall + step_b / life_b)
    own = supply_a * in_a + demand_a * out_a
    variances = own + shortfall * out_b, own + demand_b * out_b + min(supply_b, demand_b) * in_b
    a = _shelf(supply_a, life_a, demand_a + shortfall, demand_a + most, variances, step_a)
    return Settling(a.relaxation + b.relaxation, a.warm_up + b.warm_up)
