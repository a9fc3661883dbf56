"""One planning problem in the two supply rates x.

    minimise f(x)   subject to   cᵢ(x) = log(measureᵢ(x)/targetᵢ) <= 0,   lower <= x <= upper.

A shelf's behaviour turns on its *drift*, by which its supply exceeds its demand:

    v = supply_b - demand_b,        w = supply_a - demand_a - rerouted.

Near balance it changes on the scale of one unit a life, times the variance/mean of the streams,
however large the rates. Farther out it changes in proportion to the drift. Steps are therefore
measured in a *frame*, a basis whose two axes move w and v alone, each by its own scale. In that
frame every problem has slopes and curvatures of about the same size.
"""

import dataclasses
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from pisjax.fields import TARGETS
from pisjax.model import Performance, System, dispersions, unchecked
from pisjax.planning.goals import Costs, Uncertainty, total_cost
from pisjax.solver.accuracy import rounding
from pisjax.solver.methods.base import Method
from pisjax.solver.performance import shelf_b
from pisjax.solver.solve import solve_traced

Scalar = Float[Array, ""]
Rates = Float[Array, "2"]
PerTarget = Float[Array, " targets"]
"""In the order of `MEASURES`."""
Terms = Float[Array, " 1+targets"]
"""f, and then each cᵢ."""

MEASURES = tuple(target.keyword for target in TARGETS)

# Added to measure/target, so that a measure that underflows has a flat, finite logarithm.
_FLOOR = 1e-12


class Hedge(NamedTuple):
    """Each hedged target is met at demand rates that are off by `reach × heading × harm` errors."""

    reach: Float[Array, " hedged"]
    heading: Float[Array, "2"]
    harm: Float[Array, "hedged 2"]
    """For each demand rate, 1 if more of it harms the target and -1 if less does."""


class Problem(eqx.Module):
    """Scalar fields in one fixed layout, so that all problems share a compilation.

    Attributes:
        system: Its supply rates are ignored.
        limits: Infinite where there is no target.
        rough: A cheaper method for the early steps, if there is one.
        hedged: The measures whose targets must hold at a confidence.
    """

    system: System
    costs: Costs
    limits: PerTarget
    lower: Rates
    upper: Rates
    method: Method
    rough: Method | None
    uncertainty: Uncertainty | None
    hedge: Hedge
    hedged: tuple[str, ...] = eqx.field(static=True)

    def hedging(self, hedge: Hedge) -> "Problem":
        return dataclasses.replace(self, hedge=hedge)

    def of_hedged(self, values: PerTarget) -> Float[Array, " hedged"]:
        return jnp.stack([values[MEASURES.index(name)] for name in self.hedged])

    @property
    def errors(self) -> Rates:
        """The standard errors of the two demand rates."""
        if self.uncertainty is None:
            return jnp.zeros(2)
        return jnp.stack([self.uncertainty.demand_a_stderr, self.uncertainty.demand_b_stderr])

    @property
    def uncertain(self) -> Bool[Array, ""]:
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

    def free(self, rates: Rates, gradient: Rates) -> Bool[Array, "2"]:
        """Which rates the bounds allow to move downhill."""
        return rates != jnp.where(gradient > 0, self.lower, self.upper)

    @property
    def base_demand(self) -> Rates:
        """The demand rates that drifts are measured from."""
        return self.demands[1 if self.hedged else 0]

    @property
    def drift_scale(self) -> Rates:
        """The drift within which each shelf counts as balanced."""
        lives = jnp.stack([self.system.shelf_life, self.system.life_b])
        return jnp.stack(dispersions(self.system)) / lives

    @property
    def noise(self) -> Scalar:
        """The solver's relative rounding error."""
        life = jnp.maximum(self.system.shelf_life, self.system.life_b)
        return rounding(self.base_demand.sum() * life)

    @property
    def margin(self) -> Scalar:
        """How far inside its targets a plan aims, so that rounding cannot carry it outside."""
        return 1e-10 + 10 * self.noise

    def solve(
        self,
        rates: Float[Array, "... 2"],
        demands: Float[Array, "... 2"],
        roughly: bool = False,
        forward: int = 0,
    ) -> Performance:
        """The performance at these rates. `forward` is as for `pointwise`."""
        system = unchecked(
            self.system,
            supply_a=rates[..., 0],
            supply_b=rates[..., 1],
            demand_a=demands[..., 0],
            demand_b=demands[..., 1],
        )
        return solve_traced(system, (roughly and self.rough) or self.method, forward)

    def terms(
        self, rates: Rates, roughly: bool = False, forward: int = 0
    ) -> tuple[Terms, Float[Array, " fields"]]:
        """f and the cᵢ, and the performance at the stated demand."""
        scenarios = self.solve(rates, self.demands, roughly, forward)
        stated = jax.tree.map(lambda x: x[0], scenarios)
        rows = {name: row for row, name in enumerate(self.hedged, 1)}
        measures = jnp.stack([getattr(scenarios, name)[rows.get(name, 0)] for name in MEASURES])
        cost = total_cost(self.costs, rates[0], rates[1], stated)
        terms = jnp.concatenate([cost[None], log_excess(measures, self.limits)])
        return terms, jnp.stack(jax.tree.leaves(stated))

    def rerouted(self, supply_b: Array) -> Array:
        system = unchecked(self.system, supply_b=supply_b, demand_b=self.base_demand[1])
        return shelf_b(jax.tree.map(lambda x: jnp.broadcast_to(x, supply_b.shape), system)).unmet

    def frame(self, rates: Rates) -> Float[Array, "2 2"]:
        """The changes in x that move w alone and v alone by one scale, as columns."""
        nudge = 1e-4 * (self.drift_scale[1] + jnp.abs(rates[1] - self.base_demand[1]))
        rerouted, nudged = self.rerouted(rates[1] + nudge * jnp.arange(2.0))
        relief = (nudged - rerouted) / nudge
        surplus = rates - self.base_demand - jnp.array([1.0, 0.0]) * rerouted
        scale_a, scale_b = jnp.sqrt(self.drift_scale**2 + (surplus / 2) ** 2)
        return jnp.array([[scale_a, relief * scale_b], [0.0, scale_b]])


def log_excess(measure: Array, limit: Array) -> Array:
    """Positive where a measure misses its target."""
    return jnp.log(measure / limit + _FLOOR)
