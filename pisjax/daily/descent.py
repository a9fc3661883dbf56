"""Gradient descent on a cost, under limits: the one Optax loop of `train` and of `restock`.

Each step descends on the cost plus a multiple of each measure that has a limit. The logarithm of a
multiplier follows the measure's excess over its limit, as a proportional-integral controller. The
integral alone would swing about the limit where stock is nearly free.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import optax
from jaxtyping import Array, Float, Int, PyTree

Objective = Callable[[PyTree, Int[Array, ""]], tuple[Float[Array, ""], Float[Array, " limits"]]]
"""From the parameters and a step's number: the cost, and each measure divided by its limit."""

_LEAST_MULTIPLIER, _FIRST_MULTIPLIER, _MOST_MULTIPLIER = 1e-4, 0.003, 1e3
_PROPORTIONAL, _INTEGRAL = 2.0, 0.1


class Descent(NamedTuple):
    """The state between two steps.

    Attributes:
        parameters: What is being trained.
        moments: The optimiser's state.
        integral, excess: The integral and the proportional term of each limit's controller.
    """

    parameters: PyTree
    moments: optax.OptState
    integral: Float[Array, " limits"]
    excess: Float[Array, " limits"]

    @classmethod
    def start(
        cls,
        parameters: PyTree,
        optimizer: optax.GradientTransformation,
        limits: Float[Array, " limits"],
    ) -> "Descent":
        """The state before the first step. Of `limits`, only the shape and precision are used."""
        excess = jnp.zeros_like(limits)
        integral = excess + math.log(_FIRST_MULTIPLIER)
        return cls(parameters, optimizer.init(parameters), integral, excess)


def descend(
    objective: Objective,
    optimizer: optax.GradientTransformation,
    state: Descent,
    steps: Int[Array, " steps"],
) -> tuple[Descent, Float[Array, "steps parameters"]]:
    """The state after the steps with these numbers, and the flattened gradient at each."""

    def step(state: Descent, number: Array) -> tuple[Descent, Array]:
        multipliers = jnp.exp(state.integral + _PROPORTIONAL * state.excess)

        def lagrangian(parameters: PyTree) -> tuple[Array, Array]:
            cost, ratios = objective(parameters, number)
            return cost + multipliers @ ratios, ratios

        (value, ratios), gradient = jax.value_and_grad(lagrangian, has_aux=True)(state.parameters)
        change, moments = optax.with_extra_args_support(optimizer).update(
            gradient,
            state.moments,
            state.parameters,
            value=value,
            grad=gradient,
            value_fn=lambda parameters: lagrangian(parameters)[0],
        )
        latest = jnp.clip(ratios - 1, -1, 2)
        integral = state.integral + _INTEGRAL * latest
        # Limits that cannot be met keep their balance, so that each is missed alike.
        integral -= jnp.maximum(integral.max() - math.log(_MOST_MULTIPLIER), 0)
        # A limit that has long had room must be able to bind again in time.
        integral = jnp.maximum(integral, math.log(_LEAST_MULTIPLIER))
        parameters = optax.apply_updates(state.parameters, change)
        flat = jnp.concatenate([x.ravel() for x in jax.tree.leaves(gradient)])
        return Descent(parameters, moments, integral, (state.excess + latest) / 2), flat

    return jax.lax.scan(step, state, steps)


def scale_by(sizes: Callable[[PyTree], PyTree]) -> optax.GradientTransformation:
    """Multiply each update by its entry in `sizes(parameters)`, so that steps suit their units."""
    return optax.stateless(lambda updates, x: jax.tree.map(jnp.multiply, updates, sizes(x)))
