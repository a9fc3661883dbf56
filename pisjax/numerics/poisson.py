"""Poisson probabilities at large means, and mixtures of them by quadrature."""

import functools
import math

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from pisjax.numerics.special import Real

_SIGMAS, _MARGIN = 10, 40  # a Poisson law has under 1e-20 further than this from its mean
_PANEL_NODES = 16
_LAYERS = 14  # panels that shrink fourfold towards each end, for densities that are steep there
_STIRLING = 16  # from here on, five terms of Stirling's series reach rounding error


def log_probability(k: Real, mean: Real) -> Real:
    """log P(N = k) for k ≥ 1 and a positive mean. Its large terms cancel before rounding."""
    series = sum(
        c / k ** (2 * j + 1)
        for j, c in enumerate((1 / 12, -1 / 360, 1 / 1260, -1 / 1680, 1 / 1188))
    )
    small = [math.lgamma(j + 1) - j * math.log(j) + j for j in range(1, _STIRLING)]
    table = jnp.asarray(small)[jnp.clip(k, 1, _STIRLING - 1).astype(int) - 1]
    rest = jnp.where(k < _STIRLING, table, series + jnp.log(2 * np.pi * k) / 2)
    excess = (mean - k) / k
    close = excess > -0.5
    logarithm = jnp.where(close, jnp.log1p(jnp.where(close, excess, 0.0)), jnp.log(mean / k))
    return k * (logarithm - excess) - rest


def probability(k: Real, mean: Real) -> Real:
    """P(N = k) for k ≥ 0, with two right derivatives at a mean of 0."""
    none = mean < 1e-100
    general = jnp.exp(log_probability(jnp.maximum(k, 1.0), jnp.where(none, 1.0, mean)))
    first = jnp.exp(-mean) * jnp.select([k == 0, k == 1], [1.0, mean], mean**2 / 2)
    return jnp.where(k <= 2, first, jnp.where(none, 0.0, general))


def reach(mean: float) -> int:
    """A count that a Poisson variable all but never exceeds."""
    return math.ceil(mean + _SIGMAS * math.sqrt(mean) + _MARGIN)


@functools.cache
def mixing_rule(most: int) -> tuple[np.ndarray, np.ndarray]:
    """Gauss panels on (0, 1) for a density times Poisson laws whose means rise to `most` at 1.

    The square root of a Poisson variable has a spread of 1/2 at any mean, so the panels are evenly
    spaced in the square root of the mean.
    """
    even = np.linspace(0, 1, max(math.ceil(math.sqrt(most) / 2), 2) + 1) ** 2
    layers = 0.25 ** np.arange(1, _LAYERS + 1)
    edges = np.sort(np.concatenate([even, even[1] * layers, 1 - (1 - even[-2]) * layers]))
    x, w = np.polynomial.legendre.leggauss(_PANEL_NODES)
    half = np.diff(edges)[:, None] / 2
    return edges[:-1, None] + half * (1 + x[None, :]), half * w[None, :]


def mix(
    means: Float[Array, "panels nodes"], weights: Float[Array, "panels nodes"], most: int
) -> Float[Array, " counts"]:
    """Σ weights · P(N = k) for k from 0 to past `most`, on the panels of `mixing_rule(most)`."""
    band = math.ceil((2 * _SIGMAS + 4) * math.sqrt(most)) + 2 * _MARGIN
    lowest = jax.lax.stop_gradient(means[:, 0])
    starts = jnp.clip(lowest - _SIGMAS * jnp.sqrt(lowest), 0, most).astype(int)
    counts = starts[:, None] + jnp.arange(band)[None, :]

    @jax.checkpoint
    def panel(arguments: tuple[Array, Array, Array]) -> Array:
        k, mean, weight = arguments
        return weight @ probability(k[None, :].astype(float), mean[:, None])

    return jnp.zeros(most + band).at[counts].add(jax.lax.map(panel, (counts, means, weights)))
