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
import jax.numpy as jnp
import numpy as np

from pisjax import checks
from pisjax.planning.plan import Plan
from pisjax.planning.request import Request, Settings, plan_one
from pisjax.planning.search import has_few_states

_CHUNK = 512
_WORTH_CHUNKS = 128  # fewer plans than this take less time than a second compilation


def plan_all(settings: Settings, request: Request, shape: tuple[int, ...]) -> Plan:
    """The plans for a request whose fields broadcast to `shape`."""
    size = math.prod(shape)
    # Under `jit` even a new array is traced, though every argument may be concrete.
    leaves = jax.tree.leaves((jax.device_put(0.0), request, settings.method))
    traced = any(checks.concrete(x) is None for x in leaves)
    if traced:
        chunk = min(max(size, 1), _CHUNK)
    else:
        chunk = _CHUNK if has_few_states(settings.method) and size >= _WORTH_CHUNKS else 1
    pieces = -(-size // chunk)

    xp: Any = jnp if traced else np
    index = np.arange(pieces * chunk).reshape(pieces, chunk)
    padded = np.minimum(index, size - 1)
    request = jax.tree.map(lambda x: xp.broadcast_to(x, shape).reshape(size)[padded], request)
    # Padding is marked as invalid, which ends its search at once.
    request = dataclasses.replace(request, valid=(*request.valid, index < size))
    if traced or not size:
        plans = _traced_chunks(settings, request)
    else:
        parts = (jax.tree.map(lambda x, i=i: x[i : i + 1], request) for i in range(pieces))
        each = [_concrete_chunks()(settings, part) for part in parts]
        plans = jax.tree.map(lambda *parts: np.concatenate(parts), *each)

    def restore(x: Any) -> Any:
        return x.reshape(pieces * chunk, *x.shape[2:])[:size].reshape(shape + x.shape[2:])

    plans = jax.tree.map(restore, plans)
    return plans if traced else jax.device_put(plans)


def _plan_chunks(settings: Settings, requests: Request) -> Plan:
    """For fields of the shape (pieces, chunk)."""
    pieces, chunk = requests.limits[0].shape
    one = functools.partial(plan_one, settings)
    run = _lifted(one) if chunk == 1 else jax.vmap(one)
    return _lifted(run)(requests) if pieces == 1 else jax.lax.map(run, requests)


def _lifted(function: Any) -> Any:
    """`function` over an axis of length 1, which needs neither a loop nor batching rules."""
    return lambda x: jax.tree.map(lambda y: y[None], function(jax.tree.map(lambda y: y[0], x)))


_traced_chunks = eqx.filter_jit(_plan_chunks)


@functools.cache
def _concrete_chunks() -> Any:
    """`_traced_chunks` with a compiler option, which only the outermost `jit` can take.

    The search is hundreds of small kernels, and XLA's older code generator compiles them in half
    the time. Where XLA no longer has it, the default serves.
    """
    options = {"xla_cpu_use_fusion_emitters": False}
    try:
        jax.jit(lambda: 0, compiler_options=options)()
    except jax.errors.JaxRuntimeError:
        return _traced_chunks
    return eqx.filter_jit(_plan_chunks, compiler_options=options)
