"""One shelf with Poisson supply λ and demand μ (Theorem 3, Corollary 5).

With the life scaled to 1 and δ = λ - μ, the oldest unit's age has the density pλe^(δx) and an atom
p at "empty". Everything is written in H₀ = δ/(e^δ - 1), the reciprocal of the mean ON period,
which is smooth through balance and cannot overflow: p = H₀/(H₀ + λ).
"""

from typing import NamedTuple

import jax

from pisjax._support.arrays import Real
from pisjax.solver.numerics.special import bernoulli, coth_slopes, tilted_mean


class Averages(NamedTuple):
    """Long-run averages of one shelf, in the caller's unit of time."""

    empty: Real
    """The fraction of time with no stock, which is also the fraction of demand turned away."""
    stocked: Real
    """1 - `empty`, without the cancellation."""
    stock: Real
    outdated: Real
    age: Real
    """The oldest unit's mean age while there is one, which is also the mean age at issue."""


@jax.jit
def averages(supply: Real, demand: Real, life: Real) -> Averages:
    load, drift = supply * life, (supply - demand) * life
    h0 = bernoulli(drift)
    stocked = load / (h0 + load)
    age = tilted_mean(drift)
    return Averages(
        empty=h0 / (h0 + load),
        stocked=stocked,
        stock=stocked * (1 + load * age),
        outdated=supply * bernoulli(-drift) / (h0 + load),
        age=age * life,
    )


def on_scv(supply: Real, demand: Real, shelf_life: Real) -> Real:
    """The squared coefficient of variation of the time from a first unit to an empty shelf."""
    slope, _ = coth_slopes((supply - demand) * shelf_life)
    return 4 * (supply + demand) * shelf_life * slope
