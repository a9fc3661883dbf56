"""From the arguments of `sweep` to a checked job and grid, before anything is computed."""

import dataclasses
import re
import warnings
from collections.abc import Collection, Mapping, Sequence

import equinox as eqx
import jax
import numpy as np

from pisjax._support.errors import InputError
from pisjax._support.messages import named
from pisjax.model import checks
from pisjax.model.by_type import name_of_type
from pisjax.model.fields import SIZES, STANDARD_ERRORS
from pisjax.model.goals import KINDS, Bounds, Costs, Targets, Uncertainty, refuse_daily_costs
from pisjax.model.network import Network, checked_network, numbers_of, ranked_substitutes
from pisjax.model.resolved import with_arrays
from pisjax.model.system import System, by_type_fields, checked, sizes_of, values_of
from pisjax.model.type_names import type_index
from pisjax.planning.optimize import refuse_for_a_network
from pisjax.planning.sweeps.grid import Axes, Grid, GridValues, checked_axes
from pisjax.planning.sweeps.job import Job, Point
from pisjax.planning.sweeps.plans import PlanJob
from pisjax.solver.accuracy import checked_tolerance
from pisjax.solver.methods.base import Method, checked_sizes
from pisjax.solver.network import network_method
from pisjax.solver.solve import checked_method

Names = str | Sequence[str]

_MAX_CHUNK = 2**24


def job_and_grid(
    inputs: Point,
    grid: GridValues,
    method: Method | None = None,
    *,
    is_planning: bool,
    network: Network | None = None,
    tolerance: float | None = None,
    fields: Names | None = None,
    gradients: bool | Names = False,
    wrt: Names | None = None,
    chunk_size: int | None = None,
) -> tuple[Job, Grid]:
    """The job and the grid that `sweep` runs, from its arguments of the same names.

    Args:
        inputs: The numbers of the system and its goals, from `inputs_of`.
        is_planning: Whether each point is an optimal plan.
        network: Gives the types and their substitutes, if the points are networks.
    """
    checks.require_x64()
    if network is not None:
        refuse_for_a_network(tolerance=tolerance)
        method = network_method(network, method)
    # An array of JAX's would be unpickled in single precision on a worker.
    method = jax.tree.map(lambda x: np.asarray(x) if eqx.is_array(x) else x, checked_method(method))
    types = network.types if network else ()
    substitutes = ranked_substitutes(network) if network else ()
    # These have no inputs yet, and tell which names a sweep of their kind knows.
    solving = Job({}, method, (), (), (), types=types, substitutes=substitutes)
    planning = PlanJob({}, method, (), (), (), types=types, substitutes=substitutes)
    blank = planning if is_planning else solving

    if isinstance(grid, Mapping):
        grid = {_spelt_as(types, name): values for name, values in grid.items()}
    axes = checked_axes(grid, dict.fromkeys(solving.inputs + planning.inputs))
    for name in axes:
        if name not in blank.inputs:
            held = f"a plan chooses {name}. To hold it at each value, sweep fixed_{name}"
            needs_costs = f"the axis {name} belongs to a grid of plans: pass costs= as well"
            raise InputError(held if is_planning else needs_costs, name)
    kept = (x for x in blank.inputs if x in inputs and x.partition("[")[0] not in axes)
    fixed = _fixed({name: inputs[name] for name in kept}, axes)
    if not types:
        fixed = _for_a_system(fixed, axes, method)

    fields = blank.outputs if fields is None else _chosen("fields", fields, blank.outputs)
    if isinstance(gradients, bool):
        gradients = fields if gradients else ()
    gradients = _chosen("gradients", gradients or (), blank.outputs)
    if wrt is not None and not gradients:
        raise InputError(
            named("wrt") + " needs " + named("gradients") + ": name the results to differentiate"
        )
    if wrt is None:
        wrt = list(axes)
    elif isinstance(wrt, str):
        wrt = [wrt]
    wrt = _chosen("wrt", [_spelt_as(types, name) for name in wrt], [*axes, *fixed])
    if not wrt or not (fields or gradients):
        raise InputError(
            named("fields" if wrt else "wrt") + " is empty, so there is nothing to compute"
        )

    job = dataclasses.replace(
        blank,
        fixed=fixed,
        fields=fields,
        gradients=gradients,
        wrt=wrt if gradients else (),
        tolerance=checked_tolerance(tolerance, method),
    )
    size = min(job.block_size(axes), _MAX_CHUNK) if chunk_size is None else chunk_size
    return job, Grid.divided(axes, checks.whole("chunk_size", size, 1, _MAX_CHUNK))


def inputs_of(
    system: System | Network, goals: Mapping[str, Costs | Targets | Bounds | Uncertainty]
) -> Point:
    """The numbers of a system and of its goals, by their names as axes."""
    if not isinstance(system, Network):
        checks.require_type("system", system, System)
        if isinstance(costs := goals.get("costs"), Costs):
            refuse_daily_costs(costs)
        return values_of(system, *(checked(name, x, KINDS[name]) for name, x in goals.items()))
    refuse_for_a_network(uncertainty=goals.get("uncertainty"))
    given = [with_arrays(name, goal, KINDS[name], system.types) for name, goal in goals.items()]
    each = {x.name: getattr(goal, x.keyword) for goal in given for x in by_type_fields(type(goal))}
    inputs = values_of(*given)
    for name, values in (numbers_of(checked_network(system)) | each).items():
        if values is None:
            continue
        for type_ in range(len(system.types)):
            # A limit that a type does not have is infinite or NaN.
            if not checks.is_concrete(values) or np.isfinite(values[..., type_]).any():
                inputs[name_of_type(system.types, name, type_)] = values[..., type_]
    return inputs


def _spelt_as(types: Sequence[str], name: str) -> str:
    """An input's name with its type as the network spells it: `supply[O-]` for `supply[o neg]`."""
    if types and (found := re.fullmatch(r"(\w+)\[(.+)\]", str(name))):
        return name_of_type(types, found[1], type_index(f"the axis {name}", found[2], types))
    return name


def _for_a_system(fixed: Point, axes: Axes, method: Method) -> Point:
    """A system's fixed inputs, checked, and without those that have no effect."""
    checks.check_values(fixed)
    # A swept size is traced, and so counts as one that is not 1.
    sizes: Point = {name: 2.0 if name in axes else fixed.get(name) for name in SIZES.values()}
    if not sizes_of(checked_sizes(System(demand_a=0, demand_b=0, **sizes), method)):
        fixed = {name: value for name, value in fixed.items() if name not in sizes}
    if "confidence" not in (*fixed, *axes) and {*fixed, *axes} & {*STANDARD_ERRORS}:
        fixed = {name: value for name, value in fixed.items() if name not in STANDARD_ERRORS}
        asked = named("confidence", keyword="uncertainty= or an axis confidence")
        warnings.warn("the standard errors have no effect without " + asked + ".", stacklevel=4)
    return fixed


def _fixed(inputs: Point, axes: Axes) -> dict[str, np.ndarray]:
    """The inputs that are not swept, each of which must be one concrete number."""
    fixed = {}
    for name, value in inputs.items():
        if name not in axes:
            array = checks.concrete(value)
            if array is None:
                raise InputError(named(name) + " must be concrete: call sweep outside jit and grad")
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
