"""Shelf B with batches as a linear system, by interpolation with fixed poles.

In B's life, H(α) = α + R_r(α) + R_e(α), as in `shelf/batches.py`. There is no series for it, so
g(α) = (R(α) - R(0))/α is interpolated. R is analytic to the right of -β, where β = (√l - √m)². For
s₁ < … < s_K, the poles are at -(β + sⱼ) and the nodes at their mirror images, sⱼ - β. In the
orthonormal basis of those poles the coefficients c come from one triangular solve:

    v = √(2s)      L[i, k] = v_k/(s_i + s_k) Π_{j<k} (s_i - s_j)/(s_i + s_j)      L c = g(s - β).

The states are (off, on, y₁ … y_K), and with H₀ = R_r(0) + R_e(0),

    M = (d, -H₀, -c_r - c_e)ᵀ (-1, 1, v),   less diag(s + β) + triu(v vᵀ, 1) on the y block.

Only off and on carry mass. A request that empties B turns to A if it is unfinished.
"""

import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from pisjax.model.system import Environment, System, filled
from pisjax.solver.methods.base import on_off_environment
from pisjax.solver.numerics.kernels import fusion_barrier
from pisjax.solver.shelf import batches
from pisjax.solver.sizes import Sizes

_NEAR_ZERO = 2e-3  # of β: closer to α = 0 than this, g is too much of a cancellation
_AROUND = np.array([-2.0, -1.0, 1.0, 2.0])

# The poles' places were fitted to multiprecision values at `_USUAL` poles and at 19 and 23.
_USUAL = 14
_SLOWEST, _SHORT_LIFE, _SHIFT = 7.5, 0.45, 0.06  # the least distance: B's own, A's and from β
_FASTEST = 0.6  # the greatest, as a share of the rates that A responds to
_CROWDING = 1.32  # towards the slow end
_WIDENING = 0.75  # the power of the count by which both ends move out, so that the method converges


def environment(system: System, count: ArrayLike, size: int) -> Environment:
    """Shelf B with `count` poles, which may be traced. The rest of `size` couple to nothing."""
    system, life = filled(system), system.life_b
    sizes = Sizes.of(system)
    supply, demand = system.supply_b * life, system.demand_b * life
    shelf = batches.Shelf.of(supply, demand, sizes.delivery_size_b, sizes.request_size_b)
    kept = jnp.arange(size) < count
    # A little less than (√l - √m)², and smooth at a rate of 0.
    beta = (shelf.drift / (jnp.sqrt(shelf.l + 0.25) + jnp.sqrt(shelf.m + 0.25))) ** 2
    s = fusion_barrier(jnp.where(kept, _distances(system, shelf, beta, count, size), 1.0))
    given = batches.stocked(shelf)
    at_zero = jnp.stack([shelf.m * given.by_request, given.by_expiry])
    v = jnp.where(kept, jnp.sqrt(2 * s), 0.0)
    c = _coefficients(s, v, kept, _slopes(shelf, at_zero, beta, s))

    inner = jnp.diag(s + beta) + jnp.triu(jnp.outer(v, v), 1)
    unfinished = shelf.thinning.goes_on * jnp.append(at_zero[0], c[:, 0])
    return dataclasses.replace(
        on_off_environment(shelf.d, at_zero.sum(), c.sum(1), v, inner, life),
        spill=jnp.append(shelf.r, unfinished) / life,
    )


def _distances(
    system: System, shelf: batches.Shelf, beta: Array, count: ArrayLike, size: int
) -> Float[Array, " size"]:
    """s: nearly geometric, from B's slowest rate to the fastest to which A responds."""
    count, lives = jnp.asarray(count, float), system.life_b / system.shelf_life
    sizes = Sizes.of(system)
    batches_a = system.supply_a / sizes.delivery_size_a + system.demand_a / sizes.request_size_a
    wider = (count / _USUAL) ** _WIDENING
    memory = (2 * (shelf.l + shelf.m) + 10) / _SLOWEST + _SHORT_LIFE / (lives + 0.02)
    least = 1 / (wider * memory) + _SHIFT * beta
    most = _FASTEST * wider * (40 + 40 * lives + batches_a * system.life_b + shelf.d + shelf.r)
    span = jnp.logaddexp(jnp.log(most / least), count / 4)
    return least * jnp.exp(span * jnp.minimum(np.arange(size) / (count - 1), 1.0) ** _CROWDING)


def _slopes(
    shelf: batches.Shelf, at_zero: Float[Array, "2"], beta: Array, s: Float[Array, " size"]
) -> Float[Array, "size 2"]:
    """g at the nodes, for both R. Near 0 it comes from a cubic through four points around."""
    nodes, is_reached = s - beta, beta > s[0] / 2
    h = _NEAR_ZERO * jnp.where(is_reached, beta, s[0])
    near = jnp.abs(nodes) < h
    alpha = jnp.append(jnp.where(near, h, nodes), h * jnp.where(is_reached, _AROUND, 1.0))
    transforms = jnp.stack(batches.on_transforms(shelf, fusion_barrier(alpha)), axis=1)
    g = fusion_barrier((transforms - at_zero[None]) / alpha[:, None])
    x = jnp.where(near, nodes / h, 0.0)
    powers = jnp.stack([x * x * x, x * x, x, jnp.ones_like(x)], 1)  # `vander` has no Hessian at 0
    cubic = powers @ np.linalg.inv(np.vander(_AROUND)) @ g[len(s) :]
    return jnp.where(near[:, None], cubic, g[: len(s)])


def _coefficients(s: Array, v: Array, kept: Array, g: Float[Array, "size 2"]) -> Array:
    """L⁻¹g. Each step takes one basis function off, and divides the next one's factor out."""

    def peel(g: Array, k: Array) -> tuple[Array, Array]:
        c, later = g[k] * v[k], kept & (jnp.arange(len(s)) > k)
        rest = g * (s + s[k])[:, None] - c[None] * v[k]
        return rest * jnp.where(later, 1 / jnp.where(later, s - s[k], 1.0), 0.0)[:, None], c

    return jax.lax.scan(peel, g, jnp.arange(len(s)))[1]
