"""All that happens to a bank on some days, and the checks that it is possible."""

import functools
import operator
from collections.abc import Callable, Iterator

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, DTypeLike, Float, Int, Key, PRNGKeyArray, PyTree

from pisjax._support.arrays import EitherArray
from pisjax._support.errors import InputError
from pisjax._support.messages import named
from pisjax._support.tracing import array_module, broadcast_to, eagerly, is_concrete
from pisjax.daily.bank import Bank
from pisjax.model import checks, fields

NOT_POSITIVE = fields.Rule(lambda x: x <= 0, "0 or less")

_SHARE = fields.between(0, 1)
_ONE = fields.Rule(lambda x: abs(x - 1) < 1e-4, "1")
_WHOLE_UNITS = fields.Rule(lambda x: x == x.round(), "a whole number of units, or True for all")

Condition = tuple[str, EitherArray, fields.Rule]
"""A quantity's name for a message, its values, and the rule that they must meet."""

Index = int | slice | Int[ArrayLike, "..."] | Bool[ArrayLike, "..."]


class LifeOfOrder(eqx.Module):
    """A `life_left` that is a function of the order. It has no leaves, and so no axis of runs."""

    # A partial is told from another by its identity, so the function need not be hashable.
    function: functools.partial = eqx.field(static=True)

    def __call__(self, order: Float[Array, " types"]) -> Float[Array, "types life"]:
        shares = jnp.asarray(self.function(order), order.dtype)
        if shares.ndim == 0 or shares.shape[:-1] not in ((), (1,), order.shape):
            raise InputError(
                named("life_left") + f" gave shares of the shape {shares.shape}, and must give "
                f"({len(order)}, life) for the types and the days left"
            )
        return jnp.broadcast_to(shares, (len(order), shares.shape[-1]))


class Days(eqx.Module):
    """All that happens on some days. Leading axes are independent runs.

    The other fields broadcast against `demand`, and are kept in its precision and with all of its
    runs, so `jax.vmap` and `jax.tree.map` can take runs apart. So can an index: `days[0, :28]`.

    Args:
        demand: The units of each type that are asked for.
        newest_first: How many of those take the newest units in stock, and not the oldest. True
            stands for all of them.
        life_left: The shares of that day's delivery with 1, 2, … days left, or a function that
            gives them from the order of each type that is due. By default it is fresh.
        returned: The share of that day's issues that is back the next morning, with its dates.
        delivered: The share that comes of the order that is due that day. The rest never does.
        can_order: Whether an order can be placed. It may have an axis for the types too.
        weekday: From 0 to 6, for a policy that follows the week.
        features: Arrays for a policy to see, such as a forecast. Each has the axes of the runs and
            the days, or of the days alone, and then any others.
        key: With a JAX key, each share is a chance for each unit. Without one, a share's fraction
            of a unit is carried to the next day. It is kept as one key for each run and day.

    Raises:
        InputError: If shapes disagree, or a concrete value is out of range. A traced one that is
            makes its run NaN.
    """

    demand: Float[Array, "*runs days types"]
    newest_first: Float[Array, "*runs days types"] | None
    life_left: Float[Array, "*runs days types life"] | LifeOfOrder | None
    returned: Float[Array, "*runs days types"] | None
    delivered: Float[Array, "*runs days types"] | None
    can_order: Bool[Array, "*runs days types"] | None
    weekday: Int[Array, "*runs days"] | None
    features: PyTree
    key: Key[Array, "*runs days"] | None

    def __init__(
        self,
        demand: ArrayLike,
        *,
        newest_first: ArrayLike | None = None,
        life_left: ArrayLike | Callable[[Array], ArrayLike] | None = None,
        returned: ArrayLike | None = None,
        delivered: ArrayLike | None = None,
        can_order: ArrayLike | None = None,
        weekday: ArrayLike | None = None,
        features: PyTree = None,
        key: PRNGKeyArray | None = None,
    ) -> None:
        units = _array("demand", demand)
        shape, dtype = units.shape, jnp.result_type(units, float)
        if len(shape) < 2 or 0 in shape:
            raise InputError(
                named("demand") + f" must have the shape (..., days, types), got {shape}"
            )
        units = units.astype(dtype)
        kept: dict[str, PyTree] = {
            "demand": units,
            "newest_first": _newest_first(newest_first, units),
            "life_left": _life_left(life_left, units),
            "returned": _spread("returned", returned, shape, dtype),
            "delivered": _spread("delivered", delivered, shape, dtype),
            "can_order": _can_order(can_order, shape),
            "weekday": _spread("weekday", weekday, shape[:-1], np.int32, fields.whole(0, 6)),
            "features": _features(features, shape[:-1]),
            "key": _keys(key, shape[:-1]),
        }
        for name, value in kept.items():
            setattr(self, name, value)
        for subject, value, rule in _conditions(self):
            checks.require(subject, value, rule)
        with eagerly():  # unlike NumPy's arrays, JAX's take a traced index
            for name, value in kept.items():
                setattr(self, name, jax.tree.map(jnp.asarray, value))

    __iter__ = None  # JAX clamps an index, so a loop over `__getitem__` would never end

    def __getitem__(self, index: Index | tuple[Index, ...]) -> "Days":
        """Some of the runs and the days. The index may be traced, and keeps the axis of days."""
        parts = index if isinstance(index, tuple) else (index,)
        run_axes = self.demand.ndim - 2
        drops_days = len(parts) > run_axes and isinstance(parts[run_axes], int)
        if len(parts) > run_axes + 1 or drops_days or any(x is ... for x in parts):
            raise IndexError(
                f"index these days by at most {run_axes + 1} axes, those of the runs and then "
                "the days, and give the days as a slice or an array"
            )
        return jax.tree.map(lambda x: x[index], self)


def _array(name: str, value: ArrayLike) -> EitherArray:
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


def _spread(
    name: str,
    value: ArrayLike | None,
    shape: tuple[int, ...],
    dtype: DTypeLike | None = None,
    rule: fields.Rule | None = None,
) -> EitherArray | None:
    """A field broadcast to `shape`. It is held to any `rule` before it is cast to any `dtype`."""
    if value is None:
        return None
    array = _array(name, value)
    if rule is not None:
        checks.require(name, array, rule)
    if not _fits(array.shape, shape):
        raise InputError(
            named(name) + f" has the shape {array.shape}, which does not fit the demand: it must "
            f"broadcast to {shape}"
        )
    return broadcast_to(array.astype(array.dtype if dtype is None else dtype), shape)


def _fits(shape: tuple[int, ...], whole: tuple[int, ...]) -> bool:
    """Whether an array of this shape broadcasts to `whole`."""
    pairs = zip(shape[::-1], whole[::-1], strict=False)
    return len(shape) <= len(whole) and all(own in (1, wanted) for own, wanted in pairs)


def _newest_first(value: ArrayLike | None, demand: EitherArray) -> EitherArray | None:
    """The units that take the newest stock, from their number or from whether all do."""
    if value is None:
        return None
    array = _array("newest_first", value)
    is_for_many_days = array.size < demand.size  # a fraction there is surely meant as a share
    rule = _WHOLE_UNITS if is_for_many_days and array.dtype.kind == "f" else None
    units = _spread("newest_first", array, demand.shape, demand.dtype, rule)
    if array.dtype.kind == "b":
        return array_module(units, demand).multiply(units, demand)
    return units


def _life_left(
    value: ArrayLike | Callable[[Array], ArrayLike] | None, demand: EitherArray
) -> EitherArray | LifeOfOrder | None:
    if value is None or isinstance(value, LifeOfOrder):
        return value
    if callable(value):
        return LifeOfOrder(_partial(value))
    shares = _array("life_left", value)
    life = shares.shape[-1] if shares.ndim else 1
    return _spread("life_left", shares, (*demand.shape, life), demand.dtype)


def _partial(function: Callable[[Array], ArrayLike]) -> functools.partial:
    """The same partial for the same function, so that new days find the same compiled program."""
    try:
        return _cached_partial(function)
    except TypeError:  # a module with arrays has no hash
        return functools.partial(function)


_cached_partial = functools.lru_cache(16)(functools.partial)


def _can_order(value: ArrayLike | None, shape: tuple[int, ...]) -> EitherArray | None:
    """The calendar by type, from one whose last axis is that of the days or that of the types."""
    if value is None:
        return None
    array = _array("can_order", value)
    ends_in_days, ends_in_types = _fits(array.shape, shape[:-1]), _fits(array.shape, shape)
    if ends_in_days and ends_in_types and array.ndim > 1 and array.size > 1:
        raise InputError(
            "give " + named("can_order") + f" an axis for each of the demand's {shape}, with a "
            f"length of 1 where it does not vary: its shape {array.shape} could end in the days "
            "or in the types"
        )
    if ends_in_days:
        array = array[..., None]
    return _spread("can_order", array, shape, bool, fields.whole(0, 1))


def _features(features: PyTree, runs_and_days: tuple[int, ...]) -> PyTree:
    def spread(value: ArrayLike) -> EitherArray | None:
        own = _array("features", value).shape
        is_by_run = own[: len(runs_and_days)] == runs_and_days
        other_axes = own[len(runs_and_days) :] if is_by_run else own[1:]
        return _spread("features", value, (*runs_and_days, *other_axes))

    return jax.tree.map(spread, features, is_leaf=lambda x: isinstance(x, list))


def _keys(key: PRNGKeyArray | None, runs_and_days: tuple[int, ...]) -> Array | None:
    """A key for each run and day, so that a part of the days keeps its own draws."""
    if key is None:
        return None
    if eqx.is_array(key) and key.dtype == np.uint32:  # from `jax.random.PRNGKey`
        key = jax.random.wrap_key_data(key)
    if not (eqx.is_array(key) and jnp.issubdtype(key.dtype, jax.dtypes.prng_key)):
        raise InputError(named("key") + f" must be a key such as jax.random.key(0), got {key!r}")
    if key.shape == runs_and_days:
        return key
    if key.shape:
        raise InputError(
            named("key") + f" has the shape {key.shape}: give one key, or one for each run and "
            f"day, {runs_and_days}"
        )
    return jax.random.split(key, runs_and_days)


def _conditions(days: Days) -> Iterator[Condition]:
    """What valid days meet."""
    yield "demand", days.demand, fields.RATE
    if days.newest_first is not None:
        yield "newest_first", days.newest_first, fields.RATE
        yield named("newest_first") + " − demand", days.newest_first - days.demand, NOT_POSITIVE
    if days.returned is not None:
        yield "returned", days.returned, _SHARE
    if days.delivered is not None:
        yield "delivered", days.delivered, _SHARE
    if days.life_left is not None and not isinstance(days.life_left, LifeOfOrder):
        yield from _of_shares(days.life_left)


def _of_shares(life_left: Float[Array, "... life"]) -> Iterator[Condition]:
    yield "each share of " + named("life_left"), life_left.min(-1), fields.RATE
    yield "the sum of the shares of " + named("life_left"), life_left.sum(-1), _ONE


def beyond_life(
    name: str, bank: Bank, units: Float[Array, "... types life"]
) -> Iterator[Condition]:
    """The conditions that nothing has more days left than its type's shelf life."""
    for type_, life in enumerate(bank.shelf_life):
        if life < bank.life:
            subject = named(name) + f" beyond the shelf life of {bank.types[type_]!r}"
            yield subject, units[..., type_, life:], NOT_POSITIVE


def is_valid(bank: Bank, days: Days) -> Bool[Array, "*runs"]:
    """Which runs meet the conditions that concrete days are held to."""
    conditions = list(_conditions(days))
    if days.life_left is not None and not isinstance(days.life_left, LifeOfOrder):
        conditions += beyond_life("life_left", bank, days.life_left)
    tests = (rule.holds(value).all((-2, -1)) for _, value, rule in conditions)
    return functools.reduce(operator.and_, tests)


def valid_shares(bank: Bank, shares: Float[Array, "types life"]) -> Bool[Array, ""]:
    """Whether these can be the shares of a delivery by days left."""
    conditions = *_of_shares(shares), *beyond_life("life_left", bank, shares)
    return functools.reduce(operator.and_, (rule.holds(x).all() for _, x, rule in conditions))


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
    with eagerly():
        conditions: list[Condition] = []
        if isinstance(days.life_left, LifeOfOrder):
            shares = days.life_left(jnp.ones(len(bank.types), days.demand.dtype))
            conditions += _of_shares(shares)
        else:
            shares = days.life_left
        if shares.shape[-1] != bank.life:
            raise InputError(
                named("life_left") + f" has {shares.shape[-1]} shares, and the shelf life is "
                f"{bank.life}: give one for each number of days left"
            )
        for subject, value, rule in (*conditions, *beyond_life("life_left", bank, shares)):
            checks.require(subject, value, rule)
