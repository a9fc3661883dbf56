"""What a sweep computes at each point."""

import dataclasses
import hashlib
import itertools
from collections.abc import Callable, Iterable
from typing import Any, ClassVar, Self, cast

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from pisjax.core.fields import BY_TYPE, HEADLINES, SYSTEM
from pisjax.core.substitutes import Substitutes, by_name
from pisjax.core.type_names import OTHERS
from pisjax.core.version import version
from pisjax.model import checks, network
from pisjax.model.by_type import name_of_type
from pisjax.model.network import MEASURES, RULES, Network, by_type
from pisjax.model.system import PERFORMANCE_FIELDS, Performance, System, is_valid, replace_unchecked
from pisjax.numerics.batching import accelerator_width
from pisjax.runtime import cores
from pisjax.solver.methods.base import Method
from pisjax.solver.methods.exact import DEFAULT_ORDER, Exact
from pisjax.solver.network import solve_network
from pisjax.solver.solve import chunk_of, has_few_states, prepare, solve_traced
from pisjax.sweeps.cells import CellMethods
from pisjax.sweeps.grid import Axes, Grid, flatten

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
        types, substitutes: A network's. Without them, the points are `System`s.
        flags: The Boolean variables, which are always kept.
    """

    fixed: dict[str, np.ndarray]
    method: Method
    fields: tuple[str, ...] = eqx.field(static=True)
    gradients: tuple[str, ...] = eqx.field(static=True)
    wrt: tuple[str, ...] = eqx.field(static=True)
    tolerance: float | None = None
    methods: CellMethods | None = None
    types: tuple[str, ...] = eqx.field(static=True, default=())
    substitutes: Substitutes = eqx.field(static=True, default=())

    flags: ClassVar[tuple[str, ...]] = ("valid",)

    @property
    def inputs(self) -> tuple[str, ...]:
        """The names that can be swept."""
        return self._for_each_type(RULES) if self.types else tuple(field.name for field in SYSTEM)

    @property
    def outputs(self) -> tuple[str, ...]:
        """The names that can be kept."""
        return (*MEASURES, *(f"type_{x}" for x in MEASURES)) if self.types else PERFORMANCE_FIELDS

    @property
    def headlines(self) -> tuple[str, ...]:
        """The outputs to show where there is no room for all."""
        return ("loss", "outdating", "substitution", "stock", "age") if self.types else HEADLINES

    def _for_each_type(self, quantities: Iterable[str]) -> tuple[str, ...]:
        """Each quantity's name for all types at once, as `supply`, and for one, as `supply[O-]`."""
        pairs = itertools.product(quantities, (None, *range(len(self.types))))
        return tuple(name_of_type(self.types, *pair) for pair in pairs)

    def system_at(self, point: Point) -> Any:
        """The system or the network among the inputs, valid or not."""
        if not self.types:
            given = {field.keyword: point[field.name] for field in SYSTEM if field.name in point}
            return replace_unchecked(System(demand_a=0, demand_b=0), **given)
        given = {k: by_type(k, x, self.types, 1.0) for k, x in nested(point).items() if k in RULES}
        blank = Network(
            types=self.types,
            substitutes=by_name(self.types, self.substitutes),
            demand=0,
            allow_incompatible=True,  # they are those of a network that has been checked
        )
        return replace_unchecked(blank, **given)  # type: ignore[type-var]

    def evaluate(self, point: Point) -> dict[str, Array]:
        """Every output and flag."""
        system = self.system_at(point)
        if self.types:
            found = solve_network(system, cast(Exact, self.method))
            return results_of(found) | {"valid": network.is_valid(system)}
        performance = solve_traced(*prepare(system, self.method), at_once=True)
        return performance.as_dict() | {"valid": is_valid(system)}

    def slopes(self) -> dict[str, tuple[str, str]]:
        """The variables that hold derivatives, each with its output and its input."""
        return {f"d_{y}_d_{x}": (y, x) for y in self.gradients for x in self.wrt}

    def variables(self) -> dict[str, np.dtype]:
        """The name and the type of all that a call returns. One that is by type has a shape."""
        outputs = {name: name for name in self.fields} | {
            k: y for k, (y, _) in self.slopes().items()
        }
        each = np.dtype((float, (len(self.types),)))
        is_by_type = {k: y == "supply" or y.startswith("type_") for k, y in outputs.items()}
        numbers = {name: each if is_so else np.dtype(float) for name, is_so in is_by_type.items()}
        return numbers | dict.fromkeys(self.flags, np.dtype(bool))

    def column_names(self, variable: str) -> list[str]:
        """A variable's name in a row, or its name for each type, as `type_loss[O-]`."""
        return (
            [*self._for_each_type([variable])[1:]]
            if self.variables()[variable].shape
            else [variable]
        )

    def as_columns(self, values: Variables) -> Variables:
        """The variables with a point a row, under their `column_names`."""
        names = {name: self.column_names(name) for name in values}
        pairs = (
            zip(names[k], x.reshape(-1, len(names[k])).T, strict=True) for k, x in values.items()
        )
        return dict(itertools.chain(*pairs))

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

    def are_valid(self, point: Point) -> np.ndarray:
        return checks.are_valid(point)

    def valid_points(self, columns: Axes) -> Point:
        valid = self.are_valid(point := self.points(columns))
        return {name: column[valid] for name, column in point.items()}

    def prepared(self, grid: Grid) -> Self:
        """The job with what its tolerance takes on this grid."""
        if self.tolerance is None or self.methods is not None:
            return self
        parts = (self.valid_points(flatten(grid.part(block))) for block in grid.blocks())
        methods = CellMethods.of(map(self.system_at, parts), self.tolerance)
        return dataclasses.replace(self, methods=methods)

    def specialised(self, columns: Axes) -> Self:
        """The job to trace for these points, with its method sized for the valid ones."""
        if self.methods is None and type(self.method).specialize is Method.specialize:
            return self
        system = self.system_at(self.valid_points(columns))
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
        if cores.on_accelerator() and not self.types:
            # A Jacobian's rows or columns go side by side.
            copies = max(min(len(self.gradients), len(self.wrt)), 1)
            width = accelerator_width(
                chunk_of(method, self.system_at(corners)), bool(self.gradients)
            )
            return max(width // copies, 1) * len(cores.devices())
        points = 65_536 if has_few_states(method, self.system_at(corners)) else 4096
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
            **({"substitutes": by_name(self.types, self.substitutes)} if self.types else {}),
            "method": _describe(self.method),
            **({} if self.tolerance is None else {"tolerance": self.tolerance}),
            "variables": list(self.variables()),
            "pisjax": version(),
        }


def nested(point: Point) -> dict[str, Any]:
    """A network's inputs as arguments: `supply` and `supply[O-]` make one dict by type."""
    found: dict[str, Any] = {}
    for name, value in point.items():
        quantity, _, type_ = name.partition("[")
        if quantity in RULES or type_ or any(quantity == field.name for field in BY_TYPE):
            found.setdefault(quantity, {})[type_[:-1] or OTHERS] = value
        else:
            found[name] = value
    return found


def results_of(performance: Any) -> dict[str, Any]:
    """Each result by its name as a variable: `type_loss` for a network's loss by type."""
    if isinstance(performance, Performance):
        return performance.as_dict()
    each = {f"type_{name}": x for name, x in performance.by_type.as_dict().items()}
    return {name: getattr(performance, name) for name in MEASURES} | each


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
