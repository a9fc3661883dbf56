"""A plan in words: its status, what a user's optimiser did, and the targets that it may miss.

Each function takes one concrete `Plan`. That class calls this module, which so cannot import it.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from pisjax.errors import Message, in_prose, named
from pisjax.fields import BOUNDS, SUPPLIES, TARGETS
from pisjax.planning.status import Status
from pisjax.wording import counted

APPROXIMATE = (
    "Beyond two types the model's figures are an approximation, which can understate the loss."
)

_NOTABLE_MISS = 0.01  # of a target


def explain(plan: Any) -> str:
    """The text of `Plan.explain`."""
    names = [target.keyword for target in TARGETS if plan.binding.get(target.keyword, False)]
    bounds = [
        f"{supply} {'≥' if bound.sides == ('min',) else '≤'} {getattr(plan.system, supply):.6g}"
        for bound in BOUNDS
        if plan.binding.get(bound.name, False)
        for supply in bound.counts
        if supply != SUPPLIES[1] or plan.system.demand_b or plan.system.supply_b
    ]
    return _explain(plan, {x: getattr(plan.performance, x) for x in names}, bounds, SUPPLIES)


def explain_network(plan: Any) -> str:
    """The same for a network's plan."""
    types, found, binding = plan.system.types, plan.performance, plan.binding
    names = [target.keyword for target in TARGETS if binding.get(target.keyword, False)]
    targets = {name: getattr(found, name) for name in names}
    for index in np.flatnonzero(binding.get("type_loss", False)):
        targets[f"{types[index]} loss"] = found.by_type.loss[index]
    bounds = [
        f"supply of {types[index]} {sign} {plan.system.supply[index]:.6g}"
        for name, sign in (("min_supply", "≥"), ("max_supply", "≤"))
        for index in np.flatnonzero(binding[name])
        if plan.system.demand[index] or plan.system.supply[index] or name == "max_supply"
    ]
    text = _explain(plan, targets, bounds, ["supply"])
    return f"{text} {APPROXIMATE}" if found.is_approximate else text


def _explain(plan: Any, targets: dict[str, Any], bounds: list[str], rates: Sequence[str]) -> str:
    """From the results whose targets bind, the bounds that do, and the names of the rates."""
    if plan.handover is None or plan.status == Status.INVALID:
        return _status_text(plan, targets, bounds)
    return f"{_status_text(plan, targets, bounds)} {_optimizer_text(plan, rates)}"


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


def _optimizer_text(plan: Any, rates: Sequence[str]) -> str:
    """What the user's optimiser did, and what it left to Newton steps."""
    end, start = plan.handover, [getattr(plan.path, name)[0] for name in rates]
    steps = counted(end.steps, "step")
    if np.allclose([getattr(end, name) for name in rates], start, rtol=1e-12, atol=0):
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


def doubts_of(plan: Any) -> list[Message]:
    """A warning for each target that a converged plan may miss, given its estimated `error`."""
    doubts = []
    for name, limit in (plan.targets.as_dict() if plan.targets else {}).items():
        error = getattr(plan.error, name)
        if getattr(plan.performance, name) + error > (1 + _NOTABLE_MISS) * limit:
            exact = named("method", keyword="method=Exact()", flag="--method exact")
            remedy = "a higher " + named("order") if plan.order else exact
            doubts.append(
                f"this method's {name} is off by about {error / limit:.0%} of the target, so the "
                "plan may miss it. Use " + remedy + "."
            )
    return doubts
