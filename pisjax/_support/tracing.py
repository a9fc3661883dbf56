"""Whether JAX is tracing a value, or the call itself."""

import contextlib
import functools
from collections.abc import Iterator
from types import ModuleType

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend.core import find_top_trace
from jaxtyping import ArrayLike, PyTree

from pisjax._support.arrays import EitherArray


def concrete(value: PyTree[ArrayLike]) -> np.ndarray | None:
    """`value` as a NumPy array, or None while JAX is tracing it."""
    try:
        return np.asarray(value)
    except jax.errors.TracerArrayConversionError:
        return None


def is_concrete(*trees: PyTree) -> bool:
    """Whether all leaves of these pytrees are concrete, which is to say that JAX traces none."""
    return not any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(trees))


def uncopied(value: ArrayLike) -> EitherArray | None:
    """`value` as an array, or None while JAX is tracing it.

    It is NumPy's, unless that would copy it from an accelerator or from several devices.
    """
    if isinstance(value, jax.Array) and is_concrete(value):
        is_on_one_cpu = [device.platform for device in value.devices()] == ["cpu"]
        if not is_on_one_cpu:
            return value
    return concrete(value)


@contextlib.contextmanager
def eagerly() -> Iterator[None]:
    """Within this block, arithmetic on concrete arrays runs at once and quietly, even in `jit`."""
    with (
        np.errstate(all="ignore"),
        jax.ensure_compile_time_eval(),
        jax.numpy_rank_promotion("allow"),
    ):
        yield


def is_outermost(*arguments: PyTree) -> bool:
    """Whether a call on these would run at once, and not as a part of a caller's program."""
    if isinstance(find_top_trace(()), _untraced()):
        return is_concrete(arguments)
    # Under `jit`, unlike `grad`, even a new array is traced, though the arguments be concrete.
    return is_concrete(jax.device_put(0.0), arguments)


def is_differentiated_eagerly(*arguments: PyTree) -> bool:
    """Whether JAX is taking a derivative in these at concrete values, with no `jit` or `vmap`."""
    tracers = [leaf for leaf in jax.tree.leaves(arguments) if isinstance(leaf, jax.core.Tracer)]
    if not tracers or any(tracer.to_concrete_value() is None for tracer in tracers):
        return False
    return is_concrete(jax.device_put(0.0))


@functools.cache
def _untraced() -> type:
    """The kind of trace that JAX has outside every transformation."""
    with jax.core.eval_context():
        return type(find_top_trace(()))


def array_module(*trees: PyTree) -> ModuleType:
    """`numpy` if all are concrete, so that results stay so under `jit`, and else `jax.numpy`."""
    return np if is_concrete(trees) else jnp


def broadcast_to(x: ArrayLike, shape: tuple[int, ...]) -> EitherArray:
    """`x` with this shape. It is NumPy's if `x` is concrete, and so stays concrete under `jit`."""
    return array_module(x).broadcast_to(x, shape)
