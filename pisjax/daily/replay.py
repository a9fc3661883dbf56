"""The day of a bank, as one pure function that can be differentiated.

The stock is held as tails: `tails[k]` is the units with more than k days left, so `tails[0]` is all
of them. Every event is then one elementwise operation:

    a delivery adds its own tails,
    d units issued newest first    tails ← max(tails − d, 0),
    d units issued oldest first    tails ← min(tails, tails[0] − d),
    the night                      tails[0] − tails[1] expire, and the tails shift by one.

The work does not grow with the units, and every count is piecewise linear in the orders.
A `QueueBank` keeps only the first few tails, and the night shifts the next one in from its queue.
"""

import functools
import operator
from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float, Int

from pisjax._support.errors import InputError
from pisjax._support.masking import nan_unless
from pisjax._support.messages import named
from pisjax.daily.bank import Bank, Days, Morning, check_fit, is_valid, ranked_substitutes
from pisjax.daily.issuing import Tails, Units, least, newest_given, oldest_first, serve
from pisjax.daily.queue import Queue
from pisjax.solver.numerics.kernels import fusion_barrier

Policy = Callable[[Morning], ArrayLike]
Counts = Float[Any, "*runs days types"]
Tree = TypeVar("Tree")

_LONGEST_WRITTEN_SUM = 64  # terms


class State(NamedTuple):
    """A bank between two days.

    Args:
        stock, on_order: As the next `Morning` has them.
        day: How many days have passed.
    """

    stock: Float[Array, "*runs types life"]
    on_order: Float[Array, "*runs types lead_time"]
    day: Int[Any, "*runs"] = 0


class Shelves(NamedTuple):
    """A `State` as the day works on it. With the runs last, each operation is on long rows.

    Attributes:
        tails: The units with more than 0, 1, … days left.
        coming: The units on order that arrive today, tomorrow and so on.
        day: How many days have passed.
        queue: The younger units, if the bank is a `QueueBank`.
    """

    tails: Tails
    coming: Float[Array, "lead_time types *runs"]
    day: Int[Array, "*runs"]
    queue: Queue | None = None


Ordering = Callable[[Shelves, Days], Units]
"""A policy for all runs at once. It is given one day, whose fields have the runs last too."""


class _Today(NamedTuple):
    """One day's part of the arguments of `replay`, with the runs last."""

    events: Days
    dither: Counts | None
    days_left: Counts | None
    is_working: Bool[Array | np.ndarray, "*runs"] | None


class Rollout(NamedTuple):
    """The units of each day and type.

    Args:
        ordered, arrived, issued, returned, outdated: By shelf. A unit that comes back after its
            last day is both returned and outdated.
        substituted, lost: By the type that was asked for: served from another shelf, and from none.
        stock: Held overnight, with those that are on their way back.
        issued_age: The ages of the units issued, added up. An age is the shelf life less the
            days left.
        state: After the last day, for another rollout to start from.
    """

    ordered: Counts
    arrived: Counts
    issued: Counts
    substituted: Counts
    lost: Counts
    returned: Counts
    outdated: Counts
    stock: Counts
    issued_age: Counts
    state: Any = None


def rollout(policy: Policy, bank: Bank, days: Days, state: State | None = None) -> Rollout:
    """Follow a policy. Each day: the order, the delivery, the demand, and the expiries.

    Demand is served from every type's own shelf, then from its first substitute, and so on. Orders
    are clipped at 0 and rounded, and their derivative passes straight through the rounding.

    Args:
        policy: Any callable pytree or plain function, from a `Morning` to an order a type.
        bank: The shelves.
        days: All that happens. Nothing is drawn here.
        state: Where an earlier rollout ended. By default, bare shelves and nothing on order.

    Raises:
        InputError: If the days, the state or an order do not fit the bank.
    """
    check_fit(bank, days)
    return _checked_replay(policy, bank, days, state)


@eqx.filter_jit
def _checked_replay(policy: Policy, bank: Bank, days: Days, state: State | None) -> Rollout:
    result = replay(ordering_of(policy), bank, days, state)
    valid = is_valid(days)[..., None, None]
    counts = jax.tree.map(lambda x: nan_unless(x, valid), result._replace(state=None))
    return counts._replace(state=result.state)


def replay(
    ordering: Ordering,
    bank: Bank,
    days: Days,
    state: State | None = None,
    *,
    dither: Counts | None = None,
    days_left: Counts | None = None,
    is_working: Bool[Array | np.ndarray, "*runs days"] | None = None,
    keeps_mornings: bool = False,
) -> Rollout:
    """Follow an ordering through the days of all runs: `rollout`, without its checks.

    Args:
        ordering: A policy for all runs at once.
        bank, days, state: As for `rollout`.
        dither: What is added to each order as it is rounded.
        days_left: In place of `life_left`, where the units of each delivery share a date.
        is_working: The days that the lead time counts. By default it counts all.
        keeps_mornings: Whether the result's `state` is that of each morning.
    """
    runs = days.demand.ndim - 2
    day = functools.partial(_day, ordering, bank)

    def runs_last(tree: Tree) -> Tree:
        return jax.tree.map(lambda x: jnp.moveaxis(x, range(runs), range(-runs, 0)), tree)

    def runs_first(tree: Tree) -> Tree:
        return jax.tree.map(lambda x: jnp.moveaxis(x, range(-runs, 0), range(runs)), tree)

    first = runs_last(_start(bank, days, state))
    if bank.life < max(bank.shelf_life):
        first = first._replace(queue=Queue.empty(runs_last(days.demand)))
    inputs = runs_last(_Today(days, dither, days_left, is_working))
    last, counts = jax.lax.scan(day, first, inputs)
    return runs_first(counts if keeps_mornings else counts._replace(state=_state_of(last)))


def _start(bank: Bank, days: Days, state: State | None) -> Shelves:
    """The state, with all the runs of the days first, in their precision and on their devices."""
    zeros = jnp.zeros_like(days.demand[..., 0, :, None])

    def checked(name: str, units: ArrayLike | None, length: int) -> Array:
        shape = (*zeros.shape[:-1], length)
        given = jnp.asarray(np.zeros(shape[-2:]) if units is None else units, zeros.dtype)
        if given.ndim < 2 or given.shape not in (shape, shape[-2:]):
            raise InputError(
                named("state") + f" has a {name} of the shape {given.shape}, and needs {shape}"
            )
        return given

    def for_all_runs(units: Array) -> Array:
        return (jnp.broadcast_to(units, (*zeros.shape[:-1], units.shape[-1])) + zeros).mT

    stock, on_order, day = (None, None, 0) if state is None else state
    # The tails come first: the compiler would add up a broadcast stock for every run, slowly.
    tails = for_all_runs(_tails_of(checked("stock", stock, bank.life), -1))
    coming = for_all_runs(checked("on_order", on_order, bank.lead_time))
    return Shelves(tails, coming, zeros[..., 0, 0].astype(jnp.int32) + jnp.int32(day))


def _day(
    ordering: Ordering, bank: Bank, shelves: Shelves, inputs: _Today
) -> tuple[Shelves, Rollout]:
    """The shelves of the next morning, and the day's counts, whose `state` is this morning's."""
    tails, coming, day, queue = shelves
    today, dither, days_left, is_working = inputs

    # The order
    ordered = rounded(jnp.maximum(ordering(shelves, today), 0), 0 if dither is None else dither)
    if today.can_order is not None:
        ordered = jnp.where(today.can_order, ordered, 0)
    if bank.lead_time == 0:
        arrived = ordered
    elif is_working is None:
        arrived, coming = coming[0], _moved_up(coming, ordered)
    else:  # on any other day the orders wait, and the new one joins the latest
        arrived = jnp.where(is_working[None], coming[0], 0)
        waiting = coming.at[-1].add(ordered)
        coming = jnp.where(is_working[None, None], _moved_up(coming, ordered), waiting)

    # The delivery
    lives = np.array(bank.shelf_life, tails.dtype).reshape(-1, *[1] * day.ndim)
    if today.life_left is None:
        ages = np.arange(bank.life, dtype=tails.dtype).reshape(-1, *[1] * ordered.ndim)
        lasts_longer = ages < (lives if days_left is None else days_left)[None]
        tails += arrived[None] * lasts_longer.astype(tails.dtype)
    else:
        shares = _tails_of(today.life_left.swapaxes(0, 1), 0)
        tails += rounded(arrived[None] * (shares / shares[:1]))

    # The demand, and what comes back of it
    total, newest = tails[0], jnp.zeros_like(ordered)
    on_shelf, lost, given = serve(ranked_substitutes(bank), total, today.demand)
    left = tails
    if today.newest_first is not None:
        newest = newest_given(given, today.newest_first)
        left = jnp.maximum(tails - newest[None], 0)
    left = oldest_first(left, total - newest, on_shelf, today.demand)
    issued, returned = tails - left, jnp.zeros_like(ordered)
    if today.returned is not None:
        back = rounded(issued * today.returned[None])
        left, returned = left + back, back[0]

    # The night
    left = fusion_barrier(left)  # fused with the shift, it would not vectorise
    if queue is None:
        kept = _shifted(left)
    else:
        queue = queue.next_day(bank, arrived)
        kept = _moved_up(left, least(left[-1], queue.young))
    outdated = on_shelf + returned - kept[0]
    if queue is None:
        issued_age = lives * (total - on_shelf) - total_of(issued, 0)
    else:  # right as a sum over many days, by Little's law
        issued_age = kept[0] - (lives - 1) * outdated

    counts = Rollout(
        ordered=ordered,
        arrived=arrived,
        issued=total - on_shelf,
        substituted=today.demand - jnp.stack([given[x, x] for x in range(len(total))]) - lost,
        lost=lost,
        returned=returned,
        outdated=outdated,
        stock=kept[0],
        issued_age=issued_age,
        state=_state_of(shelves),
    )
    return Shelves(kept, coming, day + 1, queue), counts


def _moved_up(rows: Array, last: Units) -> Array:
    """The rows without their first, and with a new last one."""
    return jnp.concatenate([rows[1:], last[None]])


def _state_of(shelves: Shelves) -> State:
    stock = shelves.tails - _shifted(shelves.tails)
    return State(stock.swapaxes(0, 1), shelves.coming.swapaxes(0, 1), shelves.day)


def ordering_of(policy: Policy) -> Ordering:
    """A policy applied to all runs at once. Of the day, it sees only the weekday and features."""

    def order(morning: Morning) -> Float[Array, " types"]:
        order, types = jnp.asarray(policy(morning), morning.stock.dtype), len(morning.stock)
        is_lone_number = order.ndim == 0 and types == 1
        if order.shape != (types,) and not is_lone_number:
            raise InputError(
                named("policy") + f" gave an order of the shape {order.shape}, and must give one "
                f"number for each type: ({types},)"
            )
        return order.reshape(types)

    def ordering(shelves: Shelves, today: Days) -> Units:
        state = _state_of(shelves)
        for_all_runs = order
        for _ in range(shelves.day.ndim):
            for_all_runs = jax.vmap(for_all_runs, in_axes=-1, out_axes=-1)
        weekday = shelves.day % 7 if today.weekday is None else today.weekday
        return for_all_runs(Morning(state.stock, state.on_order, weekday, today.features))

    return ordering


def rounded(x: Array, dither: ArrayLike = 0) -> Array:
    """x + dither in whole units, with the derivative of x: a straight-through estimator."""
    return jnp.round(jax.lax.stop_gradient(x) + dither) + (x - jax.lax.stop_gradient(x))


def total_of(units: Array, axis: int) -> Array:
    """A sum that is written out, if it is short. XLA would wake its threads for it on every day."""
    if not 0 < units.shape[axis] <= _LONGEST_WRITTEN_SUM:
        return units.sum(axis)
    return functools.reduce(operator.add, jnp.unstack(units, axis=axis))


def _tails_of(units: Array, axis: int) -> Array:
    """The units with more than 0, 1, … days left, from those with just 1, 2, … days left."""
    return jax.lax.cumsum(units, axis % units.ndim, reverse=True)


def _shifted(tails: Tails) -> Tails:
    """The tails of a day later."""
    widths = [(-1, 1, 0), *[(0, 0, 0)] * (tails.ndim - 1)]
    return jax.lax.pad(tails, jnp.zeros((), tails.dtype), widths)
