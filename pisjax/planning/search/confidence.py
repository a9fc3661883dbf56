"""Targets that hold at a stated confidence.

The search meets each target at one pessimistic demand, which is off by reach × heading standard
errors. The reach is adjusted until the target's chance is the stated one. The heading, which shares
the safety margin between the two supplies, is the cheapest of a few; the cost is flat in it near
its best. Headings are compared by the rough method, and a search starts from the last one's ends.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import ndtr, ndtri
from jaxtyping import Array, Bool, Float, Int

from pisjax.planning.search import starts
from pisjax.planning.search.chance import PerHedged, Roots, first_roots, harm_at, shortfall
from pisjax.planning.search.outcome import Outcome
from pisjax.planning.search.problem import Flag, Hedge, PerTarget, Scalar
from pisjax.planning.search.two_types import SystemProblem
from pisjax.planning.status import Status

_ANGLES = np.radians([5.0, 28.0, 50.0])  # from A's axis. Further round, A has too little margin
_ROUGH, _FINE = 1e-2, 1e-5  # errors in Φ⁻¹(chance): to compare headings, and to finish
_ROUNDS = 12  # for each heading, roughly and then again finely
_LARGEST_GAP = 2.0  # a chance near 0 or 1 says little of how far the reach is off
_SECANT_RANGE = 4.0  # how many times the usual slope a measured one may be, or the reverse
_TURNS = 3  # rounds in which a target may still change its mind on which way demand harms it


class _Trial(NamedTuple):
    """The last search along one heading."""

    outcome: Outcome
    gap: PerHedged
    """The shortfall, or 0 where a target is sure enough and does not bind."""
    slope: PerHedged
    """The slope of Φ⁻¹(chance) in the reach."""
    harm: Float[Array, "hedged 2"]
    """Which way each demand rate harms each target, for the next search."""
    rounds: Int[Array, ""]
    score: Scalar
    """The cost by the rough method, which all headings have."""
    is_fine: Bool[Array, ""]


class _State(NamedTuple):
    trials: _Trial
    """One for each heading."""
    latest: Int[Array, ""]
    """The heading that was searched last."""
    roots: Roots
    """Those of each hedged target, where its chance was last worked out."""


class _Choice(NamedTuple):
    """What to do after some trials."""

    heading: Int[Array, ""]
    """The index of the heading to work on."""
    finely: Bool[Array, ""]
    """Whether all headings have been compared, so that this one is the best."""
    is_final: Bool[Array, ""]
    """Whether its last trial is the answer."""


def calibrate(problem: SystemProblem, search: Callable[..., Outcome]) -> Outcome:
    """The best outcome of `search` whose targets hold at the problem's confidence."""
    assert problem.uncertainty is not None
    wanted = ndtri(problem.uncertainty.confidence)
    headings = jnp.stack([np.cos(_ANGLES), np.sin(_ANGLES)], axis=1)
    # First guess: a shortage comes from A's own demand, or else from the two together.
    errors = problem.errors
    together = headings @ errors / jnp.sqrt(errors @ errors)
    usual = jnp.where(errors[0] > 0, jnp.minimum(headings[:, 0], together), together)
    usual = jnp.where(problem.uncertain, usual, 1.0)

    def attempt(state: _State, index: Array, finely: Array) -> tuple[_Trial, Roots]:
        """One more search along a heading, with its reach corrected by a secant step."""
        last = jax.tree.map(lambda x: x[index], state.trials)
        near = jax.tree.map(
            lambda x: x[jnp.where(last.rounds > 0, index, state.latest)], state.trials.outcome
        )
        turned = (last.harm != last.outcome.hedge.harm).any()
        change = jnp.where(turned, 0.0, last.gap.clip(-_LARGEST_GAP, _LARGEST_GAP) / last.slope)
        hedged = problem.with_hedge(
            Hedge(last.outcome.hedge.reach + change, headings[index], last.harm)
        )
        warm = starts.warm(hedged, near.distinct_ends, problem.with_hedge(near.hedge).base_demand)
        outcome = search(hedged, warm, finely)

        harm = jnp.where(last.rounds < _TURNS, harm_at(hedged, outcome.rates), last.harm)
        # An infeasible plan is calibrated for the loosened targets that it does meet.
        limits = problem.limits * jnp.exp(outcome.values[1:].max().clip(0.0))
        short, gap, roots = _gaps(hedged, outcome, limits, last.gap != 0, finely, state.roots)
        gap = jnp.where(jnp.isnan(outcome.values[0]), jnp.nan, gap)

        is_fine = finely | (problem.rough is None)
        measured = (last.rounds > 0) & (jnp.abs(change) > _FINE) & (is_fine == last.is_fine)
        secant = ((last.gap - gap) / change).clip(
            usual[index] / _SECANT_RANGE, usual[index] * _SECANT_RANGE
        )
        trial = _Trial(
            outcome._replace(chances=jnp.where(problem.uncertain, ndtr(wanted - short), 1.0)),
            gap=gap,
            slope=jnp.where(measured, secant, last.slope),
            harm=harm,
            rounds=last.rounds + 1,
            score=jnp.where(finely, last.score, outcome.values[0]),
            is_fine=is_fine,
        )
        return trial, roots

    def choose(trials: _Trial) -> _Choice:
        error, is_new = jnp.abs(trials.gap).max(1), trials.rounds == 0
        turned = (trials.harm != trials.outcome.hedge.harm).any((1, 2))
        is_near = (error <= _ROUGH) & ~is_new & ~turned
        was_near = jnp.isfinite(trials.score) & (trials.is_fine & (problem.rough is not None))
        comparable = is_near | was_near
        waiting = ~comparable & (trials.rounds < _ROUNDS) & (jnp.isfinite(error) | is_new)
        met = comparable & (trials.outcome.status != Status.INFEASIBLE)
        met &= (trials.outcome.status == Status.CONVERGED) | ~trials.is_fine
        score = jnp.where(met.any(), trials.score, trials.outcome.values[:, 1:].max(1))
        best = jnp.where(jnp.where(met.any(), met, comparable), score, jnp.inf).argmin()
        unfinished = ~trials.is_fine[best] | (error[best] > _FINE)
        final = ~waiting.any() & ~(unfinished & (trials.rounds[best] < 2 * _ROUNDS))
        return _Choice(jnp.where(waiting.any(), waiting.argmax(), best), ~waiting.any(), final)

    def advance(state: _State) -> _State:
        index, finely, _ = choose(state.trials)
        new, roots = attempt(state, index, finely)
        trials = jax.tree.map(lambda x, y: x.at[index].set(y), state.trials, new)
        return _State(trials, index, roots)

    unknown = jnp.full((problem.starts, len(problem.lower)), jnp.nan, float)
    blank = jax.tree.map(
        lambda x: jnp.zeros(x.shape, x.dtype),
        jax.eval_shape(lambda: search(problem, unknown, jnp.zeros((), bool))),
    )
    blank = blank._replace(distinct_ends=unknown, hedge=problem.hedge)
    blank = jax.tree.map(lambda x: jnp.broadcast_to(x, (len(_ANGLES), *x.shape)), blank)
    slope = jnp.broadcast_to(usual[:, None], blank.chances.shape)
    first = _Trial(
        blank._replace(hedge=blank.hedge._replace(reach=wanted / slope)),
        gap=blank.chances,  # zeros, as are the rounds and the score
        slope=slope,
        harm=blank.hedge.harm,
        rounds=blank.steps,
        score=blank.residual,
        is_fine=jnp.zeros(len(_ANGLES), bool),
    )
    roots = jax.tree.map(lambda x: jnp.stack([x] * len(problem.hedged)), first_roots(problem))
    start = _State(first, jnp.zeros((), int), roots)
    last = jax.lax.while_loop(lambda state: ~choose(state.trials).is_final, advance, start)
    index = choose(last.trials).heading
    best = jax.tree.map(lambda x: x[index], last.trials)
    status = jnp.where(jnp.abs(best.gap).max() <= _FINE, best.outcome.status, Status.OUT_OF_STEPS)
    return best.outcome._replace(status=status.astype(int))


def _gaps(
    problem: SystemProblem,
    outcome: Outcome,
    limits: PerTarget,
    had_gap: Bool[Array, " hedged"],
    finely: Flag,
    last: Roots,
) -> tuple[PerHedged, PerHedged, Roots]:
    """Each hedged target's shortfall at an outcome, its gap as in a `_Trial`, and its roots.

    A chance is dear, and most targets have room to spare. So those that bind or had a gap go
    first. If one of them calls for another search anyway, the rest are left for that. They have no
    gap, and a shortfall of NaN.
    """
    binds = problem.of_hedged(outcome.multipliers) > 0
    goes_first = binds | had_gap
    near_enough = jnp.where(finely, _FINE, _ROUGH)

    def visit(
        place: Int[Array, ""], found: tuple[PerHedged, PerHedged, Roots]
    ) -> tuple[PerHedged, PerHedged, Roots]:
        target = jnp.argsort(~goes_first)[place]
        _, gaps, roots = found
        is_needed = problem.uncertain & (goes_first[target] | (jnp.abs(gaps).max() <= near_enough))
        own = jax.tree.map(lambda x: x[target], roots)
        short, own = jax.lax.cond(
            is_needed,
            lambda: shortfall(problem, target, outcome.rates, limits, own, finely),
            lambda: (jnp.full((), np.nan, float), own),
        )
        gap = jnp.where(is_needed & (binds[target] | (short > 0)), short + _FINE, 0.0)
        return jax.tree.map(lambda x, new: x.at[target].set(new), found, (short, gap, own))

    zeros = jnp.zeros(len(binds))
    return jax.lax.fori_loop(0, len(binds), visit, (zeros, zeros, last))
