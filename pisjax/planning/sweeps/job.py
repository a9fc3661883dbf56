"""What a sweep computes at each point."""

import dataclasses
import itertools
from collections.abc import Callable, Iterable
from typing import Any, ClassVar, Self, cast

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from pisjax._support import cores
from pisjax._support.batching import accelerator_width
from pisjax.model import checks, network
from pisjax.model.by_type import name_of_type
from pisjax.model.fields import BY_TYPE, HEADLINES, SYSTEM
from pisjax.model.network import (
    MEASURES,
    OPTIONAL,
    RULES,
    Network,
    NetworkPerformance,
    by_type,
    reserve_ages_by_type,
)
from pisjax.model.substitutes import Substitutes, by_name
from pisjax.model.system import PERFORMANCE_FIELDS, Performance, System, is_valid, replace_unchecked
from pisjax.model.type_names import OTHERS
from pisjax.planning.sweeps.cells import CellMethods
from pisjax.planning.sweeps.grid import Axes, Grid, flatten
from pisjax.solver.methods.base import Method
from pisjax.solver.methods.exact import Exact
from pisjax.solver.network import solve_network
from pisjax.solver.solve import chunk_of, has_few_states, prepare, solve_traced

Variables = dict[str, np.ndarray]
"""Each variable at some points, or on one block."""

Point = dict[str, Any]
"""The inputs by name, as a pytree: numbers for one point, or columns for many."""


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

    def system_at(self, point: Point) -> System | Network:
        """The system or the network among the inputs, valid or not."""
        if not self.types:
            given = {field.keyword: point[field.name] for field in SYSTEM if field.name in point}
            return replace_unchecked(System(demand_a=0, demand_b=0), **given)
        blank = Network(
            types=self.types,
            substitutes=by_name(self.types, self.substitutes),
            demand=0,
            allow_incompatible=True,  # they are those of a network that has been checked
        )
        numbers = {name: x for name, x in nested(point).items() if name in RULES}
        if "reserve_age" in numbers:
            numbers["reserve_age"] = reserve_ages_by_type(blank, numbers["reserve_age"])
        given = {k: by_type(k, x, self.types, OPTIONAL.get(k, 1.0)) for k, x in numbers.items()}
        return replace_unchecked(blank, **given)

    def evaluate(self, point: Point) -> dict[str, Array]:
        """Every output and flag."""
        system = self.system_at(point)
        if isinstance(system, Network):
            found = solve_network(system, cast(Exact, self.method))
            return results_of(found) | {"valid": network.is_valid(system)}
        performance = solve_traced(*prepare(system, self.method), at_once=True)
        return performance.as_dict() | {"valid": is_valid(system)}

    def slopes(self) -> dict[str, tuple[str, str]]:
        """The variables that hold derivatives, each with its output and its input."""
        return {f"d_{y}_d_{x}": (y, x) for y in self.gradients for x in self.wrt}

    def variables(self) -> dict[str, np.dtype]:
        """The name and the dtype of all that a call returns. A dtype by type has a shape."""
        dtypes = {name: self._dtype_of(name) for name in self.fields}
        for name, (output, _) in self.slopes().items():
            dtypes[name] = self._dtype_of(output)
        return dtypes | dict.fromkeys(self.flags, np.dtype(bool))

    def _dtype_of(self, output: str) -> np.dtype:
        if output == "supply" or output.startswith("type_"):
            return np.dtype((float, (len(self.types),)))
        return np.dtype(float)

    def column_names(self, variable: str) -> list[str]:
        """A variable's name in a row, or its name for each type, as `type_loss[O-]`."""
        if not self.variables()[variable].shape:
            return [variable]
        return [name_of_type(self.types, variable, type_) for type_ in range(len(self.types))]

    def as_columns(self, values: Variables) -> Variables:
        """The variables with a point a row, under their `column_names`."""
        columns: Variables = {}
        for variable, array in values.items():
            names = self.column_names(variable)
            columns.update(zip(names, array.reshape(-1, len(names)).T, strict=True))
        return columns

    def compared_variables(self) -> list[str]:
        """The variables by which to tell whether two runs agree."""
        return list(self.fields or self.slopes())

    def __call__(self, columns: dict[str, Array]) -> dict[str, Array]:
        """The variables at the points whose swept inputs are `columns`."""
        size = len(next(iter(columns.values())))
        columns = {name: jnp.broadcast_to(x, size) for name, x in self.fixed.items()} | columns
        results = jax.vmap(self._with_slopes)(columns) if self.gradients else self.evaluate(columns)
        return {name: results[name] for name in self.variables()}

    def _with_slopes(self, point: Point) -> dict[str, Array]:
        """Every output, flag and derivative at one point."""

        def function(moved: Point) -> tuple[dict[str, Array], dict[str, Array]]:
            results = self.evaluate(point | moved)
            return {name: results[name] for name in self.gradients}, results

        jacobian = jax.jacrev if len(self.gradients) < len(self.wrt) else jax.jacfwd
        slopes, results = jacobian(function, has_aux=True)({x: point[x] for x in self.wrt})
        return results | {
            name: jnp.where(results["valid"], slopes[y][x], jnp.nan)
            for name, (y, x) in self.slopes().items()
        }

    def fixed_inputs(self) -> dict[str, float | str]:
        """The inputs that are not swept, as a store's record has them."""
        return {name: float(self.fixed[name]) for name in self.inputs if name in self.fixed}

    def points(self, columns: Axes) -> Point:
        """Every input as a column."""
        point = self.fixed | columns
        return dict(zip(point, np.broadcast_arrays(*point.values()), strict=True))

    def are_valid(self, point: Point) -> np.ndarray:
        """Whether each point's inputs keep to their limits."""
        return checks.are_valid(point)

    def valid_points(self, columns: Axes) -> Point:
        """Every input as a column, without the points that are not valid."""
        point = self.points(columns)
        valid = self.are_valid(point)
        return {name: column[valid] for name, column in point.items()}

    def prepared(self, grid: Grid) -> Self:
        """The job, with the methods that the grid's points need to meet its tolerance."""
        if self.tolerance is None or self.methods is not None:
            return self
        parts = (self.valid_points(flatten(grid.part(block))) for block in grid.blocks())
        methods = CellMethods.of((cast(System, self.system_at(x)) for x in parts), self.tolerance)
        return dataclasses.replace(self, methods=methods)

    def specialised(self, columns: Axes) -> Self:
        """The job to trace for these points, with its method sized for the valid ones."""
        if self.methods is None and type(self.method).specialize is Method.specialize:
            return self
        system = cast(System, self.system_at(self.valid_points(columns)))
        method = self.methods.serving(system) if self.methods else self.method
        return self.using(method.specialize(system))

    def using(self, method: Method) -> Self:
        """The job with this method at every point, and so with no tolerance."""
        return dataclasses.replace(self, method=method, tolerance=None, methods=None)

    def untraced(self, columns: Axes) -> Variables | None:
        """The variables at these points, or None if the job is to be traced and compiled."""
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
        system = self.system_at(corners)
        if cores.on_accelerator() and isinstance(system, System):
            # A Jacobian's rows or columns go side by side.
            copies = max(min(len(self.gradients), len(self.wrt)), 1)
            width = accelerator_width(chunk_of(method, system), bool(self.gradients))
            return max(width // copies, 1) * len(cores.devices())
        points = 65_536 if has_few_states(method, system) else 4096
        return points // 4 if self.gradients else points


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


def results_of(performance: Performance | NetworkPerformance) -> dict[str, Array]:
    """Each result by its name as a variable: `type_loss` for a network's loss by type."""
    if isinstance(performance, Performance):
        return performance.as_dict()
    each = {f"type_{name}": x for name, x in performance.by_type.as_dict().items()}
    return {name: getattr(performance, name) for name in MEASURES} | each
