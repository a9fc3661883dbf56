"""Many requests, a chunk at a time.

Concrete requests go through a loop in Python, so that one compilation serves a single plan, a curve
and a table alike.
"""

import dataclasses
import functools
import math
from typing import Any

import equinox as eqx
import jax
import numpy as np

from pisjax import checks
from pisjax.planning.compiled import compiler_options, stored
from pisjax.planning.plan import Plan
from pisjax.planning.request import Packed, Request, Settings, plan_one, unpack
from pisjax.planning.search import has_few_states

_CHUNK = 512
_WORTH_CHUNKS = 128  # fewer plans than this take less time than a second compilation


def plan_all(settings: Settings, request: Request, shape: tuple[int, ...]) -> Plan:
    """The plans for a request whose fields broadcast to `shape`."""
    size = math.prod(shape)
    # Under `jit` even a new array is traced, though every argument may be concrete.
    leaves = jax.tree.leaves((jax.device_put(0.0), request, settings.method))
    if not size or any(checks.concrete(x) is None for x in leaves):
        return _traced(settings, request, shape)

    chunk = _CHUNK if has_few_states(settings.method) and size >= _WORTH_CHUNKS else 1
    request = jax.tree.map(lambda x: np.broadcast_to(x, shape), request)
    chunks = _split(request, size, chunk)
    each = [
        _concrete(settings, jax.tree.map(lambda x, i=i: x[i], chunks))
        for i in range(-(-size // chunk))
    ]
    packed = jax.tree.map(lambda *parts: _join(np.stack(parts), shape), *each)
    return jax.device_put(unpack(settings, request, packed))


@eqx.filter_jit
def _traced(settings: Settings, request: Request, shape: tuple[int, ...]) -> Plan:
    size = math.prod(shape)
    request = jax.tree.map(lambda x: jax.numpy.broadcast_to(x, shape), request)
    chunks = _split(request, size, min(max(size, 1), _CHUNK))
    run = functools.partial(_plan_chunk, settings)
    packed = _lifted(run)(chunks) if 0 < size <= _CHUNK else jax.lax.map(run, chunks)
    return unpack(settings, request, jax.tree.map(lambda x: _join(x, shape), packed))


def _split(request: Request, size: int, chunk: int) -> Request:
    """Fields of the shape (pieces, chunk). Padding is marked invalid, which ends it at once."""
    index = np.arange(-(-size // chunk) * chunk).reshape(-1, chunk)
    request = jax.tree.map(lambda x: x.reshape(size)[np.minimum(index, size - 1)], request)
    return dataclasses.replace(request, valid=(*request.valid, index < size))


def _join(x: Any, shape: tuple[int, ...]) -> Any:
    pieces, chunk, *rest = x.shape
    return x.reshape(pieces * chunk, *rest)[: math.prod(shape)].reshape((*shape, *rest))


def _plan_chunk(settings: Settings, requests: Request) -> Packed:
    one = functools.partial(plan_one, settings)
    return (_lifted(one) if len(requests.limits[0]) == 1 else jax.vmap(one))(requests)


def _lifted(function: Any) -> Any:
    """`function` over an axis of length 1, which needs neither a loop nor batching rules."""
    return lambda x: jax.tree.map(lambda y: y[None], function(jax.tree.map(lambda y: y[0], x)))


def _concrete(settings: Settings, requests: Request) -> Packed:
    method = settings.method
    # Only our own methods are sure to be all that their names say.
    ours = type(method).__module__.startswith("pisjax.") and not jax.tree.leaves(method)
    if ours and settings.optimizer is None:
        name = repr((type(method), vars(method), settings.hedged, settings.max_steps))
        packed = stored(functools.partial(_plan_chunk, settings), name, requests)
        if packed is not None:
            return packed
    return _outermost()(settings, requests)


@functools.cache
def _outermost() -> Any:
    return eqx.filter_jit(_plan_chunk, compiler_options=compiler_options())  # type: ignore[call-overload]
