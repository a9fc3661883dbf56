"""The Poisson approximation."""

import jax.numpy as jnp

from pisjax.model.system import Environment, System
from pisjax.solver.methods.base import Method, checked_sizes
from pisjax.solver.shelf.poisson import averages


class PA(Method):
    """Rerouted demand is a Poisson stream of the right rate. One state.

    It ignores that rerouted demand comes in bursts, and so understates the loss.
    """

    def environment(self, system: System) -> Environment:
        system = checked_sizes(system, self)
        empty = averages(system.supply_b, system.demand_b, system.life_b).empty
        return Environment(
            generator=jnp.zeros((1, 1)), stationary=jnp.ones(1), mass=jnp.ones(1), empty=empty[None]
        )
