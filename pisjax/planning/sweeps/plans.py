"""A sweep whose points are optimal plans."""

import contextlib
import dataclasses
from collections.abc import Callable
from typing import Any, Self, cast

import numpy as np
from jaxtyping import Array

from pisjax._support.errors import InputError
from pisjax.model.fields import BY_TYPE, DEMANDS, NETWORK_GOALS, PLAN_INPUTS, SUPPLIES
from pisjax.model.goals import goals_among
from pisjax.model.network import RULES
from pisjax.model.resolved import checked_request
from pisjax.model.system import PERFORMANCE_FIELDS, Performance, System
from pisjax.planning.optimize import optimize
from pisjax.planning.plan import Plan, on_host
from pisjax.planning.status import Status
from pisjax.planning.sweeps.grid import Axes, Grid
from pisjax.planning.sweeps.job import Job, Point, Variables, nested, results_of
from pisjax.planning.tolerance import is_inaccurate
from pisjax.solver.accuracy import ErrorEstimator
from pisjax.solver.methods.exact import Exact


class PlanJob(Job):
    """`optimize` at each point. The supply rates are results."""

    flags = ("valid", "converged")

    @property
    def inputs(self) -> tuple[str, ...]:
        if not self.types:
            return tuple(field.name for field in PLAN_INPUTS)
        each = self._for_each_type(
            [*(x for x in RULES if x != "supply"), *(x.name for x in BY_TYPE)]
        )
        return (*(name for name in each if name != "cost"), *NETWORK_GOALS)  # the cost is a result

    @property
    def outputs(self) -> tuple[str, ...]:
        return (*self._supplies, "cost", *super().outputs, "excess")

    @property
    def headlines(self) -> tuple[str, ...]:
        return ("cost", *self._supplies, "loss", "outdating")

    @property
    def _supplies(self) -> tuple[str, ...]:
        """The names of the rates that a plan chooses."""
        return ("supply",) if self.types else tuple(SUPPLIES)

    def _request(self, point: Point) -> dict[str, Any]:
        """The arguments of `optimize` at some points, each a pytree."""
        return {
            "system": self.system_at(point),
            **goals_among(nested(point) if self.types else point),
        }

    def _plans(self, point: Point) -> Plan:
        return optimize(**self._request(point), method=self.method, tolerance=self.tolerance)

    def are_valid(self, point: Point) -> np.ndarray:
        if not self.types:
            return super().are_valid(point)
        valid = np.zeros(len(next(iter(point.values()))), bool)
        for index in range(len(valid)):  # which takes no time beside a network's plan
            with contextlib.suppress(InputError):
                one = {name: column[index] for name, column in point.items()}
                valid[index] = checked_request(**self._request(one))[1]
        return valid

    def evaluate(self, point: Point) -> dict[str, Array]:
        return _variables(self._plans(point))

    def compared_variables(self) -> list[str]:
        """The cost alone. It is flat at its least, so all else has only half as many digits."""
        return ["cost"] if "cost" in self.fields else super().compared_variables()

    def prepared(self, grid: Grid) -> Self:
        """The job as it is, since the order that a plan needs shows only once it is made."""
        return self

    def specialised(self, columns: Axes) -> Self:
        if self.tolerance is None:
            return super().specialised(columns)
        point = self.valid_points(columns)
        orders = self._plans(point).order if len(point[DEMANDS[0]]) else np.zeros(0, int)
        method, highest = cast(Exact, self.method), np.max(np.asarray(orders), initial=1)
        return self.using(Exact(highest) if highest > method.order else method)

    def untraced(self, columns: Axes) -> Variables | None:
        """The variables from `optimize`, which compiles once and gives each plan its order."""
        valid = self.are_valid(self.points(columns))
        if self.gradients or not valid.any():
            return None
        found = _variables(on_host(self._plans(self.valid_points(columns))))
        results = {}
        for name, dtype in self.variables().items():
            missing = np.nan if dtype.base.kind == "f" else False
            results[name] = np.full(valid.shape + dtype.shape, missing)
            results[name][valid] = found[name]
        return results

    def on_devices(self, columns: Axes, run: Callable[[Self], Variables]) -> Variables:
        """With a tolerance, the plans whose error is over it are then made again one by one."""
        if self.tolerance is None or self.gradients:
            return super().on_devices(columns, run)
        first = dataclasses.replace(self.using(self.method), fields=self.outputs)
        found = {name: values.copy() for name, values in run(first).items()}
        again, point = found["valid"].copy(), self.valid_points(columns)
        if again.any():
            supplies = {name: found[name][again] for name in SUPPLIES}
            system = cast(System, self.system_at(point | supplies))  # a network has no tolerance
            fields: Point = {name: found[name][again] for name in PERFORMANCE_FIELDS}
            performance = Performance(**fields)
            error = ErrorEstimator(system).error(performance, self.method)
            targets = goals_among(point)["targets"]
            again[found["valid"]] = is_inaccurate(performance, error, targets, self.tolerance)
        remade = self.untraced({name: x[again] for name, x in columns.items()}) or {}
        for name, values in remade.items():
            found[name][again] = values
        return {name: found[name] for name in self.variables()}

    def block_size(self, axes: Axes) -> int:
        """The plans that take about as long as a block of systems."""
        return max(super().block_size(axes) // 128, 1)


def _variables(plan: Plan) -> dict[str, Array]:
    """A plan's results by their names as variables."""
    return results_of(plan.performance) | {
        **{name: x for name, x in plan.system.as_dict().items() if name.startswith("supply")},
        "cost": plan.cost,
        "excess": plan.excess,
        "valid": plan.status != Status.INVALID,
        "converged": plan.converged,
    }
