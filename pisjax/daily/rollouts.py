"""`rollout`: a policy followed through checked days, in chunks of runs.

XLA's CPU compiler hands a sum of about 4,000 numbers or more to another library. A gradient has
such sums over the runs on each day, and each then waits for threads. In jaxlib 0.10.2 that library
also gives wrong sums of squares, from about 16,000 runs up. Chunks keep the days clear of both.
"""

import functools
import math
import operator
from collections.abc import Callable, Iterator

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, PyTree

from pisjax._support.batching import padded
from pisjax._support.cores import on_accelerator
from pisjax._support.errors import InputError
from pisjax._support.masking import nan_unless
from pisjax._support.messages import named
from pisjax._support.tracing import eagerly
from pisjax.daily.bank import Bank
from pisjax.daily.days import Condition, Days, beyond_life, check_fit, is_valid
from pisjax.daily.replay import Policy, Rollout, State, follow
from pisjax.model import checks, fields

_CHUNK_NUMBERS = 4000  # of the stock or the orders of a chunk's runs
_BLOCK_NUMBERS = 400_000  # the same, over the block of days that a gradient holds at a time
_FEWEST_RUNS = 64  # in a chunk: with fewer, a day is all overhead
_FEWEST_DAYS = 32  # in a block


def rollout(policy: Policy, bank: Bank, days: Days, state: State | None = None) -> Rollout:
    """Follow a policy. Each day: the order, the delivery, the demand, and the expiries.

    Demand is served from every type's own shelf, then from its first substitute, and so on. Orders
    are clipped at 0 and at any cap, and rounded. Their derivative passes straight through the
    rounding.

    Args:
        policy: Any callable pytree or plain function, from a `Morning` to an order a type or to a
            `Decision`.
        bank: The shelves.
        days: All that happens, with the key of any draws. The same days give the same counts.
        state: Where an earlier rollout ended. By default, bare shelves and nothing on order.

    Raises:
        InputError: If the days, the state or the policy do not fit the bank.
    """
    check_fit(bank, days)
    if state is not None:
        state = _checked_state(bank, days, state)
    return _rollout(policy, bank, days, state)


def _checked_state(bank: Bank, days: Days, state: State) -> State:
    """The state with arrays for its numbers, unless a shape or a concrete value is wrong."""
    checks.require_type("state", state, State)
    state = state._replace(
        stock=checks.floats("state", state.stock),
        on_order=checks.floats("state", state.on_order),
        day=checks.floats("state", state.day),
    )
    runs, types = days.demand.shape[:-2], len(bank.types)
    shapes = {"stock": (types, bank.life), "on_order": (types, bank.lead_time), "day": ()}
    for name, shape in shapes.items():
        given = getattr(state, name).shape
        if given not in (shape, (*runs, *shape)):
            raise InputError(
                named("state") + f" has a {name} of the shape {given}, and needs {(*runs, *shape)}"
            )
    with eagerly():
        for subject, value, rule in _conditions(bank, state):
            checks.require(subject, value, rule)
    return state


def _conditions(bank: Bank, state: State) -> Iterator[Condition]:
    """What a valid state meets. Each value has any axes of runs, and then two more."""
    yield "the stock of " + named("state"), state.stock, fields.RATE
    yield "the units on order of " + named("state"), state.on_order, fields.RATE
    day = jnp.asarray(state.day)[..., None, None]
    yield "the day of " + named("state"), day, fields.whole(0, 10**9)
    for subject, value, rule in beyond_life("state", bank, state.stock):
        yield subject, value[..., None], rule


@eqx.filter_jit
def _rollout(policy: Policy, bank: Bank, days: Days, state: State | None) -> Rollout:
    valid: Bool[Array, "*runs"] = is_valid(bank, days)
    if state is not None:
        tests = (rule.holds(x).all((-2, -1)) for _, x, rule in _conditions(bank, state))
        valid = functools.reduce(operator.and_, tests, valid)
    runs = days.demand.shape[:-2]
    numbers_a_run = len(bank.types) * max(bank.life, bank.lead_time)
    most_runs = max(_CHUNK_NUMBERS // numbers_a_run, _FEWEST_RUNS)
    numbers_a_day = numbers_a_run * min(max(math.prod(runs), 1), most_runs)
    block_days = max(_BLOCK_NUMBERS // numbers_a_day, _FEWEST_DAYS)

    def run(days: Days, state: State | None) -> Rollout:
        return follow(policy, bank, days, state, block_days=block_days)[0]

    if math.prod(runs) <= most_runs or on_accelerator():
        result = run(days, state)
    else:
        result = _in_chunks(run, days, _with_runs(state, runs), most_runs)
    counts = result._replace(state=None)
    counts = jax.tree.map(lambda x: nan_unless(x, valid[..., None, None]), counts)
    return counts._replace(state=result.state)


def _with_runs(state: State | None, runs: tuple[int, ...]) -> State | None:
    """A state with the axes of the runs, which it may have left out."""
    if state is None:
        return None
    tables = state._replace(day=None)  # type: ignore[arg-type]
    tables = jax.tree.map(lambda x: jnp.broadcast_to(x, (*runs, *x.shape[-2:])), tables)
    return tables._replace(day=jnp.broadcast_to(state.day, runs))


def _in_chunks(
    run: Callable[[Days, State | None], Rollout], days: Days, state: State | None, most: int
) -> Rollout:
    """`run(days, state)`, for about `most` of the runs at a time.

    A chunk takes runs from all over, so every device has its part of each. A gradient runs each
    chunk again, and so holds the days of only one.
    """
    runs, sharding = days.demand.shape[:-2], jax.typeof(days.demand).sharding
    by_run = sharding.spec[:-2]
    mesh_axes = tuple(jax.tree.leaves(tuple(by_run)))  # the explicit ones that share the runs
    devices = math.prod(sharding.mesh.shape[axis] for axis in mesh_axes)
    total = math.prod(runs)
    count = math.ceil(total / most)
    size = devices * math.ceil(total / (count * devices))

    def split(x: Array) -> Array:
        flat = padded(x.reshape(total, *x.shape[len(runs) :]), count * size)  # with the last run
        return flat.reshape(size, count, *flat.shape[1:]).swapaxes(0, 1)

    def joined(x: Array) -> Array:
        return jax.lax.collapse(x.swapaxes(0, 1), 0, 2)[:total].reshape(*runs, *x.shape[2:])

    def rearranged(move: Callable[[Array], Array], tree: PyTree, spec: jax.P) -> PyTree:
        """Only this leaves the explicit axes, since a policy may close over arrays on them."""
        if any(sharding.spec):
            move = jax.sharding.auto_axes(move, out_sharding=sharding.update(spec=spec))
        return jax.tree.map(move, tree)

    chunks = rearranged(split, (days, state), jax.P(None, mesh_axes))
    results = jax.lax.map(lambda chunk: jax.checkpoint(run)(*chunk), chunks)
    return rearranged(joined, results, jax.P(*by_run))
