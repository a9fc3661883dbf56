"""One planning problem in any number of supply rates x.

    minimise f(x)   subject to   cᵢ(x) = log(measureᵢ(x)/targetᵢ) <= 0,   lower <= x <= upper.

A shelf's behaviour turns on its *drift*, by which its supply exceeds all the demand that reaches
it. Near balance it changes on the scale of one unit a life, times the variance/mean of the streams,
however large the rates. Farther out it changes in proportion to the drift. Steps are therefore
measured in a *frame*, a basis whose axes each move one drift alone, by its own scale. In that frame
every problem has slopes and curvatures of about the same size.
"""

import abc
import dataclasses
from typing import Any, ClassVar, NamedTuple, Self

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from pisjax.model.by_type import shelves_of
from pisjax.planning.goals import Uncertainty
from pisjax.planning.resolved import Prices
from pisjax.solver.accuracy import rounding
from pisjax.solver.methods.base import Method

Scalar = Float[Array, ""]
Rates = Float[Array, " types"]
Frame = Float[Array, "types types"]
PerTarget = Float[Array, " targets"]
Terms = Float[Array, " 1+targets"]
"""f, and then each cᵢ."""

# Added to measure/target, so that a measure that underflows has a flat, finite logarithm.
_FLOOR = 1e-12


class Hedge(NamedTuple):
    """Each hedged target is met at demand rates that are off by `reach × heading × harm` errors."""

    reach: Float[Array, " hedged"]
    heading: Float[Array, "2"]
    harm: Float[Array, "hedged 2"]
    """For each demand rate, 1 if more of it harms the target and -1 if less does."""


class Problem(eqx.Module):
    """One point, in one fixed layout, so that all problems share a compilation.

    Attributes:
        system: Its supply rates are ignored.
        limits: In the order of `targets_for`, and infinite where there is no target.
        rough: A cheaper method for the early steps, if there is one.
        hedged: The measures whose targets must hold at a confidence.
    """

    system: Any
    prices: Prices
    limits: PerTarget
    lower: Rates
    upper: Rates
    method: Method
    rough: Method | None
    uncertainty: Uncertainty | None
    hedge: Hedge
    hedged: tuple[str, ...] = eqx.field(static=True)

    starts: ClassVar[int]
    """How many the search makes."""
    is_planar: ClassVar[bool]
    """Whether there are always two rates, so that a step's subproblem is on a polygon."""

    @property
    @abc.abstractmethod
    def results(self) -> int:
        """The length of the performance as a vector."""

    @property
    @abc.abstractmethod
    def base_demand(self) -> Rates:
        """The demand rates that drifts are measured from."""

    @property
    @abc.abstractmethod
    def drift_scale(self) -> Rates:
        """The drift within which each shelf counts as balanced."""

    @abc.abstractmethod
    def terms(
        self, rates: Rates, roughly: bool = False, forward: int = 0
    ) -> tuple[Terms, Float[Array, " results"]]:
        """f and the cᵢ, and the performance. `forward` is as for `pointwise`."""

    @abc.abstractmethod
    def frame(self, rates: Rates) -> Frame:
        """The changes in x that move each drift alone by its scale, as columns."""

    @property
    def life(self) -> Scalar:
        """The longest shelf life."""
        return shelves_of(self.system).life.max()

    def cost(self, rates: Rates, found: Any) -> Scalar:
        """The cost per unit of time of these rates, whose performance is `found`."""
        return self.prices.total((self.prices.supply * rates).sum(), found)

    def hedging(self, hedge: Hedge) -> Self:
        return dataclasses.replace(self, hedge=hedge)

    def free(self, rates: Rates, gradient: Rates) -> Bool[Array, " types"]:
        """Which rates the bounds allow to move downhill."""
        return rates != jnp.where(gradient > 0, self.lower, self.upper)

    @property
    def noise(self) -> Scalar:
        """The solver's relative rounding error."""
        return rounding(self.base_demand.sum() * self.life)

    @property
    def margin(self) -> Scalar:
        """How far inside its targets a plan aims, so that rounding cannot carry it outside."""
        return 1e-10 + 10 * self.noise


def log_excess(measure: Array, limit: Array) -> Array:
    """Positive where a measure misses its target."""
    return jnp.log(measure / limit + _FLOOR)
