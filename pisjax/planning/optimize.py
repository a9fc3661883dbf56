"""`optimize`: check the input, plan for it, and hold the plans to a tolerance."""

import dataclasses

import jax
import numpy as np
import optax

from pisjax._support.errors import InputError
from pisjax._support.messages import named
from pisjax.model import checks
from pisjax.model.by_type import type_count
from pisjax.model.goals import Bounds, Costs, Targets, Uncertainty
from pisjax.model.network import Network, ranked_substitutes, shelves_of_last_resort
from pisjax.model.substitutes import A_FOR_B
from pisjax.model.system import System, checked, replace_unchecked
from pisjax.planning.assembly import Question, plans_for, with_supply
from pisjax.planning.plan import Plan
from pisjax.planning.search.request import Settings
from pisjax.planning.tolerance import plans_within
from pisjax.solver import accuracy, orders
from pisjax.solver.methods.base import Method, checked_sizes, is_built_in
from pisjax.solver.methods.by_name import describe
from pisjax.solver.network import network_method
from pisjax.solver.solve import checked_method


def optimize(
    system: System | Network,
    costs: Costs,
    targets: Targets | None = None,
    *,
    bounds: Bounds | None = None,
    uncertainty: Uncertainty | None = None,
    reserve: bool = False,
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
        reserve: Whether to choose `reserve_age` too: A's, or in a network that of each shelf of
            last resort, such as O-. Otherwise it is held as the system has it.
        method: As in `solve`.
        tolerance: The relative error to allow in the plan's performance. Where `Exact` has more,
            the plan is made again at a higher order. It needs concrete input. `pisjax optimize`
            uses 1e-4; by default, the method is taken as it is.
        optimizer: An Optax optimiser, to run on an augmented Lagrangian. Newton steps finish once
            it is close or has stalled, and `Plan.handover` says how far it came. Each new
            optimiser object is compiled afresh, so make one and pass it to every call. The default
            takes Newton steps all the way, and needs no tuning.
        max_steps: The limit for each start: by default 100, or 300 with `reserve`, and 2,000 with
            an `optimizer`.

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
    if max_steps is not None:
        max_steps = checks.whole("max_steps", max_steps, 1)
    check_reserve(reserve)
    sized_method: Method
    if isinstance(system, Network):
        refuse_for_a_network(uncertainty=uncertainty, tolerance=tolerance)
        method = sized_method = network_method(system, method)
    else:
        checks.require_type("system", system, System)
        method = checked_method(method)
        system = checked_sizes(checked("system", _unsupplied(system), System), method)
        sized_method = _specialised(method, system)
    question = Question(
        system=_unsupplied(system),
        costs=costs,
        uncertainty=uncertainty,
        targets=Targets() if targets is None else targets,
        bounds=Bounds() if bounds is None else bounds,
    )
    settings = _settings(system, sized_method, reserve, optimizer, max_steps)
    tolerance = accuracy.checked_tolerance(tolerance, sized_method)
    if tolerance is None:
        plan = plans_for(question, settings)
    else:
        orders.require_concrete("tolerance", question._asdict())
        plan = plans_within(tolerance, question, settings)
    if is_built_in(type(method)) and checks.is_concrete(method):
        plan = _described(plan, describe(method))
    return jax.device_put(plan) if checks.is_concrete(plan.cost) else plan


def optimize_near(plan: Plan, targets: Targets, bounds: Bounds, method: Method | None) -> Plan:
    """`optimize` for the network and the costs of a concrete plan, with limits a little different.

    The search starts from that plan, and so takes a few steps in place of dozens. It ends on the
    nearest plan that is locally best. If it does not converge, others may still.

    Args:
        plan: A converged plan for a network.
        targets, bounds: In place of the plan's own.
        method: As it was given for the plan.
    """
    assert isinstance(plan.system, Network)
    question = Question(_unsupplied(plan.system), plan.costs, None, targets, bounds)
    reserve = plan.without_reserve is not None
    settings = _settings(plan.system, network_method(plan.system, method), reserve)
    found = plans_for(question, settings, near=plan)
    return found if plan.method_description is None else _described(found, plan.method_description)


def check_reserve(reserve: object) -> None:
    """Raise unless the argument `reserve` is True or False. An age would pass for True."""
    if not isinstance(reserve, bool | np.bool_):
        raise InputError(
            named("reserve")
            + f" must be True or False, got {reserve!r}. To hold an age, give "
            + named("reserve_age")
        )


def refuse_for_a_network(**arguments: object) -> None:
    """Raise if one of these arguments, which only a `System` takes, is given."""
    for name, value in arguments.items():
        if value is not None:
            raise InputError(named(name) + " is for the two types of a System, not a network")


def _unsupplied(system: System | Network) -> System | Network:
    """The system without its own supply rates, which play no part in a plan, valid or not."""
    return with_supply(system, np.zeros(type_count(system)))


def _settings(
    system: System | Network,
    method: Method,
    reserve: bool,
    optimizer: optax.GradientTransformation | optax.MultiSteps | None = None,
    max_steps: int | None = None,
) -> Settings:
    """How to search. With `reserve`, each shelf of last resort has its reserve age chosen."""
    substitutes = ranked_substitutes(system) if isinstance(system, Network) else A_FOR_B
    reserves = shelves_of_last_resort(substitutes) if reserve else []
    return Settings(method, (), optimizer, max_steps, tuple(reserves))


def _described(plan: Plan, method: str) -> Plan:
    """The plan with the description of its method, as is any that it was compared with."""
    without = plan.without_reserve and _described(plan.without_reserve, method)
    return dataclasses.replace(plan, method_description=method, without_reserve=without)


def _specialised(method: Method, system: System) -> Method:
    """The method with a size that is large enough for every supply that the search may try."""
    if type(method).specialize is Method.specialize:
        return method
    shares = np.linspace(0, 1, 33).reshape(-1, *(1,) * len(system.shape))
    ample = 2 * system.demand_b + 20 / system.life_b + np.zeros(system.shape)
    ranging = jax.tree.map(lambda x: (x + np.zeros(system.shape))[None], system)
    return method.specialize(replace_unchecked(ranging, supply_b=shares * ample[None]))
