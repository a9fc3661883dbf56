"""Ordering policies: base stock, a reorder point, weighted stock and a neural network."""

import dataclasses
from typing import Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, PRNGKeyArray

from pisjax._support.errors import InputError
from pisjax._support.messages import named
from pisjax.daily.bank import Bank, Decision, Morning
from pisjax.daily.days import Days, check_fit
from pisjax.daily.replay import total_of

Level = Float[Array, "types"] | Float[Array, "7 types"]

_HIDDEN = 32
_GAIN = 4.0  # of the hidden layer's first weights: the best orders bend within a unit or two
_UNIT = 0.3  # of a day's standard deviation


def _floats(numbers: ArrayLike) -> Array:
    return jnp.asarray(numbers) * 1.0


class BaseStock(eqx.Module):
    """Order up to a level, counting all that is in stock and on order.

    Args:
        level: For each type, or for each weekday and type.
    """

    level: Level = eqx.field(converter=_floats)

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
        if days.delivered is not None:
            level /= jnp.maximum(_pooled(days, days.delivered).mean(0), 0.1)
        if bank.max_order is not None:  # an order that is always capped has no gradient
            level = jnp.minimum(level, span * orders_a_day * np.array(bank.max_order, level.dtype))
        return cls(level if days.weekday is None else jnp.tile(level, (7, 1)))

    def __call__(self, morning: Morning) -> Float[Array, " types"]:
        """The order of each type, before it is clipped at 0 and rounded."""
        level = _today("level", self.level, morning)
        return level - total_of(morning.stock, 1) - total_of(morning.on_order, 1)


class ReorderPoint(eqx.Module):
    """Below a point, order up to a level, counting all that is in stock and on order.

    This is the (s, S) policy. Each type decides for itself.

    Args:
        point, level: For each type, or for each weekday and type.
    """

    point: Level = eqx.field(converter=_floats)
    level: Level = eqx.field(converter=_floats)

    @classmethod
    def initial(cls, bank: Bank, days: Days) -> Self:
        """A first guess: half a day's demand under and over that of `BaseStock`.

        Args:
            bank: The shelves.
            days: Their demand sets both numbers, which are by weekday if they have weekdays.
        """
        level = BaseStock.initial(bank, days).level
        half_a_day = jnp.broadcast_to(_pooled(days, days.demand).mean(0) / 2, level.shape)
        return cls(jnp.maximum(level - half_a_day, level / 2), level + half_a_day)

    def __call__(self, morning: Morning) -> Decision:
        """The order of each type, and log-odds that are over 0 below its point."""
        position = total_of(morning.stock, 1) + total_of(morning.on_order, 1)
        level, point = _today("level", self.level, morning), _today("point", self.point, morning)
        return Decision(level - position, (point - position) / _few_units(level))


class WeightedStock(eqx.Module):
    """Order a level, less each unit in stock or on order at its weight.

    Weights of 1 are base stock, and weights of 0 a standing order.

    Args:
        level: For each type, or for each weekday and type.
        stock_weight: The weight of a unit with 1, 2, … days left.
        order_weight: The weight of a unit that arrives today, tomorrow and so on.
    """

    level: Level = eqx.field(converter=_floats)
    stock_weight: Float[Array, "types life"] = eqx.field(converter=_floats)
    order_weight: Float[Array, "types lead_time"] = eqx.field(converter=_floats)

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
        in_stock = _weighted("stock_weight", self.stock_weight, morning.stock, "shelf life")
        on_order = _weighted("order_weight", self.order_weight, morning.on_order, "lead time")
        return _today("level", self.level, morning) - in_stock - on_order


class NeuralPolicy(eqx.Module):
    """`WeightedStock`, plus a hidden layer that sees all types, the weekday and the features.

    Args:
        weighted: The `WeightedStock` whose order the layers correct.
        hidden, output: The two layers.
        mean, deviation: Of each type's daily demand, and then of each feature. They set the scales
            of the inputs and the output, and are not trained.
        trigger: For a policy that decides, a `WeightedStock` whose level is a reorder point. Its
            total gives the log-odds of one decision for all types, which a last output corrects.
    """

    weighted: WeightedStock
    hidden: eqx.nn.Linear
    output: eqx.nn.Linear
    mean: Float[Array, " types+features"]
    deviation: Float[Array, " types+features"]
    trigger: WeightedStock | None = None

    @classmethod
    def initial(cls, bank: Bank, days: Days, *, key: PRNGKeyArray, decides: bool = False) -> Self:
        """A policy that orders as `WeightedStock.initial` does, since its output starts at 0.

        Args:
            bank: The shelves.
            days: Their demand sets the level, and with their features the scales of the inputs.
            key: For the weights of the hidden layer.
            decides: Whether it also decides whether to order at all. `train` makes it do so where
                the `Costs` have a fee.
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
        output = jax.tree.map(jnp.zeros_like, output)
        policy = cls(weighted, hidden, output, seen.mean(0), seen.std(0))
        return policy.deciding() if decides else policy

    def deciding(self) -> Self:
        """This policy with a decision, which starts as `ReorderPoint`'s does, if it has none."""
        if self.trigger is not None:
            return self
        level, weight = self.weighted.level, self.output.weight
        half_a_day = jnp.broadcast_to(self.mean[: len(weight)] / 2, level.shape)
        point = jnp.maximum(level - half_a_day, level / 2)
        output = eqx.nn.Linear(
            self.output.in_features, len(weight) + 1, use_bias=False, key=jax.random.key(0)
        )
        weight = jnp.concatenate([weight, jnp.zeros_like(weight[:1])])
        return dataclasses.replace(
            self,
            weighted=dataclasses.replace(self.weighted, level=level + half_a_day),
            output=eqx.tree_at(lambda layer: layer.weight, output, weight),
            trigger=dataclasses.replace(self.weighted, level=point),
        )

    def __call__(self, morning: Morning) -> Float[Array, " types"] | Decision:
        """The order of each type, before it is clipped at 0 and rounded, or a `Decision`."""
        return self._answer(morning, seen=morning)

    def in_training(self, morning: Morning) -> Float[Array, " types"] | Decision:
        """The same answer, with no derivative through what the hidden layer sees.

        The layer is fitted at whole units only, so its slope there says nothing of its answer to
        one unit more. Nor does that answer change the cost, to first order, once the orders are
        the best ones.
        """
        return self._answer(morning, seen=jax.lax.stop_gradient(morning))

    def _answer(self, morning: Morning, seen: Morning) -> Float[Array, " types"] | Decision:
        order, types = self.weighted(morning), len(morning.stock)
        outputs = self.output(jnp.tanh(self.hidden(self._inputs(seen))))
        deviation = jax.lax.stop_gradient(self.deviation[:types])
        order += _UNIT * (deviation + 0.1) * outputs[:types]
        if self.trigger is None:
            return order
        level = _today("level", self.weighted.level, morning)
        below = total_of(self.trigger(morning), 0) / _few_units(total_of(level, 0))
        return Decision(order, below + outputs[types])

    def _inputs(self, morning: Morning) -> Float[Array, " inputs"]:
        mean, deviation = jax.lax.stop_gradient((self.mean, self.deviation))
        units = jnp.concatenate([morning.stock, morning.on_order], 1)
        types, day = len(units), mean[: len(units), None] + 0.1
        # The best order often turns on whether there is any unit at all that is so old.
        as_old = units @ np.triu(np.ones((units.shape[1],) * 2, units.dtype))
        seen = [units / day - 1, 2 * jnp.exp(-as_old / jnp.maximum(day / 4, 1)) - 1]
        if self.weighted.level.ndim > 1:
            seen.append(jnp.arange(7) == morning.weekday)
        features = [x.ravel().astype(units.dtype) for x in jax.tree.leaves(morning.features)]
        given, known = sum(map(len, features)), len(mean) - types
        if given != known:
            raise InputError(
                named("policy") + f" was made for days whose features have {known} numbers, and "
                f"these have {given}. Give it such days, or make another with NeuralPolicy.initial"
            )
        if features:
            spread = jnp.where(deviation > 0, deviation, 1)[types:]
            seen.append((jnp.concatenate(features) - mean[types:]) / spread)
        return jnp.concatenate([x.ravel().astype(units.dtype) for x in seen])


def _pooled(days: Days, values: Array | np.ndarray) -> Float[Array, "days_of_all_runs columns"]:
    """A field of the days, with one row for each day of each run."""
    count = np.prod(days.demand.shape[:-1])
    return jnp.asarray(values, jnp.result_type(days.demand)).reshape(count, -1)


def _today(name: str, level: Level, morning: Morning) -> Float[Array, " types"]:
    """A level for this morning's weekday. One number stands for all types."""
    types = len(morning.stock)
    if level.shape not in ((), (types,), (7, types)):
        raise InputError(
            named("policy") + f" has a {name} of the shape {level.shape}, and this bank needs "
            f"({types},) for its types, or (7, {types}) for the weekdays too"
        )
    return level[morning.weekday] if level.ndim > 1 else level


def _weighted(
    name: str, weight: Array, units: Float[Array, "types days"], span: str
) -> Float[Array, " types"]:
    """The units of each type, each at its weight. One number stands for all weights."""
    if weight.shape not in ((), units.shape[1:], units.shape):
        raise InputError(
            named("policy") + f" has a {name} of the shape {weight.shape}, and this bank needs "
            f"{units.shape}, for its types and its {span}"
        )
    return total_of(jnp.broadcast_to(weight, units.shape) * units, 1)


def _few_units(level: Array) -> Array:
    """The units over which log-odds change by 1. They grow as the spread of such a demand does."""
    return jnp.sqrt(jnp.maximum(jax.lax.stop_gradient(level) / 9, 1))
