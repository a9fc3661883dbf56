"""A queue of iterations of unequal lengths, run side by side in a fixed number of slots.

`vmap` of a while loop runs every task for as long as the slowest. Here a slot takes the next task
as soon as its own is done, so the time goes by the mean length.
"""

from collections.abc import Callable
from typing import Generic, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
from jax.flatten_util import ravel_pytree
from jaxtyping import Array, Bool, Float, Int, PyTree

from pisjax.solver.numerics.stack import select

Paths = Float[Array, "tasks steps columns"]


Task = TypeVar("Task")
State = TypeVar("State")
Result = TypeVar("Result")


class Progress(NamedTuple, Generic[State, Result]):
    """What one step of one task gives."""

    state: State
    result: Result
    """Kept from the task's last step."""
    waypoint: Float[Array, " columns"]
    """Kept from every step."""
    done: Bool[Array, ""]


class _Slots(NamedTuple):
    """Each slot's task, its steps on that and its state, and what all tasks have written."""

    task: Int[Array, " slots"]
    steps: Int[Array, " slots"]
    states: PyTree
    results: Float[Array, "tasks entries"]
    paths: Paths


def run_queue(
    tasks: Task,
    begin: Callable[[Task], State],
    advance: Callable[[Task, State, Int[Array, ""], Bool[Array, ""]], Progress[State, Result]],
    slots: int,
    result: Result,
    first_steps: Int[Array, " tasks"],
    paths: Paths,
) -> tuple[Result, Paths]:
    """Each task's last result and its waypoints.

    Args:
        tasks: Arrays with a row a task.
        begin: From a task to its first state.
        advance: From a task, its state, the step's number and whether the slot has a task at all,
            to its progress. It must be done by the end of the path.
        slots: How many tasks run side by side.
        result: Has the structure and the types of one result.
        first_steps: The number of each task's first step.
        paths: Where to write the waypoints.
    """
    count = len(first_steps)
    begin = jax.vmap(begin)
    entries, unravel = ravel_pytree(result)

    def rows(index: Int[Array, " slots"]) -> tuple[Task, Int[Array, " slots"]]:
        return jax.tree.map(lambda x: x.at[index].get(mode="clip"), (tasks, first_steps))

    def step(now: _Slots) -> _Slots:
        task, first = rows(now.task)
        states = jax.vmap(select)(now.steps == 0, begin(task), now.states)
        progress = jax.vmap(advance)(task, states, first + now.steps, now.task < count)
        packed = jax.vmap(lambda result: ravel_pytree(result)[0])(progress.result)
        # A slot with no task left repeats the last one, and what it writes is dropped.
        waiting = now.task.max() + jnp.cumsum(progress.done.astype(int))
        return _Slots(
            task=jnp.where(progress.done, waiting, now.task),
            steps=jnp.where(progress.done, 0, now.steps + 1),
            states=progress.state,
            results=now.results.at[now.task].set(packed, mode="drop"),
            paths=now.paths.at[now.task, first + now.steps].set(progress.waypoint, mode="drop"),
        )

    task = jnp.arange(min(slots, count))
    first_tasks, _ = rows(task)
    states = jax.tree.map(jnp.zeros_like, begin(first_tasks))
    start = _Slots(task, jnp.zeros_like(task), states, jnp.zeros((count, len(entries))), paths)
    last = jax.lax.while_loop(lambda now: now.task.min() < count, step, start)
    return jax.vmap(unravel)(last.results), last.paths
