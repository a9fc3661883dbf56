"""The cost of each run and day: from `Costs`, or from a function of the user's."""

from collections.abc import Callable

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float

from pisjax._support.errors import InputError
from pisjax._support.messages import named
from pisjax._support.tracing import broadcast_to
from pisjax.daily.bank import Bank, ranked_substitutes
from pisjax.daily.days import Days
from pisjax.daily.objective import goals_for, training_prices, typical_price, used_up
from pisjax.daily.replay import Rollout, total_of
from pisjax.model import checks, fields
from pisjax.model.goals import Costs, Targets
from pisjax.model.resolved import Goals, Prices

DailyCost = Float[Array, "*runs days"]
CostFunction = Callable[[Rollout, Days], Float[ArrayLike, "*runs days"]]


class Priced(eqx.Module):
    """`Costs` as a function of a rollout.

    Attributes:
        fee: For a day with an order of any type, or None.
        pays_on_leaving: Whether a unit is paid for as it leaves, and not as it arrives. The long
            run is the same, but the stock of a window's first and last day then does not count.
    """

    prices: Prices
    fee: Float[Array, ""] | None
    pays_on_leaving: bool = eqx.field(static=True)

    def __call__(self, counts: Rollout, days: Days) -> DailyCost:
        dtype, shape = days.demand.dtype, days.demand.shape
        prices = jax.tree.map(lambda x: broadcast_to(x.astype(dtype), shape), self.prices)
        paid_for = used_up(counts) if self.pays_on_leaving else counts.arrived
        cost = total_of(prices.total(prices.supply * paid_for, counts), -1)
        if self.fee is None:
            return cost
        return cost + jnp.where((counts.ordered > 0).any(-1), self.fee.astype(dtype), 0)


def goals_of(bank: Bank, costs: Costs | CostFunction, targets: Targets) -> Goals:
    """The prices and the limits by type. A function has no prices."""
    if callable(costs):
        costs = Costs()
    elif not isinstance(costs, Costs):
        raise TypeError(
            f"costs must be a pisjax.Costs, or a function of a Rollout and its Days, got {costs!r}"
        )
    return goals_for(costs, targets, bank.types, ranked_substitutes(bank))


def true_cost(bank: Bank, costs: Costs | CostFunction) -> CostFunction:
    """The cost of each day as the user states it."""
    goals = goals_of(bank, costs, Targets())
    if callable(costs):
        return costs
    return Priced(goals.prices, _fee_of(costs), pays_on_leaving=False)


def training_cost(costs: Costs | CostFunction, goals: Goals) -> CostFunction:
    """What training descends on. `Costs` are taken at their `training_prices`."""
    if callable(costs):
        return costs
    fee = _fee_of(costs)
    if fee is not None:
        fee = fee / typical_price(goals.prices)
    return Priced(training_prices(goals), fee, pays_on_leaving=True)


def _fee_of(costs: Costs) -> Float[Array, ""] | None:
    if costs.delivery is None:
        return None
    return checks.scalar(fields.FEE.name, checks.floats(fields.FEE.named, costs.delivery))


def daily_costs(cost: CostFunction, counts: Rollout, days: Days) -> DailyCost:
    """`cost(counts, days)`, checked. An axis for the types is added up."""
    found, shape = jnp.asarray(cost(counts, days), days.demand.dtype), days.demand.shape
    if found.shape == shape:
        return total_of(found, -1)
    if found.shape != shape[:-1]:
        raise InputError(
            named("costs") + f" gave the shape {found.shape}, and must give a cost for each run "
            f"and day: {shape[:-1]}"
        )
    return found
