"""Shelf B as a linear system with free poles, which interpolates the ON period's transform.

In the terms of `series.py`, let p = G(y)/y and u = α + 2σ, so that H(α) = H₀ + α (½ + u p). The
whole series is a linear system with infinitely many states. Its responses at a few nodes α = x
span a small space, and their inner products have a closed form:

    E[i, j] = uᵢ uⱼ W + (ε - ½)(pᵢ + pⱼ - (yᵢ + yⱼ) W),      W = -(pᵢ - pⱼ)/(yᵢ - yⱼ).

On that space, with b = u p - (1 - ε)/2 and S = b 1ᵀ - E diag(x),

    H(α) ≈ H₀ + α (1 - ε/2 + bᵀ(α E + S)⁻¹b).

At ε = 0, E is the Loewner matrix, and the interpolant has the right value and slope at each node,
for one state. But E is then positive definite only where B turns over many units in a life, since
real poles cannot follow the delay of a lone unit's expiry. At ε = 1, E is the energy, which is
always so, and only the values match. ε moves smoothly from the one to the other.

The nodes come in conjugate pairs, which keeps them apart and away from α = 0. Real and imaginary
parts, and a Cholesky factor of E, give the real states (off, on, y₁ … y_K). Only off and on carry
mass.
"""

from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Complex, Int

from pisjax.model.system import Environment, System
from pisjax.solver.methods.base import Method, on_off_environment
from pisjax.solver.numerics.cholesky import inverse_root
from pisjax.solver.numerics.kernels import fusion_barrier
from pisjax.solver.numerics.special import bernoulli

USUAL_PAIRS = 6

# The turnover at which ε is ½, and the width of its fall. E stays positive if it falls at 20.
_DELAY_FADES, _FADING = 24.0, 2.5
# Of E's terms. A direction that rounding would make noisy becomes a state coupled to nothing.
_RIDGE, _MORE_RIDGE = 3e-12, 3e-10


class Loewner(Method):
    """The interpolant on some `pairs` of nodes, as a method. `Exact()` uses `USUAL_PAIRS`.

    Their number is traced, so that one compilation serves every number up to `size`.
    """

    pairs: Int[Array | np.ndarray, ""]
    size: int = eqx.field(static=True)

    @property
    def order(self) -> int:
        """The order at which `Exact`'s series is about as accurate."""
        return 2 * int(self.pairs) - 1

    def environment(self, system: System) -> Environment:
        return environment(system, self.pairs, self.size)


class _Shelf(NamedTuple):
    """Shelf B in its own life.

    Attributes:
        drift, total: δ and σ.
        gap: A little less than (√λ - √μ)², and smooth at a rate of 0. H has no pole right of -gap.
    """

    drift: Array
    total: Array
    gap: Array

    @property
    def turnover(self) -> Array:
        """About 2√(λμ)."""
        return self.total - self.gap


@jax.numpy_dtype_promotion("standard")
def environment(system: System, pairs: ArrayLike, size: int) -> Environment:
    """Shelf B on 2 × `size` + 2 states, of which those beyond `pairs` are coupled to nothing."""
    supply, demand = system.supply_b * system.life_b, system.demand_b * system.life_b
    gap = ((supply - demand) / (jnp.sqrt(supply + 0.25) + jnp.sqrt(demand + 0.25))) ** 2
    shelf = _Shelf(supply - demand, supply + demand, gap)
    epsilon = jax.nn.sigmoid((_DELAY_FADES - shelf.turnover) / _FADING)
    offsets = fusion_barrier(_offsets(system, shelf, pairs, size))
    e, s, b = _pencil(shelf, offsets, epsilon, jnp.arange(size) < pairs)

    root = inverse_root(e)
    b, direct = b @ root, 1 - epsilon / 2
    balance = jnp.sqrt(1 + shelf.total)  # a similarity that lowers the norm, and so saves doublings
    return on_off_environment(
        restocks=supply / direct,
        runs_out=bernoulli(shelf.drift) / direct,
        into=b * balance / direct,
        out_of=b / balance,
        inner=root.T @ s @ root,
        life=system.life_b,
    )


def _offsets(system: System, shelf: _Shelf, pairs: ArrayLike, size: int) -> Complex[Array, " size"]:
    """The upper nodes plus the gap: from B's slowest rate to the fastest to which A responds.

    They are nearly geometric. The constants were fitted to the errors on 6,000 random systems.
    """
    count, lives = jnp.asarray(pairs, float), system.life_b / system.shelf_life
    more, delay = count / USUAL_PAIRS, 80 / (80 + shelf.turnover)
    memory = (shelf.total + 8.5) / 22 + 0.015 / (lives + 0.02)
    least = (1 / memory + 0.2 * shelf.gap) / more**0.2
    rates_a = (system.supply_a + system.demand_a) * system.life_b
    wanted = (10 + 20 * lives + 0.76 * rates_a) * more**1.8
    useful = 36 * (shelf.total + 2.5) * more**4
    most = 1 / (1 / wanted + 1 / useful) + 0.43 * shelf.gap

    place = jnp.minimum(np.arange(size) / (count - 1), 1.0)
    crowded = place * (1 + (1 - place) * (0.35 * delay - 0.05))
    # Short of a right angle, where a node and its conjugate could have the same y.
    angle = 0.05 + (0.15 + 1.2 * delay) * (1 - place) ** 0.85 * more**0.5
    return least * jnp.exp(jnp.log(most / least + 2 + 1.5 * delay) * crowded + 1j * angle)


def _pencil(shelf: _Shelf, offsets: Array, epsilon: Array, kept: Array) -> tuple[Array, ...]:
    """E, S and b, for the real parts of the nodes' responses and then their imaginary parts."""
    size, x = len(offsets), offsets - shelf.gap
    u = x + 2 * shelf.total
    y = fusion_barrier(x * u)
    p, slope = map(fusion_barrier, jax.jvp(lambda y: _p(shelf, y), (y,), (jnp.ones_like(y),)))

    # Each node against each node, and then against each conjugate.
    (ui, pi, yi), (uj, pj, yj) = zip(
        *((z[:, None], jnp.append(z, z.conj())[None]) for z in (u, p, y)), strict=True
    )
    is_same = np.eye(size, 2 * size, dtype=bool) | ~kept[:, None] | ~jnp.tile(kept, 2)[None]
    w = fusion_barrier(
        jnp.where(is_same, -slope[:, None], (pi - pj) / jnp.where(is_same, 1.0, yj - yi))
    )
    products = fusion_barrier(ui * uj * w + (epsilon - 0.5) * (pi + pj - (yi + yj) * w))
    same, mirrored = jnp.split(products, 2, axis=1)

    def parts(z: Array) -> Array:
        return jnp.concatenate([z.real, z.imag])

    # Column j of these holds the products with node j's real part, and with its imaginary part.
    real, imaginary = parts(same + mirrored) / 2, parts((mirrored - same) * 0.5j)
    times_x = (real + 1j * imaginary) * x[None]
    kept = jnp.tile(kept, 2)
    b = jnp.where(kept, parts(u * p - (1 - epsilon) / 2), 0.0)
    e = jnp.hstack([real, imaginary])
    s = jnp.hstack([b[:, None] - times_x.real, -times_x.imag])

    terms = jnp.abs(u * u * jnp.diagonal(w, size)) + jnp.abs(p)
    ridge = (_RIDGE + _MORE_RIDGE * epsilon) * jnp.tile(terms, 2)
    rates, both = jnp.tile(jnp.abs(offsets), 2) + shelf.gap, kept[:, None] & kept[None]
    e, s = jnp.where(both, e, 0.0), jnp.where(both, s, 0.0)
    return fusion_barrier(e + jnp.diag(ridge)), fusion_barrier(s + jnp.diag(ridge * rates)), b


def _p(shelf: _Shelf, y: Complex[Array, " size"]) -> Complex[Array, " size"]:
    """G(y)/y, where G is how far (ν/2) coth(ν/2) rises from ν = |δ| to ν = √(δ² + y)."""
    first, nu = jnp.abs(shelf.drift), jnp.sqrt(shelf.drift**2 + y)
    decay = jnp.exp(-nu)
    return 0.5 / (nu + first) + (nu * decay / (1 - decay) - bernoulli(first)) / y
