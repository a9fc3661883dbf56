"""The result of `optimize`."""

import dataclasses
import enum
from typing import Any

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from pisjax import checks, fields
from pisjax.errors import InputError, Message, in_prose, named
from pisjax.fields import BOUNDS, SUPPLIES, TARGETS
from pisjax.model import Performance, Record, System, values_of
from pisjax.planning.goals import Bounds, Costs, Targets, Uncertainty
from pisjax.solver.accuracy import SMALL_VALUE, Judge, trusted_digits
from pisjax.solver.methods.exact import Exact

_NOTABLE_MISS = 0.01  # of a target

Real = Float[Array, "..."]


class Status(enum.IntEnum):
    """How a search ended. `Plan.status` holds these as integers, which compare equal to them."""

    CONVERGED = 0
    """The plan meets every target, and the conditions for an optimum."""
    INFEASIBLE = 1
    """No supply within the bounds meets the targets. The plan is the one that comes nearest."""
    OUT_OF_STEPS = 2
    """The search stopped early. The plan is the best so far, and may miss a target."""
    INVALID = 3
    """A traced input was not valid. The plan is NaN."""


class Path(Record):
    """The start that led to the plan, and its best point after each step, along the last axis.

    The entries after `Plan.steps` repeat the plan. With `Exact`, the cost and the excess of the
    early steps are those of a low order.
    """

    supply_a: Real
    supply_b: Real
    cost: Real
    excess: Real


class Handover(Record):
    """Where a user's optimiser left the start that led to the plan. Newton steps did the rest.

    Args:
        steps: How many of `Plan.steps` it took. They come first.
        close: Whether it ended close to where the search would end. If not, it stalled or ran out
            of steps.
        supply_a, supply_b, cost, excess: The point that it reached, as in `Plan.path`.
    """

    steps: Int[Array, "..."]
    close: Bool[Array, "..."]
    supply_a: Real
    supply_b: Real
    cost: Real
    excess: Real


class Plan(Record):
    """Supply rates, what they achieve, and how far to trust them.

    Args:
        system: The system, with the chosen supply rates.
        performance: Its performance.
        cost: Its cost per unit of time.
        status: A `Status`.
        excess: The largest fraction of itself by which a target is exceeded, or 0 if all are met.
            If the plan is infeasible, all targets must be loosened by this much.
        binding: For each target that was set, and for `min_supply_a`, `max_supply_a`,
            `min_supply_b` and `max_supply_b`, whether it holds the plan back. If the plan is
            infeasible, these are the ones that conflict.
        shadow_prices: For the same names, the cost saved per unit by which the limit is loosened.
            It is 0 where the limit does not bind, and NaN unless the plan has converged.
        residual: The error in the first-order conditions, as a fraction of the cost.
        steps: The number of steps from the start that won.
        path: Those steps.
        confidence: For each target, the chance that it holds, if an `Uncertainty` was given.
        costs, targets, bounds, uncertainty: What was asked for.
        method: The method's name, such as "exact".
        order: The order that `Exact` had, or 0 for another method.
        error: The estimated error of `performance`, if a tolerance was given.
        handover: What the `optimizer` achieved, if one was given. `status` judges the plan, which
            Newton steps may have found without its help.
    """

    system: System
    performance: Performance
    cost: Real
    status: Int[Array, "..."]
    excess: Real
    binding: dict[str, Bool[Array, "..."]]
    shadow_prices: dict[str, Real]
    residual: Real
    steps: Int[Array, "..."]
    path: Path
    confidence: dict[str, Real] | None
    costs: Costs | None = None
    targets: Targets | None = None
    bounds: Bounds | None = None
    uncertainty: Uncertainty | None = None
    order: Any = None
    error: Performance | None = None
    method: str = eqx.field(static=True, default="exact")
    handover: Handover | None = None

    @property
    def converged(self) -> Bool[Array, "..."]:
        """Whether the plan meets every target, and the conditions for an optimum."""
        return self.status == Status.CONVERGED

    @property
    def newton_steps(self) -> Int[Array, "..."]:
        """How many of `steps` were Newton steps: all that an `optimizer` did not take."""
        return self.steps if self.handover is None else self.steps - self.handover.steps

    def explain(self) -> str:
        """The status in words: what binds, or what conflicts and how near one can get.

        With an `optimizer`, it goes on to say what that did, and what Newton steps did.
        For one concrete plan. Take one from an array of them with `plan.at(index)`.
        """
        self._require_one("explain")
        if self.handover is None or self.status == Status.INVALID:
            return self._verdict()
        return f"{self._verdict()} {self._credit(self.handover)}"

    def _credit(self, end: Handover) -> str:
        """Which optimiser did what."""
        own, rest = (
            f"{n} {kind}{'' if n == 1 else 's'}"
            for n, kind in ((int(end.steps), "step"), (int(self.newton_steps), "Newton step"))
        )
        start = self.path.supply_a[0], self.path.supply_b[0]
        if np.allclose((end.supply_a, end.supply_b), start, rtol=1e-12, atol=0):
            did, share = f"did not move the supply in {own}", "did all the work"
        elif end.close:
            did, share = f"came close in {own}", "finished"
        else:
            did, share = f"was not close after {own}", "did the rest"
        if not end.steps:
            did = "took no step, since the start was already close"
        state = f"needs a target {_shortfall(end.excess)}" if end.excess else "meets the targets"
        newton = f"{rest} {share}" if self.newton_steps else "No Newton step was taken"
        return (
            f"Your optimiser {did}: it left a supply that costs {end.cost:.6g} and {state}. "
            f"{newton}."
        )

    def _verdict(self) -> str:
        names = [target.keyword for target in TARGETS if self.binding.get(target.keyword, False)]
        limits = [f"the {name} target" for name in names] + [
            f"{supply} {'≥' if bound.sides == ('min',) else '≤'} {getattr(self.system, supply):.6g}"
            for bound in BOUNDS
            if self.binding.get(bound.name, False)
            for supply in bound.counts
            if supply != SUPPLIES[1] or self.system.demand_b or self.system.supply_b
        ]
        looser = _shortfall(self.excess)
        match Status(int(self.status)):
            case Status.CONVERGED if limits:
                return f"Converged. The cost is set by {in_prose(limits)}."
            case Status.CONVERGED:
                return "Converged. No target or bound binds."
            case Status.INFEASIBLE:
                if len(limits) > 1:
                    cause = f"{in_prose(limits)} conflict"
                else:
                    cause = f"no supply meets {in_prose(limits)}"
                reached = [f"{name} {getattr(self.performance, name):.4g}" for name in names]
                where = " at the stated demand" if self.confidence else ""
                return (
                    f"Infeasible: {cause}. The nearest plan has {in_prose(reached)}{where}, and "
                    f"needs {'each' if len(names) > 1 else 'the'} target {looser}."
                )
            case Status.OUT_OF_STEPS:
                state = f"needs a target {looser}" if self.excess else "may cost too much"
                return f"Out of steps: the search stopped early. The best plan so far {state}."
        return "Invalid: an input is out of range."

    def at(self, index: int | tuple[int, ...]) -> "Plan":
        """One plan of an array of them.

        Args:
            index: Its place in the array.
        """
        return jax.tree.map(lambda x: x[index], self)

    def as_row(self) -> dict[str, Any]:
        """One concrete plan as the flat row of numbers and text that the commands write.

        Its inputs are named like the flags. `digits` are the trusted digits of the results that
        targets can limit, which takes an estimate of the error if the plan has none yet.
        """
        self._require_one("as_row")
        plan = with_error(self)
        inputs = inputs_of(plan)
        limits = [field for field in (*TARGETS, *BOUNDS) if field.name in inputs]
        # A loss that is nothing beside its target need not be known well.
        digits = [
            trusted_digits(
                max(
                    getattr(plan.performance, target.keyword), inputs.get(target.name, SMALL_VALUE)
                ),
                getattr(plan.error, target.keyword),
            )
            for target in TARGETS
        ]
        return {
            **inputs,
            **{name: float(getattr(plan.system, name)) for name in SUPPLIES},
            "cost": float(plan.cost),
            "status": status_of(plan),
            "converged": bool(plan.converged),
            **{name: float(value) for name, value in plan.performance.as_dict().items()},
            "binding": " ".join(field.name for field in binding_of(plan)),
            **{f"price_{field.name}": _price(plan, field) for field in limits},
            **{f"confidence_{name}": float(x) for name, x in (plan.confidence or {}).items()},
            "excess": float(plan.excess),
            "residual": float(plan.residual),
            "steps": int(plan.steps),
            **({} if plan.handover is None else {"newton_steps": int(plan.newton_steps)}),
            "method": plan.method,
            "order": int(plan.order) or None,
            "digits": int(min(digits)),
            "message": plan.explain(),
        }

    def _require_one(self, user: str) -> None:
        if np.ndim(self.status):
            raise InputError(
                f"{user} needs one plan, got shape {np.shape(self.status)}: use plan.at(index)"
            )

    def __repr__(self) -> str:
        status = checks.concrete(self.status)
        if status is None or status.ndim or status.dtype.kind != "i":
            return super().__repr__()
        return (
            f"Plan(supply_a={self.system.supply_a:.6g}, supply_b={self.system.supply_b:.6g}, "
            f"cost={self.cost:.6g}, status={Status(int(status)).name})"
        )


def _shortfall(excess: Real) -> str:
    return f"{100 * excess:.3g}% looser" if excess < 1 else f"{1 + excess:.3g} times as loose"


def on_host(result: Any) -> Any:
    """A result in NumPy arrays, which are quicker than JAX's to take apart."""
    return jax.tree.map(np.asarray, result)


def with_error(plan: Plan) -> Plan:
    """Concrete plans in NumPy, with the estimated error of their performance."""
    plan = on_host(plan)
    if plan.error is not None:
        return plan
    highest = Exact(int(plan.order.max(initial=1)))
    return dataclasses.replace(plan, error=Judge(plan.system).error(plan.performance, highest))


def status_of(plan: Plan) -> str:
    return Status(int(plan.status)).name.lower().replace("_", " ")


def inputs_of(plan: Plan) -> dict[str, float]:
    """What one plan was given, by the names of the table. Costs of 0 with no default are not."""
    values = values_of(plan.system, plan.costs, plan.targets, plan.bounds, plan.uncertainty)
    return {
        field.name: float(values[field.name])
        for field in fields.PLAN_INPUTS
        if field.name in values
        and (field not in fields.COSTS or field.default is not None or values[field.name])
    }


def keys_of(limit: fields.Field) -> list[str]:
    """The keys of `Plan.binding` that a target or a bound stands behind."""
    return [fields.bound_on(*limit.counts, side).name for side in limit.sides] or [limit.keyword]


def binding_of(plan: Plan) -> list[fields.Field]:
    """The limits that hold one plan back. A least supply of 0 counts, though none was asked."""
    asked = values_of(plan.bounds)
    held = {bound.counts for bound in BOUNDS if len(bound.sides) > 1 and bound.name in asked}
    bounds = [bound for bound in BOUNDS if (bound.counts in held) == (len(bound.sides) > 1)]
    return [
        limit
        for limit in (*TARGETS, *bounds)
        if any(plan.binding.get(key, False) for key in keys_of(limit))
    ]


def _price(plan: Plan, limit: fields.Field) -> float:
    """For a rate that is held, the saving from one more unit, which can be negative."""
    *least, most = (float(plan.shadow_prices[key]) for key in keys_of(limit))
    return most - sum(least)


def doubts_of(plan: Plan) -> list[Message]:
    """For one converged plan, each target that its method's error may make it miss."""
    plan, doubts = with_error(plan), []
    for name, limit in (plan.targets or Targets()).as_dict().items():
        error = getattr(plan.error, name)
        if getattr(plan.performance, name) + error > (1 + _NOTABLE_MISS) * limit:
            exact = named("method", keyword="method=Exact()", flag="--method exact")
            remedy = "a higher " + named("order") if plan.order else exact
            doubts.append(
                f"this method's {name} is off by about {error / limit:.0%} of the target, so the "
                "plan may miss it. Use " + remedy + "."
            )
    return doubts
