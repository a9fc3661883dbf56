"""The default optimiser: trust-region Newton steps (SQP), as an Optax transformation.

Write θ = max(0, maxᵢ cᵢ) for the violation. Within the bounds and the trust region, a step

- minimises the model of f subject to the linearised targets, if they can be met there, and is
  judged by f + ρθ with ρ above the sum of the multipliers;
- otherwise *restores*: it minimises the model of θ, and is judged by θ alone.

So a start ends at a KKT point of the problem, or at a local minimum of θ above 0, whose
multipliers name the targets that conflict. `subproblem.py` finds the steps.
"""

import functools
from typing import NamedTuple

import jax.numpy as jnp
import optax
from jaxtyping import Array, Bool, Int

from pisjax.planning.search.expansion import Expansion
from pisjax.planning.search.problem import Problem, Rates, Scalar, Terms
from pisjax.planning.search.subproblem import Step, best_step, quadratic, with_fusion_barriers
from pisjax.solver.numerics.stack import select

TOLERANCE = 1e-6
"""The largest optimality residual of a converged plan, unless rounding errors are larger."""

# The usual trust-region rule, on the ratio of a step's actual fall to its predicted one.
_POOR, _GOOD = 0.1, 0.6
_SHRINK, _GROW = 0.3, 2.0  # the next radius, over the length of a poor step and of a good one
_LARGEST_RADIUS = 4.0
_LEAST_RADIUS = 100  # margins: any less, and rounding would decide whether a step is good
_STRAY = 0.1  # a step that adds this share of the funnel to θ halves the funnel
_PENALTY_LEAD, _PENALTY_DECAY = 2.0, 4.0  # ρ over what is needed, and its fall in one step at most

_NEGLIGIBLE_GAIN = 1e-13  # of the cost
_NEGLIGIBLE_RESTORATION = 2e-7  # of θ
_NEGLIGIBLE_STEP = 1e-10  # in the frame
_LEAST_COST = 1e-9  # a scale for costs that tend to 0: this share of one of each event a life
_FLAT_VIOLATION = 1e-4  # the residual at which θ is stationary; it is often flat over a wide area
# Multiples of the solver's rounding error: in a difference of values, and in the two residuals.
_NOISY_FALL, _NOISY_RESIDUAL, _NOISY_VIOLATION = 4, 100, 1e4
_PATIENCE = 8  # negligible steps in a row, after which a start is given up


class NewtonState(NamedTuple):
    """The best point so far, and the step from it that is being tried."""

    model: Expansion
    step: Step
    radius: Scalar
    """That of the trust region, in the frame."""
    penalty: Scalar
    """ρ, the weight of the violation in the merit function."""
    funnel: Scalar
    """The largest θ that a step may buy a lower cost with. It narrows, which prevents cycles."""
    predicted_fall: Scalar
    """The fall in the merit function that the model predicts."""
    negligible: Scalar
    """A fall that rounding would hide, or that is too small to matter."""
    idle: Int[Array, ""]
    """The number of negligible steps in a row, or -1 before the first model."""
    residual: Scalar
    stationary: Bool[Array, ""]
    done: Bool[Array, ""]


def newton(problem: Problem) -> optax.GradientTransformationExtraArgs:
    """Newton's method for Optax. Its `update` takes `model=`, the `Expansion` at `params`."""

    def update(
        _gradient: Rates, state: NewtonState, params: Rates, *, model: Expansion
    ) -> tuple[Rates, NewtonState]:
        return newton_step(problem, state, params, model)

    init = functools.partial(newton_start, problem)
    return optax.GradientTransformationExtraArgs(init, update)  # type: ignore[arg-type]


def newton_start(problem: Problem, rates: Rates) -> NewtonState:
    """The state at these rates, before the first model."""
    zeros, zero, no = jnp.zeros_like(problem.limits), jnp.zeros(()), jnp.zeros((), bool)
    return NewtonState(
        model=Expansion.blank(problem, rates, 0.0),
        step=Step(jnp.zeros_like(rates), restoring=no, prices=zeros, conflict=zeros),
        radius=zero + 1,
        penalty=zero,
        funnel=zero + 1,
        predicted_fall=zero,
        negligible=zero,
        idle=jnp.full((), -1, int),
        residual=zero,
        stationary=no,
        done=no,
    )


def newton_step(
    problem: Problem, state: NewtonState, rates: Rates, model: Expansion
) -> tuple[Rates, NewtonState]:
    """The move from `rates`, whose model this is, to the next trial point, and the new state."""
    state = _propose(problem, with_fusion_barriers(_accept_or_reject(problem, state, model)))
    best = state.model
    return best.rates + (best.frame * state.step.p[None]).sum(1) - rates, state


def violation(problem: Problem, values: Terms) -> Scalar:
    """θ, for targets that are tightened by the problem's margin."""
    return jnp.maximum(values[1:].max() + problem.margin, 0.0)


def _fall(problem: Problem, before: Terms, after: Terms, step: Step, penalty: Scalar) -> Scalar:
    """The fall in the merit function, which is θ for a step that restores and else f + ρθ."""
    restored = violation(problem, before) - violation(problem, after)
    return jnp.where(step.restoring, restored, before[0] - after[0] + penalty * restored)


def _accept_or_reject(problem: Problem, state: NewtonState, trial: Expansion) -> NewtonState:
    """Keep the trial point or the old one, and set the radius by how good the model was."""
    fall = _fall(problem, state.model.values, trial.values, state.step, state.penalty)
    before, after = violation(problem, state.model.values), violation(problem, trial.values)
    first = state.idle < 0
    accepted = (fall >= -state.negligible) & jnp.isfinite(trial.slopes).all()
    accepted &= after <= jnp.maximum(before + problem.margin, state.funnel)

    length = jnp.abs(state.step.p).max()
    poor = ~accepted | (fall < _POOR * state.predicted_fall) | (state.idle > 0)
    good = fall > _GOOD * state.predicted_fall
    wider = jnp.maximum(state.radius, jnp.where(good, _GROW * length, 0.0))
    radius = jnp.where(poor, _SHRINK * length, wider)
    radius = radius.clip(_LEAST_RADIUS * problem.margin, _LARGEST_RADIUS)
    strayed = accepted & ~first & (after > before + _STRAY * state.funnel)
    return state._replace(
        model=select(accepted | first, trial, state.model),
        radius=jnp.where(first, state.radius, radius),
        funnel=jnp.where(strayed, state.funnel / 2, state.funnel),
    )


def _propose(problem: Problem, state: NewtonState) -> NewtonState:
    """The next step from the best point, and whether one is still worth taking."""
    model = state.model
    cost, theta = model.values[0], violation(problem, model.values)
    scale = cost + _LEAST_COST * problem.prices.of_one_each / problem.life
    step = best_step(problem, model, state.step, state.radius, scale)

    predicted = model.values + quadratic(model.slopes, model.curvatures, step.p[None])
    restored = theta - violation(problem, predicted)
    # A step that removes most of a real violation must be worth what it adds to the cost.
    paying = (restored > theta / 2) & (theta > 10 * problem.margin)
    worth = jnp.where(paying, (predicted[0] - cost) / jnp.where(paying, restored, 1.0), 0.0)
    needed = jnp.maximum(step.prices.sum(), worth)
    penalty = jnp.maximum(_PENALTY_LEAD * needed, state.penalty / _PENALTY_DECAY)
    predicted_fall = _fall(problem, model.values, predicted, step, penalty)

    supplying = (problem.prices.supply * model.rates).sum()
    negligible = jnp.where(
        step.restoring,
        _NEGLIGIBLE_RESTORATION * theta + _NOISY_FALL * problem.noise,
        _NEGLIGIBLE_GAIN * scale
        + _NOISY_FALL * problem.noise * (penalty + jnp.abs(cost - supplying)),
    )
    idle = jnp.where(jnp.abs(predicted_fall) <= negligible, jnp.maximum(state.idle, 0) + 1, 0)
    residual = _residual(problem, model, step) / jnp.where(step.restoring, 1.0, scale)
    stationary = residual <= jnp.where(
        step.restoring,
        _FLAT_VIOLATION + _NOISY_VIOLATION * problem.noise,
        TOLERANCE + _NOISY_RESIDUAL * problem.noise,
    )
    stationary &= step.restoring | (theta <= problem.margin)
    arrived = (idle >= 2) | ((idle >= 1) & (jnp.abs(step.p).max() < _NEGLIGIBLE_STEP))
    return state._replace(
        step=step,
        penalty=penalty,
        predicted_fall=predicted_fall,
        negligible=negligible,
        idle=idle,
        residual=residual,
        stationary=stationary,
        done=(stationary & arrived) | (idle >= _PATIENCE) | ~jnp.isfinite(predicted_fall),
    )


def _residual(problem: Problem, model: Expansion, step: Step) -> Scalar:
    """The Lagrangian's slope in the frame, less what the bounds absorb, and the targets' slack."""
    gradient = model.gradient(step.weights)
    gradient = jnp.where(problem.free(model.rates, gradient), gradient, 0.0)
    slope = (gradient[:, None] * model.frame).sum(0)
    level = jnp.where(step.restoring, model.values[1:].max(), -problem.margin)
    slack = (step.weights[1:] * jnp.abs(model.values[1:] - level)).sum()
    return jnp.maximum(jnp.abs(slope).max(), slack)
