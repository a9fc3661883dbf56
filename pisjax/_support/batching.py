"""Batches of points: their sizes, which are few since each is compiled, and their `vmap`."""

from collections.abc import Callable, Hashable, Sequence
from typing import Literal

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend.core import Primitive
from jax.interpreters import batching
from jaxtyping import Array

from pisjax._support.arrays import SameArray

_CHUNK_BYTES = 8e6  # all that the solver holds at once, for a chunk that suits a CPU
_PER_DERIVATIVE = 5  # each nested derivative needs so many times the memory
_SHARE = 0.5  # of the memory; the rest is for the caller's arrays
_ASSUMED_MEMORY = 16e9  # for a program that is lowered where there is no such device


MappedAxes = Sequence[int | None]
"""For each operand under `vmap`, the axis that is mapped, or None if it has none."""

_Batched = tuple[Array | Sequence[Array], MappedAxes | int | None]  # results, and their axes


def padded(column: SameArray, size: int, mode: Literal["edge", "constant"] = "edge") -> SameArray:
    """`column` lengthened to `size`, with its last entry ("edge") or with zeros ("constant")."""
    if len(column) == size:
        return column
    widths = [(0, size - len(column))] + [(0, 0)] * (column.ndim - 1)
    if isinstance(column, np.ndarray):
        return np.pad(column, widths, mode)
    return jnp.pad(column, widths, mode)


def power_of_two(size: int) -> int:
    """The least power of two that is `size` or more."""
    return 1 << max(size - 1, 0).bit_length()


def define_vmap(primitive: Primitive, rule: Callable[..., _Batched]) -> None:
    """Register `rule(operands, mapped, **params)`, which may assume that some operand is mapped."""

    def general(
        axis_data: object, operands: Sequence[Array], mapped: MappedAxes, /, **params: Hashable
    ) -> _Batched:
        if any(axis is not None for axis in mapped):
            return rule(operands, mapped, **params)
        result = primitive.bind(*operands, **params)
        if primitive.multiple_results:
            return result, [None] * len(result)
        return result, None

    batching.fancy_primitive_batchers[primitive] = general


def memory() -> float:
    """The bytes that JAX may use on the smallest of this process's accelerators."""
    stats = (device.memory_stats() for device in jax.local_devices() if device.platform != "cpu")
    return min((x["bytes_limit"] for x in stats if x), default=_ASSUMED_MEMORY)


def accelerator_width(chunk: int, derivatives: int) -> int:
    """How many points fit an accelerator under so many derivatives, if `chunk` fit a CPU."""
    return max(int(chunk * _SHARE * memory() / (_CHUNK_BYTES * _PER_DERIVATIVE**derivatives)), 1)
