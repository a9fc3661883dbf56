"""The planning problem of a `Network`, which has any number of types.

Its frame needs the demand that reaches each shelf as a cheap function of the supply. For that,
every shelf is taken to pass on the share of demand that a lone shelf with steady demand would.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jax.flatten_util import ravel_pytree
from jaxtyping import Array, Float

from pisjax.model.by_type import shelves_of, value_of
from pisjax.model.network import MEASURES as RESULTS, Network, ranked_substitutes
from pisjax.model.resolved import targets_for
from pisjax.model.substitutes import choices
from pisjax.model.system import replace_unchecked
from pisjax.planning.search.problem import Frame, Problem, Rates, Terms, log_excess
from pisjax.solver.network import solve_network
from pisjax.solver.numerics import lapack
from pisjax.solver.numerics.special import bernoulli


class NetworkProblem(Problem):
    """A problem in one supply rate for each type, and perhaps some reserve ages."""

    system: Network

    guesses = 2

    @property
    def is_planar(self) -> bool:
        return False

    @property
    def results(self) -> int:
        return len(RESULTS) * (1 + len(self.system.types))

    @property
    def base_demand(self) -> Rates:
        return self.system.demand

    @property
    def drift_scale(self) -> Rates:
        bank = shelves_of(self.system)
        return (sum(bank.sizes) - 1) / bank.life

    def terms(
        self, rates: Rates, roughly: bool = False, forward: int = 0
    ) -> tuple[Terms, Float[Array, " results"]]:
        supply, _ = self.split(rates)
        network = replace_unchecked(self.system, supply=supply)
        if self.reserves:
            network = replace_unchecked(network, reserve_age=self.reserve_ages(rates))
        found = solve_network(network, self.method, forward)  # type: ignore[arg-type]
        measures = jnp.stack([value_of(found, *limit) for limit in targets_for(len(supply))])
        cost = self.cost(rates, found)
        return jnp.append(cost, log_excess(measures, self.limits)), ravel_pytree(found)[0]

    def reaching(self, rates: Rates) -> Rates:
        """Roughly, all the demand that comes to each shelf."""
        count, scale = len(rates), self.drift_scale
        tries = np.zeros((count, count))  # [shelf, type]: whether the type may turn to the shelf
        earlier = np.zeros((count, count, count))  # and the shelves that it tries before that one
        for type_, shelves in enumerate(choices(ranked_substitutes(self.system))):
            for place, shelf in enumerate(shelves):
                tries[shelf, type_] = 1
                earlier[shelf, type_, list(shelves[:place])] = 1

        def pass_on(_: int, reaching: Rates) -> Rates:
            runs_out = bernoulli((rates - reaching) / scale) + 1e-30
            log_empty = jnp.log(runs_out / (runs_out + rates / scale))
            return (jnp.exp(earlier @ log_empty) * tries) @ self.base_demand

        return jax.lax.fori_loop(0, count, pass_on, self.base_demand)

    def supply_frame(self, supply: Rates) -> Frame:
        def with_value(rates: Rates) -> tuple[Rates, Rates]:
            reaching = self.reaching(rates)
            return reaching, reaching

        slopes, reaching = jax.jacfwd(with_value, has_aux=True)(supply)
        scales = jnp.sqrt(self.drift_scale**2 + ((supply - reaching) / 2) ** 2)
        return lapack.inverse(jnp.eye(len(supply)) - slopes) * scales[None]
