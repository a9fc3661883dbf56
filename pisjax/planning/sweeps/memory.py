"""A sweep's results in memory."""

import contextlib
import os
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import DTypeLike

from pisjax._support.errors import InputError
from pisjax._support.messages import named
from pisjax.planning.sweeps.grid import Block, Grid
from pisjax.planning.sweeps.job import Job, Variables
from pisjax.planning.sweeps.record import record_of
from pisjax.planning.sweeps.store import attributes

if TYPE_CHECKING:
    import xarray

_ASSUMED_MEMORY = 8e9  # where the system does not tell
_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def allocate(grid: Grid, dtypes: Mapping[str, DTypeLike]) -> Variables:
    """An array of the grid's shape for each variable, if they fit in memory."""
    needed = grid.size * sum(np.dtype(dtype).itemsize for dtype in dtypes.values())
    if needed <= _budget():
        with contextlib.suppress(MemoryError):
            return {name: np.empty(grid.shape, dtype) for name, dtype in dtypes.items()}
    raise InputError(
        f"a grid of {grid.size:,} points takes {needed / 1e9:,.1f} GB, which is too much for this "
        "machine's memory. Write it to Zarr with "
        + named("store", keyword='store="NAME.zarr"', flag="--output NAME.zarr")
    )


def fill(arrays: Variables, grid: Grid, block: Block, values: Variables) -> None:
    """Put one block's values in their place in the arrays of `allocate`."""
    for name, array in arrays.items():
        array[grid.region(block)] = values[name]


def labelled(job: Job, grid: Grid, arrays: Variables) -> "xarray.Dataset":
    """Arrays of the grid's shape as a dataset."""
    import xarray

    coordinates = dict(grid.axes)
    if job.types:
        coordinates["type"] = np.array(job.types)
    return xarray.Dataset(
        {name: ([*grid.axes, "type"][: array.ndim], array) for name, array in arrays.items()},
        coords=coordinates,
        attrs=attributes(record_of(job, grid.axes), complete=True),
    )


def _budget() -> float:
    """Half of the machine's memory in bytes, or of the container's if that is less."""
    limits = []
    with contextlib.suppress(AttributeError, ValueError, OSError):
        limits.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    for path in _CONTAINER_LIMITS:
        with contextlib.suppress(ValueError, OSError):
            limits.append(int(Path(path).read_text()))
    return min(limits, default=_ASSUMED_MEMORY) / 2
