"""How a search for a plan ended, and that in words. Each function takes one concrete `Plan`."""

import enum
from typing import TYPE_CHECKING

import numpy as np

from pisjax._support.arrays import Real
from pisjax._support.messages import in_prose, named
from pisjax._support.notices import Notice, warning
from pisjax._support.text import counted
from pisjax.model.by_type import name_of_type, type_count, types_in, value_of
from pisjax.model.resolved import Limit, targets_for
from pisjax.planning.reserve_advice import reserve_advice

if TYPE_CHECKING:
    from pisjax.planning.plan import Handover, Plan

APPROXIMATE = (
    "Beyond two types the model's figures are an approximation, which can understate the loss."
)
_NOTABLE_MISS = 0.01  # of a target
_BOUND_SIGNS = {"min_supply": "≥", "max_supply": "≤"}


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


def binding_limits(plan: "Plan") -> list[Limit]:
    """The targets and the bounds that hold a plan back, or that conflict if it is infeasible."""
    count = type_count(plan.system)
    limits = targets_for(count)
    for type_ in range(count):
        # A type that nobody asks for, as B is for one product, is held at 0 by nothing.
        if value_of(plan.system, "demand", type_) or value_of(plan.system, "supply", type_):
            limits.append(Limit("min_supply", type_))
        limits.append(Limit("max_supply", type_))
    return [limit for limit in limits if limit.among(plan.binding)]


def rests_on_approximation(plan: "Plan") -> bool:
    """Whether the plan is for a network that the model can only approximate."""
    return getattr(plan.performance, "is_approximate", False)


def in_words(plan: "Plan", time_unit: str) -> str:
    """The text of `Plan.explain`: the status, and any reserve, optimiser and approximation."""
    types = types_in(plan.system)

    def name(quantity: str, type_: int | None) -> str:
        if types and type_ is not None:
            return f"{types[type_]} {quantity}"
        return name_of_type(None, quantity, type_)

    targets, bounds = {}, []
    for measure, type_ in binding_limits(plan):
        if measure in _BOUND_SIGNS:
            rate = value_of(plan.system, "supply", type_)
            bounds.append(f"{name('supply', type_)} {_BOUND_SIGNS[measure]} {rate:.6g}")
        else:
            targets[name(measure, type_)] = value_of(plan.performance, measure, type_)
    sentences = [_status_text(plan, targets, bounds), *reserve_advice(plan, time_unit)]
    if plan.handover is not None and plan.status != Status.INVALID:
        sentences.append(_optimizer_text(plan, plan.handover))
    if rests_on_approximation(plan):
        sentences.append(APPROXIMATE)
    return " ".join(sentences)


def _status_text(plan: "Plan", targets: dict[str, Real], bounds: list[str]) -> str:
    """The status, given what the plan reaches for each binding target, and the binding bounds."""
    limits = [f"the {name} target" for name in targets] + bounds
    looser = _shortfall(plan.excess)
    match Status(int(plan.status)):
        case Status.CONVERGED if limits:
            return f"Converged. The cost is set by {in_prose(limits)}."
        case Status.CONVERGED:
            return "Converged. No target or bound binds."
        case Status.INFEASIBLE:
            if len(limits) > 1:
                cause = f"{in_prose(limits)} conflict"
            else:
                cause = f"no supply meets {in_prose(limits)}"
            reached = [f"{name} {value:.4g}" for name, value in targets.items()]
            where = " at the stated demand" if plan.confidence else ""
            return (
                f"Infeasible: {cause}. The nearest plan has {in_prose(reached)}{where}, and "
                f"needs {'each' if len(targets) > 1 else 'the'} target {looser}."
            )
        case Status.OUT_OF_STEPS:
            state = f"needs a target {looser}" if plan.excess else "may cost too much"
            return f"Out of steps: the search stopped early. The best plan so far {state}."
    return "Invalid: an input is out of range."


def _optimizer_text(plan: "Plan", handover: "Handover") -> str:
    """What the user's optimiser did, and what it left to Newton steps."""
    steps = counted(int(handover.steps), "step")
    if np.allclose(handover.supply, plan.path.supply[0], rtol=1e-12, atol=0):
        did, share = f"did not move the supply in {steps}", "did all the work"
    elif handover.close:
        did, share = f"came close in {steps}", "finished"
    else:
        did, share = f"was not close after {steps}", "did the rest"
    if not handover.steps:
        did = "took no step, since the start was already close"
    state = (
        f"needs a target {_shortfall(handover.excess)}" if handover.excess else "meets the targets"
    )
    newton = f"{counted(int(plan.newton_steps), 'Newton step')} {share}"
    return (
        f"Your optimiser {did}: it left a supply that costs {handover.cost:.6g} and {state}. "
        f"{newton if plan.newton_steps else 'No Newton step was taken'}."
    )


def _shortfall(excess: Real) -> str:
    """How much a target must be loosened, as in "12% looser"."""
    return f"{100 * excess:.3g}% looser" if excess < 1 else f"{1 + excess:.3g} times as loose"


def method_warnings(plan: "Plan") -> list[Notice]:
    """A warning for each target that a converged plan may miss, given its estimated `error`."""
    if plan.error is None:
        return []
    if plan.order:
        remedy = "a higher " + named("order")
    else:
        remedy = named("method", keyword="method=Exact()", flag="--method exact")
    warnings = []
    for name, limit in plan.targets.as_dict().items():
        error = getattr(plan.error, name)
        if getattr(plan.performance, name) + error > (1 + _NOTABLE_MISS) * limit:
            text = (
                f"this method's {name} is off by about {error / limit:.0%} of the target, so the "
                "plan may miss it."
            )
            warnings.append(warning("method-error", text, "Use " + remedy + "."))
    return warnings
