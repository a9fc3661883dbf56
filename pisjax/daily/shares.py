"""How a share of some units becomes whole units: drawn, carried over, or rounded.

A day has up to four shares: of an order that is delivered, of a delivery by days left, of the unmet
requests that accept a substitute, and of the issues that are returned. In each of the three ways, a
count has the derivative of its mean.
"""

import abc
import itertools

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float

from pisjax.daily.bank import Bank, chances_of
from pisjax.daily.binomial import binomial_quantile
from pisjax.daily.days import Days
from pisjax.daily.issuing import Tails, Units

Rows = dict[str, Float[Array, "..."]]
"""By a share's name, some rows of one number for each type: uniform draws, or carried fractions."""

LEAN = 1 / 512
"""In a training, how much of the way a rounded order leans back towards the policy's own."""

_NEARLY_WHOLE = 1 / 8  # of a unit: more than the leans of all the orders in stock


def rounded(x: Array, dither: ArrayLike = 0) -> Array:
    """x + dither in whole units, with the derivative of x: a straight-through estimator."""
    return _with_derivative_of(x, jnp.round(jax.lax.stop_gradient(x) + dither))


def upright(units: Array) -> Array:
    """Units without the leans of their orders, and with the same derivative."""
    return jnp.where(jnp.abs(units - jnp.round(units)) < _NEARLY_WHOLE, rounded(units), units)


def _with_derivative_of(mean: Array, count: Array) -> Array:
    return count + (mean - jax.lax.stop_gradient(mean))


def row_counts(bank: Bank, days: Days) -> dict[str, int]:
    """The shares that these days have, each with its rows of draws or of fractions."""
    rows = {}
    if days.delivered is not None:
        rows["delivered"] = 1
    if days.life_left is not None:
        rows["life_left"] = bank.life
    if (chances := chances_of(bank)) is not None:
        rows["substitutes"] = max(map(len, chances))
    if days.returned is not None:
        rows["returned"] = 1 if days.key is None else bank.life
    return rows


def uniform_draws(bank: Bank, days: Days) -> Rows:
    """The draws of days that have a key, each of the shape (*runs, days, rows, types)."""
    rows = row_counts(bank, days)
    if days.key is None or not rows:
        return {}

    def draw(key: Array) -> Array:
        return jax.random.uniform(key, (sum(rows.values()), len(bank.types)), days.demand.dtype)

    for_all_days = draw
    for _ in range(days.key.ndim):
        for_all_days = jax.vmap(for_all_days)
    ends = list(itertools.accumulate(rows.values()))
    draws = for_all_days(days.key) + jnp.zeros_like(days.demand)[..., None, :]  # on its devices
    return dict(zip(rows, jnp.split(draws, ends[:-1], -2), strict=True))


class Shares(abc.ABC):
    """One day's way to whole units. Its arrays have the runs last."""

    @property
    def carried(self) -> Rows | None:
        """The fractions for the next day, once each share has been taken."""
        return None

    @abc.abstractmethod
    def part(self, name: str, place: tuple[int, ...], units: Array, share: ArrayLike) -> Array:
        """A share of some units, by the draws or fractions at this place among that share's."""

    @abc.abstractmethod
    def delivery(self, units: Units, shares: Tails) -> Tails:
        """A delivery's tails, from the shares of it that have more than 0, 1, … days left."""

    @abc.abstractmethod
    def returns(self, issued: Tails, share: Units) -> Tails:
        """The tails of what comes back, from those of what was issued."""


class Rounded(Shares):
    """Each day's shares are rounded alone. That suits only shares that were worked out in units."""

    def part(self, name: str, place: tuple[int, ...], units: Array, share: ArrayLike) -> Array:
        return rounded(units * share)

    def delivery(self, units: Units, shares: Tails) -> Tails:
        return rounded(units[None] * shares)

    def returns(self, issued: Tails, share: Units) -> Tails:
        return rounded(issued * share[None])


class Carried(Shares):
    """A share is rounded with what earlier days left over, so its running total stays near."""

    def __init__(self, fractions: Rows) -> None:
        self._fractions = dict(fractions)

    @property
    def carried(self) -> Rows:
        return self._fractions

    def part(self, name: str, place: tuple[int, ...], units: Array, share: ArrayLike) -> Array:
        mean = units * share
        count, left_over = _nearest(mean, self._fractions[name][place], most=units)
        self._fractions[name] = self._fractions[name].at[place].set(left_over)
        return _with_derivative_of(mean, count)

    def delivery(self, units: Units, shares: Tails) -> Tails:
        means = units[None] * shares
        counts, left_over = _nearest(means, self._fractions["life_left"], most=units[None])
        tails = jax.lax.cummin(counts)  # a tail holds no more units than the one before it
        self._fractions["life_left"] = left_over + (counts - tails)
        return _with_derivative_of(means, tails)

    def returns(self, issued: Tails, share: Units) -> Tails:
        # With one fraction for all tails, no age gets back more units than it gave.
        means = issued * share[None]
        tails, left_over = _nearest(means, self._fractions["returned"], most=issued)
        self._fractions["returned"] = left_over[:1]
        return _with_derivative_of(means, tails)


def _nearest(mean: Array, carried: Array, most: Array) -> tuple[Array, Array]:
    """The whole number from 0 to `most` that is nearest to mean + carried, and what is left."""
    owed, most = jax.lax.stop_gradient((mean + carried, most))
    count = jnp.clip(jnp.floor(owed + 0.5), 0, most)
    return count, owed - count


class Drawn(Shares):
    """A share is a chance for each unit, so each count is binomial."""

    def __init__(self, uniforms: Rows) -> None:
        self._uniforms = uniforms

    def part(self, name: str, place: tuple[int, ...], units: Array, share: ArrayLike) -> Array:
        return binomial(units, share, self._uniforms[name][place])

    def delivery(self, units: Units, shares: Tails) -> Tails:
        def outlasting(units: Units, inputs: tuple[Units, Units]) -> tuple[Units, Units]:
            longer = binomial_quantile(units, *inputs)
            return longer, longer

        means = units[None] * shares
        units, shares = jax.lax.stop_gradient((units, shares))
        # The chance that a unit of one tail is in the next one too.
        chances = jnp.where(shares[:-1] > 0, jnp.minimum(shares[1:] / shares[:-1], 1), 0)
        _, later = jax.lax.scan(outlasting, units, (chances, self._uniforms["life_left"][1:]))
        return _with_derivative_of(means, jnp.concatenate([units[None], later]))

    def returns(self, issued: Tails, share: Units) -> Tails:
        by_days_left = issued - jnp.concatenate([issued[1:], jnp.zeros_like(issued[:1])])
        back = binomial(by_days_left, share[None], self._uniforms["returned"])
        return jax.lax.cumsum(back, reverse=True)


def binomial(units: Array, chance: ArrayLike, uniform: Array) -> Array:
    """The units that a chance picks. A fraction of a unit, as of a demand, gets its share."""
    chances = jnp.zeros_like(units) + chance
    whole = jnp.floor(jnp.maximum(units, 0))
    count = binomial_quantile(whole, chances, uniform) + (units - whole) * chances
    return _with_derivative_of(units * chances, jax.lax.stop_gradient(count))


class Leaning(Shares):
    """Another way, for units that lean. That gets whole units, and a lean its plain share."""

    def __init__(self, whole: Shares) -> None:
        self._whole = whole

    @property
    def carried(self) -> Rows | None:
        return self._whole.carried

    def part(self, name: str, place: tuple[int, ...], units: Array, share: ArrayLike) -> Array:
        return self._whole.part(name, place, upright(units), share) + _lean(units) * share

    def delivery(self, units: Units, shares: Tails) -> Tails:
        return self._whole.delivery(upright(units), shares) + _lean(units)[None] * shares

    def returns(self, issued: Tails, share: Units) -> Tails:
        return self._whole.returns(upright(issued), share) + _lean(issued) * share[None]


def _lean(units: Array) -> Array:
    return jax.lax.stop_gradient(units - upright(units))
