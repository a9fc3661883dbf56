"""Where the search begins, and which ends are worth going on from.

The problem is not convex. Pooling all demand on A, stocking B near balance, and leaving B to look
after itself can each be locally best. They differ in B's drift, so the starts are spread along
it, each with about the supply of A that the loss target then needs.

If reserve ages are chosen, those starts have a middling one. One more is the best plan with no
reserve, so that the search ends on no dearer a plan.

A start that is NaN ends at its first step.
"""

import functools

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from pisjax.model.fields import DEMANDS, TARGETS
from pisjax.planning.search.many_types import NetworkProblem
from pisjax.planning.search.problem import Problem, Rates
from pisjax.planning.search.two_types import SystemProblem

Starts = Float[Array, "starts types"]

_SERVES = np.array([[name in target.serves for name in DEMANDS] for target in TARGETS], float)
_SAME_PLACE = 0.05  # of the frame's scales
_FIRST_AGE, _AGE_SCALE = 0.4, 0.2  # of the life


def cold(problem: Problem) -> Starts:
    """A problem's guesses, or else the point that it is `near`. A repeated start is NaN."""
    if isinstance(problem, SystemProblem):
        guesses = _system_starts(problem)
    else:
        assert isinstance(problem, NetworkProblem)
        guesses = _network_starts(problem)
    guesses = problem.joined(guesses, _FIRST_AGE)
    if problem.near is not None:
        only_near = jnp.full_like(guesses, jnp.nan).at[0].set(problem.near)
        guesses = jnp.where(jnp.isnan(problem.near).any(), guesses, only_near)
    if problem.unreserved is not None:
        guesses = jnp.concatenate([problem.joined(problem.unreserved[None]), guesses])
    rates = _projected(problem, guesses)
    repeated = jnp.tril((rates[:, None] == rates[None]).all(2), -1).any(1)  # as bounds can cause
    return jnp.where(repeated[:, None], jnp.nan, rates)


def _surplus(loss: Array, demand: Array, scale: Array) -> Array:
    """Roughly the supply beyond its demand that a lone shelf needs, to lose only the share `loss`.

    In units of `scale`, a drift δ loses demand at the rate δ/(e^δ - 1).
    """
    lost = loss * jnp.maximum(demand / scale, 1.0)
    rarity = jnp.maximum(-jnp.log(lost), 0.0)
    drift = jnp.where(lost < 1, rarity + jnp.log1p(rarity) / 2, 1 - lost)
    return jnp.where(loss < 1, drift, 0.0) * scale


def _network_starts(problem: NetworkProblem) -> Starts:
    """Two starts: the types with substitutes supply all their demand, or as little as they may."""
    loss = problem.limits[: 1 + len(problem.system.types)].min().clip(max=1.0)
    has_none = np.array([not others for others in problem.system.substitutes.values()])

    def start(share: Array) -> Rates:
        rates, _ = problem.split(
            project(problem, problem.joined((1 - share) * problem.base_demand))
        )
        reaching = problem.reaching(rates)
        needed = (reaching + _surplus(loss, reaching, problem.drift_scale)) * (reaching > 0)
        return jnp.where(has_none, needed, rates)

    substitution = problem.limits[-1]
    return jax.vmap(start)(jnp.stack([0.0, substitution.clip(max=1.0)]))


def _system_starts(problem: SystemProblem) -> Starts:
    """Six starts, from no supply of B to enough for B to meet the loss target alone."""
    (demand_a, demand_b), (scale_a, scale_b) = problem.base_demand, problem.drift_scale
    served = _SERVES @ problem.base_demand
    wanted = (served > 0) & jnp.isfinite(problem.limits)
    loss = jnp.where(wanted, problem.limits, 1.0).min()

    surplus = functools.partial(_surplus, loss)
    alone = jnp.maximum(surplus(demand_b, scale_b), 2 * scale_b)
    near = jnp.minimum(4 * scale_b, demand_b / 4)
    supply_b = jnp.stack(
        [0.0, demand_b / 2, demand_b - near, demand_b + alone / 3, demand_b + alone, demand_b]
    )
    supply_b = jnp.where(demand_b > 0, supply_b, 0.0).clip(problem.lower[1], problem.upper[1])
    reaching_a = demand_a + problem.rerouted(supply_b)
    rates = jnp.stack([reaching_a + surplus(reaching_a, scale_a), supply_b], axis=1)
    # The last start supplies no A. If the targets allow that, B must meet them alone.
    needs_a = (wanted & (2 * problem.limits * served < _SERVES[:, 0] * demand_a)).any()
    last = jnp.where(needs_a, rates[-1], rates[-2])
    # With no limit on loss, to supply nothing is a plan too, and no slope need lead to it.
    last = jnp.where(wanted.any(), jnp.array([0.0, 1.0]) * last, 0.0)
    return jnp.concatenate([rates[:-1], last[None]])


def warm(problem: Problem, ends: Starts, base_demand: Rates) -> Starts:
    """Starts from the ends of a problem that had this base demand, at about the same drifts."""
    more_a, more_b = problem.base_demand - base_demand
    covered = jnp.where(ends[:, 1] < base_demand[1], ends[:, 1] / base_demand[1], 1.0)
    on_b = more_b * covered * jnp.sign(ends[:, 1])
    on_a = (more_a + more_b - on_b) * jnp.sign(ends[:, 0])
    return _projected(problem, ends + problem.joined(jnp.stack([on_a, on_b], axis=1)))


def distinct(
    problem: Problem, ends: Starts, score: Float[Array, " starts"]
) -> Bool[Array, " starts"]:
    """Which end points to keep: of those that nearly coincide, the one with the least score."""
    surplus_a, drift_b = (problem.split(ends)[0] - problem.base_demand[None]).T
    drifts = jnp.stack([surplus_a + jnp.minimum(drift_b, 0), drift_b], axis=1)
    scales = problem.joined(problem.drift_scale[None] + jnp.abs(drifts) / 2, _AGE_SCALE)
    same = (jnp.abs(ends[:, None] - ends[None]) < _SAME_PLACE * scales[None]).all(2)
    earlier = np.tri(len(ends), k=-1, dtype=bool)
    better = (score[None] < score[:, None]) | ((score[None] == score[:, None]) & earlier)
    return ~(same & better).any(1)


def project(problem: Problem, rates: Rates) -> Rates:
    """The nearest rates within the bounds. Those a rounding error from a bound land on it."""
    rounding = 1e-14 * (jnp.abs(rates).sum() + 10 * problem.joined(problem.drift_scale, _AGE_SCALE))
    rates = jnp.where(rates > problem.upper - rounding, problem.upper, rates)
    return jnp.where(rates < problem.lower + rounding, problem.lower, rates)


def _projected(problem: Problem, starts: Starts) -> Starts:
    return jax.vmap(lambda rates: project(problem, rates))(starts)
