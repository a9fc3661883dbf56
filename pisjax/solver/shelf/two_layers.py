"""One shelf with two steady demands, of which the others' is served only from a reserve age on.

Both have requests of one size, and the notation is that of `batches.py`. The age is Markov in two
layers: above the reserve age m counts both demands, and below it the shelf's own alone. Let E and G
be the flows of the jumps that enter a layer at its top, after an expiry and after a request. At the
distance u below that, the density is proportional to E e^(-du) + g, where

    g = G e^(-δu) + m E u exp[-δu, -du].

The upper layer has E = 1 and G = 0. At the reserve age the others' share of G stops taking units,
and so joins the lower layer's E.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp

from pisjax._support.arrays import Real
from pisjax.solver.numerics.divided import exp_divided
from pisjax.solver.numerics.special import clamped
from pisjax.solver.shelf.batches import Flows, Shelf


class Chances(NamedTuple):
    """The chance that a unit requested goes unmet: for the shelf's own type, and for the others."""

    own: Real
    others: Real


class _Layer(NamedTuple):
    """One layer's flows and integrals, all multiplied by `scale` so that none overflows.

    Attributes:
        by_expiry, by_request: E and G at its bottom.
        mass, issued: The integrals of the density, and of the rate at which units are issued.
        mass_height, issued_height: The same, weighted by the height above its bottom.
    """

    scale: Real
    by_expiry: Real
    by_request: Real
    mass: Real
    issued: Real
    mass_height: Real
    issued_height: Real


def _layer(shelf: Shelf, h: Real, by_expiry: Real | float, by_request: Real | float) -> _Layer:
    """The layer of thickness h that these flows enter at its top."""
    zero = jax.lax.stop_gradient(jnp.minimum(shelf.drift * h, 0.0))
    expiry, request, born = zero - shelf.d * h, zero - shelf.drift * h, shelf.m * h * by_expiry
    ends = jnp.stack([expiry, request])

    def integrals(*zeros: Real) -> tuple[Real, Real]:
        """Of the density and of the issues. Each further node at 0 weighs them by the height."""
        of_expiry, of_request = exp_divided(*(x[None] for x in zeros), ends)
        falling = by_request * of_request + born * exp_divided(*zeros, request, expiry)
        mass = by_expiry * of_expiry + falling
        # A request takes from the oldest delivery, and while unfinished from each that it meets.
        issued = shelf.thinning.takes * (
            shelf.r * mass + shelf.thinning.goes_on * shelf.d * falling
        )
        return mass * h ** len(zeros), issued * h ** len(zeros)

    return _Layer(
        jnp.exp(zero),
        by_expiry * jnp.exp(expiry),
        by_request * jnp.exp(request) + born * exp_divided(request, expiry),
        *integrals(zero),
        *integrals(zero, zero),
    )


def flows_with_reserve(
    supply: Real,
    own: Real,
    others: Real,
    life: Real,
    delivery_size: Real,
    request_size: Real,
    reserve_age: Real,
) -> tuple[Flows, Chances]:
    """The shelf's long-run averages. The rates are in units, and `own` is above 0."""
    level, demand = clamped(reserve_age, life)[0], own + others
    above = Shelf.of(supply * life, demand * life, delivery_size, request_size)
    below = Shelf.of(supply * life, own * life, delivery_size, request_size)
    upper = _layer(above, 1 - level, 1.0, 0.0)
    stopped, going_on = upper.by_request * others / demand, upper.by_request * own / demand
    lower = _layer(below, level, upper.by_expiry + stopped, going_on)
    upper = jax.tree.map(lambda x: x * lower.scale, upper)

    # An empty shelf waits 1/d for a delivery.
    runs_out = lower.by_expiry + lower.by_request
    total = runs_out + above.d * (lower.mass + upper.mass)
    empty, weight = runs_out / total, above.d / total
    unfinished = (request_size - 1) * weight / life
    chances = Chances(
        own=empty + unfinished * lower.by_request / own,
        others=empty + weight * lower.mass + unfinished * upper.by_request / demand,
    )
    age = lower.mass_height + upper.mass_height + level * upper.mass
    found = Flows(
        stock=weight * delivery_size * (lower.mass + upper.mass + above.d * age),
        outdated=weight * delivery_size * upper.scale / life,
        unmet=own * chances.own + others * chances.others,
        issued=weight * (lower.issued + upper.issued) / life,
        aged=weight * (lower.issued_height + upper.issued_height + level * upper.issued),
    )
    return found, chances
