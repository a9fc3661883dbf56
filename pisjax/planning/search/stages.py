"""The stages of a search: which start is best after each, and which stage comes next.

Most steps only find each start's basin, which a rough method does as well at a tenth of the cost.
So a problem that has a rough method is searched in stages:

1. `ROUGH`: all starts, with the rough method.
2. `FINE`: the end points that could be best, with the problem's own method and its derivatives.
3. `AFRESH`: all starts again, with its own method. This is run only if that method contradicts the
   rough one, or does not converge.

Any other problem has the last stage alone.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from pisjax.planning.search import starts
from pisjax.planning.search.lagrangian import LagrangianState
from pisjax.planning.search.newton import NewtonState
from pisjax.planning.search.outcome import MET_WITHIN, Outcome
from pisjax.planning.search.problem import Flag, Problem, Rates, Scalar, Terms
from pisjax.planning.search.queue import Paths
from pisjax.planning.search.starts import Starts
from pisjax.planning.status import Status
from pisjax.solver.numerics.stack import select

ROUGH, FINE, AFRESH, OVER = range(4)

OptimizerState = NewtonState | LagrangianState

_SAME_COST, _SAME_EXCESS = 1e-11, 1e-6  # fractions by which two ends may differ and be tied
_NEAR_ENOUGH = 0.01  # a rough step this short, in the frame, is the last
_ROUGH_ERROR = 0.5  # how far a rough cᵢ may be from the true one


class End(NamedTuple):
    """Where one start has ended. A field means what it does in `Outcome`.

    Attributes:
        weights: Those of f and the cᵢ in the Lagrangian.
        done: Whether the optimiser stopped by itself.
        stationary: Whether the optimality conditions hold there.
    """

    rates: Rates
    values: Terms
    weights: Terms
    gradient: Rates
    performance: Float[Array, " results"]
    residual: Scalar
    steps: Int[Array, ""]
    done: Bool[Array, ""]
    stationary: Bool[Array, ""]
    optimizer_steps: Int[Array, ""]
    close: Bool[Array, ""]

    @staticmethod
    def blank(problem: Problem, *shape: int) -> "End":
        """Zeros in the shapes of this problem's ends, with the leading axes `shape`."""
        types, terms = len(problem.lower), 1 + len(problem.limits)
        return End(
            rates=jnp.zeros((*shape, types), float),
            values=jnp.zeros((*shape, terms), float),
            weights=jnp.zeros((*shape, terms), float),
            gradient=jnp.zeros((*shape, types), float),
            performance=jnp.zeros((*shape, problem.results), float),
            residual=jnp.zeros(shape, float),
            steps=jnp.zeros(shape, int),
            done=jnp.zeros(shape, bool),
            stationary=jnp.zeros(shape, bool),
            optimizer_steps=jnp.zeros(shape, int),
            close=jnp.zeros(shape, bool),
        )


class Stage(NamedTuple):
    """The search of one problem, between two stages.

    Attributes:
        number: The stage that comes next, or `OVER`.
        starts, first_steps: Its starts, and the steps that each has already taken.
        cold: The starts that assume nothing, for `AFRESH`.
        ends, paths: Those of the stage before.
        distinct_ends: One end point of the rough stage for each basin, and else NaN.
        best, status: The index of the best of `ends`, and its `Status`.
    """

    number: Int[Array, ""]
    starts: Starts
    first_steps: Int[Array, " starts"]
    cold: Starts
    ends: End
    paths: Paths
    distinct_ends: Starts
    best: Int[Array, ""]
    status: Int[Array, ""]


def end_of(state: OptimizerState, steps: Int[Array, ""], roughly: Flag) -> End:
    """A start's end, from the state of either optimiser, `newton` or `augmented_lagrangian`."""
    if isinstance(state, LagrangianState):
        taken = jnp.minimum(state.steps, steps)  # the newest step has not been tried yet
        end = end_of(state.newton, steps, roughly)
        return end._replace(optimizer_steps=taken, close=state.close)
    model, weights = state.model, state.step.weights
    # Targets that the bounds only just allow leave no step to take, and so have no price.
    cornered = state.step.restoring & (model.values[1:].max() <= MET_WITHIN)
    weights = jnp.where(cornered, jnp.eye(len(weights))[0], weights)
    # A rough end is where its last step leads, as the model has it.
    near = roughly & (jnp.abs(state.step.p).max() < _NEAR_ENOUGH)
    move = jnp.where(near, state.step.p, 0.0)[None]
    return End(
        rates=model.rates + (model.frame * move).sum(1),
        values=model.values + jnp.where(near, (model.slopes * move).sum(1), 0.0),
        weights=weights,
        gradient=model.gradient(weights),
        performance=model.performance,
        residual=state.residual,
        steps=steps,
        done=state.done | near,
        stationary=state.stationary | near,
        optimizer_steps=jnp.zeros_like(steps),
        close=jnp.zeros_like(near),
    )


def _ranking(
    problem: Problem, ends: End, roughly: Flag
) -> tuple[Float[Array, " starts"], Int[Array, ""], Int[Array, ""]]:
    """Each end's score, the best end, and its status.

    The best is the cheapest that meets the targets, or else the one that comes nearest.
    """
    cost, worst = ends.values[:, 0], ends.values[:, 1:].max(1)
    met = worst <= jnp.where(roughly, _NEAR_ENOUGH**2, MET_WITHIN)
    score = jnp.where(met.any(), jnp.where(met, cost, jnp.inf), worst)
    score = jnp.where(jnp.isnan(score), jnp.inf, score)
    # Starts that reach one optimum differ by rounding. Prefer one that has converged, then
    # one with no reserve, and then one that a user's optimiser brought close.
    slack = jnp.where(met.any(), (_SAME_COST + 10 * problem.noise) * score.min(), _SAME_EXCESS)
    settled = ends.done & ends.stationary
    tied = score <= score.min() + slack
    preferences = [settled, ends.close]
    if problem.reserves:
        preferences.insert(1, (problem.split(ends.rates)[1] == 0).all(1))
    for preferred in preferences:
        tied &= preferred | ~(tied & preferred).any()
    index = jnp.where(tied, jnp.where(met.any(), score, cost), jnp.inf).argmin()
    status = jnp.where(met[index], Status.CONVERGED, Status.INFEASIBLE)
    finished = settled[index] & (met[index] | ends.done.all())
    return score, index, jnp.where(finished, status, Status.OUT_OF_STEPS).astype(int)


def next_stage(problem: Problem, finely: Flag, stage: Stage, ends: End, paths: Paths) -> Stage:
    """Where a search stands once `stage` has led to `ends`. Unless `finely`, `ROUGH` ends it."""
    roughly = stage.number == ROUGH
    score, best, status = _ranking(problem, ends, roughly)
    if problem.rough is None:
        return stage._replace(ends=ends, paths=paths, best=best, status=status)
    cost, worst = ends.values[:, 0], ends.values[:, 1:].max(1)
    is_distinct = starts.distinct(problem, ends.rates, score) & jnp.isfinite(cost)

    # Could an end be best, if each rough cᵢ and the events' costs were off by `_ROUGH_ERROR`?
    supplying = ends.rates @ problem.prices.supply
    error = _ROUGH_ERROR * (ends.weights[:, 1:].sum(1) + jnp.abs(cost - supplying))
    cheap = (ends.weights[:, 0] == 0) | (cost - error <= (cost + error)[best])
    cheap |= (status != Status.CONVERGED) | ~ends.stationary
    goes_on = is_distinct & cheap & (worst <= jnp.maximum(worst[best], 0.0) + 2 * _ROUGH_ERROR)

    # The paths show what the problem's own method found where the rough one stopped.
    found = paths[jnp.arange(problem.starts), stage.first_steps, -1]
    expected = stage.ends.values[:, 1:].max(1)
    contradicted = jnp.abs(found.clip(-_ROUGH_ERROR) - expected.clip(-_ROUGH_ERROR)) > _ROUGH_ERROR
    is_unreliable = contradicted.any() | (status == Status.OUT_OF_STEPS)
    number = jnp.select(
        [roughly & finely, (stage.number == FINE) & is_unreliable], [FINE, AFRESH], OVER
    )
    ended = jax.vmap(lambda x: starts.project(problem, x))(ends.rates)
    again = jnp.where((number == FINE) & goes_on[:, None], ended, jnp.nan)
    distinct_ends = jnp.where(is_distinct[:, None], ended, jnp.nan)
    new = Stage(
        number=number.astype(int),
        starts=jnp.where(number == AFRESH, stage.cold, again),
        first_steps=jnp.where(number == FINE, ends.steps, 0),
        cold=stage.cold,
        ends=ends,
        paths=paths,
        distinct_ends=jnp.where(roughly, distinct_ends, stage.distinct_ends),
        best=best,
        status=status,
    )
    return select(stage.number == OVER, stage, new)


def outcome_of(problem: Problem, stage: Stage) -> Outcome:
    """The best end of a search that is over."""
    end = jax.tree.map(lambda x: x[stage.best], stage.ends)
    return Outcome(
        rates=end.rates,
        multipliers=end.weights[1:],
        values=end.values,
        gradient=end.gradient,
        performance=end.performance,
        status=stage.status,
        residual=end.residual,
        steps=end.steps,
        optimizer_steps=end.optimizer_steps,
        close=end.close,
        path=stage.paths[stage.best, jnp.minimum(jnp.arange(stage.paths.shape[1]), end.steps)],
        distinct_ends=stage.distinct_ends,
        hedge=problem.hedge,
        chances=jnp.zeros_like(problem.hedge.reach),
    )
