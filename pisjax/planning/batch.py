"""Many requests, a chunk at a time.

Concrete requests go through a loop in Python, so that one compilation serves a single plan, a curve
and a table alike, on every core. It serves a derivative outside `jit` too.
"""

import dataclasses
import functools
import math
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from pisjax import checks
from pisjax.numerics.masking import spoiled
from pisjax.planning.search.loop import Outcome
from pisjax.planning.search.pose import Packed, Request, Settings, find, read
from pisjax.planning.search.problem import Hedge
from pisjax.runtime.cores import in_parallel
from pisjax.runtime.programs import Effort, Program, is_outermost, meanwhile
from pisjax.runtime.progress import progress_bar
from pisjax.solver.solve import has_few_states

Shape = tuple[int, ...]

_CHUNK = 512
_WORTH_CHUNKS = 128  # fewer plans than this take less time than a second compilation
_WORTH_A_BAR = 8
_SMOOTH = ("figures", "performance", "prices")


def plan_all(settings: Settings, request: Request, shape: Shape) -> Packed:
    """The plans for a request whose fields broadcast to `shape`: in NumPy, if they are concrete."""
    size = math.prod(shape)
    if size and is_outermost(settings.method):
        if checks.is_concrete(request):
            return _concrete(settings, request, shape)
        if size < _WORTH_CHUNKS:
            return _differentiable(request, settings=settings, shape=shape)
    return _traced(settings, request, shape)


def _concrete(settings: Settings, request: Request, shape: Shape) -> Packed:
    size = math.prod(shape)
    is_many = size >= _WORTH_CHUNKS and has_few_states(settings.method, request.system)
    chunks = _split(_on_host(request, shape), size, _CHUNK if is_many else 1)

    def run(index: int) -> Packed:
        return _PLAN_CHUNK(settings, jax.tree.map(lambda x: x[index], chunks))

    each, count = [], len(chunks.valid)
    with progress_bar("Searching", count, None if size > _WORTH_A_BAR else False) as advance:
        for packed in in_parallel(run, range(count)):
            each.append(packed)
            advance(1)
    return jax.tree.map(lambda *parts: _join(np.stack(parts), shape), *each)


def _on_host(request: Request, shape: Shape) -> Request:
    return jax.tree.map(lambda x: np.broadcast_to(x, shape), request)


@eqx.filter_custom_jvp
def _differentiable(request: Request, *, settings: Settings, shape: Shape) -> Packed:
    run = _concrete if is_outermost(request) else _traced
    return jax.tree.map(jnp.asarray, run(settings, request, shape))


@_differentiable.def_jvp
def _differentiable_jvp(primals: Any, tangents: Any, *, settings: Settings, shape: Shape) -> Any:
    """Outside `jit` the values are concrete, so the plans need no second compilation."""
    (request,), (change,) = primals, tangents
    if not is_outermost(request):
        return eqx.filter_jvp(lambda r: _traced(settings, r, shape), primals, tangents)
    moving = tuple(jax.tree.leaves(jax.tree.map(lambda _, x: x is not None, request, change)))
    request = _on_host(request, shape)

    def run(packed: Packed, index: Shape) -> Packed:
        own, outcome = jax.tree.map(lambda x: x[index], (request, packed["outcome"]))
        return _SLOPES(settings, own, outcome, moving)

    def rehearse(chunk: Packed) -> None:
        blank = jax.tree.map(lambda x: np.broadcast_to(x[0], (*shape, *x.shape[1:])), chunk)
        run(blank, (0,) * len(shape))

    with meanwhile(rehearse):
        packed = _concrete(settings, request, shape)
    each = list(in_parallel(functools.partial(run, packed), list(np.ndindex(shape))))
    slopes = jax.tree.map(lambda *parts: np.reshape(parts, (*shape, *parts[0].shape)), *each)
    still = jax.tree.map(lambda _: None, packed)
    return jax.device_put(packed), still | _along(slopes, jax.tree.leaves(change))


@jax.jit
def _along(slopes: Packed, changes: list[Any]) -> Packed:
    def product(slope: Any) -> Any:
        known = jnp.isfinite(slope).all(-1)
        change = jnp.stack([jnp.broadcast_to(x, slope.shape[:-2]) for x in changes], axis=-1)
        return spoiled((jnp.nan_to_num(slope) * change[..., None, :]).sum(-1), known)

    return jax.tree.map(product, slopes)


def _slopes(settings: Settings, request: Request, outcome: Packed, moving: tuple[bool, ...]) -> Any:
    """One plan's Jacobian in the moving leaves of its request."""
    leaves, structure = jax.tree.flatten(request)
    found = Outcome(**outcome)._replace(hedge=Hedge(*outcome["hedge"]))

    def smooth(changed: Any) -> Packed:
        rest = iter(changed)
        own = [next(rest) if moves else x for x, moves in zip(leaves, moving, strict=True)]
        packed = read(settings, jax.tree.unflatten(structure, own), found)
        return {name: packed[name] for name in _SMOOTH}

    return jax.jacfwd(smooth)(
        jnp.stack([x for x, moves in zip(leaves, moving, strict=True) if moves])
    )


@eqx.filter_jit
def _traced(settings: Settings, request: Request, shape: Shape) -> Packed:
    size = math.prod(shape)
    request = jax.tree.map(lambda x: jnp.broadcast_to(_gathered(x), shape), request)
    chunks = _split(request, size, min(max(size, 1), _CHUNK))
    run = functools.partial(_plan_chunk, settings)
    packed = _lifted(run)(chunks) if 0 < size <= _CHUNK else jax.lax.map(run, chunks)
    return jax.tree.map(lambda x: _join(x, shape), packed)


def _gathered(x: Any) -> Any:
    """The starts of all plans share one queue, which an explicit sharding cannot divide."""
    sharding = jax.typeof(x).sharding
    return jax.reshard(x, sharding.update(spec=jax.P())) if any(sharding.spec) else x


def _split(request: Request, size: int, chunk: int) -> Request:
    """Fields of the shape (pieces, chunk). Padding is marked invalid, which ends it at once."""
    index = np.arange(-(-size // chunk) * chunk).reshape(-1, chunk)
    request = jax.tree.map(lambda x: x.reshape(size)[np.minimum(index, size - 1)], request)
    return dataclasses.replace(request, valid=request.valid & (index < size))


def _join(x: Any, shape: Shape) -> Any:
    pieces, chunk, *rest = x.shape
    return x.reshape(pieces * chunk, *rest)[: math.prod(shape)].reshape((*shape, *rest))


def _plan_chunk(settings: Settings, requests: Request) -> Packed:
    def one(request: Request) -> Packed:
        outcome = find(settings, request)
        # Only a search needs the rivals, whose gaps are NaN and would trip `jax_debug_nans`.
        plain = outcome._asdict() | {"hedge": tuple(outcome.hedge), "rivals": None}
        return read(settings, request, outcome) | {"outcome": plain}

    return (_lifted(one) if len(requests.valid) == 1 else jax.vmap(one))(requests)


def _lifted(function: Any) -> Any:
    """`function` over an axis of length 1, which needs neither a loop nor batching rules."""
    return lambda x: jax.tree.map(lambda y: y[None], function(jax.tree.map(lambda y: y[0], x)))


_PLAN_CHUNK = Program(_plan_chunk)
_SLOPES = Program(_slopes, Effort.BRIEF)
