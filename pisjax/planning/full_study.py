"""All the studies of one plan, as one finished result that a report has only to show."""

import dataclasses
from collections.abc import Sequence

import numpy as np
from jaxtyping import Float

from pisjax._support.errors import InputError
from pisjax._support.programs import Effort, Program
from pisjax.model.by_type import shelves_of
from pisjax.model.goals import Targets
from pisjax.model.network import Network
from pisjax.model.substitutes import Substitutes
from pisjax.planning.optimize import optimize
from pisjax.planning.plan import Plan, method_of, on_host
from pisjax.planning.row import inputs_of
from pisjax.planning.studies import Sensitivities, TradeOff, losses_through, sensitivities_of
from pisjax.solver.distributions import curves
from pisjax.solver.methods.base import Method
from pisjax.solver.network import service

_RATE_CHANGE = 0.01
_SERVICE = Program(service, Effort.LOW)


@dataclasses.dataclass(frozen=True, eq=False)
class Curve:
    """The trade-off that passes through a plan.

    Attributes:
        tradeoff: The best plan at each loss target, in NumPy.
        chosen_loss: The user's target for the loss, if there is one.
        tightened_loss: The target that the plan has in its place, if its tests tightened that.
        has_followers: Whether the target of some type moves with that of all demand.
    """

    tradeoff: TradeOff
    chosen_loss: float | None
    tightened_loss: float | None
    has_followers: bool


@dataclasses.dataclass(frozen=True, eq=False)
class SystemStudy:
    """The studies of a plan for one or two types.

    Attributes:
        curve: The trade-off between the loss target and the cost.
        rate_change, life_change: The changes that the sensitivities make.
        sensitivities: None if the plan is not usable, or a change would pass the model's limits.
        distributions: Those of each shelf's stock and age. Empty if the plan is not usable.
    """

    curve: Curve
    rate_change: float
    life_change: float
    sensitivities: Sensitivities | None
    distributions: Sequence[curves.ShelfCurves]


@dataclasses.dataclass(frozen=True, eq=False)
class NetworkStudy:
    """Who serves whom in a network's plan.

    Attributes:
        substitutes: The shelves that each type turns to, in order.
        service: The share of each type's demand that each shelf serves.
    """

    substitutes: Substitutes
    service: Float[np.ndarray, "shelves types"]


def study_plan(
    plan: Plan,
    *,
    model_plan: Plan,
    is_usable: bool,
    life_change: float,
    method: Method | None = None,
) -> SystemStudy | NetworkStudy:
    """Study one concrete plan, with the method that made it.

    Args:
        plan: The plan, in NumPy.
        model_plan: The plan at the user's own targets. It is `plan`, unless tests tightened that.
        is_usable: Whether the plan meets its targets. If not, it gets only its trade-off.
        life_change: The time that the sensitivities add to every shelf life.
        method: The plan's method, if that is a user's own.
    """
    method = method_of(plan, method)
    if isinstance(plan.system, Network):
        shares = np.asarray(_SERVICE(plan.system, method))
        return NetworkStudy(shelves_of(plan.system).substitutes, shares)
    curve = _curve_through(plan, model_plan, method)
    if not is_usable:
        return SystemStudy(curve, _RATE_CHANGE, life_change, None, ())
    try:
        sensitivities = on_host(sensitivities_of(plan, _RATE_CHANGE, life_change, method=method))
    except InputError:
        sensitivities = None
    distributions = curves.of_both(plan.system, method)
    return SystemStudy(curve, _RATE_CHANGE, life_change, sensitivities, distributions)


def _curve_through(plan: Plan, model_plan: Plan, method: Method) -> Curve:
    """The trade-off through both the user's loss target and the one that the plan has.

    A type's target that the user set equal to that of all demand moves in proportion with it. Where
    the plan has it looser than that of all demand, it is loosened no further than each point's.
    """
    asked, used = inputs_of(model_plan), inputs_of(plan)
    chosen_loss, used_loss = asked.get("max_loss"), used.get("max_loss")
    losses = losses_through(used_loss, losses_through(chosen_loss))
    followers = {}
    for name in ("loss_a", "loss_b"):
        if used_loss and asked.get(f"max_{name}") == chosen_loss:
            own = used[f"max_{name}"]
            followers[name] = np.minimum(losses / used_loss * own, np.maximum(losses, own))
    targets = Targets(**plan.targets.as_dict() | {"loss": losses} | followers)
    plans = optimize(
        plan.system,
        plan.costs,
        targets,
        bounds=plan.bounds,
        uncertainty=plan.uncertainty,
        reserve=plan.without_reserve is not None,
        method=method,
    )
    return Curve(
        tradeoff=TradeOff(losses, on_host(plans)),
        chosen_loss=chosen_loss,
        tightened_loss=used_loss if used_loss != chosen_loss else None,
        has_followers=bool(followers),
    )
