"""Products and inverses of batches of small matrices, most with the batch axes last.

XLA's CPU compiler copies cheap arithmetic into every consumer, so a product of products would
recompute its factors many times over, and JAX 0.10 drops `optimization_barrier` before it fuses.
Each kernel here is therefore compiled as a call of its own. That changes speed, never a value.
"""

import functools
import operator
from collections.abc import Callable, Hashable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
from jax.experimental.xla_metadata import set_xla_metadata
from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir
from jaxtyping import Array, Inexact

from pisjax._support.batching import MappedAxes, define_vmap

_PANEL = 4  # the most pivots in one pass over a matrix


def _isolated(name: str, function: Callable[..., Array], *static: str) -> Primitive:
    """A primitive that computes `function`, and that the CPU compiler fuses with nothing."""
    jitted = jax.jit(function, static_argnames=static)

    def call(*operands: Array, **params: Hashable) -> Array:
        return set_xla_metadata(jitted(*operands, **params), inlineable="false")

    primitive = Primitive(name)
    primitive.def_impl(jitted)
    mlir.register_lowering(primitive, mlir.lower_fun(function, multiple_results=False))
    mlir.register_lowering(primitive, mlir.lower_fun(call, multiple_results=False), platform="cpu")
    return primitive


def fusion_barrier(x: Array) -> Array:
    """x, computed once and not inside each consumer. So are its tangent and its cotangent."""
    return _stored.bind(x)


_stored = _isolated("pisjax_stored", lambda x: x * 1)
_stored.def_abstract_eval(lambda x: x)
ad.deflinear2(_stored, lambda cotangent, _: [fusion_barrier(cotangent)])
batching.defvectorized(_stored)


def product(
    a: Inexact[Array, "i j *batch"], b: Inexact[Array, "j k *batch"]
) -> Inexact[Array, "i k *batch"]:
    """The matrix product, written out. So are its derivatives, in either mode."""
    return _contract(a, b, axes=(1, 0))


def _contract(a: Array, b: Array, axes: tuple[int, int]) -> Array:
    """Sum over one matrix axis of each operand, which spares storing a transpose."""
    dtype, batch = jnp.result_type(a, b), jnp.broadcast_shapes(a.shape[2:], b.shape[2:])
    a, b = (jnp.broadcast_to(x.astype(dtype), x.shape[:2] + batch) for x in (a, b))
    return _product.bind(a, b, axes=axes)


def _multiply(a: Array, b: Array, axes: tuple[int, int]) -> Array:
    """The sum of outer products over these matrix axes, which XLA may fuse with its consumer."""
    pairs = zip(jnp.unstack(a, axis=axes[0]), jnp.unstack(b, axis=axes[1]), strict=True)
    return functools.reduce(operator.add, (column[:, None] * row[None] for column, row in pairs))


def _product_type(a: Any, b: Any, axes: tuple[int, int]) -> Any:
    """The abstract value of a product, from those of its factors."""
    shape = (a.shape[1 - axes[0]], b.shape[1 - axes[1]], *a.shape[2:])
    return a.update(shape=shape, weak_type=False)


def _transpose_left(
    cotangent: Array, _: ad.UndefinedPrimal, b: Array, axes: tuple[int, int]
) -> Array:
    if axes[0] == 1:
        return _contract(cotangent, b, (1, 1 - axes[1]))
    return _contract(b, cotangent, (1 - axes[1], 1))


def _transpose_right(
    cotangent: Array, a: Array, _: ad.UndefinedPrimal, axes: tuple[int, int]
) -> Array:
    if axes[1] == 0:
        return _contract(a, cotangent, (1 - axes[0], 0))
    return _contract(cotangent, a, (0, 1 - axes[0]))


def _batch(
    operands: Sequence[Array], mapped: MappedAxes, axes: tuple[int, int]
) -> tuple[Array, int]:
    pairs = zip(operands, mapped, strict=True)
    a, b = (x[:, :, None] if i is None else jnp.moveaxis(x, i, 2) for x, i in pairs)
    return _contract(a, b, axes), 2


_product = _isolated("pisjax_product", _multiply, "axes")
_product.def_abstract_eval(_product_type)
ad.defbilinear(_product, _transpose_left, _transpose_right)
define_vmap(_product, _batch)


def matmul(
    a: Inexact[Array, "*batch i j"], b: Inexact[Array, "*batch j k"]
) -> Inexact[Array, "*batch i k"]:
    """`a @ b`, batch axes first. Reverse mode stores aᵀ, which XLA's fast product cannot read."""
    dtype, batch = jnp.result_type(a, b), jnp.broadcast_shapes(a.shape[:-2], b.shape[:-2])
    return _matmul.bind(*(jnp.broadcast_to(x.astype(dtype), batch + x.shape[-2:]) for x in (a, b)))


def _batch_first(operands: Sequence[Array], mapped: MappedAxes) -> tuple[Array, int]:
    pairs = zip(operands, mapped, strict=True)
    return matmul(*(x[None] if i is None else jnp.moveaxis(x, i, 0) for x, i in pairs)), 0


_matmul = Primitive("pisjax_matmul")
_matmul.def_impl(jnp.matmul)
_matmul.def_abstract_eval(lambda a, b: a.update(shape=a.shape[:-1] + b.shape[-1:], weak_type=False))
ad.defbilinear(
    _matmul,
    lambda cotangent, _, b: matmul(cotangent, b.mT),
    lambda cotangent, a, _: matmul(fusion_barrier(a.mT), cotangent),
)
define_vmap(_matmul, _batch_first)
mlir.register_lowering(_matmul, mlir.lower_fun(jnp.matmul, multiple_results=False))


@jax.jit
def inverse(a: Inexact[Array, "n n *batch"]) -> Inexact[Array, "n n *batch"]:
    """Gauss-Jordan inversion in place, without pivoting.

    That is stable for the matrices met here, which are M-matrices or, after a diagonal scaling,
    have a positive definite symmetric part.
    """
    n = len(a)
    if n <= _PANEL:
        for j in range(n):
            a = _pivot.bind(a, j=j)
        return a
    # Several pivots a pass spare trips to memory, and a loop bounds the time to compile.
    width = next(width for width in range(_PANEL, 0, -1) if n % width == 0)
    return jax.lax.fori_loop(0, n // width, lambda j, a: _eliminate(width, j * width, a), a)


@jax.jit
def pivoted_inverse(a: Inexact[Array, "n n *batch"]) -> Inexact[Array, "n n *batch"]:
    """Gauss-Jordan inversion with each column's largest free entry as its pivot.

    No row is moved until the end, since every point has an order of its own.
    """
    n = len(a)
    index = jnp.arange(n).reshape(-1, *[1] * (a.ndim - 2))

    def step(j: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
        a, turns = state  # for each row, the column in which it held the pivot, or -1
        column = fusion_barrier(jax.lax.dynamic_index_in_dim(a, j, 1, keepdims=False))
        sizes = jnp.unstack(jnp.where(turns < 0, jnp.abs(column), -1.0))
        pivot = fusion_barrier(functools.reduce(jnp.maximum, sizes))
        places = (jnp.where(size == pivot, i, 0) for i, size in enumerate(sizes))
        in_row = index == fusion_barrier(functools.reduce(jnp.maximum, places))[None]
        in_column = index == j
        row = product(in_row[None].astype(a.dtype), a)
        row = jnp.where(in_column[None], 1.0, row) / jax.lax.dynamic_index_in_dim(row, j, 1)
        rest = jnp.where(in_row[:, None] | in_column[None], 0.0, a)
        eliminated = rest - jnp.where(in_row, -1.0, column)[:, None] * fusion_barrier(row)
        return eliminated, jnp.where(in_row, j, turns)

    a, turns = jax.lax.fori_loop(0, n, step, (a, jnp.full(a.shape[1:], -1, int)))
    order = (turns[None] == index[:, None]).astype(a.dtype)
    return product(product(order, a), order)


def _eliminate(width: int, start: int | Array, a: Array) -> Array:
    """Exchange the roles of `width` unknowns and as many right-hand sides."""
    offset = jnp.arange(len(a)).reshape(-1, *[1] * (a.ndim - 1)) - start
    in_rows = (offset >= 0) & (offset < width)
    in_columns = in_rows.swapaxes(0, 1)
    unit = offset == jnp.arange(width).reshape(1, -1, *[1] * (a.ndim - 2))
    rows, columns = (jax.lax.dynamic_slice_in_dim(a, start, width, axis) for axis in (0, 1))
    pivot = jax.lax.dynamic_slice_in_dim(rows, start, width, 1)
    rows = jnp.where(in_columns, unit.swapaxes(0, 1).astype(a.dtype), rows)
    columns = jnp.where(in_rows, -unit.astype(a.dtype), columns)
    if len(a) <= _PANEL:
        rows = rows / pivot
    else:
        rows, columns = product(inverse(pivot), rows), fusion_barrier(columns)
    return a * (~(in_rows | in_columns)).astype(a.dtype) - _multiply(columns, rows, (1, 0))


_pivot = _isolated("pisjax_pivot", lambda a, j: _eliminate(1, j, a), "j")
_pivot.def_abstract_eval(lambda a, j: a)
define_vmap(_pivot, lambda a, mapped, j: (_pivot.bind(jnp.moveaxis(a[0], mapped[0], 2), j=j), 2))
