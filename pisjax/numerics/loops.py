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
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, Int

from pisjax.numerics.stack import select

Step = Callable[[Any, Any], Any]
Count = Int[Array, "*batch"]
Loop = Callable[[Step, int, Any, Any, Count], Any]

# XLA fills a new tape with zeros, so slots cost time even when they stay unused. Small matrices
# are of Markov chains, which take fewer steps.
_SHORT_TAPE, _LONG_TAPE = 6, 10


def _masked(step: Step, count: Count, index: Array, fixed: Any, state: Any) -> Any:
    return select(index < count, step(fixed, state), state)


def repeat_forward(step: Step, limit: int, fixed: Any, state: Any, count: Count) -> Any:
    """A while loop, which reverse mode cannot cross."""
    return jax.lax.fori_loop(0, count.max(), lambda i, s: _masked(step, count, i, fixed, s), state)


repeat = jax.custom_jvp(repeat_forward, nondiff_argnums=(0, 1))


@repeat.defjvp
def _repeat_jvp(step: Step, limit: int, primals: Any, tangents: Any) -> Any:
    """Differentiate a scan of `limit` steps that skips its tail."""
    fixed, state, count = primals

    def bounded(state: Any) -> Any:
        def body(state: Any, index: Array) -> tuple[Any, None]:
            advance = functools.partial(_masked, step, count, index, fixed)
            return jax.lax.cond(index < count.max(), advance, lambda state: state, state), None

        return jax.lax.scan(body, state, jnp.arange(limit))[0]

    return jax.jvp(bounded, (state,), (tangents[1],))


@functools.partial(jax.jit, static_argnums=0)
def _linearized(step: Step, fixed: Any, state: Any) -> Any:
    return jax.vjp(functools.partial(step, fixed), state)


def _record(step: Step, fixed: Any, state: Any, count: Count, stop: Array, tape: Any) -> Any:
    """Run the steps before `stop`, and leave the last ones' pullbacks on a circular tape."""

    def body(index: Array, carry: Any) -> Any:
        advanced, pullback = _linearized(step, fixed, carry[0])
        state = select(index < count, advanced, carry[0])
        slot = index % len(tape[0])
        write = functools.partial(jax.lax.dynamic_update_index_in_dim, index=slot, axis=0)
        return state, list(map(write, carry[1], jax.tree.leaves(pullback)))

    return jax.lax.fori_loop(jnp.int32(0), stop, body, (state, tape))


def _pullback_shape(step: Step, fixed: Any, state: Any) -> Any:
    return _linearized.eval_shape(step, fixed, state)[1]


def _forward_pass(step: Step, limit: int, fixed: Any, state: Any, count: Count) -> Any:
    residuals = jax.tree.leaves(_pullback_shape(step, fixed, state))
    slots = _SHORT_TAPE if getattr(state[0], "batch_last", True) else _LONG_TAPE
    tape = [jnp.zeros((slots, *residual.shape), residual.dtype) for residual in residuals]
    result, tape = _record(step, fixed, state, count, count.max(), tape)
    return result, (fixed, state, count, tape)


def _backward_pass(step: Step, limit: int, saved: Any, cotangent: Any) -> Any:
    """Play the tape backwards. When it is used up, record the steps before it and go on."""
    fixed, state, count, tape = saved
    structure = jax.tree.structure(_pullback_shape(step, fixed, state))
    last = count.max()

    def play(carry: Any) -> Any:
        stop, tape, cotangent = carry
        # Recording before reading, and not after, lets XLA update the tape in place.
        tape = _record(step, fixed, state, count, jnp.where(stop < last, stop, 0), tape)[1]

        def step_back(back: Array, cotangent: Any) -> Any:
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
