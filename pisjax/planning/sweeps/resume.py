"""Whether a store's blocks are what this sweep would compute.

A record cannot tell. A new release may or may not have changed the numbers, and a user's method is
code that can be edited under the same name. So a sample of the stored points is computed again.
"""

import math
from collections.abc import Sequence

import numpy as np

from pisjax.model.by_type import shelves_of
from pisjax.planning.sweeps.devices import compute_points
from pisjax.planning.sweeps.grid import Axes, Block, flatten
from pisjax.planning.sweeps.job import Job, Variables
from pisjax.planning.sweeps.store import Store
from pisjax.solver.accuracy import SMALL_VALUE, rounding

_MOST_BLOCKS = 256
_SAME = 1e-7  # relative, beside the solver's rounding error


def disagreement(job: Job, store: Store, blocks: Sequence[Block]) -> str | None:
    """The first value in a sample of these stored blocks that the job does not give, in words."""
    stored = _sample(job, store, blocks)
    size = math.prod(store.grid.block_shape)
    job = job.prepared(store.grid)
    for first in range(0, len(stored["valid"]), size):
        old = {name: values[first : first + size] for name, values in stored.items()}
        columns = {name: old[name] for name in store.grid.axes}
        new = job.as_columns(compute_points(job, columns, size))
        if difference := _first_difference(job, columns, old, new):
            return difference
    return None


def _sample(job: Job, store: Store, blocks: Sequence[Block]) -> Variables:
    """The axes and the variables at about a usual block's worth of stored points, as columns."""
    grid, random = store.grid, np.random.default_rng(0)
    total = max(math.prod(grid.block_shape), min(job.block_size(grid.axes), grid.size))
    chosen = [blocks[i] for i in random.permutation(len(blocks))[: min(_MOST_BLOCKS, total)]]
    parts = []
    for block in chosen:
        picked = random.permutation(grid.count(block))[: total // len(chosen)]
        found = flatten(grid.part(block)) | job.as_columns(store.read(block) or {})
        parts.append({name: values[picked] for name, values in found.items()})
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}


def _first_difference(job: Job, columns: Axes, old: Variables, new: Variables) -> str | None:
    """The first value that differs by more than rounding and the job's tolerance, in words."""
    shelves = shelves_of(job.system_at(job.points(columns)))
    load = shelves.demand.sum(-1) * shelves.life.max(-1)
    # Another order within the tolerance is as good, and a plan that neither found says nothing.
    allowed = _SAME + 100 * rounding(load) + 2 * (job.tolerance or 0)
    is_answered = np.all([old[flag] | new[flag] for flag in job.flags], axis=0)
    for variable in job.compared_variables():
        for name in job.column_names(variable):
            sizes = np.abs(old[name])
            floor = SMALL_VALUE if job.tolerance else 1e-12 * np.nanmax(sizes, initial=1.0)
            with np.errstate(invalid="ignore"):
                is_same = np.abs(new[name] - old[name]) <= allowed * (sizes + floor)
            differs = is_answered & ~is_same & ~(np.isnan(new[name]) & np.isnan(old[name]))
            if differs.any():
                i = int(differs.argmax())
                where = ", ".join(f"{axis} {values[i]:g}" for axis, values in columns.items())
                return f"at {where} it has {name} {old[name][i]:.9g}, not {new[name][i]:.9g}"
    return None
