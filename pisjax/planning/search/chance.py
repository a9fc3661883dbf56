"""The chance that a target holds, when the demand rates are estimates.

Let Z be the two demand rates' errors in standard errors, each signed so that more is worse for the
target. The target then holds where Z is below a falling curve. Along the diagonal, at the offset s
across it, that curve is at a distance t(s) with |t'| <= 1, so the chance E[Φ(t(S))] needs only a
root on each of a few dozen rays. No linearisation would do: a loss changes by orders of magnitude
within one standard error.

A target that either more or less demand may harm can fail along a part of a ray only. Its rays are
scanned first, and have a root at each end of that part.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import ndtr, ndtri
from jaxtyping import Array, ArrayLike, Float, Int

from pisjax.model.fields import TARGETS
from pisjax.planning.search.problem import PerTarget, Rates, Scalar, log_excess
from pisjax.planning.search.two_types import SystemProblem

PerHedged = Float[Array, " hedged"]
PerRay = Float[Array, "*roots rays"]

HARM = {target.keyword: target.harm for target in TARGETS}
"""By target: 1 if more demand harms it, -1 if less does, and 0 if either may."""

_OFFSETS = np.linspace(-5.5, 5.5, 45)  # the trapezoid rule; 4e-8 of the chance lies beyond
_WEIGHTS = np.exp(-(_OFFSETS**2) / 2) / np.exp(-(_OFFSETS**2) / 2).sum()
_FARTHEST = 7.0  # along a ray, in standard errors
_SCAN = np.array([-_FARTHEST, *np.linspace(-4.2, 4.2, 15), _FARTHEST])
_MOST_STEPS = 24  # enough for bisection alone
_SETTLED, _ROUGHLY_SETTLED = 3e-6, 2e-3  # a last step's effect, over the chance of a miss


class Roots(NamedTuple):
    """The distance of each root and the slope there, from which a later call can start."""

    distance: PerRay
    slope: PerRay


class _Brackets(NamedTuple):
    """Where each root lies, and how it counts towards the chance."""

    low: PerRay
    high: PerRay
    signs: PerRay
    """1 where the target starts to fail at the root, -1 where it stops, and 0 for no root."""


class _Secant(NamedTuple):
    """The state of the secant method on every ray."""

    t: PerRay
    slope: PerRay
    t_before: PerRay
    value_before: PerRay
    low: PerRay
    high: PerRay
    effect: Float[Array, ""]
    """How much the last step changed the chance."""
    steps: Int[Array, ""]


def is_two_sided(problem: SystemProblem) -> bool:
    """Whether some hedged target can be harmed both by more demand and by less."""
    return any(HARM[name] == 0 for name in problem.hedged)


def first_roots(problem: SystemProblem) -> Roots:
    """One target's roots if it were just met along the diagonal, with no slope to go by."""
    assert problem.uncertainty is not None
    roots_a_ray = 2 if is_two_sided(problem) else 1
    shape = roots_a_ray, len(_OFFSETS)
    return Roots(jnp.full(shape, ndtri(problem.uncertainty.confidence)), jnp.zeros(shape))


def _measures(
    problem: SystemProblem, rates: Rates, errors: Float[Array, "*points 2"], finely: ArrayLike
) -> Float[Array, "hedged *points"]:
    """Each hedged target's measure where the demand is off by so many standard errors."""

    def measured(roughly: bool) -> Array:
        solved = problem.solve(rates, problem.shifted(errors), roughly)
        return jnp.stack([getattr(solved, name) for name in problem.hedged])

    if finely is True or problem.rough is None:
        return measured(False)
    return jax.lax.cond(finely, lambda: measured(False), lambda: measured(True))


def harm_at(problem: SystemProblem, rates: Rates) -> Float[Array, "hedged 2"]:
    """For each hedged target and demand rate, 1 if more does harm here and -1 if less does."""
    if not is_two_sided(problem):
        return problem.hedge.harm
    assert problem.uncertainty is not None
    far = jnp.maximum(ndtri(problem.uncertainty.confidence), 0.5)
    measures = _measures(problem, rates, far * np.stack([np.eye(2), -np.eye(2)]), finely=False)
    values = log_excess(measures, problem.of_hedged(problem.limits)[:, None, None])
    known = np.array([[HARM[name]] for name in problem.hedged], float)
    return jnp.where(known != 0, known, jnp.where(values[:, 0] > values[:, 1], 1.0, -1.0))


def shortfall(
    problem: SystemProblem,
    target: Int[Array, ""],
    rates: Rates,
    limits: PerTarget,
    last: Roots,
    finely: ArrayLike = True,
) -> tuple[Scalar, Roots]:
    """Φ⁻¹(confidence) - Φ⁻¹(the chance that a target holds), and the roots behind it.

    Args:
        problem: With the hedge that says which way each demand rate harms the target.
        target: Its place among the hedged targets.
        rates: The supply rates.
        limits: Those of all targets.
        last: The target's roots at rates nearby, or `first_roots`.
        finely: Whether to use the problem's own method, and not its rough one.
    """
    assert problem.uncertainty is not None
    confidence = problem.uncertainty.confidence
    across = np.stack([_OFFSETS, -_OFFSETS], axis=-1)
    settled = jnp.where(finely, _SETTLED, _ROUGHLY_SETTLED) * (1 - confidence)

    def missed(t: PerRay) -> PerRay:
        along = jnp.stack([t, t], axis=-1) + across
        errors = problem.hedge.harm[target][None] * along / np.sqrt(2)
        measures = _measures(problem, rates, errors, finely)
        return log_excess(measures[target], problem.of_hedged(limits)[target])

    def roots_within(line: tuple[_Brackets, Roots]) -> Roots:
        """One root on each ray."""
        brackets, start = jax.lax.stop_gradient(line)

        def find(rising: Callable[[PerRay], PerRay], distance: PerRay) -> tuple[PerRay, PerRay]:
            near = Roots(distance, start.slope)
            return _secant(rising, near, brackets, jax.lax.stop_gradient(settled))

        found = jax.lax.custom_root(
            lambda t: brackets.signs * missed(t), start.distance, find, _divide, has_aux=True
        )
        return Roots(*found)

    brackets, holds_beyond = _whole_rays(len(last.distance))
    if is_two_sided(problem):
        brackets, holds_beyond = jax.lax.cond(
            jnp.array([HARM[name] == 0 for name in problem.hedged])[target],
            lambda: _scan(lambda t: jax.lax.stop_gradient(missed(t))),
            lambda: (brackets, holds_beyond),
        )
    roots = jax.lax.map(roots_within, (brackets, last))
    # A root counts with the sign of the slope there, on top of 1 for a ray that ends by holding.
    chance = (holds_beyond + (brackets.signs * ndtr(roots.distance)).sum(0)) @ _WEIGHTS
    least = ndtr(-_FARTHEST)
    return ndtri(confidence) - ndtri(chance.clip(least, 1 - least)), roots


def _divide(linear: Callable[[PerRay], PerRay], y: PerRay) -> PerRay:
    """Solve `linear(x) = y` on each ray. Where the function is flat, the root does not move."""
    slope = linear(jnp.ones_like(y))
    return y * jnp.where(slope > 0, 1 / jnp.where(slope > 0, slope, 1.0), 0.0)


def _whole_rays(roots_a_ray: int) -> tuple[_Brackets, PerRay]:
    """What `_scan` gives for a target that fails from one root on. Any second root is not used."""
    ones = jnp.ones((roots_a_ray, len(_OFFSETS)))
    brackets = _Brackets(-_FARTHEST * ones, _FARTHEST * ones, ones.at[1:].set(0.0))
    return brackets, jnp.zeros(len(_OFFSETS))


def _scan(missed: Callable[[PerRay], PerRay]) -> tuple[_Brackets, PerRay]:
    """Bracket the first and the last point of each ray where a target starts or stops failing.

    With the brackets comes 1 for each ray at whose far end the target holds, and else 0.
    """
    fails = jax.lax.map(missed, jnp.outer(_SCAN, jnp.ones(len(_OFFSETS)))) > 0
    changes = jnp.diff(fails.astype(float), axis=0)
    first, last = (changes != 0).argmax(0), len(_SCAN) - 2 - (changes != 0)[::-1].argmax(0)
    index = jnp.stack([first, last])
    signs = jnp.take_along_axis(changes, index, axis=0)
    # With an odd number of changes, one root stands for them all.
    signs = signs.at[1].set(jnp.where(signs[1] == signs[0], 0.0, signs[1]))
    low = jnp.asarray(_SCAN)[index]
    high = jnp.where(signs == 0, low, jnp.asarray(_SCAN)[index + 1])
    return _Brackets(low, high, signs), (~fails[-1]).astype(float)


def _secant(
    rising: Callable[[PerRay], PerRay], start: Roots, brackets: _Brackets, settled: Array
) -> tuple[PerRay, PerRay]:
    """The roots and slopes: by secant steps that stay within a bracket, or else by bisection."""

    def step(state: _Secant) -> _Secant:
        t, before = state.t, state.t_before
        value = rising(t)
        low, high = jnp.where(value <= 0, t, state.low), jnp.where(value <= 0, state.high, t)
        has_moved = jnp.abs(t - before) > 1e-9
        slope = jnp.where(has_moved, (value - state.value_before) / (t - before), state.slope)
        new = t - value / slope
        # With no slope yet, a short step finds one.
        new = jnp.where((state.steps == 0) & ~(slope > 0), t - 0.25 * jnp.sign(value), new)
        new = jnp.where((new >= low) & (new <= high), new, (low + high) / 2)
        effect = jnp.abs(ndtr(new) - ndtr(t)) @ _WEIGHTS
        effect = jnp.where(jnp.isnan(value).all(), 0.0, effect)
        return _Secant(new, slope, t, value, low, high, effect, state.steps + 1)

    def unsettled(state: _Secant) -> Array:
        is_moving = (state.effect > settled) & (state.steps < _MOST_STEPS)
        return (brackets.signs != 0).any() & ((state.steps < 2) | is_moving)

    low, high = brackets.low, brackets.high
    t = start.distance.clip(low, high)
    effect, steps = jnp.zeros(()), jnp.zeros((), int)
    first = _Secant(t, start.slope, t, jnp.zeros_like(t), low, high, effect, steps)
    last = jax.lax.while_loop(unsettled, step, first)
    return last.t, jnp.nan_to_num(last.slope)
