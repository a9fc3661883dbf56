"""What a sweep computes at each point."""

import dataclasses
import hashlib
from collections.abc import Collection, Sequence
from typing import Any, ClassVar, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from pisjax import checks
from pisjax.analysis.solve import solve
from pisjax.methods.base import Method
from pisjax.model import LIVES, PERFORMANCE_FIELDS, RATES, System, is_valid, unchecked
from pisjax.sweeps.grid import Axes, flatten
from pisjax.version import version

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
        inputs, outputs: The names that can be swept, and kept.
        flags: The Boolean variables, which are always kept.
        headlines: The outputs to show where there is no room for all.
    """

    fixed: dict[str, np.ndarray]
    method: Method
    fields: tuple[str, ...] = eqx.field(static=True)
    gradients: tuple[str, ...] = eqx.field(static=True)
    wrt: tuple[str, ...] = eqx.field(static=True)

    inputs: ClassVar[tuple[str, ...]] = RATES + LIVES
    outputs: ClassVar[tuple[str, ...]] = PERFORMANCE_FIELDS
    flags: ClassVar[tuple[str, ...]] = ("valid",)
    headlines: ClassVar[tuple[str, ...]] = ("loss", "outdating", "stock_a", "stock_b", "age")

    def evaluate(self, point: Point) -> dict[str, Array]:
        """Every output and flag."""
        system = system_at(point)
        return solve(system, self.method).as_dict() | {"valid": is_valid(system)}

    def variables(self) -> dict[str, type]:
        """The name and type of everything that a call returns."""
        slopes = [slope_name(y, x) for y in self.gradients for x in self.wrt]
        return dict.fromkeys([*self.fields, *slopes], float) | dict.fromkeys(self.flags, bool)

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
            slope_name(y, x): jnp.where(results["valid"], slopes[y][x], jnp.nan)
            for y in self.gradients
            for x in self.wrt
        }

    def specialised(self, columns: Axes) -> Self:
        """The job with its method sized for the valid ones among these points."""
        point = self.fixed | columns
        point = dict(zip(point, np.broadcast_arrays(*point.values()), strict=True))
        with np.errstate(all="ignore"):
            valid = is_valid(system_at(point))
        system = system_at({name: column[valid] for name, column in point.items()})
        return dataclasses.replace(self, method=self.method.specialize(system))

    def block_size(self, axes: Axes) -> int:
        """A number of points that takes about a second, and so bounds what a kill can lose."""
        method = self.specialised(flatten({name: x[[0, -1]] for name, x in axes.items()})).method
        point = dict.fromkeys(RATES + LIVES, jax.ShapeDtypeStruct((), float))
        environment = jax.eval_shape(lambda p: method.environment(system_at(p)), point)
        points = 65_536 if np.size(environment.mass) <= 6 else 4096
        return points // 4 if self.gradients else points

    def record(self, axes: Axes) -> dict[str, Any]:
        """Everything that decides the results, as JSON. Two sweeps with one record are the same."""
        return {
            "grid": {
                name: f"{axis.size} values from {axis[0]:g} to {axis[-1]:g}, sha256 "
                + hashlib.sha256(axis.astype("<f8").tobytes()).hexdigest()[:16]
                for name, axis in axes.items()
            },
            "fixed": {name: float(self.fixed[name]) for name in self.inputs if name in self.fixed},
            "method": _describe(self.method),
            "variables": list(self.variables()),
            "pisjax": version(),
        }


def slope_name(output: str, input: str) -> str:
    """The variable that holds the derivative of `output` in `input`."""
    return f"d_{output}_d_{input}"


def system_at(point: Point) -> System:
    """The system among the inputs, valid or not."""
    fields = {name: point[name] for name in RATES + LIVES if name in point}
    return unchecked(System(demand_a=0, demand_b=0), **fields)


def fixed_inputs(inputs: Point, axes: Axes) -> dict[str, np.ndarray]:
    """The inputs that are not swept, each of which must be one concrete number."""
    fixed = {}
    for name, value in inputs.items():
        if name not in axes:
            array = checks.concrete(value)
            if array is None:
                raise ValueError(f"{name} must be concrete: call sweep outside jit and grad")
            if array.size != 1:
                raise ValueError(
                    f"{name} must be one number, got shape {array.shape}. Make it an axis"
                )
            fixed[name] = array.astype(float).reshape(())
    return fixed


def chosen(argument: str, names: str | Sequence[str], known: Collection[str]) -> tuple[str, ...]:
    """One name or several, each of them in `known`, without repeats."""
    names = [names] if isinstance(names, str) else names
    for name in names:
        if name not in known:
            raise ValueError(f"{argument} must be among {', '.join(known)}, got {name!r}")
    return tuple(dict.fromkeys(names))


def _describe(value: Any) -> str:
    """Like `repr`, but with every digit of every array."""
    if dataclasses.is_dataclass(value):
        kind = type(value)
        module = "" if kind.__module__.startswith("pisjax.") else kind.__module__ + "."
        fields = (
            f"{f.name}={_describe(getattr(value, f.name))}" for f in dataclasses.fields(value)
        )
        return f"{module}{kind.__qualname__}({', '.join(fields)})"
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(_describe, value))}]"
    if isinstance(value, dict):
        return _describe(list(value.items()))
    return repr(np.asarray(value).tolist() if eqx.is_array(value) else value)
