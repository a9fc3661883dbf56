"""A plan as a flat row of numbers and text, from which its tables and files are made.

Each function takes one concrete `Plan`. That class calls this module, which so cannot import it.
"""

from typing import Any

from pisjax import fields
from pisjax.fields import BOUNDS, SUPPLIES, TARGETS, Field
from pisjax.model import values_of
from pisjax.planning.status import Status
from pisjax.solver.accuracy import SMALL_VALUE, trusted_digits


def plan_row(plan: Any) -> dict[str, Any]:
    """The row of `Plan.as_row`. This solves nothing, so `digits` is None without `plan.error`."""
    inputs = inputs_of(plan)
    limits = [field for field in (*TARGETS, *BOUNDS) if field.name in inputs]
    return {
        **inputs,
        **{name: float(getattr(plan.system, name)) for name in SUPPLIES},
        "cost": float(plan.cost),
        "status": Status(int(plan.status)).name.lower().replace("_", " "),
        "converged": bool(plan.converged),
        **{name: float(value) for name, value in plan.performance.as_dict().items()},
        "binding": " ".join(field.name for field in _binding_limits(plan)),
        **{f"price_{field.name}": _price(plan, field) for field in limits},
        **{f"confidence_{name}": float(x) for name, x in (plan.confidence or {}).items()},
        "excess": float(plan.excess),
        "residual": float(plan.residual),
        "steps": int(plan.steps),
        **({} if plan.handover is None else {"newton_steps": int(plan.newton_steps)}),
        "method": plan.method,
        "order": int(plan.order) or None,
        "digits": None if plan.error is None else _digits(plan, inputs),
        "message": plan.explain(),
    }


def inputs_of(plan: Any) -> dict[str, float]:
    """A plan's inputs by field name, without the costs that are 0 and have no default."""
    values = values_of(plan.system, plan.costs, plan.targets, plan.bounds, plan.uncertainty)
    return {
        field.name: float(values[field.name])
        for field in fields.PLAN_INPUTS
        if field.name in values
        and (field not in fields.COSTS or field.default is not None or values[field.name])
    }


def binding_keys(limit: Field) -> list[str]:
    """The keys of `Plan.binding` that a target or a bound stands behind."""
    return [fields.bound_on(*limit.counts, side).name for side in limit.sides] or [limit.keyword]


def _binding_limits(plan: Any) -> list[Field]:
    """The limits that hold one plan back. A least supply of 0 counts, though none was asked."""
    asked = values_of(plan.bounds)
    held = {bound.counts for bound in BOUNDS if len(bound.sides) > 1 and bound.name in asked}
    bounds = [bound for bound in BOUNDS if (bound.counts in held) == (len(bound.sides) > 1)]
    return [
        limit
        for limit in (*TARGETS, *bounds)
        if any(plan.binding.get(key, False) for key in binding_keys(limit))
    ]


def _price(plan: Any, limit: Field) -> float:
    """A limit's shadow price. For a fixed rate, the saving from one more unit, of either sign."""
    *least, most = (float(plan.shadow_prices[key]) for key in binding_keys(limit))
    return most - sum(least)


def _digits(plan: Any, inputs: dict[str, float]) -> int:
    """The fewest trusted digits among the results that a target can limit."""
    digits = []
    for target in TARGETS:
        # A loss that is nothing beside its target need not be known well.
        scale = max(getattr(plan.performance, target.keyword), inputs.get(target.name, SMALL_VALUE))
        digits.append(trusted_digits(scale, getattr(plan.error, target.keyword)))
    return int(min(digits))
