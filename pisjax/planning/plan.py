"""The result of `optimize`."""

import enum

import jax
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from pisjax import checks
from pisjax.model import Performance, Record, System
from pisjax.planning.goals import TARGETS

Real = Float[Array, "..."]


class Status(enum.IntEnum):
    """How a search ended. `Plan.status` holds these as integers, which compare equal to them."""

    CONVERGED = 0
    """The plan meets every target, and the conditions for an optimum."""
    INFEASIBLE = 1
    """No supply within the bounds meets the targets. The plan is the one that comes nearest."""
    OUT_OF_STEPS = 2
    """The search stopped early. The plan is the best so far, and may miss a target."""
    INVALID = 3
    """A traced input was not valid. The plan is NaN."""


class Path(Record):
    """The start that led to the plan, and its best point after each step, along the last axis.

    The entries after `Plan.steps` repeat the plan.
    """

    supply_a: Real
    supply_b: Real
    cost: Real
    excess: Real


class Plan(Record):
    """Supply rates, what they achieve, and how far to trust them.

    Attributes:
        system: The system, with the chosen supply rates.
        performance: Its performance.
        cost: Its cost per unit of time.
        status: A `Status`.
        excess: The largest fraction of itself by which a target is exceeded, or 0 if all are met.
            If the plan is infeasible, all targets must be loosened by this much.
        binding: For each target that was set, and for `min_supply_a`, `max_supply_a`,
            `min_supply_b` and `max_supply_b`, whether it holds the plan back. If the plan is
            infeasible, these are the ones that conflict.
        shadow_prices: For the same names, the cost saved per unit by which the limit is loosened.
            It is 0 where the limit does not bind, and NaN unless the plan has converged.
        residual: The error in the first-order conditions, as a fraction of the cost.
        steps: The number of steps from the start that won.
        path: Those steps.
        confidence: For each target, the chance that it holds, if an `Uncertainty` was given.
    """

    system: System
    performance: Performance
    cost: Real
    status: Int[Array, "..."]
    excess: Real
    binding: dict[str, Bool[Array, "..."]]
    shadow_prices: dict[str, Real]
    residual: Real
    steps: Int[Array, "..."]
    path: Path
    confidence: dict[str, Real] | None

    @property
    def converged(self) -> Bool[Array, "..."]:
        """Whether the plan meets every target, and the conditions for an optimum."""
        return self.status == Status.CONVERGED

    def explain(self) -> str:
        """The status in words: what binds, or what conflicts and how near one can get.

        For one concrete plan. Take one from an array of them with `plan.at(index)`.
        """
        if np.ndim(self.status):
            raise ValueError(
                f"explain needs one plan, got shape {np.shape(self.status)}: use plan.at(index)"
            )
        names = [name for name in TARGETS if self.binding.get(name, False)]
        bounds = [name for name, binds in self.binding.items() if binds and name not in TARGETS]
        limits = [f"the {name} target" for name in names] + [self._bound(name) for name in bounds]
        match Status(int(self.status)):
            case Status.CONVERGED if limits:
                return f"Converged. The cost is set by {_listed(limits)}."
            case Status.CONVERGED:
                return "Converged. No target or bound binds."
            case Status.INFEASIBLE:
                if len(limits) > 1:
                    cause = f"{_listed(limits)} conflict"
                else:
                    cause = f"no supply meets {_listed(limits)}"
                reached = [f"{name} {getattr(self.performance, name):.4g}" for name in names]
                where = " at the stated demand" if self.confidence else ""
                return (
                    f"Infeasible: {cause}. The nearest plan has {_listed(reached)}{where}, and "
                    f"needs {'each' if len(names) > 1 else 'the'} target {self._shortfall()}."
                )
            case Status.OUT_OF_STEPS:
                state = (
                    f"needs a target {self._shortfall()}" if self.excess else "may cost too much"
                )
                return f"Out of steps: the search stopped early. The best plan so far {state}."
        return "Invalid: an input is out of range."

    def at(self, index: int | tuple[int, ...]) -> "Plan":
        """One plan of an array of them."""
        return jax.tree.map(lambda x: x[index], self)

    def _bound(self, name: str) -> str:
        kind, _, supply = name.partition("_")
        rate = getattr(self.system, supply)
        return f"{supply} {'≥' if kind == 'min' else '≤'} {rate:.6g}"

    def _shortfall(self) -> str:
        if self.excess < 1:
            return f"{100 * self.excess:.3g}% looser"
        return f"{1 + self.excess:.3g} times as loose"

    def __repr__(self) -> str:
        status = checks.concrete(self.status)
        if status is None or status.ndim or status.dtype.kind != "i":
            return super().__repr__()
        return (
            f"Plan(supply_a={self.system.supply_a:.6g}, supply_b={self.system.supply_b:.6g}, "
            f"cost={self.cost:.6g}, status={Status(int(status)).name})"
        )


def _listed(items: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(items[:-1]), *items[-1:]]))
