"""The Optax loop: several starts side by side, and the choice of the best.

Most steps only find each start's basin, which a rough method does as well at a tenth of the cost.
So where the problem has one, the loop runs in stages:

1. All starts, roughly.
2. The ends that could be best, with the problem's own method and its own derivatives.
3. Only if that method contradicts the rough one, or does not settle: all starts afresh, with it.
"""

import functools
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import optax
from jax.flatten_util import ravel_pytree
from jaxtyping import Array, ArrayLike, Bool, Float, Int

from pisjax.numerics.kernels import fusion_barrier
from pisjax.numerics.stack import select
from pisjax.planning.search import starts
from pisjax.planning.search.expansion import Expansion, Stencil, expand, expand_roughly
from pisjax.planning.search.lagrangian import LagrangianState, augmented_lagrangian
from pisjax.planning.search.newton import newton
from pisjax.planning.search.problem import Hedge, PerTarget, Problem, Rates, Scalar, Terms
from pisjax.planning.search.queue import Paths, Progress, run_queue
from pisjax.planning.search.starts import Starts
from pisjax.planning.status import Status
from pisjax.solver.solve import has_few_states

_ROUGH, _FINE, _AFRESH, _OVER = range(4)

_ROUNDING = 1e-10  # a target that is exceeded by less than this part of itself is met
_SAME_COST, _SAME_EXCESS = 1e-11, 1e-6  # fractions by which two ends may differ and be tied
_MANY_SLOTS = 128
_ROUGH_STEPS = 30
_NEAR_ENOUGH = 0.01  # a rough step this short, in the frame, is the last
_DOUBT = 0.5  # how far a rough cᵢ may be from the true one


class Outcome(NamedTuple):
    """The best start's end.

    Attributes:
        multipliers: Of the cᵢ: in cost if the targets are met, and else shares of the blame.
        gradient: The Lagrangian's, in the rates. What is left of it, the bounds hold back.
        optimizer_steps, close: How many of the steps a user's optimiser took, and whether it came
            close to the end.
        path: The rates, the cost and the largest cᵢ after each step.
        distinct_ends: One end for each basin, from which a similar problem can start.
        hedge: The problem's.
        chances: That the hedged targets hold, once `calibrate` has found them.
    """

    rates: Rates
    multipliers: PerTarget
    values: Terms
    gradient: Rates
    performance: Float[Array, " fields"]
    status: Int[Array, ""]
    residual: Scalar
    steps: Int[Array, ""]
    optimizer_steps: Int[Array, ""]
    close: Bool[Array, ""]
    path: Float[Array, "steps types+2"]
    distinct_ends: Starts
    hedge: Hedge
    chances: Float[Array, " hedged"]


class _End(NamedTuple):
    """What is kept of a start."""

    rates: Rates
    values: Terms
    weights: Terms
    gradient: Rates
    performance: Float[Array, " fields"]
    residual: Scalar
    steps: Int[Array, ""]
    done: Bool[Array, ""]
    stationary: Bool[Array, ""]
    optimizer_steps: Int[Array, ""]
    close: Bool[Array, ""]

    @staticmethod
    def blank(problem: Problem, *shape: int) -> "_End":
        rates, terms = problem.lower.shape, (1 + len(problem.limits),)
        shapes = rates, terms, terms, rates, (problem.results,), ()
        kinds = [(x, float) for x in shapes] + [((), x) for x in (int, bool, bool, int, bool)]
        return _End(*(jnp.zeros((*shape, *x), dtype) for x, dtype in kinds))


class _Stage(NamedTuple):
    """One problem, between two stages."""

    number: Int[Array, ""]
    starts: Starts
    first_steps: Int[Array, " starts"]
    cold: Starts
    ends: _End
    paths: Paths
    distinct_ends: Starts
    best: Int[Array, ""]
    status: Int[Array, ""]


def search(
    problem: Problem,
    warm: Starts | None = None,
    finely: ArrayLike = True,
    *,
    optimizer: optax.GradientTransformation | None,
    max_steps: int,
) -> Outcome:
    """Run every start until it is done or has taken `max_steps` steps.

    It starts from `warm` if any of those is a number. Unless `finely`, a problem that has a rough
    method gets the first stage alone. Under `vmap`, the starts of all the problems join one queue.
    """
    arrays, static = eqx.partition(problem, eqx.is_array)
    with jax.numpy_dtype_promotion("standard"):
        row, unravel = ravel_pytree(arrays)
    is_staged = problem.rough is not None
    is_small = has_few_states(problem.method, problem.system)

    def unpack(row: Array) -> Problem:
        return eqx.combine(unravel(row), static)

    def transformation(row: Array) -> optax.GradientTransformationExtraArgs:
        problem = unpack(row)
        return newton(problem) if optimizer is None else augmented_lagrangian(problem, optimizer)

    def begin(task: tuple[Array, Rates]) -> tuple[Rates, Any]:
        row, rates = task
        return rates, transformation(row).init(rates)

    @jax.custom_batching.sequential_vmap
    def if_needed(row: Array, stencil: Stencil, needed: Array) -> Expansion:
        """The model, unless the slot is idle. A CPU gains little from a large method's batch."""
        nothing = Expansion.blank(problem, stencil.rates, jnp.nan)._replace(frame=stencil.frame)
        return jax.lax.cond(needed, lambda: expand(unpack(row), stencil), lambda: nothing)

    def models(roughly: Array, row: Array, rates: Rates, busy: Array, is_wide: bool) -> Expansion:
        problem = unpack(row)
        stencil = Stencil.about(problem, rates)

        def finely() -> Expansion:
            if is_small or is_wide:
                return expand(problem, stencil)
            return if_needed(row, stencil, busy & jnp.isfinite(rates).all())

        if is_staged:
            return jax.lax.cond(roughly, lambda: expand_roughly(problem, stencil), finely)
        return finely()

    def run(rows: Array, stages: _Stage, roughly: Array, is_wide: bool) -> tuple[_End, Paths]:
        """One stage. If it `is_wide`, as suits an accelerator, every start has a slot."""
        last_step = jnp.where(roughly, min(_ROUGH_STEPS, max_steps // 2), max_steps)

        def advance(task: Any, run: tuple[Rates, Any], steps: Array, busy: Array) -> Progress:
            (row, _), (rates, state) = task, run
            model = jax.tree.map(fusion_barrier, models(roughly, row, rates, busy, is_wide))
            cost_gradient = model.gradient(jnp.eye(len(model.values))[0])
            updates, state = transformation(row).update(cost_gradient, state, rates, model=model)
            rates = starts.project(unpack(row), optax.apply_updates(rates, updates))  # type: ignore[arg-type]
            end = _end(state, steps, roughly)
            waypoint = jnp.append(end.rates, jnp.stack([end.values[0], end.values[1:].max()]))
            return Progress((rates, state), end, waypoint, end.done | (steps >= last_step))

        first, steps, paths = (
            jax.lax.collapse(x, 0, 2) for x in (stages.starts, stages.first_steps, stages.paths)
        )
        tasks = jnp.repeat(rows, problem.starts, axis=0), first
        slots = len(steps) if is_wide else _MANY_SLOTS if is_small else problem.starts
        results = run_queue(tasks, begin, advance, slots, _End.blank(problem), steps, paths)
        return jax.tree.map(lambda x: x.reshape(len(rows), problem.starts, *x.shape[1:]), results)

    # Optax's optimisers, and packing mixed types into one row, both need the usual promotion.
    @jax.numpy_dtype_promotion("standard")
    def many(rows: Array, warm: Array, finely: Array) -> Outcome:
        def advance(stages: _Stage) -> _Stage:
            stage = functools.partial(run, rows, stages, (stages.number == _ROUGH).any())
            if len(rows) == 1:  # not worth tracing twice
                results = stage(False)
            else:
                results = jax.lax.platform_dependent(
                    cpu=lambda: stage(False), default=lambda: stage(True)
                )
            return jax.vmap(lambda row, *rest: _next(unpack(row), *rest))(
                rows, finely, stages, *results
            )

        shape = len(rows), problem.starts
        cold = fusion_barrier(jax.vmap(lambda row: starts.cold(unpack(row)))(rows))
        stages = _Stage(
            number=jnp.full(len(rows), _ROUGH if is_staged else _AFRESH, int),
            starts=jnp.where(jnp.isnan(warm).all((1, 2), keepdims=True), cold, warm),
            first_steps=jnp.zeros(shape, int),
            ends=_End.blank(problem, *shape),
            paths=jnp.zeros((*shape, max_steps + 1, len(problem.lower) + 2)),
            cold=cold,
            distinct_ends=jnp.full_like(cold, jnp.nan),
            best=jnp.zeros(len(rows), int),
            status=jnp.zeros(len(rows), int),
        )
        if is_staged:
            stages = jax.lax.while_loop(lambda s: (s.number < _OVER).any(), advance, stages)
        else:
            stages = advance(stages)
        return jax.vmap(lambda row, stage: _outcome(unpack(row), stage))(rows, stages)

    @jax.custom_batching.custom_vmap
    def one(*arguments: Array) -> Outcome:
        return jax.tree.map(lambda x: x[0], many(*(x[None] for x in arguments)))

    @one.def_vmap
    def _(size: int, batched: Any, *arguments: Array) -> tuple[Outcome, Any]:
        pairs = zip(arguments, batched, strict=True)
        outcomes = many(
            *(x if mapped else jnp.broadcast_to(x, (size, *jnp.shape(x))) for x, mapped in pairs)
        )
        return outcomes, jax.tree.map(lambda _: True, outcomes)

    warm = jnp.full((problem.starts, len(problem.lower)), jnp.nan, float) if warm is None else warm
    return one(row, warm, jnp.asarray(finely))


def _end(state: Any, steps: Array, roughly: Array) -> _End:
    """A start's end, from the state of either optimiser, `newton` or `augmented_lagrangian`."""
    if isinstance(state, LagrangianState):
        taken = jnp.minimum(state.steps, steps)  # the newest step has not been tried yet
        end = _end(state.newton, steps, roughly)
        return end._replace(optimizer_steps=taken, close=state.close)
    model, weights = state.model, state.step.weights
    # Targets that the bounds only just allow leave no step to take, and so have no price.
    cornered = state.step.restoring & (model.values[1:].max() <= _ROUNDING)
    weights = jnp.where(cornered, jnp.eye(len(weights))[0], weights)
    # A rough end is where its last step leads, as the model has it.
    near = roughly & (jnp.abs(state.step.p).max() < _NEAR_ENOUGH)
    move = jnp.where(near, state.step.p, 0.0)[None]
    return _End(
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


def target_excess(worst: Array) -> Array:
    """The fraction by which a target is exceeded, from the largest cᵢ."""
    return jnp.where(worst <= _ROUNDING, 0.0, jnp.expm1(worst))


def _ranking(problem: Problem, ends: _End, roughly: Array) -> tuple[Array, Array, Array]:
    """Each end's score, the best end, and its status.

    The best is the cheapest that meets the targets, or else the one that comes nearest.
    """
    cost, worst = ends.values[:, 0], ends.values[:, 1:].max(1)
    met = worst <= jnp.where(roughly, _NEAR_ENOUGH**2, _ROUNDING)
    score = jnp.where(met.any(), jnp.where(met, cost, jnp.inf), worst)
    score = jnp.where(jnp.isnan(score), jnp.inf, score)
    # Starts that reach one optimum differ by rounding. Prefer one that can vouch for itself, and
    # then one that a user's optimiser brought close.
    slack = jnp.where(met.any(), (_SAME_COST + 10 * problem.noise) * score.min(), _SAME_EXCESS)
    settled = ends.done & ends.stationary
    tied = score <= score.min() + slack
    for preferred in (settled, ends.close):
        tied &= preferred | ~(tied & preferred).any()
    index = jnp.where(tied, jnp.where(met.any(), score, cost), jnp.inf).argmin()
    status = jnp.where(met[index], Status.CONVERGED, Status.INFEASIBLE)
    finished = settled[index] & (met[index] | ends.done.all())
    return score, index, jnp.where(finished, status, Status.OUT_OF_STEPS).astype(int)


def _next(problem: Problem, finely: Array, stage: _Stage, ends: _End, paths: Paths) -> _Stage:
    """Where a problem stands once `stage` has led to `ends`."""
    roughly = stage.number == _ROUGH
    score, best, status = _ranking(problem, ends, roughly)
    if problem.rough is None:
        return stage._replace(ends=ends, paths=paths, best=best, status=status)
    cost, worst = ends.values[:, 0], ends.values[:, 1:].max(1)
    is_distinct = starts.distinct(problem, ends.rates, score) & jnp.isfinite(cost)

    # Could an end be best, if every rough cᵢ and the costs of the events were off by `_DOUBT`?
    supplying = ends.rates @ problem.prices.supply
    doubt = _DOUBT * (ends.weights[:, 1:].sum(1) + jnp.abs(cost - supplying))
    cheap = (ends.weights[:, 0] == 0) | (cost - doubt <= (cost + doubt)[best])
    cheap |= (status != Status.CONVERGED) | ~ends.stationary
    goes_on = is_distinct & cheap & (worst <= jnp.maximum(worst[best], 0.0) + 2 * _DOUBT)

    # The paths show what the problem's own method found where the rough one stopped.
    found = paths[jnp.arange(problem.starts), stage.first_steps, -1]
    expected = stage.ends.values[:, 1:].max(1)
    belied = jnp.abs(found.clip(-_DOUBT) - expected.clip(-_DOUBT)) > _DOUBT
    doubted = belied.any() | (status == Status.OUT_OF_STEPS)
    number = jnp.select(
        [roughly & finely, (stage.number == _FINE) & doubted], [_FINE, _AFRESH], _OVER
    )
    ended = jax.vmap(lambda x: starts.project(problem, x))(ends.rates)
    again = jnp.where((number == _FINE) & goes_on[:, None], ended, jnp.nan)
    distinct_ends = jnp.where(is_distinct[:, None], ended, jnp.nan)
    new = _Stage(
        number=number.astype(int),
        starts=jnp.where(number == _AFRESH, stage.cold, again),
        first_steps=jnp.where(number == _FINE, ends.steps, 0),
        cold=stage.cold,
        ends=ends,
        paths=paths,
        distinct_ends=jnp.where(roughly, distinct_ends, stage.distinct_ends),
        best=best,
        status=status,
    )
    return select(stage.number == _OVER, stage, new)


def _outcome(problem: Problem, stage: _Stage) -> Outcome:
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
