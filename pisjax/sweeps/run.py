"""`sweep`: run a grid's blocks, and gather them in memory or in a store."""

import collections
import contextlib
import itertools
import math
import os
import warnings
from collections.abc import Callable, Generator, Iterable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from pisjax import checks
from pisjax.methods.base import Method
from pisjax.model import System
from pisjax.planning import Bounds, Costs, Targets, Uncertainty
from pisjax.progress import progress_bar
from pisjax.sweeps import cluster, memory
from pisjax.sweeps.devices import Values, compute
from pisjax.sweeps.grid import Block, Grid
from pisjax.sweeps.job import Job
from pisjax.sweeps.request import Names, request
from pisjax.sweeps.store import Store, attributes

if TYPE_CHECKING:
    import xarray


def sweep(
    system: System,
    grid: Mapping[str, Any],
    method: Method | None = None,
    *,
    costs: Costs | None = None,
    targets: Targets | None = None,
    bounds: Bounds | None = None,
    uncertainty: Uncertainty | None = None,
    fields: Names | None = None,
    gradients: bool | Names = False,
    wrt: Names | None = None,
    store: str | os.PathLike | None = None,
    client: Any = None,
    chunk_size: int | None = None,
    progress: bool | None = None,
) -> "xarray.Dataset":
    """Solve every point of a grid, a chunk at a time, on all local devices or on a cluster.

    Args:
        system: The values of the fields that are not swept.
        grid: The values along each axis, by the name of a `System` field.
        method: As for `solve`.
        costs, targets, bounds, uncertainty: As for `optimize`. With any of them, each point is an
            optimal plan, the supply rates are results, and their fields can be axes too, under
            the names of their flags: `cost_a`, `cost_holding`, `max_loss`, `max_supply_b`.
        fields: The results to keep. By default, all.
        gradients: The results to differentiate, or True for all that are kept. The derivative of
            `lost` in `supply_a` is the variable `d_lost_d_supply_a`.
        wrt: The inputs to differentiate in. By default, the axes.
        store: A folder to write the sweep to as Zarr, chunk by chunk. If it holds part of this
            very sweep, only the rest is computed. A folder that holds anything else is refused.
        client: A `dask.distributed.Client`, or a scheduler's address, to compute the chunks.
        chunk_size: The most points to compute at once, which bounds the memory.
        progress: Whether to show a bar on standard error. By default, only on a terminal.

    Returns:
        A dataset with a dimension an axis, read lazily from the store if there is one. Where a
        point is not a valid system, the variable `valid` is False and the results are NaN.
        A grid of plans also has `converged`.

    Raises:
        ValueError: For an unknown field, an empty axis, a grid too large for memory, or a store
            of a different sweep.
        OSError: If the store cannot be written, or the folder is not a sweep's.
    """
    job, blocks = request(
        system,
        grid,
        method,
        fields=fields,
        gradients=gradients,
        wrt=wrt,
        chunk_size=chunk_size,
        costs=costs,
        targets=targets,
        bounds=bounds,
        uncertainty=uncertainty,
    )
    checks.require_extra("xarray", "sweep", "sweep")
    if store is not None:
        to_store(job, blocks, store, client, progress)
        return open_store(job, store)
    arrays = allocate(blocks, job.variables())

    def keep(block: Block, values: Values) -> None:
        for name, array in arrays.items():
            array[blocks.region(block)] = values[name]

    stream(job, blocks, keep, client, progress)
    return labelled(job, blocks, arrays)


def allocate(grid: Grid, dtypes: dict[str, type]) -> Values:
    """An array of the grid's shape for each variable, if they fit in memory."""
    needed = grid.size * sum(np.dtype(dtype).itemsize for dtype in dtypes.values())
    if needed <= memory.budget():
        with contextlib.suppress(MemoryError):
            return {name: np.empty(grid.shape, dtype) for name, dtype in dtypes.items()}
    raise ValueError(
        f"a grid of {grid.size:,} points takes {needed / 1e9:,.1f} GB, which is too much for this "
        'machine\'s memory. Write it to Zarr: store="NAME.zarr", or --output NAME.zarr'
    )


def labelled(job: Job, grid: Grid, arrays: Values) -> "xarray.Dataset":
    """Arrays of the grid's shape as a dataset."""
    import xarray

    return xarray.Dataset(
        {name: (list(grid.axes), array) for name, array in arrays.items()},
        coords=grid.axes,
        attrs=attributes(job.record(grid.axes), complete=True),
    )


def open_store(job: Job, path: str | os.PathLike) -> "xarray.Dataset":
    """A finished store as a lazy dataset, with its variables in their order."""
    import xarray

    return xarray.open_zarr(os.path.expanduser(path), chunks=None)[list(job.variables())]


def to_store(
    job: Job, grid: Grid, path: str | os.PathLike, client: Any, progress: bool | None
) -> None:
    """Compute whatever the store at `path` lacks of the sweep."""
    if os.fspath(path).lower().endswith(".csv"):
        raise ValueError(
            "a store is a Zarr folder. For CSV, call .to_dataframe().to_csv(path) on the result"
        )
    store = Store(path, grid, job.variables(), job.record(grid.axes))

    def earlier(block: Block) -> Values | None:
        return {flag: store.read(flag, block) for flag in job.flags} if store.has(block) else None

    if store.finished:  # it may be read-only, and needs no cluster
        stream(job, store.grid, store.write, None, progress, earlier)
        return
    with cluster.connected(client) as client:  # first, so that a wrong address leaves no folder
        store.open()
        stream(job, store.grid, store.write, client, progress, earlier)
    store.close()


def stream(
    job: Job,
    grid: Grid,
    keep: Callable[[Block, Values], None],
    client: Any,
    progress: bool | None,
    earlier: Callable[[Block], Values | None] = lambda block: None,
) -> None:
    """Hand each block to `keep`, in row-major order, and warn of the points that have no answer.

    A block for which `earlier` returns the flags is counted, and not computed again.
    """
    faults: collections.Counter[str] = collections.Counter()
    with cluster.connected(client) as client, progress_bar("Sweeping", grid.size, progress) as bar:

        def count(block: Block, values: Values) -> None:
            faults["invalid"] += int(np.count_nonzero(~values["valid"]))
            if "converged" in values:
                faults["unconverged"] += int(np.sum(values["valid"] & ~values["converged"]))
            bar(grid.count(block))

        def missing() -> Iterable[Block]:
            for block in grid.blocks():
                if (flags := earlier(block)) is None:
                    yield block
                else:
                    count(block, flags)

        ahead, behind = itertools.tee(missing())
        with contextlib.closing(_results(job, grid, ahead, client)) as results:
            for values, block in zip(results, behind, strict=True):
                keep(block, values)
                count(block, values)
    if faults["invalid"]:
        warnings.warn(
            f"{faults['invalid']:,} of {grid.size:,} points are not valid, as when a rate is "
            "negative, a shelf life is 0, or a value is over its limit. There, `valid` "
            "is false and the results are NaN.",
            stacklevel=3,
        )
    if faults["unconverged"]:
        warnings.warn(
            f"{faults['unconverged']:,} of {grid.size:,} plans have not converged, as when the "
            "targets conflict. There, `converged` is false, the results are those of the nearest "
            "plan, and `excess` says by how much it misses a target.",
            stacklevel=3,
        )


def _results(
    job: Job, grid: Grid, blocks: Iterable[Block], client: Any
) -> Generator[Values, None, None]:
    parts, size = map(grid.part, blocks), math.prod(grid.block_shape)
    if client is None:
        return (compute(job, axes, size) for axes in parts)
    return cluster.compute_all(client, job, parts, size)
