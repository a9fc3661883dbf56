"""Batches of a few fixed sizes, since each size is compiled."""

from typing import Any

import jax.numpy as jnp
import numpy as np


def padded(column: Any, size: int, mode: Any = "edge") -> Any:
    """`column` up to `size`, by default with its last entry repeated. NumPy's stay NumPy's."""
    if len(column) == size:
        return column
    widths = [(0, size - len(column))] + [(0, 0)] * (column.ndim - 1)
    return (np if isinstance(column, np.ndarray) else jnp).pad(column, widths, mode)


def power_of_two(size: int) -> int:
    """The least that holds `size`."""
    return 1 << max(size - 1, 0).bit_length()
