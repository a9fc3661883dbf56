"""How a search for a plan ended, and that in words.

Each function takes one concrete `Plan`. That class calls this module, which so cannot import it.
"""

import enum
from typing import Any

import numpy as np

from pisjax._support.messages import Message, advice, in_prose, named
from pisjax._support.text import counted
from pisjax.model.by_type import name_of_type, type_count, types_in, value_of
from pisjax.model.resolved import Limit, bounds_for, targets_for

APPROXIMATE = (
    "Beyond two types the model's figures are an approximation, which can understate the loss."
)
_NOTABLE_MISS = 0.01  # of a target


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


def binding_limits(plan: Any) -> list[Limit]:
    """The targets and the bounds that hold a plan back, or that conflict if it is infeasible."""
    count, system = type_count(plan.system), plan.system
    bounds = [
        bound
        for bound in sorted(bounds_for(count), key=lambda bound: bound.type)  # type: ignore[arg-type, return-value]
        # A type that nobody asks for, as B is for one product, is held at 0 by nothing.
        if any(value_of(system, rate, bound.type) for rate in ("demand", "supply"))
        or bound.measure == "max_supply"
    ]
    return [limit for limit in targets_for(count) + bounds if limit.among(plan.binding)]


def in_words(plan: Any) -> str:
    """The text of `Plan.explain`."""
    types, targets, bounds = types_in(plan.system), {}, []
    for measure, type_ in binding_limits(plan):
        side, _, quantity = measure.rpartition("_")
        is_named = types and type_ is not None
        name = f"{types[type_]} {quantity}" if is_named else name_of_type(None, quantity, type_)  # type: ignore[index]
        if side:
            rate = value_of(plan.system, quantity, type_)
            bounds.append(f"{name} {'≥' if side == 'min' else '≤'} {rate:.6g}")
        else:
            targets[name] = value_of(plan.performance, measure, type_)
    text = [_status_text(plan, targets, bounds)]
    if plan.handover is not None and plan.status != Status.INVALID:
        text.append(_optimizer_text(plan))
    return " ".join(text + [APPROXIMATE] * getattr(plan.performance, "is_approximate", False))


def _status_text(plan: Any, targets: dict[str, Any], bounds: list[str]) -> str:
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


def _optimizer_text(plan: Any) -> str:
    """What the user's optimiser did, and what it left to Newton steps."""
    end, steps = plan.handover, counted(plan.handover.steps, "step")
    if np.allclose(end.supply, plan.path.supply[0], rtol=1e-12, atol=0):
        did, share = f"did not move the supply in {steps}", "did all the work"
    elif end.close:
        did, share = f"came close in {steps}", "finished"
    else:
        did, share = f"was not close after {steps}", "did the rest"
    if not end.steps:
        did = "took no step, since the start was already close"
    state = f"needs a target {_shortfall(end.excess)}" if end.excess else "meets the targets"
    newton = f"{counted(plan.newton_steps, 'Newton step')} {share}"
    return (
        f"Your optimiser {did}: it left a supply that costs {end.cost:.6g} and {state}. "
        f"{newton if plan.newton_steps else 'No Newton step was taken'}."
    )


def _shortfall(excess: Any) -> str:
    return f"{100 * excess:.3g}% looser" if excess < 1 else f"{1 + excess:.3g} times as loose"


def method_caveats(plan: Any) -> list[Message]:
    """A warning for each target that a converged plan may miss, given its estimated `error`."""
    doubts = []
    for name, limit in (plan.targets.as_dict() if plan.targets and plan.error else {}).items():
        error = getattr(plan.error, name)
        if getattr(plan.performance, name) + error > (1 + _NOTABLE_MISS) * limit:
            exact = named("method", keyword="method=Exact()", flag="--method exact")
            remedy = "a higher " + named("order") if plan.order else exact
            doubts.append(
                f"this method's {name} is off by about {error / limit:.0%} of the target, so the "
                "plan may miss it." + advice("Use " + remedy + ".")
            )
    return doubts
