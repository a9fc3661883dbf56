"""The number of units on shelf A.

Units that came after the oldest one have had no effect yet. Given its age x they are a Poisson
number with mean λx, whatever B has done, as in Corollary 4:

    P(N = k) = ∫ f(x) e^(-λx) (λx)^(k-1)/(k-1)! dx,      k ≥ 1.
"""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from pisjax import checks
from pisjax.distributions.steady import Steady, each_point, event, steady
from pisjax.methods.base import Method
from pisjax.model import MAX_LOAD, System, check_system
from pisjax.numerics import guard, poisson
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
        with jax.ensure_compile_time_eval():
            known = checks.concrete(_largest_load(system.supply_a, system.shelf_life))
        if known is None:
            raise ValueError("supply_a or shelf_life is traced, so stock_pmf needs a max_stock")
        max_stock = poisson.reach(int(known))
    max_stock = guard.whole("max_stock", max_stock, 0, int(2 * MAX_LOAD))
    # Rounding the size up lets nearby systems share a compilation.
    most = 2 ** int(np.ceil(np.log2(poisson.reach(max_stock))))
    return each_point(steady, _stock, system, method, event(b_empty), most)[..., : max_stock + 1]


@jax.jit
def _largest_load(supply: Array, life: Array) -> Array:
    """A whole number, which `grad` leaves concrete."""
    supply, life = jnp.broadcast_arrays(supply, life)
    return jnp.ceil(jnp.clip((supply * life).max(initial=0.0), 0.0, MAX_LOAD)).astype(int)


@eqx.filter_jit
def _stock(shelf: Steady, weights: Array, most: int) -> Array:
    """Right up to the level whose `reach` is `most`. Ages with a larger mean are left out."""
    load = shelf.system.supply_a * shelf.system.shelf_life
    span = jax.lax.stop_gradient(most / jnp.maximum(load, most))
    nodes, widths = (span * part for part in poisson.mixing_rule(most))
    density = shelf.profile.at(nodes.ravel()).rising @ shelf.profile.ladder.columns @ weights
    stocked = poisson.mix(load * nodes, widths * density.reshape(nodes.shape), most)
    return not_negative(jnp.append(shelf.empty @ weights, stocked[:most]))
