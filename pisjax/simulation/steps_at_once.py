"""The step replay with all its steps side by side, which suits an accelerator.

Once a shelf's arrivals and demand are known, a step maps its stock x to clip(x + change, 0, W).
Two such maps make a third, so a parallel prefix scan gives the stock after every step. A shelf's
demand depends on earlier shelves alone, so the shelves go in turn. A rule that looks at the stock
cannot run this way.
"""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from pisjax.simulation.steps import Inventory, StepCounts, shelf_by_shelf
from pisjax.substitutes import Substitutes

Clipping = tuple[Array, Array, Array]
"""The map from x to clip(x + change, least, most)."""


def _composed(first: Clipping, second: Clipping) -> Clipping:
    change, least, most = second
    ends = [jnp.clip(end + change, least, most) for end in first[1:]]
    return first[0] + change, ends[0], ends[1]


def replay_at_once(
    inventory: Inventory,
    demand: Float[Array, "steps types *batch"],
    arrivals: Float[Array, "steps types *batch"],
    lives: Int[Array, " types"],
    substitutes: Substitutes,
) -> tuple[Inventory, StepCounts]:
    """What `replay` gives for these arrivals, with shortages `in_proportion`."""
    first, unexpired, ring, now = inventory
    steps, kept = len(arrivals), len(ring)
    history = jnp.concatenate([jnp.roll(ring, -now, axis=0), arrivals])
    oldest = [
        jax.lax.dynamic_slice_in_dim(history[:, shelf], kept + 1 - life, steps)
        for shelf, life in enumerate(lives)
    ]
    unexpired = unexpired[None] + jnp.cumsum(arrivals - jnp.stack(oldest, axis=1), axis=0)

    def available(shelf: int, wanted: Array) -> Array:
        maps = arrivals[:, shelf] - wanted, jnp.zeros_like(wanted), unexpired[:, shelf]
        change, least, most = jax.lax.associative_scan(_composed, maps)
        before = first[None, shelf]
        after = jnp.clip(before + change, least, most)
        return jnp.concatenate([before, after[:-1]]) + arrivals[:, shelf]

    served = shelf_by_shelf(substitutes, available, demand.swapaxes(0, 1))
    left, passed_on, lost = (x.swapaxes(0, 1) for x in served)
    stock = jnp.minimum(left, unexpired)
    issued = jnp.concatenate([first[None], stock[:-1]]) + arrivals - left
    ring = jnp.roll(history[steps:], now + steps, axis=0)
    return (
        Inventory(stock[-1], unexpired[-1], ring, now + steps),
        StepCounts(arrivals, issued, stock, left - stock, passed_on - lost, lost),
    )
