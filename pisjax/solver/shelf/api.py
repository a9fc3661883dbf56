"""One shelf with Poisson supply and demand, in the user's unit of time. All arguments broadcast."""

import functools
from collections.abc import Callable
from typing import TypeVar

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Inexact

from pisjax._support.arrays import Real
from pisjax._support.masking import nan_unless, stand_in
from pisjax.model import checks
from pisjax.model.fields import Rule
from pisjax.solver.numerics.special import clamped
from pisjax.solver.shelf import laws, on_series, poisson

MAX_ORDER = 170  # the largest factorial that is a float


Result = TypeVar("Result")


def _call(
    kernel: Callable[..., Result],
    supply: ArrayLike,
    demand: ArrayLike,
    life: ArrayLike,
    **argument: ArrayLike,
) -> Result:
    """`kernel(argument, supply, demand, life)` on checked arrays of one shape."""
    supply, demand = checks.rate("supply", supply), checks.rate("demand", demand)
    life = checks.positive("shelf_life", life)
    checks.broadcast_shape({**argument, "supply": supply, "demand": demand, "shelf_life": life})
    supply, demand = checks.load("supply", supply, life), checks.load("demand", demand, life)
    return _broadcast(kernel, *argument.values(), supply, demand, life)


@functools.partial(jax.jit, static_argnums=0)
def _broadcast(kernel: Callable[..., Result], *arguments: Array) -> Result:
    """The kernel on arrays of one shape. A point with a NaN gives NaN, and spoils no other."""
    arrays = jnp.broadcast_arrays(*arguments)
    good = ~jnp.isnan(jnp.stack([x.real for x in arrays])).any(0)
    return jax.tree.map(lambda x: nan_unless(x, good), kernel(*(stand_in(x, good) for x in arrays)))


def averages(supply: ArrayLike, demand: ArrayLike, shelf_life: ArrayLike = 1.0) -> poisson.Averages:
    """Corollary 5: the chance of being empty, the mean stock, the outdating rate and the mean age.

    Demand is turned away at the rate `demand * empty`.

    Args:
        supply, demand, shelf_life: The rates, and the age at which a unit expires.
    """
    return _call(poisson.averages, supply, demand, shelf_life)


def age_density(
    age: ArrayLike, supply: ArrayLike, demand: ArrayLike, shelf_life: ArrayLike = 1.0
) -> Real:
    """Theorem 3: the density of the oldest unit's age. The rest of the mass is an empty shelf.

    Args:
        age: Where to take it.
        supply, demand, shelf_life: The rates, and the age at which a unit expires.
    """
    return _call(_age_density, supply, demand, shelf_life, age=checks.number("age", age))


def _age_density(age: Real, supply: Real, demand: Real, life: Real) -> Real:
    levels, outside = clamped(age, life)
    return laws.age_density(levels, supply * life, demand * life) / life * ~outside


def age_cdf(
    age: ArrayLike, supply: ArrayLike, demand: ArrayLike, shelf_life: ArrayLike = 1.0
) -> Real:
    """The chance that no unit is older than `age`. At age 0 it is Theorem 3's atom.

    Args:
        age: Where to take it.
        supply, demand, shelf_life: The rates, and the age at which a unit expires.
    """
    return _call(_age_cdf, supply, demand, shelf_life, age=checks.number("age", age))


def _age_cdf(age: Real, supply: Real, demand: Real, life: Real) -> Real:
    return laws.age_cdf(clamped(age, life)[0], supply * life, demand * life) * (age >= 0)


def stock_pmf(
    stock: ArrayLike, supply: ArrayLike, demand: ArrayLike, shelf_life: ArrayLike = 1.0
) -> Real:
    """Corollary 4: the chance that the shelf holds exactly `stock` units.

    Args:
        stock: A whole number.
        supply, demand, shelf_life: The rates, and the age at which a unit expires.
    """
    stock = checks.real("stock", stock)
    stock = checks.guarded(
        "stock", stock, Rule(lambda k: (k == k.round()) & (abs(k) < 1e15), "whole")
    )
    return _call(_stock_pmf, supply, demand, shelf_life, stock=stock)


def _stock_pmf(stock: Real, supply: Real, demand: Real, life: Real) -> Real:
    return laws.stock_pmf(jax.lax.stop_gradient(stock), supply * life, demand * life)


def stock_pgf(
    z: ArrayLike, supply: ArrayLike, demand: ArrayLike, shelf_life: ArrayLike = 1.0
) -> Inexact[Array, "..."]:
    """Corollary 4: E[z^N] for the stock N, at any real or complex z.

    Args:
        z: Where to take it.
        supply, demand, shelf_life: The rates, and the age at which a unit expires.
    """
    z = checks.guarded(
        "z", checks.real_or_complex("z", z), Rule(lambda z: abs(z) < jnp.inf, "finite")
    )
    return _call(_stock_pgf, supply, demand, shelf_life, z=z)


def _stock_pgf(z: Array, supply: Real, demand: Real, life: Real) -> Array:
    return laws.stock_pgf(z, supply * life, demand * life)


def on_transform(
    alpha: ArrayLike, supply: ArrayLike, demand: ArrayLike, shelf_life: ArrayLike = 1.0
) -> Inexact[Array, "..."]:
    """Theorem 7: E[e^(-αU)] for the ON period U, the time from a first unit to an empty shelf.

    Args:
        alpha: Real or complex, with a real part of 0 or more.
        supply, demand, shelf_life: The rates, and the age at which a unit expires.
    """
    alpha = checks.transform_argument("alpha", alpha)
    return _call(_on_transform, supply, demand, shelf_life, alpha=alpha)


def _on_transform(alpha: Array, supply: Real, demand: Real, life: Real) -> Array:
    return on_series.transform(alpha * life, supply * life, demand * life)


def on_moment(
    order: int, supply: ArrayLike, demand: ArrayLike, shelf_life: ArrayLike = 1.0
) -> Real:
    """Corollary 8, for any order up to 170: E[U^order]. One too large for a float is infinite.

    Args:
        order: The power.
        supply, demand, shelf_life: The rates, and the age at which a unit expires.
    """
    return _call(_on_moment(checks.whole("order", order, 1, MAX_ORDER)), supply, demand, shelf_life)


@functools.cache
def _on_moment(order: int) -> Callable[[Real, Real, Real], Real]:
    """The kernel for one order. It is cached, since `jit` would compile a new function again."""
    return lambda supply, demand, life: on_series.moment(order, supply * life, demand * life, life)


def on_scv(supply: ArrayLike, demand: ArrayLike, shelf_life: ArrayLike = 1.0) -> Real:
    """The ON period's squared coefficient of variation.

    Args:
        supply, demand, shelf_life: The rates, and the age at which a unit expires.
    """
    return _call(poisson.on_scv, supply, demand, shelf_life)
