"""Many requests, a chunk at a time.

A chunk is one vectorised loop, which runs as long as its slowest problem. Concrete requests go
through a loop in Python, so that one compilation serves a single plan, a curve and a table alike.
"""

import functools
import math
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from pisjax import checks
from pisjax.methods.ea import EA
from pisjax.methods.pa import PA
from pisjax.methods.smooth_ph import SmoothPH
from pisjax.planning.plan import Plan
from pisjax.planning.request import Request, Settings, plan_one

_CHUNK = 32
_WORTH_CHUNKS = 128  # fewer plans than this take less time than a second compilation


def plan_all(settings: Settings, request: Request, shape: tuple[int, ...]) -> Plan:
    """The plans for a request whose fields broadcast to `shape`."""
    size = math.prod(shape)
    # Larger matrices keep the processor busy with one problem's starts.
    small = isinstance(settings.method, SmoothPH | EA | PA)
    chunk = _CHUNK if small and size >= _WORTH_CHUNKS else 1
    pieces = -(-size // chunk)
    # Under `jit` even a new array is traced, though every argument may be concrete.
    leaves = jax.tree.leaves((jax.device_put(0.0), request, settings.method))
    traced = any(checks.concrete(x) is None for x in leaves)

    xp: Any = jnp if traced else np
    padded = np.minimum(np.arange(pieces * chunk), size - 1).reshape(pieces, chunk)
    request = jax.tree.map(lambda x: xp.broadcast_to(x, shape).reshape(size)[padded], request)
    if traced or not size:
        plans = _plan_chunks(settings, request)
    else:
        parts = (jax.tree.map(lambda x, i=i: x[i : i + 1], request) for i in range(pieces))
        each = [_plan_chunks(settings, part) for part in parts]
        plans = jax.tree.map(lambda *parts: np.concatenate(parts), *each)

    def restore(x: Any) -> Any:
        return x.reshape(pieces * chunk, *x.shape[2:])[:size].reshape(shape + x.shape[2:])

    plans = jax.tree.map(restore, plans)
    return plans if traced else jax.device_put(plans)


@eqx.filter_jit
def _plan_chunks(settings: Settings, requests: Request) -> Plan:
    """For fields of the shape (pieces, chunk)."""
    pieces, chunk = requests.limits[0].shape
    one = functools.partial(plan_one, settings)
    run = _lifted(one) if chunk == 1 else jax.vmap(one)
    return _lifted(run)(requests) if pieces == 1 else jax.lax.map(run, requests)


def _lifted(function: Any) -> Any:
    """`function` over an axis of length 1, which needs neither a loop nor batching rules."""
    return lambda x: jax.tree.map(lambda y: y[None], function(jax.tree.map(lambda y: y[0], x)))
