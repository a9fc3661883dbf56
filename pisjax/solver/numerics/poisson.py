"""Poisson probabilities at large means, their mixtures, and sums of geometric batches."""

import functools
import math

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from pisjax._support.arrays import Real

_SIGMAS, _MARGIN = 10, 40  # a Poisson law has under 1e-20 further than this from its mean
_BINOMIAL_SIGMAS = 9  # with the same margin, a binomial law has under 1e-18 beyond
_BLOCK = 128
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


def compound(counts: Float[Array, " j"], size: Float[Array, ""], most: int) -> Float[Array, " k"]:
    """The chances of 1 to `most` units, from those of 1, 2, … batches of this mean size.

    Each unit but the last ends its batch with chance 1/size. So k units make 1 + Binomial(k - 1,
    1/size) batches, and only a band of counts around that law's mean matters to each k.
    """
    band = min(math.ceil(_BINOMIAL_SIGMAS * math.sqrt(most)) + 2 * _MARGIN, len(counts))
    ends, goes_on = 1 / size, 1 - 1 / size
    log_factorial = jax.lax.lgamma(jnp.arange(1.0, max(most, len(counts)) + 1))
    is_single = goes_on < 1e-100
    log_goes_on = jnp.log(jnp.where(is_single, 1.0, goes_on))

    def chance(n: Array) -> Array:
        """Of n + 1 units. Low powers are written out, for their derivatives at a size of 1."""
        first = jnp.clip((n.astype(float) * ends).astype(int) - band // 2, 0, len(counts) - band)
        i = first + jnp.arange(band)
        rest = jnp.maximum(n - i, 0)
        ways = log_factorial[n] - log_factorial[jnp.minimum(i, n)] - log_factorial[rest]
        high = jnp.where(rest > 2, rest, 0).astype(float) * log_goes_on
        low = jnp.select(
            [rest == 1, rest == 2, is_single & (rest > 2)], [goes_on, goes_on**2, 0.0], 1.0
        )
        exponent = ways + (i + 1).astype(float) * jnp.log(ends) + high
        possible = (i <= n) & ~(is_single & (rest > 2))
        return (counts[i] * low * jnp.exp(jnp.where(possible, exponent, -jnp.inf))).sum()

    return jax.lax.map(jax.checkpoint(chance), jnp.arange(most), batch_size=min(_BLOCK, most))
