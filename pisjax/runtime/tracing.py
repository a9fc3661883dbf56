"""Whether JAX is tracing a value, or the call itself."""

import contextlib
import functools
from collections.abc import Iterator
from typing import Any

import jax
import numpy as np
from jax.extend.core import find_top_trace


def concrete(value: Any) -> np.ndarray | None:
    """`value` as a NumPy array, or None while JAX is tracing it."""
    try:
        return np.asarray(value)
    except jax.errors.TracerArrayConversionError:
        return None


def is_concrete(*trees: Any) -> bool:
    """Whether JAX is tracing no leaf of these."""
    return not any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(trees))


def uncopied(value: Any) -> Any:
    """`concrete`, but an array on an accelerator or on several devices stays where it is."""
    if isinstance(value, jax.Array) and is_concrete(value):
        return concrete(value) if [x.platform for x in value.devices()] == ["cpu"] else value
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


def is_outermost(*arguments: Any) -> bool:
    """Whether a call on these would run at once, and not as a part of a caller's program."""
    if isinstance(find_top_trace(()), _untraced()):
        return is_concrete(arguments)
    # Under `jit`, unlike `grad`, even a new array is traced, though the arguments be concrete.
    return is_concrete(jax.device_put(0.0), arguments)


@functools.cache
def _untraced() -> type:
    """The kind of trace that JAX has outside every transformation."""
    with jax.core.eval_context():
        return type(find_top_trace(()))


def broadcast_to(x: Any, shape: tuple[int, ...]) -> Any:
    """In NumPy if `x` is concrete, so that it stays so under `jit`."""
    return (np if is_concrete(x) else jax.numpy).broadcast_to(x, shape)
