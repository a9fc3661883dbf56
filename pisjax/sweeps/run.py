"""`sweep`: run a grid's blocks, and gather them in memory, in a store or as rows."""

import collections
import contextlib
import csv
import functools
import itertools
import math
import os
import warnings
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple, TextIO

import numpy as np

from pisjax.core.errors import InputError, named, require_extra
from pisjax.core.version import version
from pisjax.model import checks
from pisjax.model.network import Network
from pisjax.model.system import System
from pisjax.planning.goals import KINDS, Bounds, Costs, Targets, Uncertainty
from pisjax.runtime.cores import available, in_parallel
from pisjax.runtime.progress import progress_bar
from pisjax.solver.methods.base import Method
from pisjax.sweeps import cluster
from pisjax.sweeps.arguments import Names, inputs_of, job_and_grid
from pisjax.sweeps.devices import compute, has_one_cpu
from pisjax.sweeps.grid import Block, Grid, flatten
from pisjax.sweeps.job import Job, Variables, is_ours
from pisjax.sweeps.resume import disagreement
from pisjax.sweeps.store import Store, attributes, record_in

if TYPE_CHECKING:
    import xarray


_ASSUMED_MEMORY = 8e9  # where the system does not tell
_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def sweep(
    system: System | Network,
    grid: Mapping[str, Any],
    method: Method | None = None,
    *,
    costs: Costs | None = None,
    targets: Targets | None = None,
    bounds: Bounds | None = None,
    uncertainty: Uncertainty | None = None,
    tolerance: float | None = None,
    fields: Names | None = None,
    gradients: bool | Names = False,
    wrt: Names | None = None,
    store: str | os.PathLike | None = None,
    client: Any = None,
    chunk_size: int | None = None,
    cores: int | None = None,
    progress: bool | None = None,
) -> "xarray.Dataset":
    """Solve every point of a grid, a chunk at a time, on all cores or devices, or on a cluster.

    Args:
        system: The values of the fields that are not swept.
        grid: The values along each axis, by the name of a `System` field. For a network, an axis
            such as `shelf_life` is of all types, and one such as `supply[O-]` of one.
        method: As for `solve`.
        costs, targets, bounds, uncertainty: As for `optimize`. With any of them, each point is an
            optimal plan, the supply rates are results, and their fields can be axes too, under
            the names of their flags: `cost_a`, `cost_holding`, `max_loss`, `max_supply_b`.
        tolerance: The relative error to allow in every field. `Exact` then takes the states that
            each chunk needs, which may be fewer than its default. Plans take it as in `optimize`.
        fields: The results to keep. By default, all.
        gradients: The results to differentiate, or True for all that are kept. The derivative of
            `lost` in `supply_a` is the variable `d_lost_d_supply_a`.
        wrt: The inputs to differentiate in. By default, the axes.
        store: A folder to write the sweep to as Zarr, chunk by chunk. If it holds part of this
            very sweep, only the rest is computed. A folder that holds anything else is refused.
        client: A `dask.distributed.Client`, or a scheduler's address, to compute the chunks.
        chunk_size: The most points to compute at once, which bounds the memory. An accelerator
            takes its share in one pass, and by default as many as its memory holds.
        cores: The most chunks to compute side by side. By default, one for each core.
        progress: Whether to show a bar on standard error. By default, only on a terminal.

    Returns:
        A dataset with a dimension an axis, read lazily from the store if there is one. Where a
        point is not a valid system, the variable `valid` is False and the results are NaN.
        A grid of plans also has `converged`. A network's totals, such as `loss`, have beside them
        `type_loss` and so on, with the dimension `type`.

    Raises:
        ValueError: For an unknown field, an empty axis, a grid too large for memory, or a store
            of a different sweep.
        OSError: If the store cannot be written, or the folder is not a sweep's.
    """
    goals = zip(KINDS, (costs, targets, bounds, uncertainty), strict=True)
    given = {name: goal for name, goal in goals if goal is not None}
    job, blocks = job_and_grid(
        inputs_of(system, given),
        grid,
        method,
        is_planning=bool(given),
        network=system if isinstance(system, Network) else None,
        tolerance=tolerance,
        fields=fields,
        gradients=gradients,
        wrt=wrt,
        chunk_size=chunk_size,
    )
    how = How(client, cores if cores is None else checks.whole("cores", cores, 1), progress)
    require_extra("xarray", "sweep", "sweep")
    if store is not None:
        return open_store(to_store(job, blocks, store, how))
    arrays = allocate(blocks, job.variables())
    run_blocks(job, blocks, functools.partial(fill, arrays, blocks), how)
    return labelled(job, blocks, arrays)


class How(NamedTuple):
    """The arguments of `sweep` that change no result."""

    client: Any = None
    cores: int | None = None
    progress: bool | None = None


def allocate(grid: Grid, dtypes: Mapping[str, Any]) -> Variables:
    """An array of the grid's shape for each variable, if they fit in memory."""
    needed = grid.size * sum(np.dtype(dtype).itemsize for dtype in dtypes.values())
    if needed <= budget():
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

    return xarray.Dataset(
        {name: ([*grid.axes, "type"][: array.ndim], array) for name, array in arrays.items()},
        coords=grid.axes | ({"type": list(job.types)} if job.types else {}),
        attrs=attributes(job.record(grid.axes), complete=True),
    )


def open_store(store: Store) -> "xarray.Dataset":
    """A finished store as a lazy dataset, with its variables in their order."""
    import xarray

    return xarray.open_zarr(store.location(), chunks=None)[list(store.dtypes)]


def to_store(job: Job, grid: Grid, path: str | os.PathLike, how: How) -> Store:
    """Compute whatever the store at `path` lacks of the sweep."""
    if os.fspath(path).lower().endswith(".csv"):
        raise InputError(
            "a store is a Zarr folder. For CSV, call .to_dataframe().to_csv(path) on the result",
            "store",
        )
    job = job.as_begun(record_in(path))
    store = Store(path, grid, job.variables(), job.record(grid.axes))
    grid, begun, done = store.grid, store.begun(), {}
    with progress_bar("Checking the store", len(begun), how.progress and None) as advance:
        for block, values in zip(begun, in_parallel(store.read, begun, how.cores), strict=True):
            if values is not None:
                done[block] = _faults(values)
            advance(1)
    missing = grid.size - sum(map(grid.count, done))

    # What a release has finished stays as it is, even if a later one would correct it.
    is_changed = store.version is None or (missing and store.version != version())
    if done and (is_changed or not is_ours(job.method)):
        job = job.prepared(grid)
        if difference := disagreement(job, store, list(done)):
            cause = f"pisjax {store.version} began it" if store.version else "its record is lost"
            if not is_ours(job.method):
                cause = "its method may have been edited"
            raise store.refusal(f"{cause}, and {difference}")
    if store.is_marked_complete and not missing:  # it may be read-only, and needs no cluster
        _warn(sum(done.values(), collections.Counter()), grid)
        return store
    store.check_room(missing)
    with cluster.connected(how.client) as client:  # first, so that a wrong address leaves no folder
        store.open()
        run_blocks(job, grid, store.write, how._replace(client=client), done=done)
    store.close()
    return store


def run_blocks(
    job: Job,
    grid: Grid,
    keep: Callable[[Block, Variables], None],
    how: How,
    in_order: bool = False,
    done: Mapping[Block, collections.Counter[str]] | None = None,
) -> None:
    """Hand each block to `keep`, and warn of the points that have no answer.

    Args:
        job, grid, how: The sweep.
        keep: It is called from several threads at once, unless `in_order`.
        in_order: Whether `keep` must get the blocks in row-major order.
        done: Blocks to leave out, and their faults.
    """
    done, size = done or {}, math.prod(grid.block_shape)
    faults = sum(done.values(), collections.Counter())
    job = job.prepared(grid)
    cores = (how.cores or available()) if has_one_cpu() else 1
    # A few blocks would leave cores idle at the end, so then each block is shared out instead.
    is_many = grid.size >= 4 * cores * size

    def work(block: Block) -> Variables:
        values = compute(job, grid.part(block), size, 1 if is_many else cores)
        if not in_order:
            keep(block, values)
        return values

    ahead, behind = itertools.tee(block for block in grid.blocks() if block not in done)
    with contextlib.ExitStack() as stack:
        if client := stack.enter_context(cluster.connected(how.client)):
            results = cluster.compute_all(client, job, map(grid.part, ahead), size)
        else:
            results = in_parallel(work, ahead, cores if is_many else 1)
        stack.enter_context(contextlib.closing(results))
        advance = stack.enter_context(progress_bar("Sweeping", grid.size, how.progress))
        advance(sum(map(grid.count, done)))
        for values, block in zip(results, behind, strict=True):
            if in_order or client:
                keep(block, values)
            faults += _faults(values)
            advance(grid.count(block))
    _warn(faults, grid)


def _faults(values: Variables) -> collections.Counter[str]:
    valid = values["valid"]
    unconverged = valid & ~values.get("converged", valid)
    return collections.Counter(invalid=int(np.sum(~valid)), unconverged=int(unconverged.sum()))


def _warn(faults: collections.Counter[str], grid: Grid) -> None:
    if faults["invalid"]:
        warnings.warn(
            f"{faults['invalid']:,} of {grid.size:,} points are not valid, as when a rate is "
            "negative, a shelf life is 0, or a value is over its limit. There, `valid` "
            "is false and the results are NaN.",
            stacklevel=4,
        )
    if faults["unconverged"]:
        warnings.warn(
            f"{faults['unconverged']:,} of {grid.size:,} plans have not converged, as when the "
            "targets conflict. There, `converged` is false, the results are those of the nearest "
            "plan, and `excess` says by how much it misses a target.",
            stacklevel=4,
        )


def budget() -> float:
    """Half of the machine's memory in bytes, or of the container's if that is less."""
    limits = []
    with contextlib.suppress(AttributeError, ValueError, OSError):
        limits.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    for path in _CONTAINER_LIMITS:
        with contextlib.suppress(ValueError, OSError):
            limits.append(int(Path(path).read_text()))
    return min(limits, default=_ASSUMED_MEMORY) / 2


def write_csv(job: Job, grid: Grid, how: How, kept: Variables, file: TextIO) -> None:
    """Write each block as it comes. The arrays in `kept` are filled with their variables."""
    writer, blocks = csv.writer(file, lineterminator="\n"), itertools.count()

    def write(columns: dict[str, list[Any]]) -> None:
        if not next(blocks):
            writer.writerow(columns)
        writer.writerows(zip(*columns.values(), strict=True))

    _in_columns(job, grid, how, kept, write)


def as_rows(job: Job, grid: Grid, how: How, kept: Variables) -> list[dict[str, Any]]:
    """All the rows in memory. `kept` is as for `write_csv`."""
    rows: list[dict[str, Any]] = []

    def add(columns: dict[str, list[Any]]) -> None:
        lines = zip(*columns.values(), strict=True)
        rows.extend(dict(zip(columns, line, strict=True)) for line in lines)

    _in_columns(job, grid, how, kept, add)
    return rows


def _in_columns(
    job: Job, grid: Grid, how: How, kept: Variables, take: Callable[[dict[str, list[Any]]], None]
) -> None:
    """Hand over each block's inputs and results, with None where there is no answer."""

    def keep(block: Block, values: Variables) -> None:
        fill(kept, grid, block, values)
        inputs = job.points(flatten(grid.part(block)))
        columns = {name: inputs[name] for name in job.inputs if name in inputs}
        columns |= job.as_columns(values)
        nothing = np.array(None)
        take({name: np.where(np.isnan(x), nothing, x).tolist() for name, x in columns.items()})

    run_blocks(job, grid, keep, how, in_order=True)
