"""The problem for a `Network`.

Its frame needs the demand that reaches each shelf as a cheap function of the supply. For that,
every shelf is taken to pass on the share of demand that a lone shelf with steady demand would.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jax.flatten_util import ravel_pytree
from jaxtyping import Array, Float

from pisjax.fields import BANK_MEASURES
from pisjax.model import unchecked
from pisjax.network import Network, ranked_substitutes
from pisjax.network_performance import MEASURES as RESULTS, NetworkPerformance
from pisjax.numerics import lapack
from pisjax.numerics.special import bernoulli
from pisjax.planning.goals import Costs
from pisjax.planning.search.problem import Frame, Problem, Rates, Scalar, Terms, log_excess
from pisjax.solver.network import solve_network
from pisjax.solver.network_scan import bank_of
from pisjax.substitutes import choices


class NetworkProblem(Problem):
    system: Network

    starts, is_planar = 2, False

    @property
    def results(self) -> int:
        return len(RESULTS) * (1 + len(self.system.types))

    @property
    def life(self) -> Scalar:
        return self.system.shelf_life.max()

    @property
    def unit_costs(self) -> Rates:
        return self.costs.supply

    @property
    def base_demand(self) -> Rates:
        return self.system.demand

    @property
    def drift_scale(self) -> Rates:
        bank = bank_of(self.system)
        return (bank.delivery_size + bank.request_size - 1) / bank.life

    def terms(
        self, rates: Rates, roughly: bool = False, forward: int = 0
    ) -> tuple[Terms, Float[Array, " results"]]:
        found = solve_network(unchecked(self.system, supply=rates), self.method, forward)  # type: ignore[type-var, arg-type]
        measures = jnp.append(
            jnp.stack([getattr(found, x) for x in BANK_MEASURES]), found.by_type.loss
        )
        cost = network_cost(self.costs, rates, found)
        return jnp.append(cost, log_excess(measures, self.limits)), ravel_pytree(found)[0]

    def reaching(self, rates: Rates) -> Rates:
        """Roughly, all the demand that comes to each shelf."""
        count, scale = len(rates), self.drift_scale
        tries, earlier = np.zeros((count, count)), np.zeros((count, count, count))
        for type_, shelves in enumerate(choices(ranked_substitutes(self.system))):
            for place, shelf in enumerate(shelves):
                tries[shelf, type_], earlier[shelf, type_, list(shelves[:place])] = 1, 1

        def further(_: int, reaching: Rates) -> Rates:
            runs_out = bernoulli((rates - reaching) / scale) + 1e-30
            log_empty = jnp.log(runs_out / (runs_out + rates / scale))
            return (jnp.exp(earlier @ log_empty) * tries) @ self.base_demand

        return jax.lax.fori_loop(0, count, further, self.base_demand)

    def frame(self, rates: Rates) -> Frame:
        slopes, reaching = jax.jacfwd(lambda x: (self.reaching(x),) * 2, has_aux=True)(rates)
        scales = jnp.sqrt(self.drift_scale**2 + ((rates - reaching) / 2) ** 2)
        return lapack.inverse(jnp.eye(len(rates)) - slopes) * scales[None]


def network_cost(costs: Costs, rates: Rates, found: NetworkPerformance) -> Scalar:
    """The cost per unit of time."""
    events = (getattr(costs, x) * getattr(found, x) for x in ("outdated", "lost", "substituted"))
    return costs.supply @ rates + costs.holding * found.stock + sum(events)
