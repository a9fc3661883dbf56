"""Shelf A as a fluid in the environment that a method makes of shelf B, with A's life as 1."""

from typing import NamedTuple

from jaxtyping import Array, Float

from pisjax.fluid.blocks import Blocks, Conserved, modulated
from pisjax.model import Environment, System
from pisjax.numerics.stack import SMALL, Stack, block


class ShelfA(NamedTuple):
    """The arguments of `solve_boundaries`. The columns are the mass, and its part with B empty."""

    blocks: Blocks
    conserved: Conserved
    columns: Stack
    drift: Float[Array, "*batch"]


def shelf_a(system: System, environment: Environment) -> ShelfA:
    """For one system and its environment, or a batch of them along the first axis."""
    life = system.shelf_life
    supply, own, rerouted = system.supply_a * life, system.demand_a * life, system.demand_b * life
    batch_last = life.ndim > 0 and environment.mass.shape[-1] <= SMALL
    scaled = Environment(
        environment.generator * life[..., None, None],
        environment.stationary,
        environment.mass,
        environment.empty,
    )
    demand = own[..., None] + rerouted[..., None] * environment.empty
    blocks, conserved = modulated(scaled, supply, demand, batch_last)
    b_empty = conserved.mass * Stack.of(environment.empty[..., None], batch_last)
    drift = supply - own - rerouted * (conserved.stationary @ b_empty).entry()
    return ShelfA(blocks, conserved, block([[conserved.mass, b_empty]]), drift)
