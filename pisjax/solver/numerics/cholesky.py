"""The Cholesky factor of a small matrix's inverse, which `vmap` runs with the batch axes last."""

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend.core import Primitive
from jax.interpreters import mlir
from jaxtyping import Array, Float

from pisjax._support.batching import define_vmap
from pisjax.solver.numerics.kernels import fusion_barrier


@jax.custom_jvp
def inverse_root(matrix: Float[Array, "n n"]) -> Float[Array, "n n"]:
    """The lower triangular L with L Lᵀ = C⁻¹, for a positive definite C."""
    return _root.bind(matrix)


@inverse_root.defjvp
def _inverse_root_jvp(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    # dL = L X with X lower triangular, and then X + Xᵀ = -Lᵀ dC L.
    root = inverse_root(*primals)
    lower_half = np.tri(len(root)) - np.eye(len(root)) / 2
    return root, -root @ (lower_half * (root.T @ tangents[0] @ root))


@jax.jit
def _eliminate(matrix: Float[Array, "n n *batch"]) -> Float[Array, "n n *batch"]:
    """Symmetric elimination on [C I], from the last row up, leaves Lᵀ in the place of I."""
    n = len(matrix)

    def step(rows: Array, j: Array) -> tuple[Array, Array]:
        row = fusion_barrier(rows[j] * jax.lax.rsqrt(rows[j, j])[None])
        return rows - row[:n, None] * row[None], row[n:]

    one = jnp.broadcast_to(jnp.expand_dims(jnp.eye(n), range(2, matrix.ndim)), matrix.shape)
    rows = jnp.concatenate([matrix, one], axis=1)
    return jax.lax.scan(step, rows, jnp.arange(n), reverse=True)[1].swapaxes(0, 1)


_root = Primitive("pisjax_inverse_root")
_root.def_impl(_eliminate)
_root.def_abstract_eval(lambda matrix: matrix.update(weak_type=False))
define_vmap(_root, lambda a, mapped: (_root.bind(jnp.moveaxis(a[0], mapped[0], 2)), 2))
mlir.register_lowering(_root, mlir.lower_fun(_eliminate, multiple_results=False))
