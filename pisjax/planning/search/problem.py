"""One planning problem in any number of supply rates x.

    minimise f(x)   subject to   cᵢ(x) = log(measureᵢ(x)/targetᵢ) <= 0,   lower <= x <= upper.

A shelf's behaviour turns on its *drift*, by which its supply exceeds all the demand that reaches
it. Near balance it changes on the scale of one unit a life, times the variance/mean of the streams,
however large the rates. Farther out it changes in proportion to the drift. Steps are therefore
measured in a *frame*, a basis whose axes each move one drift alone, by its own scale. In that frame
every problem has slopes and curvatures of about the same size.

Where reserve ages are chosen too, they follow the supply rates in x, as shares of their shelves'
lives. They cost nothing, lie between 0 and 1, and have an axis each.
"""

import abc
import dataclasses
from typing import ClassVar, NamedTuple, Self

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax.scipy.linalg import block_diag
from jaxtyping import Array, Bool, Float

from pisjax._support.arrays import EitherArray
from pisjax.model.by_type import shelves_of
from pisjax.model.goals import Uncertainty
from pisjax.model.network import Network, NetworkPerformance
from pisjax.model.resolved import Prices
from pisjax.model.system import Performance, System
from pisjax.solver.accuracy import rounding
from pisjax.solver.methods.base import Method

Scalar = Float[Array, ""]
Flag = Bool[Array, ""]
Rates = Float[Array, " types"]
Frame = Float[Array, "types types"]
PerTarget = Float[Array, " targets"]
Terms = Float[Array, " 1+targets"]
"""f, and then each cᵢ."""

# Added to measure/target, so that a measure that underflows has a flat, finite logarithm.
_FLOOR = 1e-12
_AGE_STEPS = 5  # near its ends, a reserve age has a scale of no more than a life over this


class Hedge(NamedTuple):
    """The pessimistic demand rates at which the hedged targets are met.

    A target is *hedged* if it must hold at a confidence, under uncertain demand. Its two demand
    rates are then off from the stated ones by `reach × heading × harm` standard errors.
    """

    reach: Float[Array, " hedged"]
    """The length of that shift."""
    heading: Float[Array, "2"]
    """Its direction, a unit vector, which all targets share."""
    harm: Float[Array, "hedged 2"]
    """For each demand rate, 1 if more of it harms the target and -1 if less does."""


class Problem(eqx.Module):
    """One planning problem, in a fixed layout, so that all problems share a compilation.

    Attributes:
        system: Its supply rates are ignored.
        limits: In the order of `targets_for`, and infinite where there is no target.
        rough: A cheaper method for the early steps, if there is one.
        hedged: The measures whose targets must hold at a confidence.
        reserves: The shelves whose reserve ages are chosen.
        unreserved: If there are any, the best supply rates with no reserve.
        near: An x to start from in place of the guesses, unless it is NaN.
    """

    system: System | Network
    prices: Prices
    limits: PerTarget
    lower: Rates
    upper: Rates
    method: Method
    rough: Method | None
    uncertainty: Uncertainty | None
    hedge: Hedge
    hedged: tuple[str, ...] = eqx.field(static=True)
    reserves: tuple[int, ...] = eqx.field(static=True, default=())
    unreserved: Rates | None = None
    near: Rates | None = None

    guesses: ClassVar[int]
    """The number of points that the search starts from, besides `unreserved`."""

    @property
    def starts(self) -> int:
        """The number of all points that the search starts from."""
        return self.guesses + (1 if self.reserves else 0)

    @property
    @abc.abstractmethod
    def is_planar(self) -> bool:
        """Whether x always has two entries, so that a step's subproblem is on a polygon."""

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
        """f and the cᵢ at these rates, and the performance as a vector.

        Args:
            rates: The supply rates x.
            roughly: Whether to use the rough method, if there is one.
            forward: How many forward-mode derivatives the caller takes, for `pointwise`.
        """

    @abc.abstractmethod
    def supply_frame(self, supply: Rates) -> Frame:
        """The changes in the supply rates that move each drift alone by its scale, as columns."""

    def frame(self, rates: Rates) -> Frame:
        """The changes in x that move each drift, and each reserve age, alone by its scale."""
        supply, ages = self.split(rates)
        if not self.reserves:
            return self.supply_frame(supply)
        # A shelf's own loss falls by a factor of e with each 1/δ of age, for its own drift δ.
        drifts = ((supply - self.base_demand) / self.drift_scale)[np.array(self.reserves)]
        scales = jnp.sqrt(1 / (_AGE_STEPS**2 + drifts**2) + (jnp.minimum(ages, 1 - ages) / 2) ** 2)
        # Each axis points away from the nearer end, so that finite differences stay in range.
        inwards = jnp.where(ages > 0.5, -scales, scales)
        return block_diag(self.supply_frame(supply), jnp.diag(inwards))

    def split(self, rates: Float[Array, "... x"]) -> tuple[Array, EitherArray]:
        """The supply rates in x, and the reserve ages as shares of their lives."""
        if not self.reserves:
            return rates, np.zeros((*rates.shape[:-1], 0))
        count = rates.shape[-1] - len(self.reserves)
        return rates[..., :count], rates[..., count:]

    def joined(self, supply: Float[Array, "... types"], age: float = 0.0) -> Array:
        """The x that has these supply rates, and this share of the life for every reserve age."""
        if not self.reserves:
            return supply
        return jnp.concatenate(
            [supply, jnp.full((*supply.shape[:-1], len(self.reserves)), age)], -1
        )

    def reserve_ages(self, rates: Rates) -> Rates:
        """Each shelf's reserve age at x, in the system's unit of time."""
        lives = jnp.asarray(shelves_of(self.system).life)
        return lives * jnp.zeros_like(lives).at[np.array(self.reserves)].set(self.split(rates)[1])

    @property
    def life(self) -> Scalar:
        """The longest shelf life."""
        return shelves_of(self.system).life.max()

    def cost(self, rates: Rates, found: Performance | NetworkPerformance) -> Scalar:
        """The cost per unit of time of these rates, whose performance is `found`."""
        return self.prices.total((self.prices.supply * rates).sum(), found)

    def with_hedge(self, hedge: Hedge) -> Self:
        """The same problem, with its hedged targets met at other demand rates."""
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
    """The constraint cᵢ = log(measure/limit), which is positive where a target is missed."""
    return jnp.log(measure / limit + _FLOOR)
