"""H(α) = α/(1 - φ(α)) for the ON period's transform φ, with the life scaled to 1.

With δ = λ - μ, σ = λ + μ and ν² = δ² + α(α + 2σ), dividing Theorem 7 through by e^ν - 1 gives

    H(α) = F(ν²) + (α - δ)/2,      F(ν²) = (ν/2) coth(ν/2).
"""

import math
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Inexact

from pisjax._support.arrays import Real
from pisjax.solver.numerics.special import bernoulli, coth_series, coth_slopes

_FAR = 2.0
_ALIASING = 36.0  # a pole at the given radius leaves e⁻³⁶ in Cauchy's integral
_LOW_ORDER = 10  # up to here, 1/H keeps 13 digits at any rates


def leading_terms(supply: Real, demand: Real) -> tuple[Real, Real, Real]:
    """h, a and b of H(α) = h + (1 + a) α - b α² + …, each to its own relative accuracy.

    Far from balance the ON period is nearly exponential, and a and b are tiny differences.
    """
    drift, total = supply - demand, supply + demand
    g1, g2 = coth_slopes(drift)
    far = jnp.abs(drift) > _FAR
    size = jnp.where(far, jnp.abs(drift), _FAR)
    tail = 2 * jnp.exp(-size) / -jnp.expm1(-size)  # coth(|δ|/2) - 1
    bend = size * tail * (1 + tail / 2)
    lesser = jnp.where(drift > 0, demand, supply)
    a = jnp.where(far, (2 * lesser + total * (tail - bend)) / (2 * size), 2 * total * g1 - 0.5)
    deficit = jnp.where(far, bend * (size * (1 + tail) - 2) / (4 * size), g1 - 4 * drift**2 * g2)
    return bernoulli(drift), a, 16 * supply * demand * g2 - deficit


def _sum(nu: Array, term: Array, product: Array) -> Array:
    """ν + term, where (ν + term)(ν - term) = product, without cancellation."""
    cancels = jnp.abs(nu - term) > jnp.abs(nu + term)
    return jnp.where(cancels, product / jnp.where(cancels, nu - term, 1.0), nu + term)


def _parts(alpha: Array, supply: Real, demand: Real) -> tuple[Array, Array, Array]:
    """m (H - α), m H and m, for a factor m that takes out the poles of H."""
    drift = supply - demand
    square = drift**2 + alpha * (alpha + 2 * (supply + demand))
    near = jnp.abs(square) < _FAR**2
    series = jnp.polyval(jnp.array(coth_series()[::-1]), jnp.where(near, square, 0.0))
    nu = jnp.sqrt(jnp.where(near, _FAR**2, square))
    decay = jnp.exp(-nu)
    far_top = nu * decay + (1 - decay) * _sum(nu, -alpha - drift, 4 * demand * alpha) / 2
    far_bottom = nu * decay + (1 - decay) * _sum(nu, alpha - drift, 4 * supply * alpha) / 2
    return (
        jnp.where(near, series - (alpha + drift) / 2, far_top),
        jnp.where(near, series + (alpha - drift) / 2, far_bottom),
        jnp.where(near, 1.0, 1 - decay),
    )


def transform(alpha: Inexact[Array, "..."], supply: Real, demand: Real) -> Inexact[Array, "..."]:
    top, bottom, _ = _parts(alpha, supply, demand)
    certain = bottom == 0  # α is 0, and H₀ has underflowed
    return jnp.where(certain, 1.0, top / jnp.where(certain, 1.0, bottom))


def _taylor(function: Callable[[Array], Array], radius: Real, order: int) -> tuple[Real, Real]:
    """Cauchy's integral on a circle just inside `radius`, which may be a pole's distance.

    Returns the first `order` + 1 Taylor coefficients in θ/(the circle's radius), and that radius.
    """
    nodes = max(256, 8 * order)
    radius = jax.lax.stop_gradient(radius * math.exp(-_ALIASING / nodes))
    circle = np.exp(2j * np.pi * np.arange(nodes) / nodes).reshape(-1, *[1] * radius.ndim)
    return jnp.fft.fft(function(radius[None] * circle), axis=0)[: order + 1].real / nodes, radius


def _h(alpha: Array, supply: Real, demand: Real) -> Array:
    _, bottom, factor = _parts(alpha, supply, demand)
    return bottom / factor


def _moment_from_h(order: int, supply: Real, demand: Real, life: Real) -> Real:
    """E[Uᵏ] is k! times the coefficient of θᵏ⁻¹ in 1/H(-θ).

    H is analytic until ν = 2πi. Only H₀ can be far smaller than H on the circle, and it is known.
    """
    h0 = bernoulli(supply - demand)
    first_pole = (supply - demand) ** 2 + 4 * np.pi**2
    apart = jnp.sqrt(jnp.maximum(4 * (supply * demand - np.pi**2), 0.0))
    reach = jnp.minimum(jnp.sqrt(first_pole), first_pole / (supply + demand + apart))
    taylor, radius = _taylor(lambda theta: _h(-theta, supply[None], demand[None]), reach, order)

    # θ is counted in units of the smaller of H₀ and the radius, so that no term overflows.
    unit = jnp.minimum(h0, radius)
    powers = jnp.stack([(unit / radius) ** j for j in range(order)])
    terms = -taylor[1:] * powers / jnp.maximum(h0, radius)[None]

    def extend(_: Array, newest_first: Array) -> Array:
        return jnp.concatenate([(terms * newest_first).sum(0, keepdims=True), newest_first[:-1]])

    inverse = jax.lax.fori_loop(1, order, extend, jnp.zeros_like(terms).at[0].set(1.0))[0]
    size = math.lgamma(order + 1) + ((order - 1) * jnp.log(life / unit) if order > 1 else 0.0)
    return inverse * jnp.exp(size) * life / h0


def _moment_from_phi(order: int, supply: Real, demand: Real, life: Real) -> tuple[Real, Array]:
    """The coefficient of θᵏ in φ(-θ) itself, and where it is accurate.

    An ON period with a light tail has a φ that reaches far past H's poles, and 1/H then cancels at
    high orders. That needs λμ < π², where H has no real pole and its one sign change is φ's pole.
    """

    def bisect(_: Array, bounds: tuple[Real, Real]) -> tuple[Real, Real]:
        middle = (bounds[0] + bounds[1]) / 2
        inside = _h(-middle + 0j, *jax.lax.stop_gradient((supply, demand))).real > 0
        return jnp.where(inside, middle, bounds[0]), jnp.where(inside, bounds[1], middle)

    bounds = jnp.ones_like(supply), jnp.full_like(supply, order + 0.5)
    reach, _ = jax.lax.fori_loop(0, 24, bisect, bounds)
    light = (supply * demand < np.pi**2) & (reach > 2)
    safe = jnp.where(light, supply, 0.0)[None], jnp.where(light, demand, 0.0)[None]
    taylor, radius = _taylor(lambda theta: transform(-theta, *safe), reach, order)
    value = taylor[order] * jnp.exp(math.lgamma(order + 1) + order * jnp.log(life / radius))
    return value, light & (taylor[order] > 1e-4 * taylor.max(0))


def moment(order: int, supply: Real, demand: Real, life: Real) -> Real:
    """E[U^order] in the unit of `life`. The rates are per life."""
    value = _moment_from_h(order, supply, demand, life)
    if order <= _LOW_ORDER:
        return value
    direct, accurate = _moment_from_phi(order, supply, demand, life)
    return jnp.where(accurate, direct, value)
