"""A sweep whose points are optimal plans."""

import dataclasses
from typing import Any

from jaxtyping import Array

from pisjax.model import LIVES, PERFORMANCE_FIELDS
from pisjax.planning import Bounds, Costs, Status, Targets, Uncertainty, optimize
from pisjax.planning.goals import SUPPLIES, Goal, check_goal
from pisjax.sweeps.grid import Axes
from pisjax.sweeps.job import Job, Point, system_at

_KINDS: dict[str, type[Goal]] = {
    "costs": Costs,
    "targets": Targets,
    "bounds": Bounds,
    "uncertainty": Uncertainty,
}


def _input_name(argument: str, field: str) -> str:
    """`cost_a` for `Costs.supply_a`, `max_loss` for `Targets.loss`: the names of the flags."""
    if argument == "costs":
        return "cost_" + field.removeprefix("supply_")
    return "max_" + field if argument == "targets" else field


_PLACES = {
    _input_name(argument, field.name): (argument, field.name)
    for argument, kind in _KINDS.items()
    for field in dataclasses.fields(kind)
}


def goal_inputs(**goals: Goal | None) -> Point:
    """The fields that are set in the arguments of `optimize`, by their names in a sweep."""
    inputs: Point = {}
    for argument, goal in goals.items():
        if goal is not None:
            if not isinstance(goal, kind := _KINDS[argument]):
                raise TypeError(f"{argument} must be a pisjax.{kind.__name__}, got {goal!r}")
            check_goal(goal)
            inputs |= {_input_name(argument, name): x for name, x in goal.as_dict().items()}
    return inputs


def goals_at(point: Point) -> dict[str, Any]:
    """The reverse of `goal_inputs`. There are always costs."""
    fields: dict[str, Point] = {"costs": {}}
    for name, (argument, field) in _PLACES.items():
        if name in point:
            fields.setdefault(argument, {})[field] = point[name]
    return {argument: _KINDS[argument](**values) for argument, values in fields.items()}


class PlanJob(Job):
    """`optimize` at each point. The supply rates are results."""

    inputs = ("demand_a", "demand_b", *LIVES, *_PLACES)
    outputs = (*SUPPLIES, "cost", *PERFORMANCE_FIELDS, "excess")
    flags = ("valid", "converged")
    headlines = ("cost", *SUPPLIES, "loss", "outdating")

    def evaluate(self, point: Point) -> dict[str, Array]:
        plan = optimize(system_at(point), method=self.method, **goals_at(point))
        return plan.performance.as_dict() | {
            "supply_a": plan.system.supply_a,
            "supply_b": plan.system.supply_b,
            "cost": plan.cost,
            "excess": plan.excess,
            "valid": plan.status != Status.INVALID,
            "converged": plan.converged,
        }

    def block_size(self, axes: Axes) -> int:
        return super().block_size(axes) // 128
