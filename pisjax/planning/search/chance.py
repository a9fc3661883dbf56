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
from pisjax.planning.search.problem import PerTarget, Rates, log_excess
from pisjax.planning.search.two_types import SystemProblem

PerHedged = Float[Array, " hedged"]
PerRay = Float[Array, "hedged roots rays"]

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
    holds_beyond: Float[Array, "hedged rays"]
    """1 where the target holds at the far end of the ray, and else 0."""


class _Secant(NamedTuple):
    """The state of the secant method on every ray."""

    t: PerRay
    slope: PerRay
    t_before: PerRay
    value_before: PerRay
    low: PerRay
    high: PerRay
    effect: Float[Array, ""]
    """The most that the last step changed any target's chance."""
    steps: Int[Array, ""]


def is_two_sided(problem: SystemProblem) -> bool:
    """Whether some hedged target can be harmed both by more demand and by less."""
    return any(HARM[name] == 0 for name in problem.hedged)


def first_roots(problem: SystemProblem) -> Roots:
    """The roots if the target were just met along the diagonal, with no slope to go by."""
    assert problem.uncertainty is not None
    roots_a_ray = 2 if is_two_sided(problem) else 1
    shape = len(problem.hedged), roots_a_ray, len(_OFFSETS)
    return Roots(jnp.full(shape, ndtri(problem.uncertainty.confidence)), jnp.zeros(shape))


def _excess(
    problem: SystemProblem, rates: Rates, limits: PerHedged, errors: Array, finely: ArrayLike
) -> Array:
    """Each hedged target's cᵢ where the demand is off by its own row of `errors`."""

    def measured(roughly: bool) -> Array:
        solved = problem.solve(rates, problem.shifted(errors), roughly)
        return jnp.stack([getattr(solved, name)[i] for i, name in enumerate(problem.hedged)])

    if finely is True or problem.rough is None:
        measures = measured(False)
    else:
        measures = jax.lax.cond(finely, lambda: measured(False), lambda: measured(True))
    return log_excess(measures, jnp.expand_dims(limits, range(1, measures.ndim)))


def harm_at(problem: SystemProblem, rates: Rates) -> Float[Array, "hedged 2"]:
    """For each hedged target and demand rate, 1 if more does harm here and -1 if less does."""
    if not is_two_sided(problem):
        return problem.hedge.harm
    assert problem.uncertainty is not None
    far = jnp.maximum(ndtri(problem.uncertainty.confidence), 0.5)
    errors = jnp.broadcast_to(
        far * np.stack([np.eye(2), -np.eye(2)]), (len(problem.hedged), 2, 2, 2)
    )
    finely = problem.rough is None
    values = _excess(problem, rates, problem.of_hedged(problem.limits), errors, finely)
    known = np.array([[HARM[name]] for name in problem.hedged], float)
    return jnp.where(known != 0, known, jnp.where(values[:, 0] > values[:, 1], 1.0, -1.0))


def shortfall(
    problem: SystemProblem,
    rates: Rates,
    limits: PerTarget,
    finely: ArrayLike = True,
    last: Roots | None = None,
) -> tuple[PerHedged, Roots]:
    """Φ⁻¹(confidence) - Φ⁻¹(the chance that each hedged target holds), and the roots behind it."""
    assert problem.uncertainty is not None
    confidence = problem.uncertainty.confidence
    if last is None:
        last = first_roots(problem)
    across = np.stack([_OFFSETS, -_OFFSETS], axis=-1)[None, None]

    def missed(t: PerRay) -> PerRay:
        errors = problem.hedge.harm[:, None, None] * (t[..., None] + across) / np.sqrt(2)
        return _excess(problem, rates, problem.of_hedged(limits), errors, finely)

    # A root counts with the sign of the slope there, on top of 1 for a ray that ends by holding.
    ones = jnp.ones_like(last.distance)
    brackets = _Brackets(-_FARTHEST * ones, _FARTHEST * ones, ones, 0 * ones[:, 0])
    if is_two_sided(problem):
        brackets = _scan(lambda t: jax.lax.stop_gradient(missed(t)), ones)
    settled = jnp.where(finely, _SETTLED, _ROUGHLY_SETTLED) * (1 - confidence)

    def find(function: Callable[[Array], Array], start: Array) -> tuple[Array, Array]:
        return _secant(function, Roots(start, last.slope), brackets, jax.lax.stop_gradient(settled))

    def divide(linear: Callable[[Array], Array], y: Array) -> Array:
        slope = linear(jnp.ones_like(y))
        return y * jnp.where(slope > 0, 1 / jnp.where(slope > 0, slope, 1.0), 0.0)

    start = jax.lax.stop_gradient(last.distance)
    roots, slope = jax.lax.custom_root(
        lambda t: brackets.signs * missed(t), start, find, divide, has_aux=True
    )
    chance = (brackets.holds_beyond + (brackets.signs * ndtr(roots)).sum(1)) @ _WEIGHTS
    least = ndtr(-_FARTHEST)
    return ndtri(confidence) - ndtri(chance.clip(least, 1 - least)), Roots(roots, slope)


def _scan(missed: Callable[[PerRay], PerRay], ones: PerRay) -> _Brackets:
    """Bracket the first and the last point of each ray where a target starts or stops failing."""
    fails = missed(ones[:, :1] * _SCAN[None, :, None]) > 0
    changes = jnp.diff(fails.astype(float), axis=1)
    first, last = (changes != 0).argmax(1), len(_SCAN) - 2 - (changes != 0)[:, ::-1].argmax(1)
    index = jnp.stack([first, last], axis=1)
    signs = jnp.take_along_axis(changes, index, axis=1)
    # With an odd number of changes, one root stands for them all.
    signs = signs.at[:, 1].set(jnp.where(signs[:, 1] == signs[:, 0], 0.0, signs[:, 1]))
    low = jnp.asarray(_SCAN)[index]
    high = jnp.where(signs == 0, low, jnp.asarray(_SCAN)[index + 1])
    return _Brackets(low, high, signs, holds_beyond=(~fails[:, -1]).astype(float))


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
        effect = (jnp.abs(ndtr(new) - ndtr(t)).sum(1) @ _WEIGHTS).max()
        effect = jnp.where(jnp.isnan(value).all(), 0.0, effect)
        return _Secant(new, slope, t, value, low, high, effect, state.steps + 1)

    def unsettled(state: _Secant) -> Array:
        return (state.steps < 2) | ((state.effect > settled) & (state.steps < _MOST_STEPS))

    low, high = brackets.low, brackets.high
    t = start.distance.clip(low, high)
    effect, steps = jnp.zeros(()), jnp.zeros((), int)
    first = _Secant(t, start.slope, t, jnp.zeros_like(t), low, high, effect, steps)
    last = jax.lax.while_loop(unsettled, step, first)
    return last.t, jnp.nan_to_num(last.slope)
