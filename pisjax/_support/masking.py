"""NaN for a point that has no answer, in a form that a caller can mask.

A bad point's value and derivatives are NaN. But a caller who drops it with `where` sends back a
cotangent of 0, and 0 × NaN would reach every parameter that it shares with the good points.
"""

from collections.abc import Sequence

import jax
import jax.numpy as jnp
from jax.extend.core import Primitive
from jax.interpreters import ad, mlir
from jaxtyping import Array, ArrayLike

from pisjax._support.batching import MappedAxes, define_vmap


def nan_unless(x: ArrayLike, good: ArrayLike) -> Array:
    """x where `good`, and elsewhere NaN, as are its derivatives unless the cotangent is 0."""
    return _bind(x, good, spare_zeros=False)


def _bind(x: ArrayLike, good: ArrayLike, spare_zeros: bool) -> Array:
    return _spoiled.bind(*jnp.broadcast_arrays(x, good), spare_zeros=spare_zeros)


def _spoil(x: Array, good: Array, spare_zeros: bool) -> Array:
    return jnp.where(good | (x == 0) if spare_zeros else good, x, jnp.nan)


def _batch(operands: Sequence[Array], mapped: MappedAxes, spare_zeros: bool) -> tuple[Array, int]:
    pairs = zip(operands, mapped, strict=True)
    x, good = (y[None] if i is None else jnp.moveaxis(y, i, 0) for y, i in pairs)
    return _bind(x, good, spare_zeros), 0


def _transpose(
    cotangent: Array | ad.Zero, x: ad.UndefinedPrimal, good: Array, spare_zeros: bool
) -> list[Array | ad.Zero | None]:
    if isinstance(cotangent, ad.Zero):
        return [cotangent, None]
    return [_bind(cotangent, good, spare_zeros=True), None]


_spoiled = Primitive("pisjax_spoiled")
_spoiled.def_impl(_spoil)
_spoiled.def_abstract_eval(lambda x, good, spare_zeros: x)
ad.defjvp(_spoiled, lambda tangent, _, good, spare_zeros: _bind(tangent, good, spare_zeros), None)
ad.primitive_transposes[_spoiled] = _transpose
define_vmap(_spoiled, _batch)
mlir.register_lowering(_spoiled, mlir.lower_fun(_spoil, multiple_results=False))


@jax.custom_jvp
def stand_in(x: Array, good: Array) -> Array:
    """x where `good`, and elsewhere 1, with the derivative of x.

    Computing on these and then spoiling the result keeps NaN out of everything in between.
    """
    return jnp.where(good, x, jnp.ones_like(x))


@stand_in.defjvp
def _stand_in_jvp(
    primals: tuple[Array, Array], tangents: tuple[Array, Array]
) -> tuple[Array, Array]:
    result = stand_in(*primals)
    return result, jnp.broadcast_to(tangents[0], result.shape)
