"""Plans that meet a tolerance: one whose error is over it is made again at a higher order."""

import dataclasses

import jax
import numpy as np

from pisjax.model import fields
from pisjax.model.goals import Targets
from pisjax.model.system import Performance, System
from pisjax.planning.assembly import Question, plans_for
from pisjax.planning.plan import Plan, with_error_estimate
from pisjax.planning.search.request import Settings
from pisjax.solver import accuracy, orders
from pisjax.solver.methods.base import Method
from pisjax.solver.methods.exact import Exact, interpolates

_RAISED_ORDERS = (14, 17, 20, 23, orders.HIGHEST)  # few, because each is compiled


def plans_within(tolerance: float, question: Question, settings: Settings) -> Plan:
    """The plans for a concrete question about a `System`, with their errors, in NumPy."""
    plans: Plan = jax.tree.map(np.array, with_error_estimate(plans_for(question, settings)))
    assert isinstance(plans.performance, Performance) and plans.error is not None
    inaccurate = is_inaccurate(plans.performance, plans.error, plans.targets, tolerance)
    for index in map(tuple, np.argwhere(inaccurate)):
        plan = plans.at(index)
        method = _better_method(plan, settings.method, tolerance)
        if method is None:
            continue
        same = Question(plan.system, plan.costs, plan.uncertainty, plan.targets, plan.bounds)
        remade = with_error_estimate(plans_for(same, dataclasses.replace(settings, method=method)))
        remade = dataclasses.replace(remade, remade_order=remade.order)
        for column, value in zip(jax.tree.leaves(plans), jax.tree.leaves(remade), strict=True):
            column[index] = value
    return plans


def _better_method(plan: Plan, method: Method, tolerance: float) -> Exact | None:
    """What to remake an inaccurate plan with, or None if its `method` is the best that there is."""
    assert isinstance(plan.system, System)
    estimator = accuracy.ErrorEstimator(plan.system)
    atol = tolerance * float(_negligible(plan.targets, ()))
    (order,), (ratio,) = orders.least_orders(estimator, int(plan.order), tolerance, atol)
    orders.warn_if_missed(order, ratio, tolerance)
    if order <= plan.order and not interpolates(method, plan.system):
        return None
    if ratio <= 1:
        order = min(raised for raised in _RAISED_ORDERS if raised >= order)
    return Exact(order)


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
        limit = getattr(targets, target.keyword)
        if limit is not None:
            least = np.minimum(least, limit)
    return least
