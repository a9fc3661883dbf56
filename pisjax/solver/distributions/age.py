"""The age of a shelf's oldest unit at a random moment, and of a unit at the moment of issue.

Requests take the oldest units, so the age at issue has the oldest unit's density weighted by the
rate of issues. With batches that includes what a request takes from the younger deliveries.
"""

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float

from pisjax.model import checks
from pisjax.model.fields import Rule
from pisjax.model.system import System
from pisjax.solver.distributions.steady import (
    Shelf,
    Steady,
    as_shelf_a,
    column_weights,
    each_point,
    steady,
)
from pisjax.solver.methods.base import Method
from pisjax.solver.numerics.special import clamped, not_negative, ratio


def age_density(
    system: System,
    age: ArrayLike,
    method: Method | None = None,
    *,
    b_empty: bool | None = None,
    shelf: Shelf = "a",
) -> Float[Array, "..."]:
    """The density of the oldest unit's age. Its mass is the chance that the shelf has stock.

    Args:
        system: The rates, shelf lives and sizes.
        age: Where to evaluate it. The result has the shape `system.shape + age.shape`.
        method: How shelf A sees shelf B. The default is `Exact()`.
        b_empty: True or False for the part of the density in which B is empty, or is not.
        shelf: "a" or "b".
    """
    system, age = as_shelf_a(system, shelf, b_empty), checks.number("age", age)
    return each_point(steady, age_of, system, method, age, column_weights(b_empty))[..., 0]


def age_cdf(
    system: System,
    age: ArrayLike,
    method: Method | None = None,
    *,
    b_empty: bool | None = None,
    shelf: Shelf = "a",
) -> Float[Array, "..."]:
    """The chance that no unit is older than `age`. At age 0, the chance that the shelf is empty.

    Args:
        system, age, method, b_empty, shelf: As for `age_density`.
    """
    system, age = as_shelf_a(system, shelf, b_empty), checks.number("age", age)
    return each_point(steady, age_of, system, method, age, column_weights(b_empty))[..., 1]


def issue_age_density(
    system: System, age: ArrayLike, method: Method | None = None, *, shelf: Shelf = "a"
) -> Float[Array, "..."]:
    """The density of the age at which a shelf's units are issued, to a request of either type.

    Args:
        system, age, method, shelf: As for `age_density`.
    """
    system, age = as_shelf_a(system, shelf), checks.number("age", age)
    return each_point(steady, _issue_age, system, method, age)[..., 0]


def issue_age_cdf(
    system: System, age: ArrayLike, method: Method | None = None, *, shelf: Shelf = "a"
) -> Float[Array, "..."]:
    """The fraction of a shelf's issued units that are no older than `age`.

    If it issues nothing, the age at issue is 0, as it is in `Performance`.

    Args:
        system, age, method, shelf: As for `age_density`.
    """
    system, age = as_shelf_a(system, shelf), checks.number("age", age)
    return each_point(steady, _issue_age, system, method, age)[..., 1]


def issue_age_quantile(
    system: System, fraction: ArrayLike, method: Method | None = None, *, shelf: Shelf = "a"
) -> Float[Array, "..."]:
    """The age that the given fraction of a shelf's issued units do not exceed.

    Args:
        fraction: From 0 to 1. The result has the shape `system.shape + fraction.shape`.
        system, method, shelf: As for `age_density`.
    """
    rule = Rule(lambda x: (x >= 0) & (x <= 1), "between 0 and 1")
    fraction = checks.guarded("fraction", checks.real("fraction", fraction), rule)
    return each_point(steady, _quantile, as_shelf_a(system, shelf), method, fraction)


def _law(shelf: Steady, age: Array, weights: Array, atoms: Array) -> Float[Array, "... 2"]:
    """The density and the distribution function, side by side.

    The two columns of `weights`, and the two `atoms`, are of the part asked for and of its whole.
    """
    life = shelf.system.shelf_life
    levels, outside = clamped(age.ravel(), life)
    densities, below = shelf.at(levels)
    density = densities @ weights[:, 0] / life * ~outside
    part, whole = ((atoms[None] + below @ weights) * (age.reshape(-1, 1) >= 0)).T
    # Rounding past 1 is taken from all parts alike, so that they still add up to the whole.
    cumulative = part / jax.lax.stop_gradient(jnp.maximum(jnp.maximum(part, whole), 1.0))
    return not_negative(jnp.stack([density, cumulative], axis=-1)).reshape(*age.shape, 2)


@jax.jit
def age_of(shelf: Steady, age: Array, weights: Array) -> Array:
    both = jnp.stack([weights, column_weights(None)], axis=1)
    return _law(shelf, age, both, shelf.empty @ both)


def _issue_weights(shelf: Steady) -> tuple[Array, Array]:
    """Weights that give the columns mass 1, and whether nothing is issued, when they are 0."""
    issues = jnp.eye(3)[2]
    weights = ratio(issues, shelf.total() @ issues)
    return weights, (weights == 0).all()


@jax.jit
def _issue_age(shelf: Steady, age: Array) -> Array:
    return _law(shelf, age, *(jnp.stack([x, x], axis=-1) for x in _issue_weights(shelf)))


@jax.jit
def _quantile(shelf: Steady, fraction: Array) -> Array:
    weights, nothing = _issue_weights(shelf)
    levels = shelf.level_of(weights, fraction.ravel()).reshape(fraction.shape)
    # Rounding leaves the mass a little off 1, which says nothing of where the support ends.
    levels = jnp.where(nothing, 0.0, jnp.where(fraction == 1, 1.0, levels))
    return levels * shelf.system.shelf_life + 0 * (fraction + weights.sum())
