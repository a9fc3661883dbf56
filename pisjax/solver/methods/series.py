"""The ON period's transform as a series, and its compression to a few terms.

In B's life, with δ = λ - μ, σ = λ + μ and y = α(α + 2σ), Theorem 7 is

    H(α) = α/(1 - φ(α)) = H₀ + α/2 + G(y),      G(y) = Σₖ cₖ y/(y + tₖ),

where tₖ = δ² + 4π²k² and cₖ = 8π²k²/tₖ. A fixed quadrature rule with weights ω replaces the
infinite sum, so that G(y) = y vᵀ(I + y T⁻¹)⁻¹v with T = diag(t) and v = √(ωc/t). Projecting T⁻¹
on a rational Krylov space gives a small positive definite C, and a G that agrees with the full one
in value and slope at each of the space's shifts.
"""

import functools

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from pisjax.solver.numerics.cholesky import inverse_root

Scalar = Float[Array, ""]

_SINGLE_TERMS, _BLOCKS, _BLOCK_NODES, _TAIL_NODES = 16, 9, 10, 6
_CROWDING = 1.15  # low frequencies weigh more in every average, so they get more of the shifts


@functools.cache
def sum_rule() -> tuple[np.ndarray, np.ndarray]:
    """Nodes and weights that stand in for a sum over k = 1, 2, … of a function of k².

    The first terms stand for themselves. Blocks that grow fourfold follow, each with the Gauss rule
    of its own integers, and last an integral in 1/k.
    """
    nodes, weights = [np.arange(1.0, _SINGLE_TERMS + 1)], [np.ones(_SINGLE_TERMS)]
    last = _SINGLE_TERMS
    j = np.arange(1.0, _BLOCK_NODES)
    for _ in range(_BLOCKS):
        count = 3 * last
        recurrence = j / 2 * np.sqrt((count**2 - j**2) / (4 * j**2 - 1))
        offsets, vectors = np.linalg.eigh(np.diag(recurrence, -1))
        nodes.append(last + (count + 1) / 2 + offsets)
        weights.append(count * vectors[0] ** 2)
        last += count
    x, w = np.polynomial.legendre.leggauss(_TAIL_NODES)
    nodes.append((2 * last + 1) / (1 - x))
    weights.append((2 * last + 1) * w / (1 - x) ** 2)
    return np.concatenate(nodes), np.concatenate(weights)


def compress(
    drift: Scalar, reach: Scalar, order: ArrayLike, size: int
) -> tuple[Scalar, Float[Array, "size size"]]:
    """β and a lower triangular L with G(y) ≈ y β² [(y + LᵀL)⁻¹]₀₀ for y up to `reach`.

    The shifts are 0 and `order` - 1 more, with t₁ + shift nearly geometric up to t₁ + `reach`.
    Where `order`, which may be traced, is less than `size`, the rest of L is coupled to nothing.
    """
    k, weights = sum_rule()
    t = drift**2 + (2 * np.pi * k) ** 2
    v = np.sqrt(8 * weights) * np.pi * k / t
    index = jnp.arange(size)
    spacing = jnp.minimum(index.astype(float) / jnp.maximum(jnp.asarray(order, float) - 1, 1), 1.0)
    shifts = t[0] * jnp.expm1(jnp.log1p(reach / t[0]) * spacing**_CROWDING)

    def extend(
        carry: tuple[Array, Array], step: tuple[Array, Array]
    ) -> tuple[tuple[Array, Array], None]:
        (basis, last), (j, shift) = carry, step
        new = last / (t + shift)
        for _ in range(2):  # one pass of Gram-Schmidt loses orthogonality
            new = new - (basis @ new) @ basis
        new = new * jax.lax.rsqrt(new @ new)
        return (jax.lax.dynamic_update_index_in_dim(basis, new, j, 0), new), None

    length = jnp.sqrt(v @ v)
    start = jnp.zeros((size, len(k))).at[0].set(v / length), v / length
    (basis, _), _ = jax.lax.scan(extend, start, (index[1:], shifts[1:]))
    kept = (index[:, None] < order) & (index[None, :] < order)
    projected = jnp.where(kept, (basis / t[None, :]) @ basis.T, jnp.eye(size) / t[0])
    factor = inverse_root(projected)
    return length * factor[0, 0], factor
