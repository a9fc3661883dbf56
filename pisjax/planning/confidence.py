"""Targets that hold at a stated confidence, when the demand rates are estimates.

Let Z be the two demand rates' errors in standard errors, signed so that more is worse for the
target: more demand for a loss, less for outdating and age. The target holds where Z is below a
falling curve. Along the diagonal, at the offset s across it, that curve is at a distance t(s) with
|t'| <= 1, so the chance E[Φ(t(S))] needs only a root on each of a few dozen rays. No linearisation
would do: a loss changes by orders of magnitude within one standard error.

The search then meets each target at one pessimistic demand, Z = reach × heading. The reach is
adjusted until the chance is the stated one. The heading, which shares the safety margin between
the two supplies, is the cheapest of a few; the cost is flat in it near its best.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import ndtr, ndtri
from jaxtyping import Array, Float, Int

from pisjax.planning.goals import TARGETS
from pisjax.planning.plan import Status
from pisjax.planning.problem import PerTarget, Problem, Rates, log_excess
from pisjax.planning.search import Outcome

PerHedged = Float[Array, " hedged"]

_OFFSETS = np.linspace(-5.5, 5.5, 45)
_FARTHEST = 7.0  # along a ray, in standard errors
_BISECTIONS = 14
_ANGLES = np.radians([5.0, 28.0, 50.0])  # from A's axis
_ROUGH, _FINE = 1e-2, 1e-5  # errors in Φ⁻¹(chance): to compare headings, and to finish
_ROUNDS = 12  # for each heading


def shortfall(problem: Problem, rates: Rates, limits: PerTarget) -> PerHedged:
    """Φ⁻¹(confidence) - Φ⁻¹(the chance that each hedged target holds)."""
    assert problem.uncertainty is not None
    names = [TARGETS[i] for i in problem.hedged]
    across = np.stack([_OFFSETS, -_OFFSETS], axis=-1)[None]

    def missed(t: Float[Array, "hedged rays"]) -> Array:
        errors = problem.adverse[:, None] * (t[..., None] + across) / np.sqrt(2)
        solved = problem.solve(rates, problem.shifted(errors))
        measures = jnp.stack([getattr(solved, name)[i] for i, name in enumerate(names)])
        return log_excess(measures, limits[jnp.array(problem.hedged), None])

    def divide(linear: Callable[[Array], Array], y: Array) -> Array:
        slope = linear(jnp.ones_like(y))
        return y * jnp.where(slope > 0, 1 / jnp.where(slope > 0, slope, 1.0), 0.0)

    roots = jax.lax.custom_root(missed, jnp.zeros((len(names), len(_OFFSETS))), _bisect, divide)
    weights = np.exp(-(_OFFSETS**2) / 2)
    chance = ndtr(roots) @ (weights / weights.sum())
    return ndtri(problem.uncertainty.confidence) - ndtri(chance)


def _bisect(rising: Callable[[Array], Array], middle: Array) -> Array:
    def halve(_: Array, bracket: tuple[Array, ...]) -> tuple[Array, ...]:
        low, high, below, above = bracket
        t = (low + high) / 2
        value = rising(t)
        return tuple(
            jnp.where(value <= 0, *pair)
            for pair in ((t, low), (high, t), (value, below), (above, value))
        )

    unknown = middle + jnp.nan
    bracket = middle - _FARTHEST, middle + _FARTHEST, unknown, unknown
    low, high, below, above = jax.lax.fori_loop(0, _BISECTIONS, halve, bracket)
    return low + (high - low) * jnp.nan_to_num(below / (below - above), nan=0.5)


class _Trial(NamedTuple):
    """The last search along one heading."""

    outcome: Outcome
    gap: PerHedged
    """The shortfall, or 0 where a target is sure enough and does not bind."""
    slope: PerHedged
    """Of Φ⁻¹(chance) in the reach."""
    rounds: Int[Array, ""]


def calibrate(problem: Problem, search: Callable[[Problem], Outcome]) -> Outcome:
    """The best outcome of `search` whose targets hold at the problem's confidence."""
    assert problem.uncertainty is not None
    wanted = ndtri(problem.uncertainty.confidence)
    headings = jnp.stack([np.cos(_ANGLES), np.sin(_ANGLES)], axis=1)
    # First guess: a shortage comes from A's own demand, or else from the two together.
    errors = jnp.abs(problem.adverse[0])
    together = headings @ errors / jnp.sqrt(errors @ errors)
    usual = jnp.where(errors[0] > 0, jnp.minimum(headings[:, 0], together), together)
    usual = jnp.where(problem.uncertain, usual, 1.0)

    def attempt(last: _Trial, index: Array) -> _Trial:
        change = last.gap.clip(-2.0, 2.0) / last.slope
        outcome = search(problem.reaching(last.outcome.reach + change, headings[index]))
        # An infeasible plan is calibrated for the loosened targets that it does meet.
        limits = problem.limits * jnp.exp(outcome.values[1:].max().clip(0.0))
        short = shortfall(problem, outcome.rates, limits)
        binds = outcome.multipliers[jnp.array(problem.hedged)] > 0
        gap = jnp.where(problem.uncertain & (binds | (short > 0)), short + _FINE, 0.0)
        measured = (last.rounds > 0) & (jnp.abs(change) > _FINE)
        secant = ((last.gap - gap) / change).clip(usual[index] / 4, 4 * usual[index])
        return _Trial(
            outcome._replace(chances=jnp.where(problem.uncertain, ndtr(wanted - short), 1.0)),
            gap,
            jnp.where(measured, secant, last.slope),
            last.rounds + 1,
        )

    def choose(trials: _Trial) -> tuple[Array, Array]:
        """The heading to work on, and whether it is the final answer."""
        error = jnp.abs(trials.gap).max(1)
        rough = (error <= _ROUGH) & (trials.rounds > 0)
        waiting = ~rough & (trials.rounds < _ROUNDS) & (jnp.isfinite(error) | (trials.rounds == 0))
        status, values = trials.outcome.status, trials.outcome.values
        met = rough & (status == Status.CONVERGED)
        score = jnp.where(met.any(), values[:, 0], values[:, 1:].max(1))
        best = jnp.where(jnp.where(met.any(), met, rough), score, jnp.inf).argmin()
        final = ~waiting.any() & ~((error[best] > _FINE) & (trials.rounds[best] < _ROUNDS))
        return jnp.where(waiting.any(), waiting.argmax(), best), final

    def advance(trials: _Trial) -> _Trial:
        index, _ = choose(trials)
        new = attempt(jax.tree.map(lambda x: x[index], trials), index)
        return jax.tree.map(lambda x, y: x.at[index].set(y), trials, new)

    blank = jax.tree.map(
        lambda x: jnp.zeros((len(_ANGLES), *x.shape), x.dtype),
        jax.eval_shape(lambda: search(problem)),
    )
    slope = jnp.broadcast_to(usual[:, None], blank.reach.shape)
    first = _Trial(blank._replace(reach=wanted / slope), blank.reach, slope, blank.steps)
    trials = jax.lax.while_loop(lambda trials: ~choose(trials)[1], advance, first)
    index, _ = choose(trials)
    outcome, gap, _, _ = jax.tree.map(lambda x: x[index], trials)
    status = jnp.where(jnp.abs(gap).max() <= _FINE, outcome.status, Status.OUT_OF_STEPS)
    return outcome._replace(status=status)
