"""The number of units on shelf A.

Units that came after the oldest one have had no effect yet. Given its age x they are a Poisson
number with mean λx, whatever B has done, as in Corollary 4:

    P(N = k) = ∫ f(x) e^(-λx) (λx)^(k-1)/(k-1)! dx,      k ≥ 1.
"""

from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from pisjax import checks
from pisjax.distributions.steady import Steady, each_point, event, steady
from pisjax.errors import InputError
from pisjax.fields import MAX_LOAD
from pisjax.methods.base import Method
from pisjax.model import System, check_system
from pisjax.numerics import poisson
from pisjax.numerics.padding import power_of_two
from pisjax.numerics.special import not_negative


def stock_pmf(
    system: System,
    method: Method | None = None,
    *,
    max_stock: int | None = None,
    b_empty: bool | None = None,
) -> Float[Array, "... levels"]:
    """The chances that A holds 0, 1, …, `max_stock` units, along the last axis.

    Args:
        system: The rates and shelf lives.
        method: How shelf A sees shelf B. The default is `Exact()`.
        max_stock: By default, a level that leaves out less than 1e-20. It is needed under `jit` or
            `vmap` if `supply_a` or `shelf_life` is traced.
        b_empty: True or False for the chances that B is also empty, or is not.
    """
    check_system(system)
    if max_stock is None:
        max_stock = most_units(system.supply_a, system.shelf_life)
    max_stock = checks.whole("max_stock", max_stock, 0, int(2 * MAX_LOAD))
    most = power_of_two(poisson.reach(max_stock))
    return each_point(steady, stock_of, system, method, event(b_empty), most)[..., : max_stock + 1]


def most_units(supply: Any, life: Any) -> int:
    """A stock that a shelf all but never exceeds."""
    if checks.is_concrete(supply, life):
        return poisson.reach(np.ceil(np.max(np.asarray(supply) * np.asarray(life), initial=0.0)))
    with jax.ensure_compile_time_eval():
        known = checks.concrete(_largest_load(supply, life))
    if known is None:
        raise InputError(
            "supply_a or shelf_life is traced, so stock_pmf needs a max_stock", "max_stock"
        )
    return poisson.reach(int(known))


@jax.jit
def _largest_load(supply: Array, life: Array) -> Array:
    """A whole number, which `grad` leaves concrete."""
    supply, life = jnp.broadcast_arrays(supply, life)
    return jnp.ceil(jnp.clip((supply * life).max(initial=0.0), 0.0, MAX_LOAD)).astype(int)


@eqx.filter_jit
def stock_of(shelf: Steady, weights: Any, most: int) -> Array:
    """Right up to the level whose `reach` is `most`. Ages with a larger mean are left out."""
    load = shelf.system.supply_a * shelf.system.shelf_life
    span = jax.lax.stop_gradient(most / jnp.maximum(load, most))
    nodes, widths = (span * part for part in poisson.mixing_rule(most))
    density = shelf.profile.at(nodes.ravel()).rising @ shelf.profile.ladder.columns @ weights
    stocked = poisson.mix(load * nodes, widths * density.reshape(nodes.shape), most)
    return not_negative(jnp.append(shelf.empty @ weights, stocked[:most]))
