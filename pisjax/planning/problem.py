"""One planning problem, and its quadratic model about a pair of supply rates x.

    minimise f(x)   subject to   cᵢ(x) = log(measureᵢ(x)/targetᵢ) <= 0,   lower <= x <= upper.

A shelf's behaviour turns on its *drift*, the units by which supply exceeds demand in one life:

    v = (supply_b - demand_b) × life_b,        w = (supply_a - demand_a - rerouted) × life.

It changes within a unit or two of balance, however large the rates, and farther out in proportion
to the drift. Steps are therefore measured in a *frame* whose two axes move w and v alone, each by
its own scale. In that frame every problem has slopes and curvatures of about the same size.
"""

import dataclasses
from typing import NamedTuple, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from pisjax.analysis.solve import solve
from pisjax.methods.base import Method
from pisjax.model import Performance, System, unchecked
from pisjax.planning.goals import TARGETS, Costs, Uncertainty
from pisjax.shelf.poisson import averages

Scalar = Float[Array, ""]
Rates = Float[Array, "2"]
PerTarget = Float[Array, "5"]
Tree = TypeVar("Tree")

# Added to measure/target, so that a measure that underflows has a flat, finite logarithm.
_FLOOR = 1e-12


class Problem(eqx.Module):
    """Scalar fields in one fixed layout, so that all problems share a compilation.

    Attributes:
        system: Its supply rates are ignored.
        limits: In the order of `TARGETS`, and infinite where there is no target.
        hedged: The positions of the targets that must hold at a confidence. Each is judged at
            demand rates of its own, which are `reach × heading` standard errors to the bad.
    """

    system: System
    costs: Costs
    limits: PerTarget
    lower: Rates
    upper: Rates
    method: Method
    uncertainty: Uncertainty | None
    reach: Float[Array, " hedged"]
    heading: Float[Array, "2"]
    hedged: tuple[int, ...] = eqx.field(static=True)

    def reaching(self, reach: Array, heading: Array) -> "Problem":
        return dataclasses.replace(self, reach=reach, heading=heading)

    @property
    def adverse(self) -> Float[Array, "hedged 2"]:
        """One standard error of each demand rate, in the direction that harms each target."""
        if self.uncertainty is None:
            return jnp.zeros((0, 2))
        errors = jnp.stack([self.uncertainty.demand_a_stderr, self.uncertainty.demand_b_stderr])
        return jnp.stack([errors if "loss" in TARGETS[i] else -errors for i in self.hedged])

    @property
    def uncertain(self) -> Bool[Array, ""]:
        return (self.adverse != 0).any()

    def shifted(self, errors: Float[Array, "... 2"]) -> Float[Array, "... 2"]:
        """The demand rates plus `errors`, or 0 if that is less."""
        stated = jnp.stack([self.system.demand_a, self.system.demand_b])
        demands = jnp.broadcast_to(stated, errors.shape) + errors
        return jnp.where(demands < 0, 0.0, demands)

    @property
    def demands(self) -> Float[Array, "scenarios 2"]:
        """The demand rates that cost is counted at, and then those of each hedged target."""
        errors = self.adverse * self.reach[:, None] * self.heading[None]
        return self.shifted(jnp.concatenate([jnp.zeros((1, 2)), errors]))

    def free(self, rates: Rates, gradient: Rates) -> Bool[Array, "2"]:
        """Which rates the bounds allow to move downhill."""
        return rates != jnp.where(gradient > 0, self.lower, self.upper)

    @property
    def focus(self) -> Rates:
        """The demand rates that drifts are measured from."""
        return self.demands[1 if self.hedged else 0]

    @property
    def noise(self) -> Scalar:
        """The solver's relative rounding error, which grows as the square of rate × life."""
        life = jnp.maximum(self.system.shelf_life, self.system.life_b)
        return 1e-12 + 1e-17 * (self.focus.sum() * life) ** 2

    @property
    def margin(self) -> Scalar:
        """How far inside its targets a plan aims, so that rounding cannot carry it outside."""
        return 1e-10 + 10 * self.noise

    def solve(self, rates: Float[Array, "... 2"], demands: Float[Array, "... 2"]) -> Performance:
        system = unchecked(
            self.system,
            supply_a=rates[..., 0],
            supply_b=rates[..., 1],
            demand_a=demands[..., 0],
            demand_b=demands[..., 1],
        )
        return solve(system, self.method)

    def scenarios(self, rates: Rates) -> Performance:
        """The performance at each of `demands`."""
        return self.solve(rates, self.demands)

    def terms(self, rates: Rates, scenarios: Performance) -> Float[Array, "6"]:
        """f, and then each cᵢ."""
        stated = jax.tree.map(lambda x: x[0], scenarios)
        rows = [self.hedged.index(i) + 1 if i in self.hedged else 0 for i in range(len(TARGETS))]
        measures = [getattr(scenarios, name)[row] for name, row in zip(TARGETS, rows, strict=True)]
        cost = total_cost(self.costs, rates[0], rates[1], stated)
        return jnp.concatenate([cost[None], log_excess(jnp.stack(measures), self.limits)])

    def rerouted(self, supply_b: Array) -> Array:
        return self.focus[1] * averages(supply_b, self.focus[1], self.system.life_b).empty

    def frame(self, rates: Rates) -> Float[Array, "2 2"]:
        """The changes in x that move w alone and v alone by one scale, as columns."""
        nudge = 1e-4 * (1 / self.system.life_b + jnp.abs(rates[1] - self.focus[1]))
        rerouted, nudged = self.rerouted(rates[1] + nudge * jnp.arange(2.0))
        relief = (nudged - rerouted) / nudge
        surplus = rates - self.focus - jnp.array([1.0, 0.0]) * rerouted
        lives = jnp.stack([self.system.shelf_life, self.system.life_b])
        scale_a, scale_b = jnp.sqrt(1 / lives**2 + (surplus / 2) ** 2)
        return jnp.array([[scale_a, relief * scale_b], [0.0, scale_b]])


def total_cost(costs: Costs, supply_a: Array, supply_b: Array, performance: Performance) -> Array:
    """The cost per unit of time."""
    return (
        costs.supply_a * supply_a
        + costs.supply_b * supply_b
        + costs.holding * (performance.stock_a + performance.stock_b)
        + costs.outdated * (performance.outdated_a + performance.outdated_b)
        + costs.lost * performance.lost
        + costs.substituted * performance.substituted
    )


def log_excess(measure: Array, limit: Array) -> Array:
    """Positive where a measure misses its target."""
    return jnp.log(measure / limit + _FLOOR)


def select(condition: Bool[Array, ""], chosen: Tree, otherwise: Tree) -> Tree:
    return jax.tree.map(lambda a, b: jnp.where(condition, a, b), chosen, otherwise)


class Model(NamedTuple):
    """f and the cᵢ to second order in p, at the rates `rates + frame @ p`."""

    rates: Rates
    frame: Float[Array, "2 2"]
    values: Float[Array, "6"]
    slopes: Float[Array, "6 2"]
    curvatures: Float[Array, "6 2 2"]
    performance: Float[Array, " fields"]

    def gradient(self, weights: Float[Array, "6"]) -> Rates:
        """The derivative of `weights @ values` in the two supply rates."""
        along_w, along_v = (weights[:, None] * self.slopes).sum(0)
        in_a = along_w / self.frame[0, 0]
        return jnp.stack([in_a, (along_v - self.frame[0, 1] * in_a) / self.frame[1, 1]])


def expand(problem: Problem, rates: Rates) -> Model:
    """The model at `rates`.

    The slopes, which decide where the search ends, are the solver's own derivatives. The
    curvatures only decide how soon. They come from three more values, which ride in the same
    batch, where second derivatives would take longer to compile than all the rest.
    """
    frame = problem.frame(rates)
    h = 2 * jnp.cbrt(problem.noise)
    # The second probe is sheared by k where it would otherwise make supply_a negative.
    k = jnp.maximum(-(rates[0] / h + frame[0, 1]) / frame[0, 0], 0.0)
    along_w, along_v = h * jnp.array([0.0, 1.0, k, 1 + k]), h * jnp.array([0.0, 0.0, 1.0, 1.0])
    probes = rates[None] + along_w[:, None] * frame.T[:1] + along_v[:, None] * frame.T[1:]
    probes = jnp.maximum(probes, 0.0)
    solved = jax.vmap(problem.scenarios)(probes)
    values = jax.vmap(problem.terms)(probes, solved)
    here = jax.tree.map(lambda x: x[0], solved)

    def slope(direction: Rates) -> Array:
        change = jax.jvp(problem.scenarios, (rates,), (direction,))[1]
        return jax.jvp(problem.terms, (rates, here), (direction, change))[1]

    slopes = jax.vmap(slope, in_axes=1, out_axes=1)(frame)
    linear = along_w[:, None] * slopes.T[:1] + along_v[:, None] * slopes.T[1:]
    _, ww, second, both = 2 * (values - values[:1] - linear) / h**2
    mixed = (both - ww - second) / 2
    wv, vv = mixed - k * ww, second - 2 * k * mixed + k**2 * ww
    curvatures = jnp.stack([ww, wv, wv, vv], axis=-1).reshape(-1, 2, 2)
    # A probe past the solver's limit on the rates has no value.
    curvatures = jnp.where(jnp.isfinite(curvatures), curvatures, 0.0)
    performance = jnp.stack(jax.tree.leaves(here))[:, 0]
    return Model(rates, frame, values[0], slopes, curvatures, performance)
