"""Any number of shelves, step by step, as one pure function that can be differentiated.

With first in, first out, a shelf holds the latest of its arrivals. So it never holds more than the
units W that are still within their life, and needs no record of ages. In each step

    stock ← stock + arrivals,
    stock ← stock − issues,       as far as demand and stock allow,
    stock ← min(stock, W),        which outdates the rest.

A unit that arrives in step t can serve steps t to t + life − 1. The work does not grow with the
units, and every count is piecewise linear in the arrivals, which may be fractions.

For the same reason, a shelf's reserve is the arrivals that are younger than its reserve age, or all
its stock if that is less. They are a second moving sum, and other types may take only the rest.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from pisjax._support.arrays import EitherArray
from pisjax.model.substitutes import Substitutes, served_by, shelf_order
from pisjax.solver.numerics.kernels import fusion_barrier

Units = Float[Array, "types *batch"]


class Inventory(NamedTuple):
    """The shelves between two steps.

    Attributes:
        stock: The units on each.
        unexpired: W: the arrivals, issued or not, that are within their life.
        arrivals: Those of the latest steps, in a ring that is at least as long as any life.
        step: How many steps have been taken, which gives the next place in the ring.
        young: The arrivals that will be under the reserve age in the next step, if there is one.
    """

    stock: Float[EitherArray, "types *batch"]
    unexpired: Float[EitherArray, "types *batch"]
    arrivals: Float[EitherArray, "ring types *batch"]
    step: Int[EitherArray, ""]
    young: Float[EitherArray, "types *batch"] | None = None

    @classmethod
    def after(
        cls,
        arrivals: Float[np.ndarray, "ring types *batch"],
        lives: Int[np.ndarray, " types"],
        stock: np.ndarray | float = 0,
        reserve_ages: Int[np.ndarray, " types"] | None = None,
    ) -> "Inventory":
        """Shelves that have had these arrivals, the latest last, and hold `stock` if they can."""

        def within(ages: np.ndarray) -> np.ndarray:
            first = len(arrivals) + 1 - ages
            return np.stack([arrivals[n:, shelf].sum(0) for shelf, n in enumerate(first)])

        unexpired = within(lives)
        held = np.clip(stock, 0, unexpired).astype(arrivals.dtype)
        young = None if reserve_ages is None else within(reserve_ages)
        return cls(held, unexpired, arrivals, np.zeros((), int), young)


class StepCounts(NamedTuple):
    """The units of each step: four counts by shelf, and two by the type that was asked for."""

    arrived: Float[Array, "steps types *batch"]
    issued: Float[Array, "steps types *batch"]
    stock: Float[Array, "steps types *batch"]
    """As the step ends."""
    outdated: Float[Array, "steps types *batch"]
    substituted: Float[Array, "steps types *batch"]
    lost: Float[Array, "steps types *batch"]


def in_proportion(
    substitutes: Substitutes, stock: Units, demand: Units, reserve: Units | None = None
) -> tuple[Units, ...]:
    """Serve one step's demand from the stock, shelf by shelf.

    A shelf's shortage falls in proportion on all types that reach it, as when they come in turn.
    The part of its stock that is its `reserve` then serves what its own type still lacks.

    Returns:
        The stock that is left, the demand that its own shelf did not serve, and that no shelf did.
    """
    shared = stock if reserve is None else stock - reserve
    left, unmet, passed_on = list(shared), list(demand), list(demand)
    for shelf in shelf_order(substitutes):
        types = served_by(substitutes, shelf)
        wanted = sum(unmet[type_] for type_ in types)
        lacking, spare = wanted - left[shelf], left[shelf] - wanted
        short, left[shelf] = jnp.maximum(lacking, 0), jnp.maximum(spare, 0)
        if len(types) == 1:
            unmet[shelf] = short
        else:  # without the barrier, XLA would work out all earlier shelves again for each type
            share = fusion_barrier(short / jnp.where(wanted > 0, wanted, 1))
            for type_ in types:
                unmet[type_] = unmet[type_] * share
        if reserve is not None:
            taken = jnp.minimum(unmet[shelf], reserve[shelf])
            left[shelf], unmet[shelf] = left[shelf] + reserve[shelf] - taken, unmet[shelf] - taken
        passed_on[shelf] = unmet[shelf]
    return jnp.stack(left), jnp.stack(passed_on), jnp.stack(unmet)


def replay(
    inventory: Inventory,
    demand: Float[Array, "steps types *batch"],
    supply: Float[Array, "steps types *batch"],
    lives: Int[Array, " types"],
    substitutes: Substitutes,
    reserve_ages: Int[Array, " types"] | None = None,
) -> tuple[Inventory, StepCounts]:
    """Run the shelves through some steps.

    Args:
        inventory: The shelves before the first.
        demand: The units asked for. Its batch axes broadcast against the inventory's.
        supply: The arrivals of each step.
        lives: In steps.
        substitutes: Which shelves serve a type.
        reserve_ages: In steps, from 0 to the lives, as the inventory was made with.

    Returns:
        The shelves after the last step, and the counts of every step.
    """

    def step(state: Inventory, inputs: tuple[Units, Units]) -> tuple[Inventory, StepCounts]:
        stock, unexpired, ring, now, young = jax.tree.map(jnp.asarray, state)
        asked, arrived = inputs
        asked = jnp.broadcast_to(asked, stock.shape)
        ring = ring.at[now % len(ring)].set(arrived)

        def reaching(ages: Array) -> Units:
            """The arrivals that will have just these ages in the next step."""
            return jnp.stack([ring[(now + 1 - x) % len(ring), i] for i, x in enumerate(ages)])

        reserve = None
        if reserve_ages is not None:
            is_kept = jnp.expand_dims(reserve_ages > 0, range(1, stock.ndim))
            reserve = jnp.minimum(stock + arrived, jnp.where(is_kept, young + arrived, 0))
            young = jnp.where(is_kept, young + arrived - reaching(reserve_ages), 0)
        left, passed_on, lost = in_proportion(substitutes, stock + arrived, asked, reserve)
        unexpired = unexpired + arrived - reaching(lives)
        issued, stock = stock + arrived - left, jnp.minimum(left, unexpired)
        # Compiled to one multiply-add, the difference of two equal products can be -1e-16.
        substituted = jnp.where(passed_on == lost, 0.0, passed_on - lost)
        counts = StepCounts(arrived, issued, stock, left - stock, substituted, lost)
        return Inventory(stock, unexpired, ring, now + 1, young), counts

    return jax.lax.scan(step, inventory, (demand, supply))
