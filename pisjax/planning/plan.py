"""The result of `optimize`."""

import contextlib
import dataclasses
import functools
from collections.abc import Iterator
from typing import Any, TypeVar

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from pisjax._support import cores
from pisjax._support.arrays import EitherArray, Real
from pisjax._support.errors import InputError
from pisjax._support.messages import named
from pisjax.model import checks
from pisjax.model.by_type import shelves_of, types_in
from pisjax.model.goals import Bounds, Costs, Targets, Uncertainty
from pisjax.model.network import Network, NetworkPerformance
from pisjax.model.system import NamedNumbers, Performance, System, replace_unchecked
from pisjax.planning.row import plan_row
from pisjax.planning.status import Status, in_words
from pisjax.solver.accuracy import ErrorEstimator, compile_estimate
from pisjax.solver.methods.base import Method
from pisjax.solver.methods.by_name import method_described
from pisjax.solver.methods.exact import Exact

Tree = TypeVar("Tree")


class SearchPath(NamedNumbers):
    """The start that led to the plan, and its best point after each step.

    The entries after `Plan.steps` repeat the plan. With `Exact`, the cost and the excess of the
    early steps are those of a low order.
    """

    supply: Float[Array, "... steps types"]
    cost: Real
    excess: Real

    @property
    def supply_a(self) -> Real:
        return self.supply[..., 0]

    @property
    def supply_b(self) -> Real:
        return self.supply[..., 1]


class Handover(SearchPath):
    """Where a user's optimiser left the start that led to the plan. Newton steps did the rest.

    Args:
        steps: How many of `Plan.steps` it took. They come first.
        close: Whether it ended close to where the search would end. If not, it stalled or ran out
            of steps.
        supply, cost, excess: The point that it reached, as in `Plan.path`.
    """

    steps: Int[Array, "..."]
    close: Bool[Array, "..."]


class Plan(NamedNumbers):
    """Supply rates, what they achieve, and how far to trust them.

    Args:
        system: The `System` or the `Network`, with the chosen supply rates and reserve ages.
        performance: Its performance.
        cost: Its cost per unit of time.
        status: A `Status`.
        excess: The largest fraction of itself by which a target is exceeded, or 0 if all are met.
            If the plan is infeasible, all targets must be loosened by this much.
        binding: For each target that was set, and for `min_supply_a`, `max_supply_a`,
            `min_supply_b` and `max_supply_b`, whether it holds the plan back. If the plan is
            infeasible, these are the ones that conflict. A network has "type_loss", "min_supply"
            and "max_supply", each by type.
        shadow_prices: For the same names, the cost saved per unit by which the limit is loosened.
            It is 0 where the limit does not bind, and NaN unless the plan has converged.
        residual: The error in the first-order conditions, as a fraction of the cost.
        steps: The number of steps from the start that won.
        path: Those steps.
        confidence: For each target, the chance that it holds, if an `Uncertainty` was given.
        costs, targets, bounds, uncertainty: What was asked for.
        method: The method's name, such as "exact".
        method_description: The call that makes the method, such as "Exact(order=11)". None if
            the method is a user's own, or was traced.
        order: The order that `Exact` had, which is 11 for its default, or 0 for another method.
        remade_order: The order at which the plan was made again to meet a tolerance, or else 0.
        error: The estimated error of `performance`, if a tolerance was given.
        handover: What the `optimizer` achieved, if one was given. `status` judges the plan, which
            Newton steps may have found without its help.
        without_reserve: The best plan that keeps no reserve, if the reserve ages were chosen.
    """

    system: System | Network
    performance: Performance | NetworkPerformance
    cost: Real
    status: Int[Array, "..."]
    excess: Real
    binding: dict[str, Bool[Array, "..."]]
    shadow_prices: dict[str, Real]
    residual: Real
    steps: Int[Array, "..."]
    path: SearchPath
    confidence: dict[str, Real] | None
    costs: Costs
    targets: Targets
    bounds: Bounds
    uncertainty: Uncertainty | None
    order: Int[EitherArray, "..."]
    remade_order: Int[EitherArray, "..."]
    error: Performance | None
    method: str = eqx.field(static=True)
    method_description: str | None = eqx.field(static=True)
    handover: Handover | None
    without_reserve: "Plan | None"

    @property
    def converged(self) -> Bool[Array, "..."]:
        """Whether the plan meets every target, and the conditions for an optimum."""
        return self.status == Status.CONVERGED

    @property
    def newton_steps(self) -> Int[Array, "..."]:
        """How many of `steps` were Newton steps: all that an `optimizer` did not take."""
        return self.steps if self.handover is None else self.steps - self.handover.steps

    def explain(self, time_unit: str = "day") -> str:
        """The status in words: what binds, or what conflicts and how near one can get.

        It goes on to say how to keep any reserve, and what an `optimizer` and Newton steps did.
        For one concrete plan. Take one from an array of them with `plan.at(index)`.

        Args:
            time_unit: What to call the unit of the shelf life.
        """
        self._require_one("explain")
        return in_words(on_host(self), time_unit)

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
        return plan_row(with_error_estimate(self))

    def _require_one(self, caller: str) -> None:
        if np.ndim(self.status):
            raise InputError(
                f"{caller} needs one plan, got shape {np.shape(self.status)}: use plan.at(index)"
            )

    def __repr__(self) -> str:
        status = checks.concrete(self.status)
        if status is None or status.ndim or status.dtype.kind != "i":
            return super().__repr__()
        rates, types = shelves_of(self.system).supply, types_in(self.system)
        if types:
            entries = (f"{name!r}: {rate:.6g}" for name, rate in zip(types, rates, strict=True))
            supply = "supply={" + ", ".join(entries) + "}"
        else:
            supply = f"supply_a={rates[0]:.6g}, supply_b={rates[1]:.6g}"
            if self.system.reserve_age is not None:
                supply += f", reserve_age={self.system.reserve_age:.6g}"
        return f"Plan({supply}, cost={self.cost:.6g}, status={Status(int(status)).name})"


def method_of(plan: Plan, given: Method | None = None) -> Method:
    """The method that made a concrete plan. For an array of plans, the most accurate among them.

    Args:
        plan: The plan.
        given: The method that `optimize` was given. Only one that a plan cannot describe is needed.
    """
    remade_order = int(np.max(np.asarray(plan.remade_order), initial=0))
    if remade_order:
        return Exact(remade_order)
    if plan.method_description is not None:
        return method_described(plan.method_description)
    if given is None:
        raise InputError(f"pass the {plan.method} that made the plan as " + named("method"))
    return given


def on_host(result: Tree) -> Tree:
    """A result in NumPy arrays, which are quicker than JAX's to take apart."""
    return jax.tree.map(np.asarray, result)


def with_error_estimate(plan: Plan) -> Plan:
    """Concrete plans in NumPy, with the estimated error of their performance if it has one."""
    plan = on_host(plan)
    if plan.error is not None or not isinstance(plan.system, System):
        return plan
    assert isinstance(plan.performance, Performance)
    error = ErrorEstimator(plan.system).error(plan.performance, series_at_order_of(plan))
    return dataclasses.replace(plan, error=error)


def compiling_error_estimate(
    system: System | Network, method: Method | None, reserve: bool
) -> contextlib.AbstractContextManager[None]:
    """A block for a search, during which a spare core compiles what `with_error_estimate` needs.

    The arguments are those of `optimize`.
    """
    if not isinstance(system, System):
        return contextlib.nullcontext()
    if reserve:  # the plan will have an age, and any age has the same program
        system = replace_unchecked(system, reserve_age=system.shelf_life)
    return cores.warming_up(functools.partial(compile_estimate, system, method))


def series_at_order_of(plan: Plan) -> Exact:
    """`Exact` at the highest order of some concrete plans, for an `ErrorEstimator`.

    It is as accurate as their own method, and shares the one program that estimates their error.
    """
    return Exact(int(plan.order.max(initial=1)))


def single_plans(plans: Plan) -> Iterator[Plan]:
    """Each plan in a concrete array of them, in NumPy and with its estimated error."""
    plans = with_error_estimate(plans)
    for index in np.ndindex(plans.cost.shape):
        yield plans.at(index)
