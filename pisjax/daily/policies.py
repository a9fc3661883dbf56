"""Ordering policies: base stock, weighted stock and a neural network. Each includes the last."""

from typing import Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PRNGKeyArray

from pisjax.daily.bank import Bank, Days, Morning, check_fit
from pisjax.daily.replay import total_of

Level = Float[Array, "types"] | Float[Array, "7 types"]

_HIDDEN = 32
_GAIN = 4.0  # of the hidden layer's first weights: the best orders bend within a unit or two
_UNIT = 0.3  # of a day's standard deviation


class BaseStock(eqx.Module):
    """Order up to a level, counting all that is in stock and on order.

    Args:
        level: For each type, or for each weekday and type.
    """

    level: Level = eqx.field(converter=lambda x: jnp.asarray(x) * 1.0)

    @classmethod
    def initial(cls, bank: Bank, days: Days) -> Self:
        """A first guess: the demand until the next delivery, and one standard deviation more.

        Args:
            bank: The shelves.
            days: Their demand sets the level, which is by weekday if they have weekdays.
        """
        check_fit(bank, days)
        demand = _pooled(days, days.demand)
        orders_a_day: Array | float = 1.0
        if days.can_order is not None:
            orders_a_day = jnp.maximum(jnp.mean(days.can_order, dtype=demand.dtype), 0.02)
        span = bank.lead_time + 1 / orders_a_day
        level = span * demand.mean(0) + jnp.sqrt(span * demand.var(0))
        return cls(level if days.weekday is None else jnp.tile(level, (7, 1)))

    def __call__(self, morning: Morning) -> Float[Array, " types"]:
        """The order of each type, before it is clipped at 0 and rounded."""
        level = _today(self.level, morning)
        return level - total_of(morning.stock, 1) - total_of(morning.on_order, 1)


class WeightedStock(eqx.Module):
    """Order a level, less each unit in stock or on order at its weight.

    Weights of 1 are base stock, and weights of 0 a standing order.

    Args:
        level: For each type, or for each weekday and type.
        stock_weight: The weight of a unit with 1, 2, … days left.
        order_weight: The weight of a unit that arrives today, tomorrow and so on.
    """

    level: Level
    stock_weight: Float[Array, "types life"]
    order_weight: Float[Array, "types lead_time"]

    @classmethod
    def initial(cls, bank: Bank, days: Days) -> Self:
        """The first guess of `BaseStock`, with weights of 1.

        Args:
            bank: The shelves.
            days: Their demand sets the level, which is by weekday if they have weekdays.
        """
        level = BaseStock.initial(bank, days).level
        ones = (jnp.ones((len(bank.types), n), level.dtype) for n in (bank.life, bank.lead_time))
        return cls(level, *ones)

    def __call__(self, morning: Morning) -> Float[Array, " types"]:
        """The order of each type, before it is clipped at 0 and rounded."""
        in_stock = total_of(self.stock_weight * morning.stock, 1)
        missing = _today(self.level, morning) - in_stock
        return missing - total_of(self.order_weight * morning.on_order, 1)


class NeuralPolicy(eqx.Module):
    """`WeightedStock`, plus a hidden layer that sees all types, the weekday and the features.

    Args:
        weighted: The `WeightedStock` whose order the layers correct.
        hidden, output: The two layers.
        mean, deviation: Of each type's daily demand, and then of each feature. They set the scales
            of the inputs and the output, and are not trained.
    """

    weighted: WeightedStock
    hidden: eqx.nn.Linear
    output: eqx.nn.Linear
    mean: Float[Array, " types+features"]
    deviation: Float[Array, " types+features"]

    @classmethod
    def initial(cls, bank: Bank, days: Days, *, key: PRNGKeyArray) -> Self:
        """A policy that orders as `WeightedStock.initial` does, since its output starts at 0.

        Args:
            bank: The shelves.
            days: Their demand sets the level, and with their features the scales of the inputs.
            key: For the weights of the hidden layer.
        """
        weighted, types = WeightedStock.initial(bank, days), len(bank.types)
        seen = jnp.hstack(
            [_pooled(days, x) for x in (days.demand, *jax.tree.leaves(days.features))]
        )
        inputs = 2 * types * (bank.life + bank.lead_time) + seen.shape[1] - types
        if days.weekday is not None:
            inputs += 7
        hidden = eqx.nn.Linear(inputs, _HIDDEN, dtype=seen.dtype, key=key)
        output = eqx.nn.Linear(_HIDDEN, types, use_bias=False, dtype=seen.dtype, key=key)
        hidden = jax.tree.map(lambda x: _GAIN * x, hidden)
        return cls(
            weighted, hidden, jax.tree.map(jnp.zeros_like, output), seen.mean(0), seen.std(0)
        )

    def __call__(self, morning: Morning) -> Float[Array, " types"]:
        """The order of each type, before it is clipped at 0 and rounded."""
        mean, deviation = jax.lax.stop_gradient((self.mean, self.deviation))
        units = jnp.concatenate([morning.stock, morning.on_order], 1)
        types, day = len(units), mean[: len(units), None] + 0.1
        # The best order often turns on whether there is any unit at all that is so old.
        as_old = units @ np.triu(np.ones((units.shape[1],) * 2, units.dtype))
        seen = [units / day - 1, 2 * jnp.exp(-as_old / jnp.maximum(day / 4, 1)) - 1]
        if self.weighted.level.ndim > 1:
            seen.append(jnp.arange(7) == morning.weekday)
        features = [x.ravel().astype(units.dtype) for x in jax.tree.leaves(morning.features)]
        if features:
            spread = jnp.where(deviation > 0, deviation, 1)[types:]
            seen.append((jnp.concatenate(features) - mean[types:]) / spread)
        inputs = jnp.concatenate([x.ravel().astype(units.dtype) for x in seen])
        hidden = jnp.tanh(self.hidden(inputs))
        return self.weighted(morning) + _UNIT * (deviation[:types] + 0.1) * self.output(hidden)


def _pooled(days: Days, values: Array | np.ndarray) -> Float[Array, "days_of_all_runs columns"]:
    """A field of the days, with one row for each day of each run."""
    count = np.prod(days.demand.shape[:-1])
    return jnp.asarray(values, jnp.result_type(days.demand)).reshape(count, -1)


def _today(level: Level, morning: Morning) -> Float[Array, " types"]:
    return level[morning.weekday] if level.ndim > 1 else level
