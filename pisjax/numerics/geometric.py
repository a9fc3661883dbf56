"""The sum of a random number of geometric batches."""

import math

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

_SIGMAS, _MARGIN = 9, 40  # a binomial law has under 1e-18 further than this from its mean
_BLOCK = 128


def compound(counts: Float[Array, " j"], size: Float[Array, ""], most: int) -> Float[Array, " k"]:
    """The chances of 1 to `most` units, from those of 1, 2, … batches of this mean size.

    Each unit but the last ends its batch with chance 1/size. So k units make 1 + Binomial(k - 1,
    1/size) batches, and only a band of counts around that law's mean matters to each k.
    """
    band = min(math.ceil(_SIGMAS * math.sqrt(most)) + 2 * _MARGIN, len(counts))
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
