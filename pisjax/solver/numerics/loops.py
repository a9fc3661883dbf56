"""A loop whose length depends on the data, in three variants that give the same values.

Each applies `step(fixed, state)` to every point `count` times, where `count <= limit`. The batch
runs as long as its slowest point, and the others keep their state meanwhile, so a result does not
depend on its neighbours. `step` must close over no traced value. It takes what else it needs from
`fixed`, which must carry no derivative.

`repeat` can be differentiated in any way, but its derivatives pay for all `limit` steps.
`repeat_forward` and `repeat_reverse` pay for `count` steps, and serve one mode each.
"""

import functools
from collections.abc import Callable
from typing import Protocol, TypeVar

import jax
import jax.numpy as jnp
from jaxtyping import Array, Int, PyTree

from pisjax.solver.numerics.stack import Stack, select

Fixed = TypeVar("Fixed")
State = TypeVar("State")
Step = Callable[[Fixed, State], State]
Count = Int[Array, "*batch"]
Tape = list[Array]
"""The residuals of the latest steps' pullbacks: an array for each, with a slot for each step."""

# XLA fills a new tape with zeros, so slots cost time even when they stay unused. Small matrices
# are of Markov chains, which take fewer steps.
_SHORT_TAPE, _LONG_TAPE = 6, 10


class Loop(Protocol):
    """Any of `repeat`, `repeat_forward` and `repeat_reverse`."""

    def __call__(
        self, step: Step[Fixed, State], limit: int, fixed: Fixed, state: State, count: Count, /
    ) -> State: ...


def _masked(
    step: Step[Fixed, State], count: Count, index: Array, fixed: Fixed, state: State
) -> State:
    """Step number `index`, at the points that have not yet taken their `count`."""
    return select(index < count, step(fixed, state), state)


def repeat_forward(
    step: Step[Fixed, State], limit: int, fixed: Fixed, state: State, count: Count
) -> State:
    """A while loop, which reverse mode cannot cross."""
    return jax.lax.fori_loop(0, count.max(), lambda i, s: _masked(step, count, i, fixed, s), state)


repeat = jax.custom_jvp(repeat_forward, nondiff_argnums=(0, 1))


@repeat.defjvp
def _repeat_jvp(
    step: Step[Fixed, State],
    limit: int,
    primals: tuple[Fixed, State, Count],
    tangents: tuple[Fixed, State, Count],
) -> tuple[State, State]:
    """Differentiate a scan of `limit` steps that skips its tail."""
    fixed, state, count = primals

    def bounded(state: State) -> State:
        def body(state: State, index: Array) -> tuple[State, None]:
            advance = functools.partial(_masked, step, count, index, fixed)
            return jax.lax.cond(index < count.max(), advance, lambda state: state, state), None

        return jax.lax.scan(body, state, jnp.arange(limit))[0]

    return jax.jvp(bounded, (state,), (tangents[1],))


@functools.partial(jax.jit, static_argnums=0)
def _linearized(
    step: Step[Fixed, State], fixed: Fixed, state: State
) -> tuple[State, Callable[[State], tuple[State]]]:
    return jax.vjp(functools.partial(step, fixed), state)


def _record(
    step: Step[Fixed, State], fixed: Fixed, state: State, count: Count, stop: Array, tape: Tape
) -> tuple[State, Tape]:
    """Run the steps before `stop`, and leave the last ones' pullbacks on a circular tape."""

    def body(index: Array, carry: tuple[State, Tape]) -> tuple[State, Tape]:
        state, tape = carry
        advanced, pullback = _linearized(step, fixed, state)
        state = select(index < count, advanced, state)
        slot = index % len(tape[0])
        write = functools.partial(jax.lax.dynamic_update_index_in_dim, index=slot, axis=0)
        return state, list(map(write, tape, jax.tree.leaves(pullback)))

    return jax.lax.fori_loop(jnp.int32(0), stop, body, (state, tape))


def _pullback_shape(
    step: Step[Fixed, State], fixed: Fixed, state: State
) -> PyTree[jax.ShapeDtypeStruct]:
    return _linearized.eval_shape(step, fixed, state)[1]


def _tape_length(state: PyTree) -> int:
    """The slots of a tape. Large matrices, which have their batch axis first, get more."""
    first = jax.tree.leaves(state, is_leaf=lambda x: isinstance(x, Stack))[0]
    return _LONG_TAPE if isinstance(first, Stack) and not first.batch_last else _SHORT_TAPE


def _forward_pass(
    step: Step[Fixed, State], limit: int, fixed: Fixed, state: State, count: Count
) -> tuple[State, tuple[Fixed, State, Count, Tape]]:
    residuals = jax.tree.leaves(_pullback_shape(step, fixed, state))
    slots = _tape_length(state)
    tape = [jnp.zeros((slots, *residual.shape), residual.dtype) for residual in residuals]
    result, tape = _record(step, fixed, state, count, count.max(), tape)
    return result, (fixed, state, count, tape)


def _backward_pass(
    step: Step[Fixed, State], limit: int, saved: tuple[Fixed, State, Count, Tape], cotangent: State
) -> tuple[None, State, None]:
    """Play the tape backwards. When it is used up, record the steps before it and go on."""
    fixed, state, count, tape = saved
    structure = jax.tree.structure(_pullback_shape(step, fixed, state))
    last = count.max()

    def play(carry: tuple[Array, Tape, State]) -> tuple[Array, Tape, State]:
        stop, tape, cotangent = carry
        # Recording before reading, and not after, lets XLA update the tape in place.
        tape = _record(step, fixed, state, count, jnp.where(stop < last, stop, 0), tape)[1]

        def step_back(back: Array, cotangent: State) -> State:
            index = stop - 1 - back
            residuals = [jax.lax.dynamic_index_in_dim(t, index % len(t), 0, False) for t in tape]
            (earlier,) = jax.tree.unflatten(structure, residuals)(cotangent)
            return select(index < count, earlier, cotangent)

        taped = jnp.minimum(stop, len(tape[0]))
        cotangent = jax.lax.fori_loop(jnp.int32(0), taped, step_back, cotangent)
        return stop - taped, tape, cotangent

    start = last, tape, cotangent
    return None, jax.lax.while_loop(lambda carry: carry[0] > 0, play, start)[2], None


repeat_reverse = jax.custom_vjp(repeat_forward, nondiff_argnums=(0, 1))
repeat_reverse.defvjp(_forward_pass, _backward_pass)
