"""One block of a grid, on all the cores or devices of this process."""

import functools

import equinox as eqx
import jax
import numpy as np
from jax.sharding import AxisType, Mesh, NamedSharding, PartitionSpec
from jaxtyping import Array

from pisjax._support.batching import padded
from pisjax._support.cores import devices, in_a_new_thread, limited
from pisjax._support.programs import Effort, Program
from pisjax.planning.sweeps.grid import Axes, flatten
from pisjax.planning.sweeps.job import Job, Variables

_POINTS = PartitionSpec("points")
_CHUNKS = 16  # in a block of the usual size, so that a small grid has work for many cores too


def has_one_cpu() -> bool:
    """Whether JAX has one CPU device alone, so that threads can run blocks side by side."""
    return [device.platform for device in devices()] == ["cpu"]


def compute(job: Job, axes: Axes, size: int, cores: int | None = None) -> Variables:
    """The job on the product of `axes`, which has at most `size` points."""
    shape = tuple(axis.size for axis in axes.values())
    with limited(cores):
        results = compute_points(job, flatten(axes), size)
    return {name: values.reshape(shape + values.shape[1:]) for name, values in results.items()}


def compute_points(job: Job, columns: Axes, size: int) -> Variables:
    """The job at up to `size` points. Calls with one `size` share a compilation."""
    if not has_one_cpu():
        return job.on_devices(columns, functools.partial(_run_sharded, columns, size))
    if (found := job.untraced(columns)) is not None:
        return found
    job = job.specialised(columns)
    usual = job.block_size({name: x[:1] for name, x in columns.items()})
    program = _LARGE_JOB if 2 * size > usual else _SMALL_JOB
    results = program.map(columns, job, chunk=min(size, max(usual // _CHUNKS, 1)))
    return {name: results[name] for name in job.variables()}


def _job(columns: dict[str, Array], job: Job) -> dict[str, Array]:
    return job(columns)


_SMALL_JOB, _LARGE_JOB = Program(_job), Program(_job, Effort.HIGH)


def _run_sharded(columns: Axes, size: int, job: Job) -> Variables:
    """The job at these points, which are padded to `size` and split evenly over the devices."""
    count = len(next(iter(columns.values())))
    mesh = Mesh(np.array(devices()), ("points",), axis_types=(AxisType.Auto,))
    filled = {name: padded(x, size + -size % mesh.size) for name, x in columns.items()}
    results = in_a_new_thread(
        lambda: _sharded(job, jax.device_put(filled, NamedSharding(mesh, _POINTS)), mesh)
    )
    return {name: np.asarray(results[name])[:count] for name in job.variables()}


@eqx.filter_jit
def _sharded(job: Job, columns: dict[str, Array], mesh: Mesh) -> dict[str, Array]:
    # Each device runs the whole solver on its own points, with its own loop counts. Nothing passes
    # between them, so there is nothing for the check of varying axes to find.
    arrays, static = eqx.partition(job, eqx.is_array)

    def local(arrays: Job, columns: dict[str, Array]) -> dict[str, Array]:
        return eqx.combine(arrays, static)(columns)

    specs = PartitionSpec(), _POINTS
    sharded = jax.shard_map(local, mesh=mesh, in_specs=specs, out_specs=_POINTS, check_vma=False)
    return sharded(arrays, columns)
