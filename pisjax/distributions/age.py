"""The age of shelf A's oldest unit, at a random moment and at the moment of issue.

Requests arrive at the rate μ_A, plus μ_B while B is empty, and take the oldest unit. So the age at
issue has the oldest unit's density weighted by that rate.
"""

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float

from pisjax import checks
from pisjax.distributions.steady import Steady, each_point, event, steady
from pisjax.fields import Rule
from pisjax.fluid.profile import level_of
from pisjax.methods.base import Method
from pisjax.model import System
from pisjax.numerics.special import clamped, not_negative, ratio


def age_density(
    system: System, age: ArrayLike, method: Method | None = None, *, b_empty: bool | None = None
) -> Float[Array, "..."]:
    """The density of the oldest unit's age. Its mass is the chance that A has stock.

    Args:
        system: The rates and shelf lives.
        age: Where to evaluate it. The result has the shape `system.shape + age.shape`.
        method: How shelf A sees shelf B. The default is `Exact()`.
        b_empty: True or False for the part of the density in which B is empty, or is not.
    """
    return each_point(steady, age_of, system, method, checks.number("age", age), event(b_empty))[
        ..., 0
    ]


def age_cdf(
    system: System, age: ArrayLike, method: Method | None = None, *, b_empty: bool | None = None
) -> Float[Array, "..."]:
    """The chance that no unit on A is older than `age`. At age 0, the chance that A is empty.

    The arguments are those of `age_density`.
    """
    return each_point(steady, age_of, system, method, checks.number("age", age), event(b_empty))[
        ..., 1
    ]


def issue_age_density(
    system: System, age: ArrayLike, method: Method | None = None
) -> Float[Array, "..."]:
    """The density of the age at which a unit of A is issued, to a request of either type."""
    return each_point(steady, _issue_age, system, method, checks.number("age", age))[..., 0]


def issue_age_cdf(
    system: System, age: ArrayLike, method: Method | None = None
) -> Float[Array, "..."]:
    """The fraction of A's issued units that are no older than `age`.

    If A issues nothing, the age at issue is 0, as it is in `Performance`.
    """
    return each_point(steady, _issue_age, system, method, checks.number("age", age))[..., 1]


def issue_age_quantile(
    system: System, fraction: ArrayLike, method: Method | None = None
) -> Float[Array, "..."]:
    """The age that the given fraction of A's issued units do not exceed."""
    rule = Rule(lambda x: (x >= 0) & (x <= 1), "between 0 and 1")
    fraction = checks.guarded("fraction", checks.real("fraction", fraction), rule)
    return each_point(steady, _quantile, system, method, fraction)


def _law(shelf: Steady, age: Array, weights: Array, atom: ArrayLike) -> Float[Array, "... 2"]:
    """The density and the distribution function, side by side."""
    life = shelf.system.shelf_life
    levels, outside = clamped(age.ravel(), life)
    flows = shelf.profile.at(levels)
    density = flows.rising @ shelf.profile.ladder.columns @ weights / life * ~outside
    cumulative = (atom + flows.below @ weights) * (age.ravel() >= 0)
    cumulative = cumulative - jax.lax.stop_gradient(jnp.maximum(cumulative - 1, 0.0))
    return not_negative(jnp.stack([density, cumulative], axis=-1)).reshape(*age.shape, 2)


@jax.jit
def age_of(shelf: Steady, age: Array, weights: Array) -> Array:
    return _law(shelf, age, weights, shelf.empty @ weights)


def _issue_weights(shelf: Steady) -> tuple[Array, Array]:
    """Weights that give the columns mass 1, and whether nothing is issued, when they are 0."""
    system = shelf.system
    rates = jnp.array([system.demand_a, system.demand_a + system.demand_b]) * system.shelf_life
    weights = ratio(rates, shelf.profile.total() @ rates)
    return weights, (weights == 0).all()


@jax.jit
def _issue_age(shelf: Steady, age: Array) -> Array:
    return _law(shelf, age, *_issue_weights(shelf))


@jax.jit
def _quantile(shelf: Steady, fraction: Array) -> Array:
    weights, nothing = _issue_weights(shelf)
    levels = level_of(shelf.profile, weights, fraction.ravel()).reshape(fraction.shape)
    # Rounding leaves the mass a little off 1, which says nothing of where the support ends.
    levels = jnp.where(nothing, 0.0, jnp.where(fraction == 1, 1.0, levels))
    return levels * shelf.system.shelf_life + 0 * (fraction + weights.sum())
