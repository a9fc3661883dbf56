"""The two shelves, event by event, for many replications at once.

Units leave a shelf in the order in which they came, so a shelf's state is one number: the age x
of the next unit to leave. The shelf is empty while x < 0, and that unit arrives in −x. When it
leaves, the gap to its successor is drawn and taken off x. Later arrivals have had no effect yet,
so drawing them this late is exact, and an arrival is not an event.

A step moves to the earliest of a request, an expiry on A, an expiry on B and the end of the run.
Requests are memoryless, so the wait for one is drawn afresh at every step.

Batches need no more than that. A unit is followed by another of its delivery with a fixed chance,
and the gap is then 0. A unit requested is followed by another of its request likewise, with no
wait.
"""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PRNGKeyArray

_BLOCK = 128  # steps whose random numbers are drawn at once
_END, _EXPIRY_A, _EXPIRY_B, _ISSUE_A, _ISSUE_B, _LOSS = range(6)


class Shelves(NamedTuple):
    """One system, with A first and B second in each pair. The sizes are None for single units."""

    supply: Float[np.ndarray, "2"]
    demand: Float[np.ndarray, "2"]
    life: Float[np.ndarray, "2"]
    delivery_size: Float[np.ndarray, "2"] | None = None
    request_size: Float[np.ndarray, "2"] | None = None

    @property
    def sizes(self) -> tuple[Any, Any]:
        """Of deliveries and of requests."""
        if self.delivery_size is None:
            return np.ones(2), np.ones(2)
        return self.delivery_size, self.request_size

    @property
    def deliveries(self) -> Any:
        return self.supply / self.sizes[0]

    @property
    def requests(self) -> Any:
        return self.demand / self.sizes[1]


class Tally(NamedTuple):
    """What happened in each replication, with A in the first row and B in the second.

    Attributes:
        issued: Units that the shelf issued.
        issued_age: The sum of their ages.
        outdated: Units that expired on the shelf.
        requested: Requests for the type.
        lost: Those of them that no shelf served.
    """

    issued: Float[Array, "2 r"]
    issued_age: Float[Array, "2 r"]
    outdated: Float[Array, "2 r"]
    requested: Float[Array, "2 r"]
    lost: Float[Array, "2 r"]


class State(NamedTuple):
    """Replications in progress: their next units' ages, their time to go and their counts.

    `asking` is 1 in the middle of a request for A, -1 in one for B, and otherwise 0.
    """

    key: PRNGKeyArray
    age: Float[Array, "2 r"]
    remaining: Float[Array, " r"]
    asking: Float[Array, " r"]
    tally: Tally


@functools.partial(jax.jit, static_argnames="replications")
def start(shelves: Shelves, key: PRNGKeyArray, index: int, replications: int) -> State:
    """Empty shelves, on the stream of random numbers that `key` and `index` name."""
    # XLA's own generator makes bits in under half the time of JAX's default on a CPU.
    seed = jax.random.bits(jax.random.fold_in(key, index), (4,), jnp.uint32)
    key, subkey = jax.random.split(jax.random.wrap_key_data(seed, impl="rbg"))
    zeros = jnp.zeros((2, replications))
    age = -_exponential(jax.random.uniform(subkey, zeros.shape)) / shelves.deliveries[:, None]
    return State(key, age, zeros[0], zeros[0], Tally(*[zeros] * len(Tally._fields)))


def extend(state: State, length: float) -> State:
    """Forget the counts, and give every replication `length` more time to run."""
    return state._replace(
        remaining=jax.device_put(np.full(state.remaining.shape, length)),
        tally=Tally(*np.zeros((len(Tally._fields), *state.age.shape))),
    )


def _exponential(uniform: Array) -> Array:
    """Standard exponentials that are finite and above 0, so that a zero rate gives inf, not NaN."""
    return -jnp.log(uniform + 2.0**-53)


def _draw(shelves: Shelves, key: PRNGKeyArray, replications: int) -> tuple[Array, ...]:
    """For a block of steps: waits for a request, standard gaps in supply, and who asks.

    With batches, uniform numbers follow for whether the delivery and the request go on.
    """
    uniform = jax.random.uniform(
        key, (3 if shelves.delivery_size is None else 5, _BLOCK, replications)
    )
    wait, gap = _exponential(uniform[:2])
    requests = shelves.requests.sum()
    return wait / requests, gap, uniform[2] * requests < shelves.requests[0], *uniform[3:]


def _step(
    shelves: Shelves, now: Float[Array, "rows r"], draws: tuple[Array, ...]
) -> tuple[Array, Array]:
    """Go to the next event. `now` has the two ages, the time to go and, with sizes, `asking`."""
    age_a, age_b, remaining, *asking = now
    to_request, gap, wants_a, *more = draws
    gap_a, gap_b = gap / shelves.deliveries[0], gap / shelves.deliveries[1]
    if more:
        delivery_size, request_size = shelves.sizes
        to_request = jnp.where(asking[0] == 0, to_request, 0.0)
        wants_a = jnp.where(asking[0] == 0, wants_a, asking[0] > 0)
        gap_a = jnp.where(more[0] * delivery_size[0] < 1, gap_a, 0.0)
        gap_b = jnp.where(more[0] * delivery_size[1] < 1, gap_b, 0.0)
    to_expiry_a, to_expiry_b = shelves.life[0] - age_a, shelves.life[1] - age_b
    elapsed = jnp.minimum(jnp.minimum(to_request, remaining), jnp.minimum(to_expiry_a, to_expiry_b))
    age_a, age_b = age_a + elapsed, age_b + elapsed

    event = jnp.select(
        [
            elapsed == remaining,
            elapsed == to_expiry_a,
            elapsed == to_expiry_b,
            ~wants_a & (age_b >= 0),
            age_a >= 0,
        ],
        [_END, _EXPIRY_A, _EXPIRY_B, _ISSUE_B, _ISSUE_A],
        _LOSS,
    )
    leaves_a = (event == _ISSUE_A) | (event == _EXPIRY_A)
    leaves_b = (event == _ISSUE_B) | (event == _EXPIRY_B)
    later = [
        jnp.where(leaves_a, age_a - gap_a, age_a),
        jnp.where(leaves_b, age_b - gap_b, age_b),
        remaining - elapsed,
    ]
    log = [event, jnp.where(leaves_a, age_a, age_b)]
    if more:
        is_over = more[1] * jnp.where(wants_a, request_size[0], request_size[1]) < 1
        goes_on = jnp.where(is_over, 0.0, jnp.where(wants_a, 1.0, -1.0))
        later.append(jnp.where(event >= _ISSUE_A, goes_on, asking[0]))
        log.append(wants_a)
    return jnp.stack(later), jnp.stack(log, dtype=float)


def _count(event: Array, age: Array, wants_a: Array) -> Tally:
    """Add up a block's log: each step's event, the age of the unit that left, and who asked."""

    def totals(*rows: Array) -> Array:
        sums = [row.sum(0, dtype=jnp.int32 if row.dtype == bool else float) for row in rows]
        return jnp.stack(sums, dtype=float)

    from_a, from_b, lost = event == _ISSUE_A, event == _ISSUE_B, event == _LOSS
    asked = event >= _ISSUE_A
    return Tally(
        issued=totals(from_a, from_b),
        issued_age=totals(jnp.where(from_a, age, 0.0), jnp.where(from_b, age, 0.0)),
        outdated=totals(event == _EXPIRY_A, event == _EXPIRY_B),
        requested=totals(asked & wants_a, asked & ~wants_a),
        lost=totals(lost & wants_a, lost & ~wants_a),
    )


@jax.jit
def advance(shelves: Shelves, state: State, steps: int) -> State:
    """Take about `steps` steps, or fewer if every replication reaches its end."""

    def block(carry: tuple[State, int]) -> tuple[State, int]:
        state, taken = carry
        key, subkey = jax.random.split(state.key)
        draws = _draw(shelves, subkey, state.remaining.size)
        has_sizes = shelves.delivery_size is not None
        now = jnp.vstack([state.age, state.remaining, *[state.asking] * has_sizes])
        now, log = jax.lax.scan(functools.partial(_step, shelves), now, draws)
        asking, wants_a = (now[3], log[:, 2] > 0) if has_sizes else (state.asking, draws[2])
        tally = jax.tree.map(jnp.add, state.tally, _count(log[:, 0], log[:, 1], wants_a))
        return State(key, now[:2], now[2], asking, tally), taken + _BLOCK

    def unfinished(carry: tuple[State, int]) -> Array:
        state, taken = carry
        return (taken < steps) & (state.remaining > 0).any()

    return jax.lax.while_loop(unfinished, block, (state, 0))[0]
