"""A two-phase ON period whose rates are smooth in the system's.

In B's life, write H(α) = α/(1 - φ(α)) for the ON period's transform φ, and expand

    H(α) = H₀ + (1 + a) α - b α² + …      a = 2σ g₁ - 1/2,   b = 4σ² g₂ - g₁,

where δ = λ - μ, σ = λ + μ and (g₁, g₂) = `coth_slopes(δ)`. H₀, a and b fix three moments, and
a = (SCV - 1)/2. Take the chain off ⇄ 1 ⇄ 2 with rates

    1 → off: H₀ + c        1 → 2: s c/(H₀ + c)        2 → 1: s H₀/(H₀ + c).

It has H(α) = H₀ + α + cα/(α + s): the mean is exact for any c and s, and s = a/b with c = a s
matches three moments. That is the two-phase Coxian law, reached with no square root and no
subtraction. It needs a > 0 and b > 0, which fails at small rates; there a relaxes to a small
positive number, and s to a fixed time scale.
"""

import jax.numpy as jnp

from pisjax.model.system import Environment, System
from pisjax.solver.methods.base import Method, checked_sizes, markov_environment
from pisjax.solver.numerics.special import bernoulli, coth_slopes, smooth_step

# b = gain - deficit. The fit exists where gain/deficit > 1, and is blended in over this range.
_RELAXED, _MATCHED = 1.2, 3.0
# Far from balance the deficit is lost in rounding. This floor keeps the blend's width above that.
_DEFICIT_FLOOR = 1e-6


class SmoothPH(Method):
    """B's ON period is phase-type with two phases. Three states.

    Once (supply_b + demand_b) × life exceeds about 7 it matches three moments and equals `M3A`.
    Below that the mean stays exact and the higher moments relax. Its rates are never negative,
    and are twice continuously differentiable in the system's.
    """

    def environment(self, system: System) -> Environment:
        system = checked_sizes(system, self)
        life = system.life_b
        supply, demand = system.supply_b * life, system.demand_b * life
        drift, total = supply - demand, supply + demand
        h0 = bernoulli(drift)
        g1, g2 = coth_slopes(drift)
        gain, deficit = 16 * supply * demand * g2, g1 - 4 * drift**2 * g2
        width = deficit + _DEFICIT_FLOOR * g1
        matched = smooth_step((gain / width - _RELAXED) / (_MATCHED - _RELAXED))

        a = 2 * total * g1 - 0.5
        s = a / jnp.where(matched > 0, gain - deficit, 1.0)
        relaxed_a = (a + jnp.sqrt(a**2 + (0.05 * width / g1) ** 2)) / 2
        relaxed_s = jnp.sqrt(drift**2 + 15.0**2)
        s = matched * s + (1 - matched) * relaxed_s
        c = (matched * a + (1 - matched) * relaxed_a) * s

        runs_out = h0 + c
        shallow, deep = h0 / runs_out, c / runs_out
        rates = [[0.0, s * deep, runs_out], [s * shallow, 0.0, 0.0], [supply, 0.0, 0.0]]
        weights = [supply * shallow, supply * deep, h0]
        return markov_environment(jnp.array(rates) / life, jnp.array(weights))
