"""`optimize`: check the input, and hand it on as a batch of requests."""

import dataclasses
import functools
import numbers
from typing import Any

import jax
import numpy as np
import optax

from pisjax import checks
from pisjax.analysis.solve import prepare
from pisjax.methods.base import Method
from pisjax.methods.exact import Exact
from pisjax.methods.smooth_ph import SmoothPH
from pisjax.model import MAX_LOAD, System, unchecked
from pisjax.planning.batch import plan_all
from pisjax.planning.goals import (
    TARGETS,
    Bounds,
    Costs,
    Goal,
    Targets,
    Uncertainty,
    check_goal,
)
from pisjax.planning.plan import Plan
from pisjax.planning.request import Request, Settings

_NEWTON_STEPS, _OPTAX_STEPS = 100, 2000


def optimize(
    system: System,
    costs: Costs,
    targets: Targets | None = None,
    *,
    bounds: Bounds | None = None,
    uncertainty: Uncertainty | None = None,
    method: Method | None = None,
    optimizer: optax.GradientTransformation | None = None,
    max_steps: int | None = None,
) -> Plan:
    """The cheapest supply rates that meet the targets.

    Pure: it composes with `jit` and `vmap`, and the fields of its arguments may be arrays, which
    broadcast. A converged plan is differentiable in all of them, by the implicit function theorem.

    Args:
        system: The demand rates and shelf lives. Its supply rates are ignored.
        costs: What to minimise. If all are 0, the plan is the least total supply.
        targets: Limits on loss, outdating and age.
        bounds: Limits on the supply rates, or a rate to hold fixed.
        uncertainty: Make each target hold at a stated confidence, given errors in the demand.
        method: As in `solve`.
        optimizer: Any Optax optimiser, to run on an augmented Lagrangian. Newton steps finish once
            it is close. The default takes Newton steps all the way, and needs no tuning.
        max_steps: The limit for each start: by default 100, or 2,000 with an `optimizer`.

    Returns:
        A `Plan` of the broadcast shape. Check `plan.converged`: targets that cannot be met raise
        nothing, and give the plan that comes nearest. Bad traced input gives NaN at that point.

    Raises:
        ValueError: If a concrete field is not valid.
    """
    system, method = _prepare(system, method)
    costs = _checked("costs", costs, Costs)
    targets = _checked("targets", Targets() if targets is None else targets, Targets)
    bounds = _checked("bounds", Bounds() if bounds is None else bounds, Bounds)
    if uncertainty is not None:
        uncertainty = _checked("uncertainty", uncertainty, Uncertainty)
    if optimizer is not None and not isinstance(optimizer, optax.GradientTransformation):
        raise TypeError(
            f"optimizer must be an Optax optimiser, such as optax.adam(0.1), got {optimizer!r}"
        )
    if max_steps is None:
        max_steps = _NEWTON_STEPS if optimizer is None else _OPTAX_STEPS
    if not isinstance(max_steps, numbers.Integral) or isinstance(max_steps, bool) or max_steps < 1:
        raise ValueError(f"max_steps must be a whole number of 1 or more, got {max_steps!r}")

    records = (system, costs, targets, bounds, uncertainty)
    shape = checks.broadcast_shape(
        {
            f"{type(record).__name__}.{name}": value
            for record in records
            if record is not None
            for name, value in record.as_dict().items()
        }
    )
    check_loads(system, bounds)
    named = tuple(targets.as_dict())
    if uncertainty is not None and not named:
        raise ValueError("uncertainty sets the confidence of the targets, but there is no target")
    hedged = () if uncertainty is None else tuple(map(TARGETS.index, named))
    request = Request.of(system, costs, targets, bounds, uncertainty)
    plan = plan_all(Settings(method, hedged, optimizer, int(max_steps)), request, shape)
    return _as_asked(plan, system, named)


def _prepare(system: System, method: Method | None) -> tuple[System, Method]:
    """The system without its supply, and a method that serves every supply that may be tried."""
    if not isinstance(system, System):
        raise TypeError(f"expected a pisjax.System, got {type(system).__name__}")
    system = unchecked(system, supply_a=np.zeros(()), supply_b=np.zeros(()))
    system, _ = prepare(system, SmoothPH())
    method = Exact() if method is None else method
    if not isinstance(method, Method):
        prepare(system, method)  # says what is wrong
    shares = np.linspace(0, 1, 33).reshape(-1, *(1,) * len(system.shape))
    ample = 2 * system.demand_b + 20 / system.life_b + np.zeros(system.shape)
    ranging = jax.tree.map(lambda x: (x + np.zeros(system.shape))[None], system)
    return system, method.specialize(unchecked(ranging, supply_b=shares * ample[None]))


def _checked(name: str, goal: Any, kind: type[Goal]) -> Any:
    if not isinstance(goal, kind):
        raise TypeError(f"{name} must be a pisjax.{kind.__name__}, got {goal!r}")
    goal = jax.tree.map(functools.partial(checks.as_real, name), goal)
    check_goal(goal)
    return goal


def check_loads(system: System, bounds: Bounds) -> None:
    """Raise if a rate that the plan must reach is past the solver's limit."""
    for name, rate in bounds.as_dict().items():
        for life in ("shelf_life", "shelf_life_b"):
            if not name.startswith("max") and getattr(system, life) is not None:
                load, wanted = rate * getattr(system, life), f"at most {MAX_LOAD:,.0f}"
                checks.require(f"{name} × {life}", load, lambda x: x <= MAX_LOAD, wanted)


def _as_asked(plan: Plan, system: System, named: tuple[str, ...]) -> Plan:
    """Without what `Request` filled in."""

    def asked(entries: dict[str, Any]) -> dict[str, Any]:
        return {name: x for name, x in entries.items() if name in named or name not in TARGETS}

    own_life = system.shelf_life_b is not None
    return dataclasses.replace(
        plan,
        system=plan.system if own_life else unchecked(plan.system, shelf_life_b=None),
        binding=asked(plan.binding),
        shadow_prices=asked(plan.shadow_prices),
    )
