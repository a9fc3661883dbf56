"""The Optax loop, which runs the starts of one problem or of many side by side.

`stages.py` says which starts run with which method, and chooses the best.
"""

import functools
from collections.abc import Sequence
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import optax
from jax.flatten_util import ravel_pytree
from jaxtyping import Array, ArrayLike, Bool, Float, Int, PyTree

from pisjax.planning.search import starts
from pisjax.planning.search.expansion import Expansion, Stencil, expand, expand_roughly
from pisjax.planning.search.lagrangian import augmented_lagrangian
from pisjax.planning.search.newton import newton
from pisjax.planning.search.outcome import Outcome
from pisjax.planning.search.problem import Flag, Problem, Rates
from pisjax.planning.search.queue import Paths, Progress, run_queue
from pisjax.planning.search.stages import (
    AFRESH,
    OVER,
    ROUGH,
    End,
    Stage,
    end_of,
    next_stage,
    outcome_of,
)
from pisjax.planning.search.starts import Starts
from pisjax.solver.numerics.kernels import fusion_barrier
from pisjax.solver.solve import has_few_states

_MANY_SLOTS = 128
_ROUGH_STEPS = 30

Packed = Float[Array, " entries"]
"""All the arrays of one problem, as one row."""


class _Task(NamedTuple):
    """One start of one problem."""

    row: Packed
    start: Rates


class _Iterate(NamedTuple):
    """The rates that a start tries next, and the state of its optimiser."""

    rates: Rates
    state: PyTree


def search(
    problem: Problem,
    warm: Starts | None = None,
    finely: ArrayLike = True,
    *,
    optimizer: optax.GradientTransformation | None,
    max_steps: int,
) -> Outcome:
    """Run every start until it is done or has taken `max_steps` steps.

    Under `vmap`, the starts of all the problems join one queue.

    Args:
        problem: What to minimise.
        warm: Starts from a similar problem. They are used if any of them is a number.
        finely: If False, a problem that has a rough method gets the rough stage alone.
        optimizer: A user's optimiser, or None for Newton's method.
        max_steps: The most steps of one start.
    """
    arrays, static = eqx.partition(problem, eqx.is_array)
    with jax.numpy_dtype_promotion("standard"):
        row, unravel = ravel_pytree(arrays)
    is_staged = problem.rough is not None
    is_small = has_few_states(problem.method, problem.system)

    def unpack(row: Packed) -> Problem:
        return eqx.combine(unravel(row), static)

    def transformation(row: Packed) -> optax.GradientTransformationExtraArgs:
        problem = unpack(row)
        return newton(problem) if optimizer is None else augmented_lagrangian(problem, optimizer)

    def begin(task: _Task) -> _Iterate:
        return _Iterate(task.start, transformation(task.row).init(task.start))

    @jax.custom_batching.sequential_vmap
    def expand_if_needed(row: Packed, stencil: Stencil, needed: Flag) -> Expansion:
        """The model, unless the slot is idle. A CPU gains little from a large method's batch."""
        nothing = Expansion.blank(problem, stencil.rates, jnp.nan)._replace(frame=stencil.frame)
        return jax.lax.cond(needed, lambda: expand(unpack(row), stencil), lambda: nothing)

    def model_at(roughly: Flag, row: Packed, rates: Rates, busy: Flag, is_wide: bool) -> Expansion:
        problem = unpack(row)
        stencil = Stencil.about(problem, rates)

        def finely() -> Expansion:
            if is_small or is_wide:
                return expand(problem, stencil)
            return expand_if_needed(row, stencil, busy & jnp.isfinite(rates).all())

        if is_staged:
            return jax.lax.cond(roughly, lambda: expand_roughly(problem, stencil), finely)
        return finely()

    def run_stage(rows: Array, stages: Stage, roughly: Flag, is_wide: bool) -> tuple[End, Paths]:
        """One stage of each problem. If it `is_wide`, for an accelerator, no start has to wait."""
        last_step = jnp.where(roughly, min(_ROUGH_STEPS, max_steps // 2), max_steps)

        def step(
            task: _Task, iterate: _Iterate, steps: Int[Array, ""], busy: Flag
        ) -> Progress[_Iterate, End]:
            row, rates = task.row, iterate.rates
            model = jax.tree.map(fusion_barrier, model_at(roughly, row, rates, busy, is_wide))
            cost_gradient = model.gradient(jnp.eye(len(model.values))[0])
            update = transformation(row).update
            updates, state = update(cost_gradient, iterate.state, rates, model=model)
            rates = starts.project(unpack(row), optax.apply_updates(rates, updates))  # type: ignore[arg-type]
            iterate = _Iterate(rates, state)
            end = end_of(iterate.state, steps, roughly)
            waypoint = jnp.append(end.rates, jnp.stack([end.values[0], end.values[1:].max()]))
            return Progress(iterate, end, waypoint, end.done | (steps >= last_step))

        first, steps, paths = (
            jax.lax.collapse(x, 0, 2) for x in (stages.starts, stages.first_steps, stages.paths)
        )
        tasks = _Task(jnp.repeat(rows, problem.starts, axis=0), first)
        if is_wide:
            slots = len(steps)
        elif is_small:
            slots = _MANY_SLOTS
        else:
            slots = problem.starts
        results = run_queue(tasks, begin, step, slots, End.blank(problem), steps, paths)
        return jax.tree.map(lambda x: x.reshape(len(rows), problem.starts, *x.shape[1:]), results)

    # Optax's optimisers, and packing mixed types into one row, both need the usual promotion.
    @jax.numpy_dtype_promotion("standard")
    def search_many(
        rows: Float[Array, "problems entries"],
        warm: Float[Array, "problems starts types"],
        finely: Bool[Array, " problems"],
    ) -> Outcome:
        def advance(stages: Stage) -> Stage:
            run = functools.partial(run_stage, rows, stages, (stages.number == ROUGH).any())
            if len(rows) == 1:  # not worth tracing twice
                ends, paths = run(is_wide=False)
            else:
                ends, paths = jax.lax.platform_dependent(
                    cpu=lambda: run(is_wide=False), default=lambda: run(is_wide=True)
                )
            for_each = jax.vmap(lambda row, *rest: next_stage(unpack(row), *rest))
            return for_each(rows, finely, stages, ends, paths)

        shape = len(rows), problem.starts
        cold = fusion_barrier(jax.vmap(lambda row: starts.cold(unpack(row)))(rows))
        stages = Stage(
            number=jnp.full(len(rows), ROUGH if is_staged else AFRESH, int),
            starts=jnp.where(jnp.isnan(warm).all((1, 2), keepdims=True), cold, warm),
            first_steps=jnp.zeros(shape, int),
            ends=End.blank(problem, *shape),
            paths=jnp.zeros((*shape, max_steps + 1, len(problem.lower) + 2)),
            cold=cold,
            distinct_ends=jnp.full_like(cold, jnp.nan),
            best=jnp.zeros(len(rows), int),
            status=jnp.zeros(len(rows), int),
        )
        if is_staged:
            stages = jax.lax.while_loop(lambda s: (s.number < OVER).any(), advance, stages)
        else:
            stages = advance(stages)
        return jax.vmap(lambda row, stage: outcome_of(unpack(row), stage))(rows, stages)

    @jax.custom_batching.custom_vmap
    def search_one(*arguments: Array) -> Outcome:
        return jax.tree.map(lambda x: x[0], search_many(*(x[None] for x in arguments)))

    @search_one.def_vmap
    def _(size: int, batched: Sequence[bool], *arguments: Array) -> tuple[Outcome, PyTree[bool]]:
        with_batch_axis = [
            x if is_batched else jnp.broadcast_to(x, (size, *jnp.shape(x)))
            for x, is_batched in zip(arguments, batched, strict=True)
        ]
        outcomes = search_many(*with_batch_axis)
        return outcomes, jax.tree.map(lambda _: True, outcomes)

    if warm is None:
        warm = jnp.full((problem.starts, len(problem.lower)), jnp.nan, float)
    return search_one(row, warm, jnp.asarray(finely))
