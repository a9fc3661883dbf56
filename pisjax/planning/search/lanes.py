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

from pisjax.numerics.stack import select

Paths = Float[Array, "tasks steps columns"]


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
    paths: Paths


def work_through(
    tasks: Any,
    begin: Callable[[Any], Any],
    advance: Callable[[Any, Any, Array, Array], Progress],
    lanes: int,
    result: Any,
    first_steps: Int[Array, " tasks"],
    paths: Paths,
) -> tuple[Any, Paths]:
    """Each task's last result and its waypoints.

    Args:
        tasks: Arrays with a row a task.
        begin: From a task to its first state.
        advance: From a task, its state, the step's number and whether the lane has a task at all,
            to its progress. It must be done by the end of the path.
        lanes: How many tasks run side by side.
        result: Has the structure and the types of one result.
        first_steps: The number of each task's first step.
        paths: Where to write the waypoints.
    """
    count = len(first_steps)
    begin = jax.jit(jax.vmap(begin))  # so that it is traced once
    entries, unravel = ravel_pytree(result)

    def rows(index: Array) -> Any:
        return jax.tree.map(lambda x: x.at[index].get(mode="clip"), (tasks, first_steps))

    def step(now: _Lanes) -> _Lanes:
        own, first = rows(now.task)
        states = jax.vmap(select)(now.steps == 0, begin(own), now.states)
        progress = jax.vmap(advance)(own, states, first + now.steps, now.task < count)
        packed = jax.vmap(lambda result: ravel_pytree(result)[0])(progress.result)
        # A lane with no task left repeats the last one, and what it writes is dropped.
        return _Lanes(
            task=jnp.where(
                progress.done, now.task.max() + jnp.cumsum(progress.done.astype(int)), now.task
            ),
            steps=jnp.where(progress.done, 0, now.steps + 1),
            states=progress.state,
            results=now.results.at[now.task].set(packed, mode="drop"),
            paths=now.paths.at[now.task, first + now.steps].set(progress.waypoint, mode="drop"),
        )

    task = jnp.arange(min(lanes, count))
    states = jax.tree.map(jnp.zeros_like, begin(rows(task)[0]))
    start = _Lanes(task, jnp.zeros_like(task), states, jnp.zeros((count, len(entries))), paths)
    last = jax.lax.while_loop(lambda now: now.task.min() < count, step, start)
    return jax.vmap(unravel)(last.results), last.paths
