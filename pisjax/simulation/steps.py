"""Any number of shelves, step by step, as one pure function that can be differentiated.

With first in, first out, a shelf holds the latest of its arrivals. So it never holds more than the
units W that are still within their life, and needs no record of ages. In each step

    stock ← stock + arrivals,
    stock ← stock − issues,       as far as demand and stock allow,
    stock ← min(stock, W),        which outdates the rest.

A unit that arrives in step t can serve steps t to t + life − 1. The work does not grow with the
units, and every count is piecewise linear in the arrivals, which may be fractions.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from pisjax.core.substitutes import Substitutes, served_by, shelf_order
from pisjax.numerics.kernels import fusion_barrier

Units = Float[Array, "types *batch"]

Service = Callable[[Substitutes, Units, Units], tuple[Units, ...]]
"""Who is served first. From the stock and the demand: the stock that is left, the demand that its
own shelf did not serve, and the demand that no shelf did."""

Ordering = Callable[[Any, Units, Any], tuple[Any, Units]]
"""From what it remembers, the stock and a step's input: what to remember, and the arrivals."""


class Inventory(NamedTuple):
    """The shelves between two steps.

    Attributes:
        stock: The units on each.
        unexpired: W: the arrivals, issued or not, that are within their life.
        arrivals: Those of the latest steps, in a ring that is at least as long as any life.
        step: How many steps have been taken, which gives the next place in the ring.
    """

    stock: Units
    unexpired: Units
    arrivals: Float[Array, "ring types *batch"]
    step: Int[Array, ""]

    @classmethod
    def after(cls, arrivals: Any, lives: Int[np.ndarray, " types"], stock: Any = 0) -> "Inventory":
        """Shelves that have had these arrivals, the latest last, and hold `stock` if they can."""
        first = len(arrivals) + 1 - lives
        unexpired = np.stack([arrivals[n:, shelf].sum(0) for shelf, n in enumerate(first)])
        stock = np.clip(stock, 0, unexpired).astype(arrivals.dtype)
        return cls(stock, unexpired, arrivals, np.zeros((), int))  # type: ignore[arg-type]


class StepCounts(NamedTuple):
    """The units of each step: four counts by shelf, and two by the type that was asked for."""

    arrived: Float[Array, "steps types *batch"]
    issued: Float[Array, "steps types *batch"]
    stock: Float[Array, "steps types *batch"]
    """As the step ends."""
    outdated: Float[Array, "steps types *batch"]
    substituted: Float[Array, "steps types *batch"]
    lost: Float[Array, "steps types *batch"]


def own_shelf_first(substitutes: Substitutes, stock: Units, demand: Units) -> tuple[Units, ...]:
    """Every type from its own shelf, then from its first substitute, and so on.

    In each round, the types with fewer substitutes choose first. A bank that sees a day's requests
    together can serve them so.
    """
    taken = jnp.minimum(stock, demand)
    left, unmet = list(stock - taken), list(demand - taken)
    in_turn = sorted(range(len(substitutes)), key=lambda type_: len(substitutes[type_]))
    for rank in range(max(map(len, substitutes))):
        for type_ in (x for x in in_turn if rank < len(substitutes[x])):
            shelf = substitutes[type_][rank]
            given = jnp.minimum(left[shelf], unmet[type_])
            left[shelf], unmet[type_] = left[shelf] - given, unmet[type_] - given
    return jnp.stack(left), demand - taken, jnp.stack(unmet)


def in_proportion(substitutes: Substitutes, stock: Units, demand: Units) -> tuple[Units, ...]:
    """A shelf's shortage falls on all that reach it in proportion, as when they come in turn."""
    left, unmet, passed_on = list(stock), list(demand), list(demand)
    for shelf in shelf_order(substitutes):
        types = served_by(substitutes, shelf)
        wanted: Any = sum(unmet[type_] for type_ in types)
        short, left[shelf] = (
            jnp.maximum(x, 0) for x in (wanted - left[shelf], left[shelf] - wanted)
        )
        if len(types) == 1:
            unmet[shelf] = short
        else:  # without the barrier, XLA would work out all earlier shelves again for each type
            share = fusion_barrier(short / jnp.where(wanted > 0, wanted, 1))
            for type_ in types:
                unmet[type_] = unmet[type_] * share
        passed_on[shelf] = unmet[shelf]
    return jnp.stack(left), jnp.stack(passed_on), jnp.stack(unmet)


def _as_given(memory: Any, stock: Units, arrivals: Units) -> tuple[Any, Units]:
    return memory, arrivals


def replay(
    inventory: Inventory,
    demand: Float[Array, "steps types *batch"],
    supply: Any,
    lives: Int[Array, " types"],
    substitutes: Substitutes,
    service: Service,
    ordering: Ordering = _as_given,
    memory: Any = None,
) -> tuple[Inventory, Any, StepCounts]:
    """Run the shelves through some steps.

    Args:
        inventory: The shelves before the first.
        demand: The units asked for. Its batch axes broadcast against the inventory's.
        supply: The arrivals of each step. With an `ordering`, whatever that takes.
        lives: In steps.
        substitutes, service: Which shelves serve a type, and who is served first.
        ordering, memory: A rule that sets the arrivals from the stock, and what it starts with.

    Returns:
        The shelves and the rule's memory after the last step, and the counts of every step.
    """

    def step(state: tuple[Inventory, Any], inputs: tuple[Units, Any]) -> tuple[Any, StepCounts]:
        (stock, unexpired, ring, now), memory = state
        memory, arrived = ordering(memory, stock, inputs[1])
        asked = jnp.broadcast_to(inputs[0], stock.shape)
        left, passed_on, lost = service(substitutes, stock + arrived, asked)
        ring = ring.at[now % len(ring)].set(arrived)
        oldest = [ring[(now + 1 - life) % len(ring), shelf] for shelf, life in enumerate(lives)]
        unexpired = unexpired + arrived - jnp.stack(oldest)
        issued, stock = stock + arrived - left, jnp.minimum(left, unexpired)
        counts = StepCounts(arrived, issued, stock, left - stock, passed_on - lost, lost)
        return (Inventory(stock, unexpired, ring, now + 1), memory), counts

    (inventory, memory), counts = jax.lax.scan(step, (inventory, memory), (demand, supply))
    return inventory, memory, counts
