"""A plan's derivatives, by the implicit function theorem.

At a converged plan the unknowns u (rates x, multipliers λ) solve F(u, θ) = 0, whose rows are

    ∂(f + λ·c)/∂xⱼ   if xⱼ is free,        xⱼ - its bound   if not,
    cᵢ               if target i binds,    λᵢ               if not.

So du = -(∂F/∂u)⁻¹ (∂F/∂θ) dθ, whatever path the search took. With uncertain demand, u also holds
each target's reach, and F the condition that a binding target holds at just the stated confidence.

∂F needs the solver's second derivatives. They are traced only when someone differentiates.
"""

from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jax.flatten_util import ravel_pytree
from jaxtyping import Array, Float

from pisjax.numerics import lapack
from pisjax.numerics.masking import spoiled
from pisjax.planning.confidence import shortfall
from pisjax.planning.plan import Status
from pisjax.planning.problem import PerTarget, Problem, Rates
from pisjax.planning.search import Outcome


class _Smooth(NamedTuple):
    """The fields of an `Outcome` that move with the problem. The first three are the unknowns."""

    rates: Rates
    multipliers: PerTarget
    reach: Float[Array, " hedged"]
    gradient: Rates
    performance: Float[Array, " fields"]


def attach(problem: Problem, outcome: Outcome) -> Outcome:
    """`outcome`, found with derivatives stopped, as a differentiable function of `problem`."""
    return outcome._replace(**_smooth(problem, outcome)._asdict())


@eqx.filter_custom_jvp
def _smooth(problem: Problem, outcome: Outcome) -> _Smooth:
    return _Smooth(*(getattr(outcome, name) for name in _Smooth._fields))


@_smooth.def_jvp
def _smooth_jvp(primals: Any, tangents: Any) -> tuple[_Smooth, _Smooth]:
    problem, outcome = primals
    solution = _smooth(problem, outcome)  # by recursion, so that higher derivatives are right
    moving = jax.tree.map(lambda x: x is not None, tangents[0], is_leaf=lambda x: x is None)
    theta, unravel_theta = ravel_pytree(_where(moving, problem))
    unknowns, unravel_unknowns = ravel_pytree(solution[:3])
    count = len(unknowns)

    def equations(both: Array) -> tuple[Array, Array]:
        changed = eqx.combine(unravel_theta(both[count:]), problem)
        rows, smooth = _conditions(changed, outcome, *unravel_unknowns(both[:count]))
        return rows, ravel_pytree(smooth)[0]

    # One Jacobian in u and θ together is one kernel to compile, and serves both modes.
    of_rows, of_results = jax.jacfwd(equations)(jnp.concatenate([unknowns, theta]))
    response = -lapack.inverse(of_rows[:, :count]) @ of_rows[:, count:]
    total = of_results[:, :count] @ response + of_results[:, count:]
    converged = outcome.status == Status.CONVERGED
    change = jnp.where(converged, total, 0.0) @ ravel_pytree(tangents[0])[0]
    return solution, ravel_pytree(solution)[1](spoiled(change, converged))


def _where(keep: Any, tree: Any) -> Any:
    return jax.tree.map(lambda x, k: x if k else None, tree, keep, is_leaf=lambda x: x is None)


def _conditions(
    problem: Problem, outcome: Outcome, rates: Rates, multipliers: PerTarget, reach: Array
) -> tuple[Array, _Smooth]:
    """F, with the same bounds and targets binding as in `outcome`."""
    problem = problem.reaching(reach, outcome.heading)

    def terms(rates: Rates) -> tuple[Array, tuple[Array, Array]]:
        scenarios = problem.scenarios(rates)
        values = problem.terms(rates, scenarios)
        return values, (values, jnp.stack(jax.tree.leaves(scenarios))[:, 0])

    slopes, (values, performance) = jax.jacfwd(terms, has_aux=True)(rates)
    gradient = slopes[0] + multipliers @ slopes[1:]
    at_lower, at_upper = outcome.rates == problem.lower, outcome.rates == problem.upper
    bound = jnp.where(at_upper & (~at_lower | (outcome.gradient < 0)), problem.upper, problem.lower)
    binds = outcome.multipliers > 0
    rows = [
        jnp.where(at_lower | at_upper, rates - bound, gradient),
        jnp.where(binds, values[1:], multipliers),
    ]
    if problem.hedged:
        calibrated = binds[jnp.array(problem.hedged)] & problem.uncertain
        rows.append(jnp.where(calibrated, shortfall(problem, rates, problem.limits), reach))
    return jnp.concatenate(rows), _Smooth(rates, multipliers, reach, gradient, performance)
