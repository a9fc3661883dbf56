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

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float, Int

from pisjax._support.errors import InputError
from pisjax._support.messages import named
from pisjax.daily.bank import Bank, Decision, Morning, chances_of, ranked_substitutes
from pisjax.daily.blocks import scan_in_blocks
from pisjax.daily.days import Days, LifeOfOrder, valid_shares
from pisjax.daily.issuing import Tails, Units, Willing, least, newest_given, oldest_first, serve
from pisjax.daily.queue import Queue
from pisjax.daily.shares import (
    LEAN,
    Carried,
    Drawn,
    Leaning,
    Rounded,
    Rows,
    Shares,
    binomial,
    rounded,
    row_counts,
    uniform_draws,
    upright,
)
from pisjax.solver.numerics.kernels import fusion_barrier

Policy = Callable[[Morning], ArrayLike | Decision]
Counts = Float[Any, "*runs days types"]
LogOdds = Float[Array, "*runs days decisions"]
"""Of each day's one decision for all types, or of each type's own."""

Tree = TypeVar("Tree")

_LONGEST_WRITTEN_SUM = 64  # terms


class State(NamedTuple):
    """A bank between two days.

    Args:
        stock, on_order: As the next `Morning` has them.
        day: How many days have passed.
        carried: The fractions of a unit that the shares of days with no key have left over.
    """

    stock: Float[Array, "*runs types life"]
    on_order: Float[Array, "*runs types lead_time"]
    day: Int[Array | np.ndarray, "*runs"] | int = 0
    carried: Rows | None = None


class Inventory(NamedTuple):
    """A `State` as the day works on it. With the runs last, each operation is on long rows.

    Attributes:
        tails: The units with more than 0, 1, … days left.
        on_order: The units that arrive today, tomorrow and so on.
        day: How many days have passed.
        queue: The younger units, if the bank is a `QueueBank`.
        carried: As in a `State`.
    """

    tails: Tails
    on_order: Float[Array, "lead_time types *runs"]
    day: Int[Array, "*runs"]
    queue: Queue | None = None
    carried: Rows | None = None


Ordering = Callable[[Inventory, Days], Units | Decision]
"""A policy for all runs at once. It is given one day, whose fields have the runs last too."""


class _Inputs(NamedTuple):
    """What the days are given beside their inventory: see `replay` and `follow`."""

    events: Days
    dither: Counts | None = None
    days_left: Counts | None = None
    is_working: Bool[Array | np.ndarray, "*runs days"] | None = None
    hurdles: Counts | None = None
    uniforms: Rows | None = None
    turnout: Counts | None = None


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


def replay(
    ordering: Ordering,
    bank: Bank,
    days: Days,
    state: State | None = None,
    *,
    days_left: Counts | None = None,
    is_working: Bool[Array | np.ndarray, "*runs days"] | None = None,
    turnout: Counts | None = None,
    keeps_mornings: bool = False,
) -> Rollout:
    """Follow an ordering through days whose shares come to whole units, and so need no key.

    Args:
        ordering: A policy for all runs at once.
        bank, days, state: As for `rollout`.
        days_left: In place of `life_left`, where the units of each delivery share a date.
        is_working: The days that the lead time counts. By default it counts all.
        turnout: A uniform draw for each delivery. With it, `delivered` is a chance for each unit.
        keeps_mornings: Whether the result's `state` is that of each morning.
    """
    first = _start(bank, days, state)
    inputs = _Inputs(days, days_left=days_left, is_working=is_working, turnout=turnout)
    return _scan(ordering, bank, first, inputs, keeps_mornings=keeps_mornings)[0]


def follow(
    policy: Policy,
    bank: Bank,
    days: Days,
    state: State | None = None,
    *,
    dither: Counts | None = None,
    hurdles: Counts | None = None,
    block_days: int | None = None,
) -> tuple[Rollout, LogOdds | None]:
    """`rollout` without its checks, and the log-odds of the policy's decisions, if it makes any.

    Args:
        policy, bank, days, state: As for `rollout`.
        dither: What is added to each order as it is rounded, in a training.
        hurdles: What the log-odds must be over for an order to be placed, in place of 0. A
            decision for all types takes the first type's.
        block_days: The most days that a gradient holds at a time. By default it holds all.
    """
    first = _start(bank, days, state)
    if days.key is None:
        first = first._replace(carried=_fractions(bank, days, state))
    inputs = _Inputs(days, dither, hurdles=hurdles, uniforms=uniform_draws(bank, days) or None)
    if dither is None:
        return _scan(_ordering_of(policy), bank, first, inputs, block_days)

    # An order of 4.3 is rounded at random to 4 or 5, so its true slope is the cost of the fifth
    # unit. But whole orders sit on kinks, where a derivative blends that with the fourth's and the
    # sixth's. So each order leans a hair towards its 4.3, which only the derivative is to notice.
    def upright_policy(morning: Morning) -> ArrayLike | Decision:
        stock, on_order = upright(morning.stock), upright(morning.on_order)
        return policy(morning._replace(stock=stock, on_order=on_order))

    counts, log_odds = _scan(_ordering_of(upright_policy), bank, first, inputs, block_days)
    return jax.tree.map(upright, counts._replace(state=None))._replace(state=counts.state), log_odds


def _scan(
    ordering: Ordering,
    bank: Bank,
    first: Inventory,
    inputs: _Inputs,
    block_days: int | None = None,
    keeps_mornings: bool = False,
) -> tuple[Rollout, LogOdds | None]:
    """All the days in turn. The arguments and the results have the runs first."""
    runs, length = inputs.events.demand.ndim - 2, inputs.events.demand.shape[-2]

    def runs_last(tree: Tree) -> Tree:
        return jax.tree.map(lambda x: jnp.moveaxis(x, range(runs), range(-runs, 0)), tree)

    def runs_first(tree: Tree) -> Tree:
        return jax.tree.map(lambda x: jnp.moveaxis(x, range(-runs, 0), range(runs)), tree)

    first = runs_last(first)
    if bank.life < max(bank.shelf_life):
        first = first._replace(queue=Queue.empty(runs_last(inputs.events.demand)))
    day = functools.partial(_day, ordering, bank)
    last, each_day = scan_in_blocks(day, first, runs_last(inputs), block_days or length)
    counts, log_odds = each_day
    if not keeps_mornings:
        counts = counts._replace(state=_state_of(last))
    return runs_first((counts, log_odds))


def _start(bank: Bank, days: Days, state: State | None) -> Inventory:
    """The state, with all the runs of the days first, in their precision and on their devices."""
    zeros = jnp.zeros_like(days.demand[..., 0, :, None])

    def given(units: ArrayLike | None, length: int) -> Array:
        bare = np.zeros((len(bank.types), length))
        return jnp.asarray(bare if units is None else units, zeros.dtype)

    def for_all_runs(units: Array) -> Array:
        return (jnp.broadcast_to(units, (*zeros.shape[:-1], units.shape[-1])) + zeros).mT

    stock, on_order, day = (None, None, 0) if state is None else state[:3]
    # The tails come first: the compiler would add up a broadcast stock for every run, slowly.
    tails = for_all_runs(_tails_of(given(stock, bank.life), -1))
    on_order = for_all_runs(given(on_order, bank.lead_time))
    return Inventory(tails, on_order, zeros[..., 0, 0].astype(jnp.int32) + jnp.int32(day))


def _fractions(bank: Bank, days: Days, state: State | None) -> Rows | None:
    """What each share of the days starts with: the fractions that the state carries, or 0."""
    carried = {} if state is None or state.carried is None else state.carried
    fractions = {}
    for name, rows in row_counts(bank, days).items():
        zeros = jnp.zeros_like(days.demand[..., :1, :]).repeat(rows, -2)
        given = jnp.asarray(carried.get(name, 0), zeros.dtype)
        fractions[name] = zeros + jnp.broadcast_to(given, zeros.shape)
    return fractions or None


def _day(
    ordering: Ordering, bank: Bank, inventory: Inventory, inputs: _Inputs
) -> tuple[Inventory, tuple[Rollout, Array | None]]:
    """The next morning's inventory, the day's counts with this morning's state, and its odds."""
    tails, on_order, day, queue, carried = inventory
    today, is_working = inputs.events, inputs.is_working
    shares: Shares = Rounded()
    if inputs.uniforms is not None:
        shares = Drawn(inputs.uniforms)
    elif carried is not None:
        shares = Carried(carried)
    if inputs.dither is not None:
        shares = Leaning(shares)

    # The order
    ordered, log_odds = _placed(bank, ordering(inventory, today), inputs)
    if bank.lead_time == 0:
        due = ordered
    elif is_working is None:
        due, on_order = on_order[0], _moved_up(on_order, ordered)
    else:  # on any other day the orders wait, and the new one joins the latest
        due = jnp.where(is_working[None], on_order[0], 0)
        waiting = on_order.at[-1].add(ordered)
        on_order = jnp.where(is_working[None, None], _moved_up(on_order, ordered), waiting)

    # The delivery
    arrived = due
    if today.delivered is not None and inputs.turnout is not None:
        arrived = binomial(due, today.delivered, jnp.asarray(inputs.turnout))
    elif today.delivered is not None:
        arrived = shares.part("delivered", (0,), due, today.delivered)
    lives = np.array(bank.shelf_life, tails.dtype).reshape(-1, *[1] * day.ndim)
    if today.life_left is None:
        ages = np.arange(bank.life, dtype=tails.dtype).reshape(-1, *[1] * ordered.ndim)
        lasts_longer = ages < (lives if inputs.days_left is None else inputs.days_left)[None]
        tails += arrived[None] * lasts_longer.astype(tails.dtype)
    else:
        tails += shares.delivery(arrived, _shares_of_tails(bank, today.life_left, due))

    # The demand, and what comes back of it
    total, newest = tails[0], jnp.zeros_like(ordered)
    on_shelf, lost, given = serve(
        ranked_substitutes(bank), total, today.demand, _willing(bank, shares)
    )
    left = tails
    if today.newest_first is not None:
        newest = newest_given(given, today.newest_first)
        left = jnp.maximum(tails - newest[None], 0)
    left = oldest_first(left, total - newest, on_shelf, today.demand)
    issued, returned = tails - left, jnp.zeros_like(ordered)
    if today.returned is not None:
        back = shares.returns(issued, today.returned)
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
        state=_state_of(inventory),
    )
    return Inventory(kept, on_order, day + 1, queue, shares.carried), (counts, log_odds)


def _placed(bank: Bank, wish: Units | Decision, inputs: _Inputs) -> tuple[Units, Array | None]:
    """The order that is placed for what a policy returns, and the log-odds of any decision."""
    order = jnp.maximum(wish.order if isinstance(wish, Decision) else wish, 0)
    if bank.max_order is not None:
        caps = np.array(bank.max_order, order.dtype).reshape(-1, *[1] * (order.ndim - 1))
        order = jnp.minimum(order, caps)
    ordered, log_odds = rounded(order, 0 if inputs.dither is None else inputs.dither), None
    if inputs.dither is not None:
        ordered += LEAN * jax.lax.stop_gradient(order - ordered)
    if isinstance(wish, Decision):
        log_odds = jnp.asarray(wish.log_odds)
        hurdles = 0 if inputs.hurdles is None else inputs.hurdles[: len(log_odds)]
        ordered = jnp.where(jnp.isnan(log_odds), jnp.nan, jnp.where(log_odds > hurdles, ordered, 0))
    if inputs.events.can_order is not None:
        ordered = jnp.where(inputs.events.can_order, ordered, 0)
    return ordered, log_odds


def _shares_of_tails(bank: Bank, life_left: Array | LifeOfOrder, due: Units) -> Tails:
    """The shares of today's delivery that have more than 0, 1, … days left."""
    if isinstance(life_left, LifeOfOrder):
        of_one_run = functools.partial(_shares_for, bank, life_left)
        by_days_left = _for_all_runs(of_one_run, due.ndim - 1)(due)
    else:
        by_days_left = life_left
    shares = _tails_of(by_days_left.swapaxes(0, 1), 0)
    return shares / shares[:1]


def _shares_for(
    bank: Bank, life_left: LifeOfOrder, due: Float[Array, " types"]
) -> Float[Array, "types life"]:
    """A user's shares for one run's order, or NaN if they are impossible."""
    # The shares of no units do not matter, and a function need not have any for them.
    shares = life_left(jnp.where(due.any(), due, due + 1))
    return jnp.where(valid_shares(bank, shares), shares, jnp.nan)


def _willing(bank: Bank, shares: Shares) -> Willing | None:
    """The requests that accept a substitute, or None if all of them always do."""
    chances = chances_of(bank)
    if chances is None:
        return None

    def willing(type_: int, rank: int, unmet: Array) -> Array:
        if chances[type_][rank] == 1:
            return unmet
        return shares.part("substitutes", (rank, type_), unmet, chances[type_][rank])

    return willing


def _moved_up(rows: Array, last: Units) -> Array:
    """The rows without their first, and with a new last one."""
    return jnp.concatenate([rows[1:], last[None]])


def _state_of(inventory: Inventory) -> State:
    stock = inventory.tails - _shifted(inventory.tails)
    on_order, day = inventory.on_order, inventory.day
    return State(stock.swapaxes(0, 1), on_order.swapaxes(0, 1), day, inventory.carried)


def _ordering_of(policy: Policy) -> Ordering:
    """A policy applied to all runs at once. Of the day, it sees only the weekday and features."""

    def ordering(inventory: Inventory, today: Days) -> Units | Decision:
        state = _state_of(inventory)
        weekday = inventory.day % 7 if today.weekday is None else today.weekday
        mornings = Morning(state.stock, state.on_order, weekday, today.features)
        return _for_all_runs(functools.partial(answer_of, policy), inventory.day.ndim)(mornings)

    return ordering


def answer_of(policy: Policy, morning: Morning) -> Float[Array, " types"] | Decision:
    """A policy's order or decision for one run, checked, and with an axis for the types."""
    answer, types = policy(morning), len(morning.stock)
    order = answer.order if isinstance(answer, Decision) else answer
    order = jnp.asarray(order, morning.stock.dtype)
    is_lone_number = order.ndim == 0 and types == 1
    if order.shape != (types,) and not is_lone_number:
        raise InputError(
            named("policy") + f" gave an order of the shape {order.shape}, and must give one "
            f"number for each type: ({types},)"
        )
    if not isinstance(answer, Decision):
        return order.reshape(types)
    log_odds = jnp.asarray(answer.log_odds, order.dtype)
    if log_odds.shape not in ((), (1,), (types,)):
        raise InputError(
            named("policy") + f" gave log-odds of the shape {log_odds.shape}, and must give one "
            f"number, or one for each type: ({types},)"
        )
    return Decision(order.reshape(types), log_odds.reshape(-1))


def _for_all_runs(function: Callable, axes: int) -> Callable:
    """A function of one run, mapped over so many last axes."""
    for _ in range(axes):
        function = jax.vmap(function, in_axes=-1, out_axes=-1)
    return function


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
