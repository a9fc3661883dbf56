"""One block of a grid, on all the devices of this process."""

import math
from typing import Any

import equinox as eqx
import jax
import numpy as np
from jax.sharding import AxisType, Mesh, NamedSharding, PartitionSpec
from jaxtyping import Array

from pisjax.sweeps.grid import Axes, flatten
from pisjax.sweeps.job import Job

Values = dict[str, np.ndarray]
"""Each variable on one block."""

_POINTS = PartitionSpec("points")


def compute(job: Job, axes: Axes, size: int) -> Values:
    """The job on the product of `axes`, padded to `size` points to share one compilation."""
    devices = jax.local_devices()
    mesh = Mesh(np.array(devices), ("points",), axis_types=(AxisType.Auto,))
    shape = tuple(axis.size for axis in axes.values())
    count = math.prod(shape)
    padding = size + -size % len(devices) - count
    columns = {name: np.pad(x, (0, padding), mode="edge") for name, x in flatten(axes).items()}
    placed = jax.device_put(columns, NamedSharding(mesh, _POINTS))
    results = _sharded(job.specialised(columns), placed, mesh)
    return {name: np.asarray(results[name])[:count].reshape(shape) for name in job.variables()}


@eqx.filter_jit
def _sharded(job: Job, columns: dict[str, Array], mesh: Mesh) -> dict[str, Array]:
    # Each device runs the whole solver on its own points, with its own loop counts. Nothing passes
    # between them, so there is nothing for the check of varying axes to find.
    arrays, static = eqx.partition(job, eqx.is_array)

    def local(arrays: Any, columns: dict[str, Array]) -> dict[str, Array]:
        return eqx.combine(arrays, static)(columns)

    specs = PartitionSpec(), _POINTS
    sharded = jax.shard_map(local, mesh=mesh, in_specs=specs, out_specs=_POINTS, check_vma=False)
    return sharded(arrays, columns)
