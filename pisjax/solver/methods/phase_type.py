"""An ON period of the user's own: the chain J of the paper's section 4, for any (γ, T)."""

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import ArrayLike, Float

from pisjax._support.arrays import EitherArray
from pisjax.model.system import Environment, System
from pisjax.solver.fluid import chains
from pisjax.solver.methods.base import Method, checked_sizes, markov_environment
from pisjax.solver.numerics import lapack
from pisjax.solver.numerics.special import bernoulli

_SLOWEST = 1e-7  # per life of A


class PhaseType(Method):
    """B's ON period has the phase-type law P(U > t) = initial · e^(subgenerator t) · 1.

    Results are differentiable in both arrays.

    Args:
        initial: The chance of starting in each phase. It sums to 1.
        subgenerator: The rates between the phases, in the system's unit of time.
        match_mean: Take only the law's shape, and stretch it to the true mean of each system's ON
            period. Without this the law is used as it is, and `lost_b` and `substituted` add up to
            `rerouted`, which is exact, only if its mean is the true one.

    Raises:
        InputError: If the two do not make a phase-type law.
    """

    initial: Float[EitherArray, " n"]
    subgenerator: Float[EitherArray, "n n"]
    match_mean: bool = eqx.field(static=True)

    def __init__(
        self, initial: ArrayLike, subgenerator: ArrayLike, *, match_mean: bool = False
    ) -> None:
        self.initial, self.subgenerator = chains.phase_type(initial, subgenerator)
        self.match_mean = bool(match_mean)

    def environment(self, system: System) -> Environment:
        system = checked_sizes(system, self)
        initial, matrix = map(jnp.asarray, chains.phase_type(self.initial, self.subgenerator))
        supply, life = system.supply_b, system.life_b
        times = lapack.inverse(-matrix.T) @ initial
        share, runs_out, leave = times / times.sum(), 1 / times.sum(), chains.exits(matrix)
        if self.match_mean:
            runs_out = bernoulli((supply - system.demand_b) * life) / life
            stretch = runs_out * times.sum()
            # Phases that almost never end would fall apart into separate chains. Mixing them
            # slowly, towards the share that they have anyway, keeps the mean.
            mixing = jnp.maximum(_SLOWEST / system.shelf_life - runs_out, 0.0)
            matrix, leave = matrix * stretch + mixing * share[None, :], leave * stretch
        from_on = jnp.hstack([matrix * (1 - jnp.eye(len(matrix))), leave[:, None]])
        from_off = jnp.hstack([supply * initial[None, :], jnp.zeros((1, 1))])
        rates = jnp.vstack([from_on, from_off])
        return markov_environment(rates, jnp.append(supply * share, runs_out))
