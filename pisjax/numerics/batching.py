"""Batches of points: their sizes, which are few since each is compiled, and their `vmap`."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend.core import Primitive
from jax.interpreters import batching

_CHUNK_BYTES = 8e6  # all that the solver holds at once, for a chunk that suits a CPU
_PER_DERIVATIVE = 5  # times as much
_SHARE = 0.5  # of the memory; the rest is for the caller's arrays
_ASSUMED_MEMORY = 16e9  # for a program that is lowered where there is no such device


def padded(column: Any, size: int, mode: Any = "edge") -> Any:
    """`column` up to `size`, by default with its last entry repeated. NumPy's stay NumPy's."""
    if len(column) == size:
        return column
    widths = [(0, size - len(column))] + [(0, 0)] * (column.ndim - 1)
    return (np if isinstance(column, np.ndarray) else jnp).pad(column, widths, mode)


def power_of_two(size: int) -> int:
    """The least that holds `size`."""
    return 1 << max(size - 1, 0).bit_length()


def define_vmap(primitive: Primitive, rule: Callable[..., tuple[Any, Any]]) -> None:
    """Register `rule(operands, mapped, **params)`, which may assume that some operand is mapped."""

    def general(_: Any, operands: Any, mapped: Any, /, **params: Any) -> tuple[Any, Any]:
        if any(axis is not None for axis in mapped):
            return rule(operands, mapped, **params)
        result = primitive.bind(*operands, **params)
        return result, [None] * len(result) if primitive.multiple_results else None

    batching.fancy_primitive_batchers[primitive] = general


def memory() -> float:
    """The bytes that JAX may use on the smallest of this process's accelerators."""
    stats = (device.memory_stats() for device in jax.local_devices() if device.platform != "cpu")
    return min((x["bytes_limit"] for x in stats if x), default=_ASSUMED_MEMORY)


def accelerator_width(chunk: int, derivatives: int) -> int:
    """The points for an accelerator, from those for a CPU and how many derivatives are nested."""
    return max(int(chunk * _SHARE * memory() / (_CHUNK_BYTES * _PER_DERIVATIVE**derivatives)), 1)
