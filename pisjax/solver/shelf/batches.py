"""One shelf whose deliveries and requests come in batches of geometric size, with a life of 1.

Write p = 1 - 1/delivery size and q = 1 - 1/request size. Deliveries come at rate d = λ(1 - p) and
requests at rate r = μ(1 - q). What is left of the oldest delivery is always geometric, so its age
is still a Markov process. With θ = (1 - q)/(1 - pq):

- a request uses that delivery up with chance 1 - θp, and the age then falls by an exponential jump
  of rate l = θd. So such jumps come at rate m = r(1 - θp);
- at any level of the jump, 0 included, the request is unfinished with chance q;
- an expiry discards the whole delivery, and its jump has rate d.

Crossings of each level balance. At the distance u from the top, with δ = l - m, the flow of the
requests' jumps is g = m u exp[-δu, -du], and the density is proportional to e^(-du) + g.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp

from pisjax._support.arrays import Real
from pisjax.solver.numerics.divided import exp_divided


class Thinning(NamedTuple):
    """What a request does to a shelf, from the two mean sizes alone."""

    stops: Real
    """θ: the chance that it ends in a delivery that it has reached, or just as it uses it up."""
    moves: Real
    """1 - θp: the chance that it uses up the oldest delivery."""
    takes: Real
    """1/(1 - pq): the mean number of units that it takes from a delivery that it has reached."""
    goes_on: Real
    """q: the chance that it wants another unit after each."""

    @classmethod
    def of(cls, delivery_size: Real, request_size: Real) -> "Thinning":
        width = delivery_size + request_size - 1
        takes = delivery_size * request_size / width
        return cls(delivery_size / width, request_size / width, takes, 1 - 1 / request_size)


class Shelf(NamedTuple):
    """Rates per shelf life: of deliveries (d) and requests (r), and of the age's jumps.

    Requests make the age jump at the rate m, by an exponential amount of rate l.
    """

    d: Real
    r: Real
    l: Real  # noqa: E741
    m: Real
    drift: Real
    """δ = l - m, without the cancellation."""
    thinning: Thinning

    @classmethod
    def of(cls, supply: Real, demand: Real, delivery_size: Real, request_size: Real) -> "Shelf":
        thinning = Thinning.of(delivery_size, request_size)
        d, r = supply / delivery_size, demand / request_size
        drift = (supply - demand) / (delivery_size + request_size - 1)
        return cls(d, r, thinning.stops * d, thinning.moves * r, drift, thinning)


class Stocked(NamedTuple):
    """Integrals over the density given that there is stock. Those of g leave out the factor m."""

    by_request: Real
    """g at age 0: times m, the rate at which a request empties the shelf."""
    by_expiry: Real
    """The rate at which an expiry does."""
    top: Real
    """The density at the shelf life."""
    age: Real
    falling: Real
    """∫ g."""
    falling_age: Real
    """∫ x g."""


@jax.jit
def stocked(shelf: Shelf) -> Stocked:
    # Every ratio is the same if all nodes move together, and none then overflows.
    zero = jax.lax.stop_gradient(jnp.minimum(shelf.drift, 0.0))
    expiry, request = zero - shelf.d, zero - shelf.drift
    pairs = exp_divided(jnp.stack([zero, request]), expiry[None])
    falling, spread = exp_divided(zero[None], jnp.stack([request, zero]), expiry[None])
    falling_age = exp_divided(zero, zero, request, expiry)
    mass = pairs[0] + shelf.m * falling
    parts = pairs[1], jnp.exp(expiry), jnp.exp(zero), spread + shelf.m * falling_age
    return Stocked(*(x / mass for x in (*parts, falling, falling_age)))


class Flows(NamedTuple):
    """Long-run averages of one shelf, in the caller's unit of time."""

    stock: Real
    outdated: Real
    unmet: Real
    issued: Real
    aged: Real
    """The sum of the ages of the units issued, per unit of time."""


def flows(supply: Real, demand: Real, life: Real, delivery_size: Real, request_size: Real) -> Flows:
    """The long-run averages of one shelf with batches. The rates are in units."""
    shelf = Shelf.of(supply * life, demand * life, delivery_size, request_size)
    given, thinning = stocked(shelf), shelf.thinning
    runs_out = shelf.m * given.by_request + given.by_expiry
    empty, has_stock = runs_out / (runs_out + shelf.d), shelf.d / (runs_out + shelf.d)
    # A request takes from the oldest delivery, and while it is unfinished from each that it meets.
    first = has_stock * thinning.takes * shelf.r / life
    later = thinning.goes_on * shelf.d * thinning.moves
    return Flows(
        stock=has_stock * delivery_size * (1 + shelf.d * given.age),
        outdated=has_stock * delivery_size * given.top / life,
        unmet=demand * (empty + has_stock * thinning.goes_on * thinning.moves * given.by_request),
        issued=first * (1 + later * given.falling),
        aged=first * (given.age + later * given.falling_age) * life,
    )


def on_transforms(shelf: Shelf, alpha: Real) -> tuple[Real, Real]:
    """R = φH for the ON periods that end by a request, and for those that end by an expiry.

    H = α/(1 - φ) for their sum φ. Let r₊ ≥ r₋ be the roots of z² - (α - δ)z - αl, which must be
    real and distinct, ρ = r₊ - r₋ and a = d + r₊. With J₁ = exp[-ρ, -a] and J₂ = exp[0, -ρ, -a],

        R_r = m (r₊J₂ + J₁)/N        R_e = e^(-a)/N        N = (l + r₊) J₂ + J₁.
    """
    b = alpha - shelf.drift
    rho = jnp.sqrt(b**2 + 4 * alpha * shelf.l)
    root = jnp.where(b >= 0, (b + rho) / 2, 2 * alpha * shelf.l / jnp.where(b >= 0, 1.0, rho - b))
    a = shelf.d + root
    j1, j2 = exp_divided(-rho, -a), exp_divided(0.0, -rho, -a)
    n = (shelf.l + root) * j2 + j1
    return shelf.m * (root * j2 + j1) / n, jnp.exp(-a) / n
