"""Factorisations that are safe under `vmap`, and from any number of threads.

Before jaxlib 0.11.1 a batched LAPACK call hands parts of its batch to XLA's thread pool and waits
for them, while it holds one of the pool's threads itself. Enough such calls at once hold them all,
and nothing ever runs again. A call on one matrix does not wait. So on a CPU every function here
loops over its batch, wherever the batch comes from, and has a derivative made of products alone.
Nothing else in the package may call `jnp.linalg` or `jax.scipy.linalg`.
"""

import functools
from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax.extend.core import Primitive
from jax.interpreters import mlir
from jaxtyping import Array, Inexact

from pisjax._support.batching import define_vmap

Square = Inexact[Array, "*batch n n"]
Function = Callable[[Array], Array]


def _in_turn(matrices: Array, function: Function) -> Array:
    if matrices.ndim == 2:
        return function(matrices)
    listed = jax.lax.collapse(matrices, 0, matrices.ndim - 2)
    return jax.lax.map(function, listed).reshape(matrices.shape)


def _at_once(matrices: Array, function: Function) -> Array:
    return jnp.vectorize(function, signature="(n,m)->(n,m)")(matrices)


_each = Primitive("pisjax_lapack")
"""A function that keeps a matrix's shape, on each matrix of a batch. It has no derivative."""
_each.def_impl(jax.jit(_in_turn, static_argnames="function"))
_each.def_abstract_eval(lambda matrices, function: matrices.update(weak_type=False))
define_vmap(
    _each, lambda a, mapped, **params: (_each.bind(jnp.moveaxis(a[0], mapped[0], 0), **params), 0)
)
mlir.register_lowering(_each, mlir.lower_fun(_at_once, multiple_results=False))
mlir.register_lowering(_each, mlir.lower_fun(_in_turn, multiple_results=False), platform="cpu")


@jax.custom_jvp
def inverse(matrix: Square) -> Square:
    """The inverse, by elimination with row interchanges."""
    return _each.bind(matrix, function=jnp.linalg.inv)


@inverse.defjvp
def _inverse_jvp(primals: tuple[Square], tangents: tuple[Square]) -> tuple[Array, Array]:
    result = inverse(*primals)
    return result, -(result @ tangents[0] @ result)


def _orthogonal_factor(matrix: Array) -> Array:
    return jnp.linalg.qr(matrix)[0]


def orthogonal_factor(matrix: Square) -> Square:
    """Q of the factorisation QR. It has no derivative."""
    return _each.bind(matrix, function=_orthogonal_factor)


def _absolute_inverse(matrix: Array) -> Array:
    values, vectors = jnp.linalg.eigh(matrix)
    return (vectors / jnp.maximum(jnp.abs(values), 1e-12)[None]) @ vectors.T


def absolute_inverse(matrix: Square) -> Square:
    """A symmetric matrix's inverse, with each eigenvalue taken by its size, 1e-12 at least."""
    return _each.bind(matrix, function=_absolute_inverse)


_expm = functools.partial(jax.scipy.linalg.expm, max_squarings=10)


def expm(matrix: Square) -> Square:
    """`jax.scipy.linalg.expm`, for a norm under 1,000. The caller supplies its derivative."""
    return _each.bind(matrix, function=_expm)
