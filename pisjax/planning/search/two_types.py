"""The planning problem of a `System`, which has the two types A and B.

Its two drifts are v = supply_b - demand_b and w = supply_a - demand_a - rerouted. Under uncertain
demand, each target is met at demand rates of its own.
"""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from pisjax.model.by_type import name_of_type
from pisjax.model.fields import RESULTS
from pisjax.model.resolved import targets_for
from pisjax.model.system import Performance, System, dispersions, replace_unchecked
from pisjax.planning.search.problem import PerTarget, Problem, Rates, Terms, log_excess
from pisjax.solver.performance import shelf_b
from pisjax.solver.solve import solve_traced

MEASURES = tuple(name_of_type(None, *limit) for limit in targets_for(2))
"""The names of the results that a two-type system's targets limit, in the order of its limits."""


class SystemProblem(Problem):
    """A problem in the two rates (supply_a, supply_b), and perhaps A's reserve age."""

    system: System

    guesses = 6

    @property
    def is_planar(self) -> bool:
        return not self.reserves

    @property
    def results(self) -> int:
        return len(RESULTS)

    def of_hedged(self, values: PerTarget) -> Float[Array, " hedged"]:
        """The entries of `values` that belong to the hedged targets."""
        return jnp.stack([values[MEASURES.index(name)] for name in self.hedged])

    @property
    def errors(self) -> Rates:
        """The standard errors of the two demand rates."""
        if self.uncertainty is None:
            return jnp.zeros(2)
        return jnp.stack([self.uncertainty.demand_a_stderr, self.uncertainty.demand_b_stderr])

    @property
    def uncertain(self) -> Bool[Array, ""]:
        """Whether either demand rate has a standard error."""
        return (self.errors != 0).any()

    def shifted(self, errors: Float[Array, "... 2"]) -> Float[Array, "... 2"]:
        """The demand rates when they are off by so many standard errors, or 0 if that is less."""
        stated = jnp.stack([self.system.demand_a, self.system.demand_b])
        stated, scale = (jnp.broadcast_to(x, errors.shape) for x in (stated, self.errors))
        demands = stated + scale * errors
        return jnp.where(demands < 0, 0.0, demands)

    @property
    def demands(self) -> Float[Array, "scenarios 2"]:
        """The demand rates that cost is counted at, and then those of each hedged target."""
        reach, heading, harm = self.hedge
        return self.shifted(jnp.concatenate([jnp.zeros((1, 2)), harm * jnp.outer(reach, heading)]))

    @property
    def base_demand(self) -> Rates:
        return self.demands[1 if self.hedged else 0]

    @property
    def drift_scale(self) -> Rates:
        lives = jnp.stack([self.system.shelf_life, self.system.life_b])
        return jnp.stack(dispersions(self.system)) / lives

    def solve(
        self,
        rates: Rates,
        demands: Float[Array, "... 2"],
        roughly: bool = False,
        forward: int = 0,
    ) -> Performance:
        """The performance at x and these demand rates. The rest is as for `Problem.terms`."""
        system = replace_unchecked(
            self.system,
            supply_a=rates[..., 0],
            supply_b=rates[..., 1],
            demand_a=demands[..., 0],
            demand_b=demands[..., 1],
        )
        if self.reserves:
            system = replace_unchecked(system, reserve_age=self.reserve_ages(rates)[0])
        method = self.rough if roughly and self.rough is not None else self.method
        return solve_traced(system, method, forward)

    def terms(
        self, rates: Rates, roughly: bool = False, forward: int = 0
    ) -> tuple[Terms, Float[Array, " results"]]:
        """f and the cᵢ, and the performance at the stated demand."""
        scenarios = self.solve(rates, self.demands, roughly, forward)
        stated = jax.tree.map(lambda x: x[0], scenarios)
        rows = {name: row for row, name in enumerate(self.hedged, 1)}
        measures = jnp.stack([getattr(scenarios, name)[rows.get(name, 0)] for name in MEASURES])
        cost = self.cost(rates, stated)
        terms = jnp.concatenate([cost[None], log_excess(measures, self.limits)])
        return terms, jnp.stack(jax.tree.leaves(stated))

    def rerouted(self, supply_b: Float[Array, " points"]) -> Float[Array, " points"]:
        """The rate of B's demand that turns to A, at each of these supplies of B."""
        system = replace_unchecked(self.system, supply_b=supply_b, demand_b=self.base_demand[1])
        return shelf_b(jax.tree.map(lambda x: jnp.broadcast_to(x, supply_b.shape), system)).unmet

    def supply_frame(self, supply: Rates) -> Float[Array, "2 2"]:
        """The changes in the supply that move w alone and v alone by one scale, as columns."""
        nudge = 1e-4 * (self.drift_scale[1] + jnp.abs(supply[1] - self.base_demand[1]))
        rerouted, nudged = self.rerouted(supply[1] + nudge * jnp.arange(2.0))
        relief = (nudged - rerouted) / nudge
        surplus = supply - self.base_demand - jnp.array([1.0, 0.0]) * rerouted
        scale_a, scale_b = jnp.sqrt(self.drift_scale**2 + (surplus / 2) ** 2)
        return jnp.array([[scale_a, relief * scale_b], [0.0, scale_b]])
