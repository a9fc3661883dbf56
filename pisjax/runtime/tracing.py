"""Whether JAX is tracing a value, or the call itself."""

from typing import Any

import jax
import numpy as np


def concrete(value: Any) -> np.ndarray | None:
    """`value` as a NumPy array, or None while JAX is tracing it."""
    try:
        return np.asarray(value)
    except jax.errors.TracerArrayConversionError:
        return None


def is_concrete(*trees: Any) -> bool:
    """Whether JAX is tracing no leaf of these."""
    arrays = (leaf for leaf in jax.tree.leaves(trees) if isinstance(leaf, jax.Array))
    return all(concrete(array) is not None for array in arrays)


def is_outermost(*arguments: Any) -> bool:
    """Whether a call on these would run at once, and not as a part of a caller's program."""
    # Under `jit` even a new array is traced, though every argument may be concrete.
    return is_concrete(jax.device_put(0.0), arguments)


def broadcast_to(x: Any, shape: tuple[int, ...]) -> Any:
    """In NumPy if `x` is concrete, so that it stays so under `jit`."""
    return (np if is_concrete(x) else jax.numpy).broadcast_to(x, shape)
