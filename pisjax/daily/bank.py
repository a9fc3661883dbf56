"""A bank, all that happens to it, and what a policy sees of that each morning."""

import functools
import operator
import typing
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, DTypeLike, Float, Int, PyTree

from pisjax._support.errors import InputError
from pisjax._support.messages import named
from pisjax._support.tracing import broadcast_to, concrete, eagerly, is_concrete
from pisjax.model import checks, fields
from pisjax.model.network import ByType, by_type
from pisjax.model.substitutes import Substitutes, by_name, checked_types, numbered

_SHARE = fields.between(0, 1)
_WHOLE_DAYS = fields.whole(1, 10_000)
_NOT_POSITIVE = fields.Rule(lambda x: x <= 0, "0 or less")
_ONE = fields.Rule(lambda x: abs(x - 1) < 1e-4, "1")
_RULES_BEFORE_CASTING = {"weekday": fields.whole(0, 6), "can_order": fields.whole(0, 1)}


class Bank(eqx.Module):
    """Perishable shelves, one for each type, whose supply is ordered.

    Args:
        shelf_life: The whole days that a fresh unit lasts, that of its arrival included: one
            number, or one for each type.
        lead_time: The days from an order to its arrival. With 0, it serves the same day.
        types: Their names, up to 32. By default there is one.
        substitutes: For each type that has any, those that may stand in for it, the preferred one
            first. They may run in a circle.
    """

    types: tuple[str, ...] = eqx.field(static=True)
    shelf_life: tuple[int, ...] = eqx.field(static=True)
    lead_time: int = eqx.field(static=True)
    _ranked: Substitutes = eqx.field(static=True)

    def __init__(
        self,
        *,
        shelf_life: ByType,
        lead_time: int = 1,
        types: Sequence[str] | None = None,
        substitutes: Mapping[str, Sequence[str]] | None = None,
    ) -> None:
        self.types = ("",) if types is None else checked_types(types)
        self._ranked = numbered(self.types, substitutes or {}, allows_circles=True)
        self.lead_time = checks.whole("lead_time", lead_time, 0)
        lives = concrete(by_type("shelf_life", shelf_life, self.types))
        if lives is None or lives.ndim > 1:
            raise InputError(named("shelf_life") + " must be one concrete number a type")
        checks.require("shelf_life", lives.squeeze(), _WHOLE_DAYS)
        self.shelf_life = tuple(map(int, lives))

    @property
    def substitutes(self) -> dict[str, tuple[str, ...]]:
        """The substitutes of each type, by name, with the preferred one first."""
        return by_name(self.types, self._ranked)

    @property
    def life(self) -> int:
        """The longest shelf life, which is the length of an axis by days left."""
        return max(self.shelf_life)


def ranked_substitutes(bank: Bank) -> Substitutes:
    """The substitutes of each type, as places among the bank's types."""
    return bank._ranked


class Morning(NamedTuple):
    """What a policy sees, in one run. It never has the demand of today or of a later day.

    Args:
        stock: The units with 1, 2, … days left, so the oldest come first.
        on_order: The units that arrive today, tomorrow and so on.
        weekday: From 0 to 6. Where the days have none, the run's first day is 0.
        features: Today's entries of `Days.features`, or None.
    """

    stock: Float[Array, "types life"]
    on_order: Float[Array, "types lead_time"]
    weekday: Int[Array, ""]
    features: PyTree


class Days(eqx.Module):
    """All that happens on some days. Leading axes are independent runs.

    The other fields broadcast against `demand`, and are kept in its precision and with all of its
    runs, so `jax.vmap` and `jax.tree.map` can take runs apart.

    Args:
        demand: The units of each type that are asked for.
        newest_first: How many of those take the newest units in stock, and not the oldest.
        life_left: The shares of that day's delivery with 1, 2, … days left. By default it is fresh.
        returned: The share of that day's issues that is back the next morning, with its dates.
        can_order: Whether an order can be placed. It may have an axis for the types too.
        weekday: From 0 to 6, for a policy that follows the week.
        features: Arrays for a policy to see, such as a forecast. Each has the axes of the runs and
            the days, or of the days alone, and then any others.

    Raises:
        InputError: If shapes disagree, or a concrete value is out of range. A traced one that is
            makes its run NaN.
    """

    demand: Float[Array | np.ndarray, "*runs days types"]
    newest_first: Float[Array, "*runs days types"] | None
    life_left: Float[Array, "*runs days types life"] | None
    returned: Float[Array, "*runs days types"] | None
    can_order: Bool[Array, "*runs days types"] | None
    weekday: Int[Array, "*runs days"] | None
    features: PyTree

    def __init__(
        self,
        demand: ArrayLike,
        *,
        newest_first: ArrayLike | None = None,
        life_left: ArrayLike | None = None,
        returned: ArrayLike | None = None,
        can_order: ArrayLike | None = None,
        weekday: ArrayLike | None = None,
        features: PyTree = None,
    ) -> None:
        demand = _array("demand", demand)
        dtype, shape = jnp.result_type(demand, float), demand.shape
        self.demand = demand.astype(dtype)
        if len(shape) < 2 or 0 in shape:
            raise InputError(
                named("demand") + f" must have the shape (..., days, types), got {shape}"
            )

        def spread(
            name: str, value: ArrayLike | None, shape: tuple[int, ...], dtype: DTypeLike | None
        ) -> Array | None:
            """A field broadcast to `shape`, and cast to `dtype` if there is one."""
            if value is None:
                return None
            array = _array(name, value)
            if name in _RULES_BEFORE_CASTING:
                checks.require(name, array, _RULES_BEFORE_CASTING[name])
            try:
                cast = array.astype(array.dtype if dtype is None else dtype)
                return typing.cast(Array, broadcast_to(cast, shape))
            except ValueError:
                raise InputError(
                    named(name) + f" has the shape {array.shape}, which does not fit "
                    f"demand's {self.demand.shape}: it must broadcast to {shape}"
                ) from None

        runs_and_days = shape[:-1]

        def spread_feature(value: ArrayLike) -> Array | None:
            own = _array("features", value).shape
            is_by_run = own[: len(runs_and_days)] == runs_and_days
            other_axes = own[len(runs_and_days) :] if is_by_run else own[1:]
            return spread("features", value, (*runs_and_days, *other_axes), None)

        if can_order is not None and np.ndim(can_order) < len(shape):
            can_order = _array("can_order", can_order)[..., None]
        self.newest_first = spread("newest_first", newest_first, shape, dtype)
        shares = np.shape(life_left)[-1] if life_left is not None and np.ndim(life_left) else 1
        self.life_left = spread("life_left", life_left, (*shape, shares), dtype)
        self.returned = spread("returned", returned, shape, dtype)
        self.can_order = spread("can_order", can_order, shape, bool)
        self.weekday = spread("weekday", weekday, runs_and_days, np.int32)
        self.features = jax.tree.map(
            spread_feature, features, is_leaf=lambda x: isinstance(x, list)
        )
        for name, value, rule in _conditions(self):
            checks.require(name, value, rule)


def _array(name: str, value: ArrayLike) -> Array | np.ndarray:
    """An argument as an array of numbers or of truth values.

    Host data stays in NumPy, where it can be checked under `jit` too.
    """
    if isinstance(value, jax.Array | np.ndarray) and value.dtype.kind in "biuf":
        return value
    if is_concrete(value):
        entries = np.asarray(value, object)
        if entries.size and all(isinstance(x, bool | np.bool_) for x in entries.flat):
            return np.asarray(value)
    return checks.floats(name, value)


def _conditions(days: Days) -> Iterator[tuple[str, Array | np.ndarray, fields.Rule]]:
    """What valid days meet: a quantity's name for a message, its values, and their rule."""
    yield "demand", days.demand, fields.RATE
    if days.newest_first is not None:
        yield "newest_first", days.newest_first, fields.RATE
        yield named("newest_first") + " − demand", days.newest_first - days.demand, _NOT_POSITIVE
    if days.returned is not None:
        yield "returned", days.returned, _SHARE
    if days.life_left is not None:
        yield "each share of " + named("life_left"), days.life_left.min(-1), fields.RATE
        yield "the sum of the shares of " + named("life_left"), days.life_left.sum(-1), _ONE


def is_valid(days: Days) -> Bool[Array, "*runs"]:
    """Which runs meet the conditions that concrete days are held to."""
    tests = (rule.holds(value).all((-2, -1)) for _, value, rule in _conditions(days))
    return functools.reduce(operator.and_, tests)


def check_fit(bank: Bank, days: Days) -> None:
    """Refuse days whose types or lives do not fit this bank's."""
    checks.require_type("bank", bank, Bank)
    checks.require_type("days", days, Days)
    if days.demand.ndim < 2 or days.demand.shape[-1] != len(bank.types):
        raise InputError(
            named("demand") + f" has the shape {days.demand.shape}, and this bank needs "
            f"(..., days, {len(bank.types)}), with its types last"
        )
    if days.life_left is None:
        return
    if days.life_left.shape[-1] != bank.life:
        raise InputError(
            named("life_left") + f" has {days.life_left.shape[-1]} shares, and the shelf life is "
            f"{bank.life}: give one for each number of days left"
        )
    for type_, life in enumerate(bank.shelf_life):
        with eagerly():
            subject = named("life_left") + f" beyond the shelf life of {bank.types[type_]!r}"
            checks.require(subject, days.life_left[..., type_, life:], _NOT_POSITIVE)
