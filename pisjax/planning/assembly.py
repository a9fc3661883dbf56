"""From the arguments of `optimize` to the search's arrays by type, and from those to a `Plan`.

The search knows a type by its place alone. Its letter or its name is put on here.
"""

import dataclasses
from typing import NamedTuple

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Array, Float, Shaped

from pisjax._support.arrays import EitherArray
from pisjax._support.errors import InputError
from pisjax._support.messages import named
from pisjax._support.tracing import array_module, is_concrete
from pisjax.model.by_type import (
    as_keywords,
    performance_like,
    shelves_of,
    type_count,
    types_in,
    without_zero_reserve,
)
from pisjax.model.goals import Bounds, Costs, Targets, Uncertainty
from pisjax.model.network import Network
from pisjax.model.resolved import Goals, bounds_for, checked_request, targets_for
from pisjax.model.system import System, filled, replace_unchecked
from pisjax.planning.batch import plan_all
from pisjax.planning.plan import Handover, Plan, SearchPath
from pisjax.planning.search.request import PlanArrays, Request, Settings
from pisjax.solver.methods.base import name_of
from pisjax.solver.methods.exact import Exact
from pisjax.solver.network import is_approximate


class Question(NamedTuple):
    """The system and the goals that `optimize` is given."""

    system: System | Network
    costs: Costs
    uncertainty: Uncertainty | None
    targets: Targets
    bounds: Bounds


def with_supply(
    system: System | Network, supply: Float[EitherArray, "... types"]
) -> System | Network:
    """The system or the network with these supply rates, which are not checked."""
    if isinstance(system, Network):
        return eqx.tree_at(lambda network: network.supply, system, supply)
    return replace_unchecked(system, supply_a=supply[..., 0], supply_b=supply[..., 1])


def plans_for(question: Question, settings: Settings, near: Plan | None = None) -> Plan:
    """Check a question, and search for its plans. They are in NumPy if the question is concrete.

    A network's search starts from the plan `near`, if there is one, in place of its guesses.
    """
    without_reserve = None
    if settings.reserves:
        question = question._replace(system=replace_unchecked(question.system, reserve_age=None))
        unreserved = dataclasses.replace(settings, reserves=())
        without_reserve = plans_for(question, unreserved, near and near.without_reserve)
    checked, valid = checked_request(**question._asdict())
    question = question._replace(**checked)
    if question.uncertainty is not None:
        settings = dataclasses.replace(settings, hedged=tuple(question.targets.as_dict()))
        if not settings.hedged:
            raise InputError(
                named("uncertainty") + " sets the confidence of the targets, but there is no target"
            )
    system = without_zero_reserve(question.system)
    goals = Goals.of(type_count(system), question.costs, question.targets, question.bounds)
    if isinstance(system, Network):
        approximate = is_approximate(system)
    else:
        system, approximate = filled(system), False
    is_valid = np.asarray(valid) if is_concrete(valid) else valid
    start = None if without_reserve is None else _as_start(without_reserve)
    request = Request(system, goals, question.uncertainty, is_valid, start)
    if isinstance(system, Network):
        request = dataclasses.replace(request, near=_as_point(near, system, settings))
    arrays = plan_all(_for_the_search(settings, question), request, system.shape)
    plan = _as_plan(arrays, question, settings, approximate)
    return dataclasses.replace(plan, without_reserve=without_reserve)


def _for_the_search(settings: Settings, question: Question) -> Settings:
    """With no demand for B, every order of `Exact` is exact, and the first compiles soonest."""
    if not isinstance(question.system, System) or type(settings.method) is not Exact:
        return settings
    errors = question.uncertainty.demand_b_stderr if question.uncertainty else 0
    demands = question.system.demand_b, errors
    if not is_concrete(demands) or any(np.asarray(x).any() for x in demands):
        return settings
    return dataclasses.replace(settings, method=Exact(1))


def _as_start(plan: Plan) -> Float[Array, "... types"]:
    """A plan's supply as the start of another search, whose derivatives do not depend on it."""
    supply = shelves_of(plan.system).supply
    return supply if is_concrete(supply) else jax.lax.stop_gradient(supply)


def _as_point(plan: Plan | None, network: Network, settings: Settings) -> np.ndarray:
    """A concrete plan as a point of the search. With no plan it is NaN, in the same shape."""
    point = np.full((*network.shape, len(network.types) + len(settings.reserves)), np.nan)
    if plan is not None:
        shelves = jax.device_get(shelves_of(plan.system))
        point[..., : len(network.types)] = shelves.supply
        if settings.reserves:
            shares = shelves.reserve_age / shelves.life
            point[..., len(network.types) :] = shares[..., list(settings.reserves)]
    return point


def _as_plan(arrays: PlanArrays, question: Question, settings: Settings, approximate: bool) -> Plan:
    """The search's arrays as a `Plan`. `approximate` says whether the network's model is."""
    count, method = type_count(question.system), settings.method
    supply, cost, excess, residual, *ages = _supply_and_figures(arrays["figures"], count)
    system = with_supply(question.system, supply)
    if isinstance(system, Network) and ages:
        system = replace_unchecked(system, reserve_age=array_module(ages).stack(ages, -1))
    elif ages:
        system = replace_unchecked(system, reserve_age=ages[0])
    chances = {name: arrays["chances"][..., place] for place, name in enumerate(settings.hedged)}
    handover = None
    if arrays["handover"] is not None:
        steps, close, point = arrays["handover"]
        its_supply, its_cost, its_excess = _supply_and_figures(point, count)
        handover = Handover(its_supply, its_cost, its_excess, steps, close)
    return Plan(
        system=system,
        performance=performance_like(question.system, arrays["performance"], approximate),
        cost=cost,
        status=arrays["status"],
        excess=excess,
        binding=_by_limit(arrays["binding"], question),
        shadow_prices=_by_limit(arrays["prices"], question),
        residual=residual,
        steps=arrays["steps"],
        path=SearchPath(*_supply_and_figures(arrays["path"], count)),
        confidence=chances or None,
        costs=question.costs,
        targets=question.targets,
        bounds=question.bounds,
        uncertainty=question.uncertainty,
        order=np.full(cost.shape, method.order if isinstance(method, Exact) else 0),
        remade_order=np.full(cost.shape, 0),
        error=None,
        method=name_of(method),
        method_description=None,
        handover=handover,
        without_reserve=None,
    )


def _supply_and_figures(array: Float[Array, "... columns"], count: int) -> list[Array]:
    """The supply rates of `count` types as one array, and then each column that follows them."""
    figures = [array[..., column] for column in range(count, array.shape[-1])]
    return [array[..., :count], *figures]


def _by_limit(array: Shaped[Array, "... limits"], question: Question) -> dict[str, Array]:
    """The entries for the targets that are set and for all bounds, by the user's keywords."""
    count = type_count(question.system)
    limits = targets_for(count) + bounds_for(count)
    entries = {limit: array[..., place] for place, limit in enumerate(limits)}
    found = {}
    for name, entry in as_keywords(types_in(question.system), entries).items():
        is_bound = name.startswith(("min_supply", "max_supply"))
        if not is_bound and name not in question.targets.as_dict():
            continue
        if isinstance(entry, dict):
            entry = array_module(array).stack(list(entry.values()), -1)
        found[name] = entry
    return found
