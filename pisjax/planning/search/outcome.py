"""What a search gives back: where its best start ended, and how it got there."""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from pisjax.planning.search.problem import Hedge, PerTarget, Rates, Scalar, Terms
from pisjax.planning.search.starts import Starts

MET_WITHIN = 1e-10
"""A target that is exceeded by less than this part of itself is met."""


class Outcome(NamedTuple):
    """The end point of the best start, in the notation of `problem.py`.

    Attributes:
        multipliers: The Lagrange multipliers of the cᵢ. They are in units of cost if the targets
            are met. Otherwise they are each target's share in the conflict, and sum to 1.
        values: f, and then each cᵢ.
        gradient: That of the Lagrangian in the rates. It is 0 but for a rate at a bound.
        performance: The performance at `rates`, flattened.
        status: A `Status`.
        residual: How far the optimality conditions are from holding.
        optimizer_steps: How many of the `steps` a user's optimiser took.
        close: Whether that optimiser came close to the end before Newton's method took over.
        path: The rates, the cost and the largest cᵢ after each step.
        distinct_ends: One end point for each basin, from which a similar problem can start.
        hedge: The hedge of the problem that was searched.
        chances: The chance that each hedged target holds, once `calibrate` has found it.
    """

    rates: Rates
    multipliers: PerTarget
    values: Terms
    gradient: Rates
    performance: Float[Array, " results"]
    status: Int[Array, ""]
    residual: Scalar
    steps: Int[Array, ""]
    optimizer_steps: Int[Array, ""]
    close: Bool[Array, ""]
    path: Float[Array, "steps types+2"]
    distinct_ends: Starts
    hedge: Hedge
    chances: Float[Array, " hedged"]


def target_excess(worst: Float[Array, "*points"]) -> Float[Array, "*points"]:
    """The fraction by which the worst target is exceeded, from the largest cᵢ."""
    return jnp.where(worst <= MET_WITHIN, 0.0, jnp.expm1(worst))
