"""The exponential approximation."""

import jax.numpy as jnp

from pisjax.model.system import Environment, System
from pisjax.solver.methods.base import Method, checked_sizes, markov_environment
from pisjax.solver.numerics.special import bernoulli


class EA(Method):
    """B's ON period is exponential, with the right mean. Two states."""

    def environment(self, system: System) -> Environment:
        system = checked_sizes(system, self)
        supply, life = system.supply_b, system.life_b
        runs_out = bernoulli((supply - system.demand_b) * life) / life
        return markov_environment(
            jnp.array([[0.0, runs_out], [supply, 0.0]]), jnp.array([supply, runs_out])
        )
