"""A loop whose length depends on the data and that both modes of differentiation can cross."""

import functools
from collections.abc import Callable
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
from jaxtyping import Array, Int

from pisjax.numerics.stack import select

State = TypeVar("State")


def repeat(
    step: Callable[[Any, State], State],
    fixed: Any,
    state: State,
    count: Int[Array, "*batch"],
    limit: int,
) -> State:
    """Apply `step(fixed, state)` to each point `count` times, where `count <= limit`.

    The batch runs as long as its slowest point, and the others keep their state meanwhile, so a
    result does not depend on its neighbours. `step` must close over no traced value.
    """
    return _repeat(step, limit, fixed, state, count)


def _masked(step: Callable, fixed: Any, count: Array, index: Array, state: Any) -> Any:
    return select(index < count, step(fixed, state), state)


@functools.partial(jax.custom_jvp, nondiff_argnums=(0, 1))
def _repeat(step: Callable, limit: int, fixed: Any, state: Any, count: Array) -> Any:
    return jax.lax.fori_loop(0, count.max(), functools.partial(_masked, step, fixed, count), state)


@_repeat.defjvp
def _repeat_jvp(step: Callable, limit: int, primals: Any, tangents: Any) -> Any:
    # Reverse mode cannot cross a while loop, so derivatives use a scan that skips its tail.
    count = primals[2]

    def bounded(fixed: Any, state: Any) -> Any:
        def body(state: Any, index: Array) -> tuple[Any, None]:
            advance = functools.partial(_masked, step, fixed, count, index)
            return jax.lax.cond(index < count.max(), advance, lambda state: state, state), None

        return jax.lax.scan(body, state, jnp.arange(limit))[0]

    return jax.jvp(bounded, primals[:2], tangents[:2])
