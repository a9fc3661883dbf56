"""What a sweep computes at each point."""

import dataclasses
import hashlib
from collections.abc import Callable
from typing import Any, ClassVar, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from pisjax import checks
from pisjax.fields import HEADLINES, SYSTEM
from pisjax.model import PERFORMANCE_FIELDS, System, is_valid, unchecked
from pisjax.numerics.widths import accelerator_width
from pisjax.runtime import cores
from pisjax.solver.methods.base import Method
from pisjax.solver.methods.exact import DEFAULT_ORDER, Exact
from pisjax.solver.solve import chunk_of, has_few_states, prepare, solve_traced
from pisjax.sweeps.cells import CellMethods
from pisjax.sweeps.grid import Axes, Grid, flatten
from pisjax.version import version

Variables = dict[str, np.ndarray]
"""Each variable at some points, or on one block."""

Point = dict[str, Any]
"""The inputs by name: numbers for one point, or columns for many."""


class Job(eqx.Module):
    """`solve` at each point. It holds host data only, so it can be sent to another machine.

    Attributes:
        fixed: The inputs that are not swept.
        method: How to solve.
        fields: The outputs to keep.
        gradients: The outputs to differentiate.
        wrt: The inputs to differentiate them in.
        tolerance: The relative error to allow, if the order is to be chosen.
        methods: Which points need which method, once `prepared` has found that.
        inputs, outputs: The names that can be swept, and kept.
        flags: The Boolean variables, which are always kept.
        headlines: The outputs to show where there is no room for all.
    """

    fixed: dict[str, np.ndarray]
    method: Method
    fields: tuple[str, ...] = eqx.field(static=True)
    gradients: tuple[str, ...] = eqx.field(static=True)
    wrt: tuple[str, ...] = eqx.field(static=True)
    tolerance: float | None = None
    methods: CellMethods | None = None

    inputs: ClassVar[tuple[str, ...]] = tuple(field.name for field in SYSTEM)
    outputs: ClassVar[tuple[str, ...]] = PERFORMANCE_FIELDS
    flags: ClassVar[tuple[str, ...]] = ("valid",)
    headlines: ClassVar[tuple[str, ...]] = HEADLINES

    def evaluate(self, point: Point) -> dict[str, Array]:
        """Every output and flag."""
        system = system_at(point)
        performance = solve_traced(*prepare(system, self.method), at_once=True)
        return performance.as_dict() | {"valid": is_valid(system)}

    def slopes(self) -> dict[str, tuple[str, str]]:
        """The variables that hold derivatives, each with its output and its input."""
        return {f"d_{y}_d_{x}": (y, x) for y in self.gradients for x in self.wrt}

    def variables(self) -> dict[str, type]:
        """The name and type of everything that a call returns."""
        numbers = dict.fromkeys([*self.fields, *self.slopes()], float)
        return numbers | dict.fromkeys(self.flags, bool)

    def compared_variables(self) -> list[str]:
        """The variables by which to tell whether two runs agree."""
        return [*self.fields] or [*self.slopes()]

    def __call__(self, columns: dict[str, Array]) -> dict[str, Array]:
        """The variables at the points whose swept inputs are `columns`."""
        size = len(next(iter(columns.values())))
        columns = {name: jnp.broadcast_to(x, size) for name, x in self.fixed.items()} | columns
        results = jax.vmap(self._with_slopes)(columns) if self.gradients else self.evaluate(columns)
        return {name: results[name] for name in self.variables()}

    def _with_slopes(self, point: Point) -> dict[str, Array]:
        def function(moved: Point) -> tuple[dict[str, Array], dict[str, Array]]:
            results = self.evaluate(point | moved)
            return {name: results[name] for name in self.gradients}, results

        jacobian = jax.jacrev if len(self.gradients) < len(self.wrt) else jax.jacfwd
        slopes, results = jacobian(function, has_aux=True)({x: point[x] for x in self.wrt})
        return results | {
            name: jnp.where(results["valid"], slopes[y][x], jnp.nan)
            for name, (y, x) in self.slopes().items()
        }

    def points(self, columns: Axes) -> Point:
        """Every input as a column."""
        point = self.fixed | columns
        return dict(zip(point, np.broadcast_arrays(*point.values()), strict=True))

    def valid_points(self, columns: Axes) -> Point:
        point = self.points(columns)
        valid = checks.are_valid(point)
        return {name: column[valid] for name, column in point.items()}

    def prepared(self, grid: Grid) -> Self:
        """The job with what its tolerance takes on this grid."""
        if self.tolerance is None or self.methods is not None:
            return self
        parts = (self.valid_points(flatten(grid.part(block))) for block in grid.blocks())
        methods = CellMethods.of(map(system_at, parts), self.tolerance)
        return dataclasses.replace(self, methods=methods)

    def specialised(self, columns: Axes) -> Self:
        """The job to trace for these points, with its method sized for the valid ones."""
        if self.methods is None and type(self.method).specialize is Method.specialize:
            return self
        system = system_at(self.valid_points(columns))
        method = self.methods.serving(system) if self.methods else self.method
        return self.using(method.specialize(system))

    def using(self, method: Method) -> Self:
        return dataclasses.replace(self, method=method, tolerance=None, methods=None)

    def as_begun(self, record: dict[str, Any]) -> Self:
        """The job for a store with this record, which an earlier release may have begun.

        There the default method was the series, and there may have been no `substitution`.
        """
        job = self
        if self.method == Exact() and record.get("method") == _describe(Exact(DEFAULT_ORDER)):
            job = dataclasses.replace(job, method=Exact(DEFAULT_ORDER))
        if self.fields != self.outputs:
            return job
        fields, gradients = (
            tuple(x for x in y if x != "substitution") for y in (self.fields, self.gradients)
        )
        older = dataclasses.replace(job, fields=fields, gradients=gradients)
        return older if record.get("variables") == list(older.variables()) else job

    def untraced(self, columns: Axes) -> Variables | None:
        """The variables, if they are better found without tracing the job."""
        return None

    def on_devices(self, columns: Axes, run: Callable[[Self], Variables]) -> Variables:
        """The variables, by a function that runs a specialised job on all devices."""
        return run(self.specialised(columns))

    def block_size(self, axes: Axes) -> int:
        """The points that fill the accelerators, or take a CPU about a second.

        That bounds what a kill can lose.
        """
        corners = self.points(flatten({name: x[[0, -1]] for name, x in axes.items()}))
        method = self.using(self.method).specialised(corners).method
        if cores.on_accelerator():
            # A Jacobian's rows or columns go side by side.
            copies = max(min(len(self.gradients), len(self.wrt)), 1)
            width = accelerator_width(chunk_of(method, system_at(corners)), bool(self.gradients))
            return max(width // copies, 1) * len(cores.devices())
        points = 65_536 if has_few_states(method, system_at(corners)) else 4096
        return points // 4 if self.gradients else points

    def record(self, axes: Axes) -> dict[str, Any]:
        """What is swept, and by which version, as JSON."""
        return {
            "grid": {
                name: f"{axis.size} values from {axis[0]:g} to {axis[-1]:g}, sha256 "
                + hashlib.sha256(axis.astype("<f8").tobytes()).hexdigest()[:16]
                for name, axis in axes.items()
            },
            "fixed": {name: float(self.fixed[name]) for name in self.inputs if name in self.fixed},
            "method": _describe(self.method),
            **({} if self.tolerance is None else {"tolerance": self.tolerance}),
            "variables": list(self.variables()),
            "pisjax": version(),
        }


def system_at(point: Point) -> System:
    """The system among the inputs, valid or not."""
    given = {field.keyword: point[field.name] for field in SYSTEM if field.name in point}
    return unchecked(System(demand_a=0, demand_b=0), **given)


def is_ours(method: Method) -> bool:
    """Whether a method's name and fields say all about it."""
    return type(method).__module__.partition(".")[0] == "pisjax"


def _describe(value: Any) -> str:
    """Like `repr`, but with every digit of every array."""
    if type(value) is Exact:
        return repr(value)
    if dataclasses.is_dataclass(value):
        kind = type(value)
        module = "" if is_ours(value) else kind.__module__ + "."  # type: ignore[arg-type]
        shown = (f for f in dataclasses.fields(value) if f.name != "_is_default")
        parts = (f"{f.name}={_describe(getattr(value, f.name))}" for f in shown)
        return f"{module}{kind.__qualname__}({', '.join(parts)})"
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(_describe, value))}]"
    if isinstance(value, dict):
        return _describe(list(value.items()))
    return repr(np.asarray(value).tolist() if eqx.is_array(value) else value)
