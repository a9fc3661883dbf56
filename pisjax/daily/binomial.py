"""A binomial count from one uniform draw: its quantile, in a time that has a bound.

One draw for all units keeps the randomness of a day independent of how many were ordered, so two
policies can be compared on the same draws.

The chances of neighbouring counts have the ratio (n − k) / (k + 1) × p / (1 − p). A walk from seven
standard deviations under the mean adds them up, once for their total and once to find the count.
So no factorial is needed, and nothing underflows in single precision.
"""

import jax
import jax.numpy as jnp
from jax.scipy.special import erfinv
from jaxtyping import Array, Float

Numbers = Float[Array, "*shape"]

_REACH = 7  # standard deviations
_MOST_VARIANCE = 400  # above which a skewed normal law is within 1e-4 of each cumulative chance
_BLOCK = 8  # terms in one pass of the loop


def binomial_quantile(count: Numbers, chance: Numbers, uniform: Numbers) -> Numbers:
    """The least k for which `count` trials give k or fewer successes with a chance of `uniform`.

    It has no derivative. All three arguments have the same shape.
    """
    count, chance, uniform = jax.lax.stop_gradient((count, chance, uniform))
    counts_failures = chance > 0.5  # so that the odds are finite
    p = jnp.where(counts_failures, 1 - chance, chance)
    level = jnp.where(counts_failures, 1 - uniform, uniform)
    mean, variance = count * p, count * p * (1 - p)
    deviation, is_walked = jnp.sqrt(variance), variance <= _MOST_VARIANCE

    first = jnp.maximum(jnp.floor(mean - _REACH * deviation), 0)
    last = jnp.minimum(count, jnp.ceil(mean + _REACH * (deviation + 1)))
    terms = jnp.where(is_walked & (p > 0), last - first, 0).max()
    blocks = jnp.ceil(terms / _BLOCK).astype(jnp.int32)

    def walk(goal: Numbers) -> tuple[Numbers, Numbers]:
        """The sum of the weights, and how many of its partial sums are under `goal`."""

        def block(number: Array, state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
            weight, total, under = state
            for step in range(_BLOCK):
                k = first + (number * _BLOCK + step).astype(first.dtype)
                under += (total < goal).astype(under.dtype)
                weight *= (count - k) / (k + 1) * (p / (1 - p))
                total += weight
            return weight, total, under

        ones = jnp.ones_like(first)
        return jax.lax.fori_loop(jnp.int32(0), blocks, block, (ones, ones, 0 * ones))[1:]

    total, _ = walk(jnp.zeros_like(first))
    walked = first + walk(level * total)[1]
    # This is `ndtri`, which JAX cannot take on the explicit axes of a mesh.
    normal = jnp.clip(2**0.5 * erfinv(2 * level - 1), -_REACH, _REACH)
    skewed = jnp.round(mean + deviation * normal + (1 - 2 * p) * (normal**2 - 1) / 6)
    found = jnp.where(is_walked, walked, skewed)
    return jnp.where(counts_failures, count - found, found)
