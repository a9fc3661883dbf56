"""Any Optax optimiser, on the augmented Lagrangian

    L = f/unit + Σᵢ max(0, λᵢ/unit + μᵢcᵢ)²/(2μᵢ).

It runs in rounds. Each starts it afresh, with new multipliers λ and penalties μ, at parameters 0 in
the frame of the point reached, scaled so that a learning rate near 0.1 suits any problem. A method
of first order cannot meet a target to ten digits, so Newton steps take over once it is close, or
once it has shown that the targets are out of its reach.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jaxtyping import Array, Bool, Int, PyTree

from pisjax.planning.search.expansion import Expansion, inverse
from pisjax.planning.search.newton import NewtonState, newton_start, newton_step, violation
from pisjax.planning.search.problem import Frame, PerTarget, Problem, Rates, Scalar, Terms
from pisjax.solver.numerics.stack import select

_ROUND_STEPS = 40
_REACH = 1.5  # how far the frame is trusted
_CLOSE = 0.03  # in the frame
_HOPELESS = 3  # rounds in a row that leave the targets out of reach


class _Round(NamedTuple):
    """One run of the user's optimiser, with fixed multipliers λ/unit and penalties μ."""

    origin: Rates
    frame: Frame
    unit: Scalar
    multipliers: PerTarget
    penalties: PerTarget
    violation: Scalar
    """The least violation of the targets in any round so far."""
    failures: Int[Array, ""]
    """Rounds in a row that have not lowered that by a tenth."""
    steps: Int[Array, ""]
    inner: optax.OptState

    def lagrangian(self, values: Terms) -> Scalar:
        """L, from f and the cᵢ."""
        pressure = jnp.maximum(self.multipliers + self.penalties * values[1:], 0.0)
        return values[0] / self.unit + (pressure**2 / (2 * self.penalties)).sum()

    def parameters(self, rates: Rates) -> Rates:
        """The rates as the user's optimiser sees them: from the origin, in the frame."""
        return inverse(self.frame) @ (rates - self.origin)


class LagrangianState(NamedTuple):
    """The state of a user's optimiser, and of Newton's method, which finishes for it."""

    newton: NewtonState
    round: _Round
    finishing: Bool[Array, ""]
    """Whether Newton's method has taken over."""
    steps: Int[Array, ""]
    """The steps that the user's optimiser has taken."""
    close: Bool[Array, ""]
    """Whether Newton's method took over because the optimiser was close to the end."""


def augmented_lagrangian(
    problem: Problem, optimizer: optax.GradientTransformation
) -> optax.GradientTransformationExtraArgs:
    """`optimizer`, finished by `newton`. `update` takes `model=`, the `Expansion` at `params`."""
    inner = _on_a_vector(optimizer)

    def init(params: Rates) -> LagrangianState:
        fresh = newton_start(problem, params)
        ones, count = jnp.ones_like(problem.limits), jnp.zeros((), int)
        # A round that has had all its steps, so that the first update starts a real one.
        spent = _Round(
            origin=params,
            frame=jnp.eye(len(params)),
            unit=jnp.ones(()),
            multipliers=ones,
            penalties=ones,
            violation=jnp.full((), jnp.inf, float),
            failures=count,
            steps=count + _ROUND_STEPS,
            inner=inner.init(jnp.zeros_like(params)),
        )
        return LagrangianState(
            fresh, spent, finishing=jnp.zeros((), bool), steps=count, close=jnp.zeros((), bool)
        )

    def update(
        updates: Rates, state: LagrangianState, params: Rates, *, model: Expansion
    ) -> tuple[Rates, LagrangianState]:
        # Until it takes over, Newton's method only says what it would do from here.
        fresh = newton_start(problem, params)._replace(step=state.newton.step)
        before = select(state.finishing, state.newton, fresh)
        finish, newton_state = newton_step(problem, before, params, model)

        far = jnp.abs(state.round.parameters(params)).max() >= 0.99 * _REACH
        new = _next_round(problem, state.round, newton_state, inner.init(jnp.zeros_like(params)))
        round_ = select((state.round.steps >= _ROUND_STEPS) | far, new, state.round)
        rates, round_ = _descend(problem, inner, round_, model)

        step = newton_state.step
        fall = jnp.abs(newton_state.predicted_fall)
        flat = fall <= 1e-4 * jnp.where(step.restoring, 0, round_.unit)
        close = (jnp.abs(step.p).max() < _CLOSE) | flat | newton_state.done
        finishing = state.finishing | close | (round_.failures >= _HOPELESS)
        steps = jnp.where(finishing, state.steps, state.steps + 1)
        close = jnp.where(state.finishing, state.close, close)
        state = LagrangianState(newton_state, round_, finishing, steps, close)
        return jnp.where(finishing, finish, rates - params), state

    return optax.GradientTransformationExtraArgs(init, update)  # type: ignore[arg-type]


def _on_a_vector(
    optimizer: optax.GradientTransformation | optax.MultiSteps,
) -> optax.GradientTransformationExtraArgs:
    """An optimiser as one on a plain vector of parameters, which takes extra arguments."""
    if isinstance(optimizer, optax.MultiSteps):
        # Its `update` passes on whatever it is given, and its inner optimiser is ready for that.
        return optax.GradientTransformationExtraArgs(optimizer.init, optimizer.update)
    optimizer = optax.with_extra_args_support(optimizer)
    return _without_pairs(optimizer) if _is_lookahead(optimizer) else optimizer


def _is_lookahead(optimizer: optax.GradientTransformation) -> bool:
    """Whether it is `optax.lookahead`, whose parameters are a fast and a slow copy."""
    try:
        state = jax.eval_shape(optimizer.init, optax.LookaheadParams.init_synced(np.zeros(2)))
    except (TypeError, AttributeError):
        return False
    return isinstance(state, optax.LookaheadState)


def _without_pairs(
    lookahead: optax.GradientTransformationExtraArgs,
) -> optax.GradientTransformationExtraArgs:
    """`optax.lookahead` on its fast parameters alone. The slow ones are kept in its state."""

    def init(params: PyTree) -> PyTree:
        return params, lookahead.init(optax.LookaheadParams.init_synced(params))

    def update(
        updates: PyTree, state: PyTree, params: PyTree = None, **extra: PyTree
    ) -> tuple[PyTree, PyTree]:
        slow, inner = state
        moves: PyTree
        moves, inner = lookahead.update(
            updates, inner, optax.LookaheadParams(params, slow), **extra
        )
        return moves.fast, (slow + moves.slow, inner)

    return optax.GradientTransformationExtraArgs(init, update)


def _next_round(
    problem: Problem, last: _Round, newton_state: NewtonState, inner: optax.OptState
) -> _Round:
    """A round from the point reached, with the multipliers that Newton's method finds there."""
    model = newton_state.model
    # The axes are made square to a rate that is on a bound, so that clipping is a projection.
    held = ((model.rates == problem.lower) | (model.rates == problem.upper))[:, None]
    shear = jnp.where(held & ~np.eye(len(held), dtype=bool), model.frame, 0.0)
    pull = (jnp.abs(shear) / jnp.diag(model.frame)[:, None]).max(0)
    frame = (model.frame - shear) / jnp.maximum(pull, 1.0)[None]

    slopes = jax.vmap(model.gradient)(jnp.eye(len(model.values))) @ frame
    free = problem.free(model.rates, model.gradient(newton_state.step.weights))
    sizes = jnp.abs(jnp.where(free[None], slopes, 0.0)).max(1)
    unit = sizes[0] + newton_state.step.prices @ sizes[1:] + 1e-9 * model.values[0] + 1e-100
    theta = violation(problem, model.values)
    failures = jnp.where(theta > jnp.maximum(0.9 * last.violation, _CLOSE), last.failures + 1, 0)
    penalties = (
        2.0 ** (1 + jnp.minimum(failures, 2).astype(float)) / jnp.maximum(sizes[1:], 0.1) ** 2
    )
    multipliers = newton_state.step.prices / unit
    least, steps = jnp.minimum(theta, last.violation), jnp.zeros_like(last.steps)
    return _Round(model.rates, frame, unit, multipliers, penalties, least, failures, steps, inner)


def _descend(
    problem: Problem, inner: optax.GradientTransformationExtraArgs, round_: _Round, model: Expansion
) -> tuple[Rates, _Round]:
    """One step of the user's optimiser."""

    def rates_at(p: Array) -> Rates:
        rates = round_.origin + round_.frame @ p.clip(-_REACH, _REACH)
        rates = jnp.where(rates < problem.lower, problem.lower, rates)
        return jnp.where(rates > problem.upper, problem.upper, rates)

    def value_fn(p: Array) -> Scalar:  # for line searches
        rates = rates_at(p)
        return round_.lagrangian(problem.terms(rates)[0])

    value, weights = jax.value_and_grad(round_.lagrangian)(model.values)
    gradient = model.gradient(weights)
    grad = jnp.where(problem.free(model.rates, gradient), gradient, 0.0) @ round_.frame
    p = round_.parameters(model.rates)
    move, state = inner.update(grad, round_.inner, p, value=value, grad=grad, value_fn=value_fn)
    move = jnp.nan_to_num(jnp.asarray(move))
    return rates_at(p + move), round_._replace(inner=state, steps=round_.steps + 1)
