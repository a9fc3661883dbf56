"""From the arguments of `sweep` to a checked job and grid, before anything is computed."""

import warnings
from collections.abc import Collection, Mapping, Sequence
from typing import Any

import equinox as eqx
import jax
import numpy as np

from pisjax import checks
from pisjax.errors import InputError, named
from pisjax.fields import FIELDS, SIZES, STANDARD_ERRORS, SUPPLIES, bound_on
from pisjax.model import System, sizes_of
from pisjax.solver.accuracy import checked_tolerance
from pisjax.solver.methods.base import Method, checked_sizes
from pisjax.solver.solve import checked_method
from pisjax.sweeps.grid import Axes, Grid, checked_axes
from pisjax.sweeps.job import Job, Point
from pisjax.sweeps.plans import PlanJob

Names = str | Sequence[str]

_MAX_CHUNK = 2**24


def job_and_grid(
    inputs: Point,
    grid: Mapping[str, Any],
    method: Method | None = None,
    *,
    is_planning: bool,
    tolerance: float | None = None,
    fields: Names | None = None,
    gradients: bool | Names = False,
    wrt: Names | None = None,
    chunk_size: int | None = None,
) -> tuple[Job, Grid]:
    """What `sweep` would run. `inputs` are named as in the table, and the rest is as there."""
    checks.require_x64()
    # An array of JAX's would be unpickled in single precision on a worker.
    method = jax.tree.map(lambda x: np.asarray(x) if eqx.is_array(x) else x, checked_method(method))
    axes = checked_axes(grid, dict.fromkeys(Job.inputs + PlanJob.inputs))
    kind = PlanJob if is_planning else Job
    for name in axes:
        if name in SUPPLIES and is_planning:
            fixed_one = bound_on(name, "min", "max").name
            raise InputError(
                f"a plan chooses {name}. To hold it at each value, sweep {fixed_one}", name
            )
        if name not in kind.inputs:
            raise InputError(
                f"the axis {name} belongs to a grid of plans: pass costs= as well", name
            )
    fixed = _fixed({name: inputs[name] for name in kind.inputs if name in inputs}, axes)
    checks.check_values(fixed)
    # A swept size is traced, and so counts as one that is not 1.
    sizes: dict[str, Any] = {
        name: 2.0 if name in axes else fixed.get(name) for name in SIZES.values()
    }
    if not sizes_of(checked_sizes(System(demand_a=0, demand_b=0, **sizes), method)):
        fixed = {name: value for name, value in fixed.items() if name not in sizes}
    if "confidence" not in (*fixed, *axes) and {*fixed, *axes} & {*STANDARD_ERRORS}:
        fixed = {name: value for name, value in fixed.items() if name not in STANDARD_ERRORS}
        asked = named("confidence", keyword="uncertainty= or an axis confidence")
        warnings.warn("the standard errors have no effect without " + asked + ".", stacklevel=3)

    fields = kind.outputs if fields is None else _chosen("fields", fields, kind.outputs)
    if isinstance(gradients, bool):
        gradients = fields if gradients else ()
    gradients = _chosen("gradients", gradients or (), kind.outputs)
    if wrt is not None and not gradients:
        raise InputError(
            named("wrt") + " needs " + named("gradients") + ": name the results to differentiate"
        )
    wrt = _chosen("wrt", list(axes) if wrt is None else wrt, [*axes, *fixed])
    if not wrt or not (fields or gradients):
        raise InputError(
            named("fields" if wrt else "wrt") + " is empty, so there is nothing to compute"
        )

    job = kind(
        fixed,
        method,
        fields,
        gradients,
        wrt if gradients else (),
        checked_tolerance(tolerance, method),
    )
    size = min(job.block_size(axes), _MAX_CHUNK) if chunk_size is None else chunk_size
    return job, Grid.divided(axes, checks.whole("chunk_size", size, 1, _MAX_CHUNK))


def _fixed(inputs: Point, axes: Axes) -> dict[str, np.ndarray]:
    """The inputs that are not swept, each of which must be one concrete number."""
    fixed = {}
    for name, value in inputs.items():
        if name not in axes:
            array = checks.concrete(value)
            if array is None:
                raise InputError(
                    FIELDS[name].named + " must be concrete: call sweep outside jit and grad"
                )
            if array.size != 1:
                raise InputError(
                    named(name) + f" must be one number, got shape {array.shape}. Make it an axis"
                )
            fixed[name] = array.astype(float).reshape(())
    return fixed


def _chosen(argument: str, names: Names, known: Collection[str]) -> tuple[str, ...]:
    """One name or several, each of them in `known`, without repeats."""
    names = [names] if isinstance(names, str) else names
    for name in names:
        if name not in known:
            raise InputError(named(argument) + f" must be among {', '.join(known)}, got {name!r}")
    return tuple(dict.fromkeys(names))
