"""The laws of one Poisson shelf (Theorem 3, Corollary 4), with the life scaled to 1.

The atom p underflows where e^(δx) overflows, so both are measured from the heavier end: with
δ = λ - μ, the density is  f(x) = f* e^(δx - δ⁺),  where f* is its largest value.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from pisjax._support.arrays import Real
from pisjax.solver.numerics import poisson
from pisjax.solver.numerics.special import bernoulli

_NODES = 64
_DROP = 45.0  # the stock's integrand is cut where it has fallen by e⁻⁴⁵
_SERIES_TERMS = 20


def _weights(supply: Real, demand: Real) -> tuple[Real, Real, Real]:
    """p, p e^(δ⁺) and δ⁺."""
    drift = supply - demand
    h0, up = bernoulli(drift), jnp.where(drift > 0, drift, 0.0)
    return h0 / (h0 + supply), bernoulli(drift - 2 * up) / (h0 + supply), up


def age_density(x: Real, supply: Real, demand: Real) -> Real:
    _, scale, up = _weights(supply, demand)
    return supply * scale * jnp.exp((supply - demand) * x - up)


def age_cdf(x: Real, supply: Real, demand: Real) -> Real:
    empty, scale, up = _weights(supply, demand)
    inner = x * jnp.exp(up * (x - 1)) / bernoulli((supply - demand - 2 * up) * x)
    return empty + supply * scale * inner


def stock_pgf(z: Array, supply: Real, demand: Real) -> Array:
    """h(1)/h(z) = p + pλz (e^w - 1)/w, where w = λz - μ."""
    empty, scale, up = _weights(supply, demand)
    w = supply * z - demand
    lift = jnp.where(w.real > 0, w, 0.0)
    v = w - 2 * lift  # (e^w - 1)/w = e^lift (e^v - 1)/v, and v is in the left half plane
    near = jnp.abs(v) < 1
    small, large = jnp.where(near, v, 0.0), jnp.where(near, -1.0, v)
    series = 1 / np.cumprod(np.arange(1.0, _SERIES_TERMS + 1))
    relative = jnp.where(near, jnp.polyval(series[::-1], small), (jnp.exp(large) - 1) / large)
    return empty + supply * z * scale * jnp.exp(lift - up) * relative


def stock_pmf(k: Real, supply: Real, demand: Real) -> Real:
    """∫ f(x) P(Poisson(λx) = k - 1) dx, by Gauss's rule around the peak of x^(k-1) e^(-μx).

    The printed product (λ/μ)ᵏ P(Poisson(μ) ≥ k) is ∞ × 0 on a full shelf.
    """
    j, mu = jnp.maximum(k - 1, 0.0), jax.lax.stop_gradient(demand) + 1e-100
    peak = jnp.minimum(j / mu, 1.0)
    slope = jnp.maximum(j - mu, 0.0)
    left = 2 * _DROP / (slope + jnp.sqrt(slope**2 + 2 * _DROP * j))
    low = peak * jnp.maximum(1 - left, 0.0)
    high = jnp.minimum(peak + (_DROP + jnp.sqrt(2 * _DROP * j)) / mu, 1.0)
    nodes, weights = (
        part.reshape(-1, *[1] * k.ndim) for part in np.polynomial.legendre.leggauss(_NODES)
    )
    half = (high - low) / 2
    x = low[None] + half[None] * (1 + nodes)
    later = poisson.probability(j[None], supply[None] * x)
    stocked = half * (weights * age_density(x, supply[None], demand[None]) * later).sum(0)
    return jnp.where(k == 0, _weights(supply, demand)[0], stocked * (k > 0))
