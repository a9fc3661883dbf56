"""A plan's derivatives, by the implicit function theorem.

At a converged plan the unknowns u (rates x, multipliers λ) solve F(u, θ) = 0, whose rows are

    ∂(f + λ·c)/∂xⱼ   if xⱼ is free,        xⱼ - its bound   if not,
    cᵢ               if target i binds,    λᵢ               if not.

So du = -(∂F/∂u)⁻¹ (∂F/∂θ) dθ, whatever path the search took. With uncertain demand, u also holds
each target's reach, and F the condition that a binding target holds at just the stated confidence.

∂F needs the solver's second derivatives. They are traced only when someone differentiates.
"""

from collections.abc import Callable
from typing import NamedTuple, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
from jax.flatten_util import ravel_pytree
from jaxtyping import Array, Float, Int

from pisjax._support.masking import nan_unless
from pisjax.planning.search.chance import first_roots, shortfall
from pisjax.planning.search.outcome import Outcome
from pisjax.planning.search.problem import PerTarget, Problem, Rates, Scalar
from pisjax.planning.search.two_types import SystemProblem
from pisjax.planning.status import Status
from pisjax.solver.numerics import lapack

Values = TypeVar("Values")


class _Smooth(NamedTuple):
    """The parts of an `Outcome` that change smoothly with the problem."""

    rates: Rates
    multipliers: PerTarget
    reach: Float[Array, " hedged"]
    gradient: Rates
    performance: Float[Array, " results"]


def with_implicit_derivatives(problem: Problem, outcome: Outcome) -> Outcome:
    """`outcome`, found with derivatives stopped, as a differentiable function of `problem`."""
    moving = _smooth(problem, outcome)._asdict()
    hedge = outcome.hedge._replace(reach=moving.pop("reach"))
    return outcome._replace(**moving, hedge=hedge)


@eqx.filter_custom_jvp
def _smooth(problem: Problem, outcome: Outcome) -> _Smooth:
    return _Smooth(
        outcome.rates,
        outcome.multipliers,
        outcome.hedge.reach,
        outcome.gradient,
        outcome.performance,
    )


@_smooth.def_jvp
def _smooth_jvp(
    primals: tuple[Problem, Outcome], tangents: tuple[Problem, Outcome]
) -> tuple[_Smooth, _Smooth]:
    problem, outcome = primals
    d_problem, _ = tangents
    solution = _smooth(problem, outcome)  # by recursion, so that higher derivatives are right
    moving = jax.tree.map(lambda x, dx: None if dx is None else x, problem, d_problem)
    theta, unravel_theta = ravel_pytree(moving)
    unknowns, unravel_unknowns = ravel_pytree(
        (solution.rates, solution.multipliers, solution.reach)
    )
    count = len(unknowns)

    def equations(both: Array) -> tuple[Array, Array]:
        changed = eqx.combine(unravel_theta(both[count:]), problem)
        rows, smooth = _conditions(changed, outcome, *unravel_unknowns(both[:count]))
        return rows, ravel_pytree(smooth)[0]

    # One Jacobian in u and θ together is one kernel to compile, and serves both modes.
    _, (of_rows, of_results) = _with_jacobian(equations, jnp.concatenate([unknowns, theta]))
    response = -lapack.inverse(of_rows[:, :count]) @ of_rows[:, count:]
    total = of_results[:, :count] @ response + of_results[:, count:]
    converged = outcome.status == Status.CONVERGED
    change = jnp.where(converged, total, 0.0) @ ravel_pytree(d_problem)[0]
    _, unravel_solution = ravel_pytree(solution)
    return solution, unravel_solution(nan_unless(change, converged))


def _with_jacobian(function: Callable[[Array], Values], x: Array) -> tuple[Values, Values]:
    """Like `jacfwd`, for a function that computes its value anew beside each tangent."""
    along = jax.vmap(lambda direction: jax.jvp(function, (x,), (direction,)), out_axes=(0, -1))
    values, jacobian = along(jnp.eye(len(x)))
    return jax.tree.map(lambda value: value[0], values), jacobian


def _conditions(
    problem: Problem, outcome: Outcome, rates: Rates, multipliers: PerTarget, reach: Array
) -> tuple[Array, _Smooth]:
    """F, with the same bounds and targets binding as in `outcome`."""
    problem = problem.with_hedge(outcome.hedge._replace(reach=reach))
    (values, performance), (slopes, _) = _with_jacobian(
        lambda x: problem.terms(x, forward=2), rates
    )
    gradient = slopes[0] + multipliers @ slopes[1:]
    at_lower, at_upper = outcome.rates == problem.lower, outcome.rates == problem.upper
    bound = jnp.where(at_upper & (~at_lower | (outcome.gradient < 0)), problem.upper, problem.lower)
    binds = outcome.multipliers > 0
    rows = [
        jnp.where(at_lower | at_upper, rates - bound, gradient),
        jnp.where(binds, values[1:], multipliers),
    ]
    if isinstance(problem, SystemProblem) and problem.hedged:
        calibrated = problem.of_hedged(binds) & problem.uncertain

        def row_of(target: Int[Array, ""]) -> Scalar:
            return jax.lax.cond(
                calibrated[target],
                lambda: shortfall(problem, target, rates, problem.limits, first_roots(problem))[0],
                lambda: reach[target],
            )

        rows.append(jax.lax.map(row_of, jnp.arange(len(reach))))
    return jnp.concatenate(rows), _Smooth(rates, multipliers, reach, gradient, performance)
