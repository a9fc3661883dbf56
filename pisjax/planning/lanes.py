"""A queue of iterations of unequal lengths, worked through in a fixed number of vector lanes.

`vmap` of a while loop runs every task for as long as the slowest. Here a lane takes the next task
as soon as its own is done, so the time goes by the mean length.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax.flatten_util import ravel_pytree
from jaxtyping import Array, Bool, Float, Int

from pisjax.planning.problem import select


class Progress(NamedTuple):
    """What one step of one task gives."""

    state: Any
    result: Any
    """Kept from the task's last step."""
    waypoint: Float[Array, " columns"]
    """Kept from every step."""
    done: Bool[Array, ""]


class _Lanes(NamedTuple):
    task: Int[Array, " lanes"]
    steps: Int[Array, " lanes"]
    states: Any
    results: Float[Array, "tasks entries"]
    paths: Float[Array, "tasks steps columns"]


def work_through(
    tasks: Any,
    begin: Callable[[Any], Any],
    advance: Callable[[Any, Any, Array], Progress],
    lanes: int,
    max_steps: int,
) -> tuple[Any, Float[Array, "tasks steps columns"]]:
    """Each task's last result and its waypoints, from the steps 0 to `max_steps` at most.

    Args:
        tasks: Arrays with a row a task.
        begin: From a task to its first state.
        advance: From a task, its state and the step's number to its progress.
        lanes: How many tasks run side by side.
        max_steps: The number of the last step.
    """
    count = len(jax.tree.leaves(tasks)[0])
    begin, advance = jax.jit(begin), jax.jit(advance)  # so that each is traced once

    def rows(index: Array) -> Any:
        return jax.tree.map(lambda x: x.at[index].get(mode="clip"), tasks)

    example = rows(jnp.zeros((), int))
    shapes = jax.eval_shape(advance, example, begin(example), jnp.zeros((), int))
    blank = jax.tree.map(lambda x: jnp.zeros(x.shape, x.dtype), shapes)
    result, unravel = ravel_pytree(blank.result)

    def step(now: _Lanes) -> _Lanes:
        own = rows(now.task)
        states = jax.vmap(select)(now.steps == 0, jax.vmap(begin)(own), now.states)
        progress = jax.vmap(advance)(own, states, now.steps)
        packed = jax.vmap(lambda result: ravel_pytree(result)[0])(progress.result)
        over = progress.done | (now.steps >= max_steps)
        # A lane with no task left repeats the last one, and what it writes is dropped.
        return _Lanes(
            task=jnp.where(over, now.task.max() + jnp.cumsum(over), now.task),
            steps=jnp.where(over, 0, now.steps + 1),
            states=progress.state,
            results=now.results.at[now.task].set(packed, mode="drop"),
            paths=now.paths.at[now.task, now.steps].set(progress.waypoint, mode="drop"),
        )

    task = jnp.arange(min(lanes, count))
    first = _Lanes(
        task=task,
        steps=jnp.zeros_like(task),
        states=jax.tree.map(lambda x: jnp.broadcast_to(x, (len(task), *x.shape)), blank.state),
        results=jnp.zeros((count, len(result))),
        paths=jnp.zeros((count, max_steps + 1, len(blank.waypoint))),
    )
    last = jax.lax.while_loop(lambda now: now.task.min() < count, step, first)
    return jax.vmap(unravel)(last.results), last.paths
