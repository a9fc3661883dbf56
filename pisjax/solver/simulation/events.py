"""Any number of shelves, event by event, for many replications at once.

Units leave a shelf in the order in which they came, so a shelf's state is one number: the age x
of the next unit to leave. The shelf is empty while x < 0, and that unit arrives in −x. When it
leaves, the gap to its successor is drawn and taken off x. Later arrivals have had no effect yet,
so drawing them this late is exact, and an arrival is not an event.

A step moves to the earliest of a request, an expiry on any shelf and the end of the run. Requests
are memoryless, so the wait for one is drawn afresh at every step.

A shelf with a reserve serves another type only while x is at least its reserve age.

Batches need no more than that. A unit is followed by another of its delivery with a fixed chance,
and the gap is then 0. A unit requested is followed by another of its request likewise, with no
wait.
"""

import functools
import itertools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PRNGKeyArray

from pisjax.model.by_type import Shelves
from pisjax.model.substitutes import choices
from pisjax.solver.numerics.kernels import fusion_barrier
from pisjax.solver.simulation.estimates import Tally

_BLOCK = 128  # steps whose random numbers are drawn at once
_NONE = -1  # in the place of a type or a shelf


class State(NamedTuple):
    """Replications in progress.

    Attributes:
        age: The age of the next unit to leave each shelf. It is negative on an empty shelf.
        remaining: The time to go.
        asking: The type whose request is half served, or `_NONE`.
    """

    key: PRNGKeyArray
    age: Float[Array, "types r"]
    remaining: Float[Array, " r"]
    asking: Float[Array, " r"]
    tally: Tally


@functools.partial(jax.jit, static_argnames="replications")
def start(shelves: Shelves, key: PRNGKeyArray, index: int, replications: int) -> State:
    """Empty shelves, on the stream of random numbers that `key` and `index` name."""
    # XLA's own generator makes bits in under half the time of JAX's default on a CPU.
    seed = jax.random.bits(jax.random.fold_in(key, index), (4,), jnp.uint32)
    key, subkey = jax.random.split(jax.random.wrap_key_data(seed, impl="rbg"))
    zeros = jnp.zeros((len(shelves.substitutes), replications))
    age = -_exponential(jax.random.uniform(subkey, zeros.shape)) / shelves.deliveries[:, None]
    return State(key, age, zeros[0], zeros[0] + _NONE, Tally(*[zeros] * len(Tally._fields)))


def extend(state: State, length: float) -> State:
    """Forget the counts, and give every replication `length` more time to run."""
    return state._replace(
        remaining=jax.device_put(np.full(state.remaining.shape, length, float)),
        tally=Tally(*np.zeros((len(Tally._fields), *state.age.shape))),
    )


def _exponential(uniform: Array) -> Array:
    """Standard exponentials that are finite and above 0, so that a zero rate gives inf, not NaN."""
    return -jnp.log(uniform + 2.0**-53)


def _draw(shelves: Shelves, key: PRNGKeyArray, replications: int) -> tuple[Array, ...]:
    """For a block of steps: waits for a request, standard gaps in supply, and the types that ask.

    With batches, uniform numbers follow for whether the delivery and the request go on.
    """
    uniform = jax.random.uniform(
        key, (3 if shelves.delivery_size is None else 5, _BLOCK, replications)
    )
    wait, gap = _exponential(uniform[:2])
    *edges, total = itertools.accumulate(shelves.requests)
    asking = sum((jnp.where(uniform[2] * total < x, 0.0, 1.0) for x in edges), jnp.zeros_like(gap))
    return wait / total, gap, asking, *uniform[3:]


def _pick(index: Array, values: list[Array] | Array) -> Array:
    """`values[index]` in each replication. Unlike a gather, this vectorises."""
    first, *others = values
    for place, value in enumerate(others, 1):
        first = jnp.where(index == place, value, first)
    return jnp.broadcast_to(first, index.shape)


def _step(
    shelves: Shelves, now: Float[Array, "rows r"], draws: tuple[Array, ...]
) -> tuple[Array, Array]:
    """Go to the next event. `now` has the ages, the time to go and `asking`.

    Returns that again, and a log: the type that asked, the shelf that a unit left, and its age.
    """
    *ages, remaining, asking = now
    to_request, gap, type_, *goes_on = draws
    if goes_on:
        to_request = jnp.where(asking == _NONE, to_request, 0.0)
        type_ = jnp.where(asking == _NONE, type_, asking)
    to_expiry = [life - age for life, age in zip(shelves.life, ages, strict=True)]
    first_expiry = functools.reduce(jnp.minimum, to_expiry)
    elapsed = jnp.minimum(jnp.minimum(to_request, remaining), first_expiry)
    ages = [age + elapsed for age in ages]

    def first_of(candidates: list[tuple[int, Array]]) -> Array:
        found = jnp.full_like(elapsed, _NONE)
        for shelf, holds in reversed(candidates):
            found = jnp.where(holds, shelf, found)
        return found

    def may_serve(shelf: int, type_: int) -> Array:
        if shelves.reserve_age is None or shelf == type_:
            return ages[shelf] >= 0
        return ages[shelf] >= shelves.reserve_age[shelf]

    serving = [
        first_of([(s, may_serve(s, tried[0])) for s in tried])
        for tried in choices(shelves.substitutes)
    ]
    expiring = first_of([(shelf, elapsed == wait) for shelf, wait in enumerate(to_expiry)])
    is_over = elapsed == remaining
    is_request = ~is_over & (elapsed < first_expiry)
    shelf = jnp.where(is_request, _pick(type_, serving), jnp.where(is_over, _NONE, expiring))
    shelf = fusion_barrier(shelf)  # or XLA would work it out again for every row below

    delivery_size, request_size = shelves.sizes
    gaps = [gap / rate for rate in shelves.deliveries]
    if goes_on:
        gaps = [
            jnp.where(goes_on[0] * b < 1, x, 0.0) for b, x in zip(delivery_size, gaps, strict=True)
        ]
        is_last = goes_on[1] * _pick(type_, request_size) < 1
        asking = jnp.where(is_request, jnp.where(is_last, _NONE, type_), asking)
    later = [jnp.where(shelf == s, age - gaps[s], age) for s, age in enumerate(ages)]
    log = jnp.where(is_request, type_, _NONE), shelf, _pick(shelf, ages)
    return jnp.stack([*later, remaining - elapsed, asking]), jnp.stack(log)


def _count(type_: Array, shelf: Array, age: Array, types: int) -> Tally:
    """Add up a block's log."""

    def by(index: Array, values: Array) -> Array:
        dtype = jnp.int32 if values.dtype == bool else float
        rows = (jnp.where(index == i, values, False).sum(0, dtype=dtype) for i in range(types))
        return jnp.stack(list(rows), dtype=float)

    is_request = type_ != _NONE
    return Tally(
        issued=by(shelf, is_request),
        issued_age=by(shelf, jnp.where(is_request, age, 0.0)),
        outdated=by(shelf, ~is_request),
        requested=by(type_, is_request),
        substituted=by(type_, (shelf != _NONE) & (shelf != type_)),
        lost=by(type_, shelf == _NONE),
    )


@jax.jit
def advance(shelves: Shelves, state: State, steps: int) -> State:
    """Take about `steps` steps, or fewer if every replication reaches its end."""

    def block(carry: tuple[State, int]) -> tuple[State, int]:
        state, taken = carry
        key, subkey = jax.random.split(state.key)
        draws = _draw(shelves, subkey, state.remaining.size)
        now = jnp.vstack([state.age, state.remaining, state.asking])
        now, log = jax.lax.scan(functools.partial(_step, shelves), now, draws)
        counted = _count(log[:, 0], log[:, 1], log[:, 2], len(state.age))
        tally = jax.tree.map(jnp.add, state.tally, counted)
        return State(key, now[:-2], now[-2], now[-1], tally), taken + _BLOCK

    def unfinished(carry: tuple[State, int]) -> Array:
        state, taken = carry
        return (taken < steps) & (state.remaining > 0).any()

    return jax.lax.while_loop(unfinished, block, (state, 0))[0]
