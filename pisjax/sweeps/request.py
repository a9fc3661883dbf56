"""From the arguments of `sweep` to a checked job and grid, before anything is computed."""

import numbers
from collections.abc import Mapping, Sequence
from typing import Any

from pisjax import checks
from pisjax.methods.base import Method
from pisjax.methods.exact import Exact
from pisjax.model import System
from pisjax.planning.goals import SUPPLIES, Goal
from pisjax.sweeps.grid import Grid, checked_axes
from pisjax.sweeps.job import Job, chosen, fixed_inputs
from pisjax.sweeps.plans import PlanJob, goal_inputs

Names = str | Sequence[str]

_MAX_CHUNK = 2**24


def request(
    system: System,
    grid: Mapping[str, Any],
    method: Method | None = None,
    *,
    fields: Names | None = None,
    gradients: bool | Names = False,
    wrt: Names | None = None,
    chunk_size: int | None = None,
    **goals: Goal | None,
) -> tuple[Job, Grid]:
    """The job and the grid that `sweep` would run. Its docstring describes the arguments."""
    if not isinstance(system, System):
        raise TypeError(f"expected a pisjax.System, got {type(system).__name__}")
    method = Exact() if method is None else method
    if not isinstance(method, Method):
        raise TypeError(f"method must be a pisjax.Method, such as pisjax.Exact(), got {method!r}")
    checks.require_x64()
    inputs = system.as_dict() | goal_inputs(**goals)
    axes = checked_axes(grid, dict.fromkeys(Job.inputs + PlanJob.inputs))
    planning = any(goal is not None for goal in goals.values())
    if not planning and (extra := [name for name in axes if name not in Job.inputs]):
        raise ValueError(f"the axis {extra[0]} belongs to a grid of plans: pass costs= as well")
    if planning and (chosen_rates := [name for name in SUPPLIES if name in axes]):
        raise ValueError(
            f"a plan chooses {chosen_rates[0]}. To hold it at each value, sweep "
            f"fixed_{chosen_rates[0]}"
        )
    kind = PlanJob if planning else Job
    fixed = fixed_inputs({name: inputs[name] for name in kind.inputs if name in inputs}, axes)

    fields = kind.outputs if fields is None else chosen("fields", fields, kind.outputs)
    if isinstance(gradients, bool):
        gradients = fields if gradients else ()
    gradients = chosen("gradients", gradients or (), kind.outputs)
    if wrt is not None and not gradients:
        raise ValueError("wrt needs gradients: name the results to differentiate")
    wrt = chosen("wrt", list(axes) if wrt is None else wrt, [*axes, *fixed])
    if not wrt or not (fields or gradients):
        raise ValueError(f"{'fields' if wrt else 'wrt'} is empty, so there is nothing to compute")

    job = kind(fixed, method, fields, gradients, wrt if gradients else ())
    if chunk_size is None:
        chunk_size = job.block_size(axes)
    if not isinstance(chunk_size, numbers.Integral) or not 1 <= chunk_size <= _MAX_CHUNK:
        raise ValueError(
            f"chunk_size must be a whole number from 1 to {_MAX_CHUNK:,}, got {chunk_size!r}"
        )
    return job, Grid.divided(axes, int(chunk_size))
