"""The number of units on a shelf.

Units that came after the oldest one have had no effect yet. Given its age x they are a Poisson
number with mean λx, whatever B has done, as in Corollary 4:

    P(N = k) = ∫ f(x) e^(-λx) (λx)^(k-1)/(k-1)! dx,      k ≥ 1.

With batches that is the law of the deliveries on the shelf, each of which is of geometric size.
"""

import itertools
import math
from types import ModuleType
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, Int

from pisjax._support.arrays import EitherArray
from pisjax._support.batching import power_of_two
from pisjax._support.errors import InputError
from pisjax.model import checks
from pisjax.model.fields import MAX_LOAD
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
from pisjax.solver.numerics import poisson
from pisjax.solver.numerics.special import not_negative


def stock_pmf(
    system: System,
    method: Method | None = None,
    *,
    max_stock: int | None = None,
    b_empty: bool | None = None,
    shelf: Shelf = "a",
) -> Float[Array, "... levels"]:
    """The chances that a shelf holds 0, 1, …, `max_stock` units, along the last axis.

    Args:
        system: The rates, shelf lives and sizes.
        method: How shelf A sees shelf B. The default is `Exact()`.
        max_stock: By default, a level that leaves out less than 1e-20. It is needed under `jit` or
            `vmap` if the shelf's supply, life or delivery size is traced.
        b_empty: True or False for the chances that B is also empty, or is not.
        shelf: "a" or "b".
    """
    system = as_shelf_a(system, shelf, b_empty)
    most = extent(system)
    if max_stock is not None:
        units = checks.whole("max_stock", max_stock, 0, int(2 * MAX_LOAD))
        deliveries = units if most is None else min(units, most.deliveries)
        most = Extent(deliveries, units)
    elif most is None:
        raise InputError(
            "the supply, the life or the delivery size is traced, so stock_pmf needs a max_stock",
            "max_stock",
        )
    chances = each_point(steady, stock_of, system, method, column_weights(b_empty), most.rounded())
    return jnp.pad(chances, [(0, 0)] * len(system.shape) + [(0, most.units)])[..., : most.units + 1]


class Extent(NamedTuple):
    """The most deliveries and units on a shelf that matter."""

    deliveries: int
    units: int

    def rounded(self) -> "Extent":
        """A larger extent, with room for the quadrature, which nearby systems share."""
        return Extent(power_of_two(poisson.reach(self.deliveries)), power_of_two(self.units + 1))


def extent(system: System) -> Extent | None:
    """What shelf A all but never exceeds, or None if that is traced."""
    size = 1.0 if system.delivery_size_a is None else system.delivery_size_a
    given = system.supply_a, system.shelf_life, size
    known: np.ndarray | None
    if checks.is_concrete(given):
        known = np.asarray(_largest(np, *map(np.asarray, given)))
    else:
        with jax.ensure_compile_time_eval():
            known = checks.concrete(_largest(jnp, *given))
    if known is None:
        return None
    deliveries = poisson.reach(int(known[0]))
    return Extent(deliveries, deliveries if system.delivery_size_a is None else int(known[1]))


def _largest(
    xp: ModuleType, supply: ArrayLike, life: ArrayLike, size: ArrayLike
) -> Int[EitherArray, "2"]:
    """The mean deliveries in a life and Chernoff's bound on the units, at most over all points.

    They are whole numbers, which `grad` leaves concrete. `xp` is `numpy` or `jax.numpy`.
    """
    supply, life, size = xp.broadcast_arrays(supply, life, size)
    mean = xp.clip(supply * life, 0.0, MAX_LOAD) / size
    units = size * (xp.sqrt(mean + 1) + math.sqrt(-math.log(1e-20))) ** 2
    return xp.ceil(xp.stack([mean.max(initial=0.0), units.max(initial=0.0)])).astype(int)


@eqx.filter_jit
def stock_of(
    shelf: Steady, weights: Float[EitherArray, " 3"], most: Extent
) -> Float[Array, " levels"]:
    """The chance of each level of stock from 0 up, for the columns with these weights.

    It is right up to the extent that `most` was rounded from. Ages at which the mean number of
    deliveries is larger are left out.
    """
    size = shelf.system.delivery_size_a
    load = shelf.system.supply_a * shelf.system.shelf_life / (1.0 if size is None else size)
    span = jax.lax.stop_gradient(most.deliveries / jnp.maximum(load, most.deliveries))
    # The density bends at a reserve age, so each layer has a quadrature of its own.
    edges: list[Array | float] = [0.0, span]
    if len(shelf.layers) > 1:
        reserve = shelf.layers[0].ladder.thickness
        edges.insert(1, jnp.where(reserve > span, span, reserve))
    ages, chances = [], []
    for layer, (bottom, top) in zip(shelf.layers, itertools.pairwise(edges), strict=True):
        nodes, widths = ((top - bottom) * part for part in poisson.mixing_rule(most.deliveries))
        density = layer.density(layer.at(nodes.ravel())) @ weights
        ages.append(bottom + nodes)
        chances.append(widths * density.reshape(nodes.shape))
    stocked = poisson.mix(load * jnp.vstack(ages), jnp.vstack(chances), most.deliveries)
    stocked = stocked[: most.deliveries]
    if size is not None:
        stocked = poisson.compound(stocked, size, most.units)
    return not_negative(jnp.append(shelf.empty @ weights, stocked))
