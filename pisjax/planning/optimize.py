"""`optimize`: check the input, hand it on as a batch of requests, and hold it to a tolerance."""

import dataclasses
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import optax

from pisjax._support.errors import InputError
from pisjax._support.messages import named
from pisjax.model import checks, fields
from pisjax.model.by_type import as_keywords, performance_like, type_count, types_in
from pisjax.model.goals import Bounds, Costs, Targets, Uncertainty
from pisjax.model.network import Network
from pisjax.model.resolved import Goals, bounds_for, checked_request, targets_for
from pisjax.model.system import Performance, System, checked, filled, replace_unchecked
from pisjax.planning.batch import plan_all
from pisjax.planning.plan import Handover, Plan, SearchPath, with_error_estimate
from pisjax.planning.search.request import Request, Settings
from pisjax.solver import accuracy, orders
from pisjax.solver.methods.base import Method, checked_sizes, name_of
from pisjax.solver.methods.exact import Exact, interpolates
from pisjax.solver.network import is_approximate, network_method
from pisjax.solver.solve import checked_method

_NEWTON_STEPS, _OPTAX_STEPS = 100, 2000
_RAISED_ORDERS = (14, 17, 20, 23, orders.HIGHEST)  # few, because each is compiled


def optimize(
    system: System | Network,
    costs: Costs,
    targets: Targets | None = None,
    *,
    bounds: Bounds | None = None,
    uncertainty: Uncertainty | None = None,
    method: Method | None = None,
    tolerance: float | None = None,
    optimizer: optax.GradientTransformation | optax.MultiSteps | None = None,
    max_steps: int | None = None,
) -> Plan:
    """The cheapest supply rates that meet the targets.

    Pure: it composes with `jit` and `vmap`, and the fields of its arguments may be arrays, which
    broadcast. A converged plan is differentiable in all of them, by the implicit function theorem.

    Args:
        system: The demand rates, shelf lives and sizes, of a `System` or a `Network`. Its supply
            rates are ignored. A network takes no `uncertainty` and no `tolerance`.
        costs: What to minimise. If all are 0, the plan is the least total supply.
        targets: Limits on results, such as the loss.
        bounds: Limits on the supply rates, or a rate to hold fixed.
        uncertainty: Make each target hold at a stated confidence, given errors in the demand.
        method: As in `solve`.
        tolerance: The relative error to allow in the plan's performance. Where `Exact` has more,
            the plan is made again at a higher order. It needs concrete input. `pisjax optimize`
            uses 1e-4; by default, the method is taken as it is.
        optimizer: An Optax optimiser, to run on an augmented Lagrangian. Newton steps finish once
            it is close or has stalled, and `Plan.handover` says how far it came. Each new
            optimiser object is compiled afresh, so make one and pass it to every call. The default
            takes Newton steps all the way, and needs no tuning.
        max_steps: The limit for each start: by default 100, or 2,000 with an `optimizer`.

    Returns:
        A `Plan` of the broadcast shape. Check `plan.converged`: targets that cannot be met raise
        nothing, and give the plan that comes nearest. Bad traced input gives NaN at that point.

    Raises:
        InputError: If a concrete field is not valid.

    Warns:
        AccuracyWarning: If no order meets the tolerance.
    """
    if not isinstance(optimizer, optax.GradientTransformation | optax.MultiSteps | None):
        raise TypeError(
            f"optimizer must be an Optax optimiser, such as optax.adam(0.1), got {optimizer!r}"
        )
    if max_steps is None:
        max_steps = _NEWTON_STEPS if optimizer is None else _OPTAX_STEPS
    max_steps = checks.whole("max_steps", max_steps, 1)
    if isinstance(system, Network):
        refuse_for_a_network(uncertainty=uncertainty, tolerance=tolerance)
        method = network_method(system, method)
    else:
        checks.require_type("system", system, System)
        method = checked_method(method)
        system = checked_sizes(checked("system", _supplied(system, np.zeros(2)), System), method)
        method = _specialised(method, system)
    system = _supplied(system, np.zeros(type_count(system)))
    given = {"system": system, "costs": costs, "uncertainty": uncertainty}
    given["targets"] = Targets() if targets is None else targets
    given["bounds"] = Bounds() if bounds is None else bounds
    settings = Settings(method, (), optimizer, max_steps)
    if (tolerance := accuracy.checked_tolerance(tolerance, method)) is not None:
        orders.require_concrete("tolerance", given)
        return jax.device_put(_within(tolerance, settings, given))
    plan = _plan(settings, given)
    return jax.device_put(plan) if checks.is_concrete(plan.cost) else plan


def refuse_for_a_network(**arguments: Any) -> None:
    """Raise if one of these arguments, which only a `System` takes, is given."""
    for name in (name for name, value in arguments.items() if value is not None):
        raise InputError(named(name) + " is for the two types of a System, not a network")


def _supplied(system: Any, supply: Any) -> Any:
    """The system with these supply rates, whose last axis is the type."""
    if isinstance(system, Network):
        return replace_unchecked(system, supply=supply)  # type: ignore[type-var]
    return replace_unchecked(system, supply_a=supply[..., 0], supply_b=supply[..., 1])


def _specialised(method: Method, system: System) -> Method:
    """The method that serves every supply that may be tried."""
    if type(method).specialize is Method.specialize:
        return method
    shares = np.linspace(0, 1, 33).reshape(-1, *(1,) * len(system.shape))
    ample = 2 * system.demand_b + 20 / system.life_b + np.zeros(system.shape)
    ranging = jax.tree.map(lambda x: (x + np.zeros(system.shape))[None], system)
    return method.specialize(replace_unchecked(ranging, supply_b=shares * ample[None]))


def _plan(settings: Settings, arguments: dict[str, Any]) -> Plan:
    """The plans for the arguments of `optimize`: in NumPy, if they are concrete."""
    given, valid = checked_request(**arguments)
    system, targets, uncertainty = given["system"], given["targets"], given.get("uncertainty")
    if uncertainty is not None:
        settings = dataclasses.replace(settings, hedged=tuple(targets.as_dict()))
        if not settings.hedged:
            raise InputError(
                named("uncertainty") + " sets the confidence of the targets, but there is no target"
            )
    count, types = type_count(system), types_in(system)
    goals = Goals.of(count, given["costs"], targets, given["bounds"])
    valid = np.asarray(valid) if checks.is_concrete(valid) else valid
    request = Request(system if types else filled(system), goals, uncertainty, valid)
    arrays = plan_all(settings, request, system.shape)

    def by_limit(array: Any) -> dict[str, Any]:
        """For the targets that are set and for all bounds, from an entry for every limit."""
        limits = enumerate(targets_for(count) + bounds_for(count))
        found = as_keywords(types, {limit: array[..., index] for index, limit in limits})
        stack = np.stack if checks.is_concrete(array) else jnp.stack
        return {
            name: stack(list(x.values()), -1) if isinstance(x, dict) else x
            for name, x in found.items()
            if "supply" in name or name in targets.as_dict()
        }

    def split(array: Any) -> list[Any]:
        """The supply rates, and each figure that follows them."""
        return [array[..., :count], *(array[..., i] for i in range(count, array.shape[-1]))]

    supply, cost, excess, residual = split(arrays["figures"])
    chances = {name: arrays["chances"][..., i] for i, name in enumerate(settings.hedged)}
    handover, method = arrays["handover"], settings.method
    approximates = bool(types) and is_approximate(system)
    return Plan(
        **given | {"system": _supplied(system, supply)},
        performance=performance_like(system, arrays["performance"], approximates),
        cost=cost,
        status=arrays["status"],
        excess=excess,
        binding=by_limit(arrays["binding"]),
        shadow_prices=by_limit(arrays["prices"]),
        residual=residual,
        steps=arrays["steps"],
        path=SearchPath(*split(arrays["path"])),
        confidence=chances or None,
        order=np.full(cost.shape, method.order if isinstance(method, Exact) else 0),
        method=name_of(method),
        handover=handover and Handover(*split(handover[2]), *handover[:2]),
    )


def is_inaccurate(
    performance: Performance, error: Performance, targets: Targets, tolerance: float
) -> np.ndarray:
    """Which plans have a result whose error is over the tolerance."""
    atol = tolerance * _negligible(targets, np.shape(performance.loss))
    return accuracy.error_ratio(error, performance, tolerance, atol) > 1


def _negligible(targets: Targets, shape: tuple[int, ...]) -> np.ndarray:
    """The size under which a result is nothing beside the tightest target, and needs few digits."""
    least = np.full(shape, accuracy.SMALL_VALUE)
    for target in fields.TARGETS:
        if (limit := getattr(targets, target.keyword)) is not None:
            least = np.minimum(least, limit)
    return least


def _within(tolerance: float, settings: Settings, given: dict[str, Any]) -> Plan:
    """The plans, each made again at a higher order if its error is over the tolerance."""
    plans = _plan(settings, given)
    plans = jax.tree.map(np.array, with_error_estimate(plans))
    inaccurate = is_inaccurate(plans.performance, plans.error, plans.targets, tolerance)

    for index in map(tuple, np.argwhere(inaccurate)):
        plan = plans.at(index)
        estimator = accuracy.ErrorEstimator(plan.system)
        atol = tolerance * float(_negligible(plan.targets, ()))
        (order,), (ratio,) = orders.least_orders(estimator, int(plan.order), tolerance, atol)
        orders.warn_if_missed(order, ratio, tolerance)
        if order > plan.order or interpolates(settings.method, plan.system):
            method = Exact(min(n for n in _RAISED_ORDERS if n >= order) if ratio <= 1 else order)
            asked = {name: getattr(plan, name) for name in given}
            again = with_error_estimate(_plan(dataclasses.replace(settings, method=method), asked))
            for column, value in zip(*map(jax.tree.leaves, (plans, again)), strict=True):
                column[index] = value
    return plans
