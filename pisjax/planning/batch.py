"""The plans for an array of requests, and their derivatives.

A derivative never passes through the search. Each plan's Jacobian is found from where its search
ended, as `search/implicit.py` derives, and is then applied to the change in the request.
"""

import math
from collections.abc import Callable

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.flatten_util import ravel_pytree
from jaxtyping import PyTree

from pisjax._support import cores
from pisjax._support.arrays import EitherArray
from pisjax._support.masking import nan_unless
from pisjax._support.programs import Effort, Program
from pisjax._support.tracing import broadcast_to, is_concrete, is_outermost
from pisjax.planning.search.outcome import Outcome
from pisjax.planning.search.problem import Hedge
from pisjax.planning.search.request import (
    PlanArrays,
    Request,
    Settings,
    plan_arrays,
    search_request,
)
from pisjax.solver.solve import has_few_states

_CHUNK = 512
_MANY = 128  # fewer plans than this take less time than a second compilation
_DIFFERENTIABLE = ("figures", "performance", "prices")


def plan_all(settings: Settings, request: Request, shape: tuple[int, ...]) -> PlanArrays:
    """The plans for a request whose fields broadcast to `shape`: in NumPy, if they are concrete."""

    def column(x: EitherArray) -> EitherArray:
        types = np.shape(x)[len(shape) :]  # a network has the whole shape before its types
        if not is_concrete(x):
            x = _gathered(x)
        x = broadcast_to(x, shape + types)
        return x.reshape((math.prod(shape), *types))

    plans = _plans(jax.tree.map(column, request), settings)
    del plans["outcome"]
    return jax.tree.map(lambda x: x.reshape((*shape, *x.shape[1:])), plans)


def _gathered(x: EitherArray) -> EitherArray:
    """`x` on every device. The starts of all plans share one queue, which cannot be sharded."""
    sharding = jax.typeof(x).sharding
    return jax.reshard(x, sharding.update(spec=jax.P())) if any(sharding.spec) else x


def _chunk_size(requests: Request, settings: Settings) -> int:
    """How many plans to make at once. One at a time, all concrete calls share a compilation.

    Padding is marked as not valid by its zeros, which ends its search at once.
    """
    if cores.on_accelerator():
        return _CHUNK if len(requests.valid) > 1 else 1
    is_many = len(requests.valid) >= _MANY and has_few_states(settings.method, requests.system)
    return _CHUNK if is_many or not is_outermost(requests, settings) else 1


@eqx.filter_custom_jvp
def _plans(requests: Request, settings: Settings) -> PlanArrays:
    return _SEARCH.map(requests, settings, chunk=_chunk_size(requests, settings), title="Searching")


@_plans.def_jvp
def _plans_jvp(
    primals: tuple[Request, Settings], tangents: tuple[Request, Settings]
) -> tuple[PlanArrays, PlanArrays]:
    requests, settings = primals
    plans = _plans(requests, settings)  # by recursion, so that higher derivatives are right
    moving = jax.tree.map(lambda _, change: change is not None, primals, tangents)
    program = _FEW_JACOBIANS if len(requests.valid) < _MANY else _MANY_JACOBIANS
    jacobians = program.map(
        (requests, plans["outcome"]), settings, moving, chunk=_chunk_size(*primals)
    )
    return jax.device_put(plans), jax.tree.map(lambda _: None, plans) | _apply(jacobians, *tangents)


@jax.jit
def _apply(jacobians: PlanArrays, requests: Request, settings: Settings) -> PlanArrays:
    """Each plan's Jacobian times the changes in its request and in the settings."""

    def one(jacobian: PlanArrays, request: Request) -> PlanArrays:
        change = ravel_pytree((request, settings))[0]
        return {
            name: nan_unless(jnp.nan_to_num(rows) @ change, jnp.isfinite(rows).all(-1))
            for name, rows in jacobian.items()
        }

    return jax.vmap(one)(jacobians, requests)


def _search(requests: Request, settings: Settings) -> PlanArrays:
    """The plan for each request, and under "outcome" where its search ended."""

    def one(request: Request) -> PlanArrays:
        outcome = search_request(settings, request)
        # Only a search needs the distinct ends, whose gaps are NaN and would trip `jax_debug_nans`.
        plain = outcome._asdict() | {"hedge": tuple(outcome.hedge), "distinct_ends": None}
        return plan_arrays(settings, request, outcome) | {"outcome": plain}

    return _for_each(one, requests)


def _jacobians(
    found: tuple[Request, PlanArrays], settings: Settings, moving: PyTree[bool]
) -> PlanArrays:
    """Each plan's Jacobian in the leaves of (request, settings) that `moving` marks."""

    def one(request: Request, plain: PlanArrays) -> PlanArrays:
        outcome = Outcome(**plain)._replace(hedge=Hedge(*plain["hedge"]))
        variables, constants = eqx.partition((request, settings), moving)
        point, unravel = ravel_pytree(variables)

        def results(point: jax.Array) -> PlanArrays:
            request, settings = eqx.combine(unravel(point), constants)
            plan = plan_arrays(settings, request, outcome)
            return {name: plan[name] for name in _DIFFERENTIABLE}

        return jax.jacfwd(results)(point)

    return _for_each(one, *found)


def _for_each(
    function: Callable[..., PlanArrays], requests: Request, *rest: PlanArrays
) -> PlanArrays:
    """`jax.vmap`, which a single request does not need."""
    if len(requests.valid) > 1:
        return jax.vmap(function)(requests, *rest)
    only = jax.tree.map(lambda x: x[0], (requests, *rest))
    return jax.tree.map(lambda x: x[None], function(*only))


_SEARCH = Program(_search)
_FEW_JACOBIANS, _MANY_JACOBIANS = Program(_jacobians, Effort.LOW), Program(_jacobians)
