"""`sweep`: run a grid's blocks, and gather them in memory or in a store."""

import collections
import contextlib
import functools
import itertools
import math
import os
import warnings
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from pisjax._support.cores import available, in_parallel
from pisjax._support.errors import InputError, require_extra
from pisjax._support.progress import progress_bar
from pisjax._support.version import version
from pisjax.model import checks
from pisjax.model.goals import KINDS, Bounds, Costs, Targets, Uncertainty
from pisjax.model.network import Network
from pisjax.model.system import System
from pisjax.planning.sweeps import cluster
from pisjax.planning.sweeps.arguments import Names, inputs_of, job_and_grid
from pisjax.planning.sweeps.devices import compute, has_one_cpu
from pisjax.planning.sweeps.grid import Block, Grid, GridValues
from pisjax.planning.sweeps.job import Job, Variables
from pisjax.planning.sweeps.memory import allocate, fill, labelled
from pisjax.planning.sweeps.record import as_begun, record_of
from pisjax.planning.sweeps.resume import disagreement
from pisjax.planning.sweeps.store import Store, record_in
from pisjax.solver.methods.base import Method, is_built_in

if TYPE_CHECKING:
    import xarray
    from distributed import Client


def sweep(
    system: System | Network,
    grid: GridValues,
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
    client: "Client | str | None" = None,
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
    if cores is not None:
        cores = checks.whole("cores", cores, 1)
    how = Execution(client, cores, progress)
    require_extra("xarray", "sweep", "sweep")
    if store is not None:
        return open_store(to_store(job, blocks, store, how))
    arrays = allocate(blocks, job.variables())
    run_blocks(job, blocks, functools.partial(fill, arrays, blocks), how)
    return labelled(job, blocks, arrays)


class Execution(NamedTuple):
    """Where a sweep runs, and whether it shows its progress. None of this changes a result."""

    client: "Client | str | None" = None
    cores: int | None = None
    progress: bool | None = None


def open_store(store: Store) -> "xarray.Dataset":
    """A finished store as a lazy dataset, with its variables in their order."""
    import xarray

    return xarray.open_zarr(store.location(), chunks=None)[list(store.dtypes)]


def to_store(job: Job, grid: Grid, path: str | os.PathLike, how: Execution) -> Store:
    """Compute whatever the store at `path` lacks of the sweep."""
    if os.fspath(path).lower().endswith(".csv"):
        raise InputError(
            "a store is a Zarr folder. For CSV, call .to_dataframe().to_csv(path) on the result",
            "store",
        )
    job = as_begun(job, record_in(path))
    store = Store(path, grid, job.variables(), record_of(job, grid.axes))
    grid, begun, done = store.grid, store.begun(), {}
    shows_check = None if how.progress else how.progress  # at most on a terminal
    with progress_bar("Checking the store", len(begun), shows_check) as advance:
        for block, values in zip(begun, in_parallel(store.read, begun, how.cores), strict=True):
            if values is not None:
                done[block] = _unanswered(values)
            advance(1)
    missing = grid.size - sum(map(grid.count, done))

    if done:
        job = _checked_against_store(job, store, list(done), is_finished=not missing)
    if store.is_marked_complete and not missing:  # it may be read-only, and needs no cluster
        _warn_of_unanswered(sum(done.values(), collections.Counter()), grid)
        return store
    store.check_room(missing)
    with cluster.connected(how.client) as client:  # first, so that a wrong address leaves no folder
        store.open()
        run_blocks(job, grid, store.write, how._replace(client=client), done=done)
    store.close()
    return store


def _checked_against_store(job: Job, store: Store, done: list[Block], is_finished: bool) -> Job:
    """The job, once it is known to give the store's numbers wherever there is cause for doubt."""
    if not is_built_in(type(job.method)):
        cause = "its method may have been edited"
    elif store.version is None:
        cause = "its record is lost"
    elif store.version != version() and not is_finished:
        cause = f"pisjax {store.version} began it"
    else:  # what a release has finished stays as it is, even if a later one would correct it
        return job
    job = job.prepared(store.grid)
    if difference := disagreement(job, store, done):
        raise store.refusal(f"{cause}, and {difference}")
    return job


def run_blocks(
    job: Job,
    grid: Grid,
    keep: Callable[[Block, Variables], None],
    how: Execution,
    in_order: bool = False,
    done: Mapping[Block, collections.Counter[str]] | None = None,
) -> None:
    """Hand each block to `keep`, and warn of the points that have no answer.

    Args:
        job, grid, how: What to compute, at which points, and where.
        keep: Takes a block and its values. It is called from
            several threads at once, unless `in_order`.
        in_order: Whether `keep` must get the blocks in row-major order.
        done: Blocks to leave out, each with the count of its points that have no answer.
    """
    done, size = done or {}, math.prod(grid.block_shape)
    unanswered = sum(done.values(), collections.Counter())
    job = job.prepared(grid)
    cores = (how.cores or available()) if has_one_cpu() else 1
    # A few blocks would leave cores idle at the end, so then each block is shared out instead.
    has_many_blocks = grid.size >= 4 * cores * size

    def work(block: Block) -> Variables:
        values = compute(job, grid.part(block), size, 1 if has_many_blocks else cores)
        if not in_order:
            keep(block, values)
        return values

    to_compute, to_keep = itertools.tee(block for block in grid.blocks() if block not in done)
    with contextlib.ExitStack() as stack:
        if client := stack.enter_context(cluster.connected(how.client)):
            results = cluster.compute_all(client, job, map(grid.part, to_compute), size)
        else:
            results = in_parallel(work, to_compute, cores if has_many_blocks else 1)
        stack.enter_context(contextlib.closing(results))
        advance = stack.enter_context(progress_bar("Sweeping", grid.size, how.progress))
        advance(sum(map(grid.count, done)))
        for values, block in zip(results, to_keep, strict=True):
            if in_order or client:
                keep(block, values)
            unanswered += _unanswered(values)
            advance(grid.count(block))
    _warn_of_unanswered(unanswered, grid)


def _unanswered(values: Variables) -> collections.Counter[str]:
    """How many of a block's points are invalid, and how many of its plans have not converged."""
    valid = values["valid"]
    unconverged = valid & ~values.get("converged", valid)
    return collections.Counter(invalid=int(np.sum(~valid)), unconverged=int(unconverged.sum()))


def _warn_of_unanswered(unanswered: collections.Counter[str], grid: Grid) -> None:
    if unanswered["invalid"]:
        warnings.warn(
            f"{unanswered['invalid']:,} of {grid.size:,} points are not valid, as when a rate is "
            "negative, a shelf life is 0, or a value is over its limit. There, `valid` "
            "is false and the results are NaN.",
            stacklevel=4,
        )
    if unanswered["unconverged"]:
        warnings.warn(
            f"{unanswered['unconverged']:,} of {grid.size:,} plans have not converged, as when the "
            "targets conflict. There, `converged` is false, the results are those of the nearest "
            "plan, and `excess` says by how much it misses a target.",
            stacklevel=4,
        )
