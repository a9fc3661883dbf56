"""`optimize`: check the input, lay it out as a batch of problems, and assemble their plans."""

import dataclasses
import functools
import math
import numbers
from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import optax

from pisjax import checks
from pisjax.analysis.solve import prepare
from pisjax.methods.base import Method
from pisjax.methods.exact import Exact
from pisjax.model import MAX_LOAD, Performance, System, is_valid, unchecked
from pisjax.planning.goals import (
    SUPPLIES,
    TARGETS,
    Bounds,
    Costs,
    Goal,
    Targets,
    Uncertainty,
    check_goal,
    goal_is_valid,
)
from pisjax.planning.plan import Path, Plan, Status
from pisjax.planning.problem import Problem, total_cost
from pisjax.planning.search import excess, search

_NEWTON_STEPS, _OPTAX_STEPS = 100, 3000
_CHUNK = 32  # problems that share a loop, and so wait for the slowest of them


def optimize(
    system: System,
    costs: Costs,
    targets: Targets | None = None,
    *,
    bounds: Bounds | None = None,
    uncertainty: Uncertainty | None = None,
    method: Method | None = None,
    optimizer: optax.GradientTransformation | None = None,
    max_steps: int | None = None,
) -> Plan:
    """The cheapest supply rates that meet the targets.

    Pure: it composes with `jit` and `vmap`, and the fields of its arguments may be arrays, which
    broadcast. A converged plan is differentiable in all of them, by the implicit function theorem.

    Args:
        system: The demand rates and shelf lives. Its supply rates are ignored.
        costs: What to minimise. If all are 0, the plan is the least total supply.
        targets: Limits on loss, outdating and age.
        bounds: Limits on the supply rates, or a rate to hold fixed.
        uncertainty: Make each target hold at a stated confidence, given errors in the demand.
        method: As in `solve`.
        optimizer: Any Optax optimiser, to run on an augmented Lagrangian. Newton steps finish once
            it is close. The default takes Newton steps all the way, and needs no tuning.
        max_steps: The limit for each start: by default 100, or 3,000 with an `optimizer`.

    Returns:
        A `Plan` of the broadcast shape. Check `plan.converged`: targets that cannot be met raise
        nothing, and give the plan that comes nearest. Bad traced input gives NaN at that point.

    Raises:
        ValueError: If a concrete field is not valid.
    """
    system, method = prepare(system, method)
    costs = _checked("costs", costs, Costs)
    targets = _checked("targets", Targets() if targets is None else targets, Targets)
    bounds = _checked("bounds", Bounds() if bounds is None else bounds, Bounds)
    if uncertainty is not None:
        uncertainty = _checked("uncertainty", uncertainty, Uncertainty)
    if optimizer is not None and not isinstance(optimizer, optax.GradientTransformation):
        raise TypeError(
            f"optimizer must be an Optax optimiser, such as optax.adam(0.1), got {optimizer!r}"
        )
    if max_steps is None:
        max_steps = _NEWTON_STEPS if optimizer is None else _OPTAX_STEPS
    if not isinstance(max_steps, numbers.Integral) or isinstance(max_steps, bool) or max_steps < 1:
        raise ValueError(f"max_steps must be a whole number of 1 or more, got {max_steps!r}")

    system = unchecked(system, supply_a=np.zeros(()), supply_b=np.zeros(()))
    records = (system, costs, targets, bounds, uncertainty)
    shape = checks.broadcast_shape(
        {
            f"{type(record).__name__}.{name}": value
            for record in records
            if record is not None
            for name, value in record.as_dict().items()
        }
    )
    _check_loads(system, bounds)
    request = _Request.of(system, costs, targets, bounds, uncertainty)
    named = tuple(targets.as_dict())
    hedged = () if uncertainty is None else tuple(map(TARGETS.index, named))
    one = functools.partial(_plans, method, hedged, optimizer, int(max_steps))
    # Exact's matrices are large enough to fill the processor one problem at a time.
    alone = isinstance(method, Exact) or math.prod(shape) < 2 * _CHUNK
    plan = _in_chunks(one, request, shape, 1 if alone else _CHUNK)
    return _as_asked(plan, system, named)


def _checked(name: str, goal: Any, kind: type[Goal]) -> Any:
    if not isinstance(goal, kind):
        raise TypeError(f"{name} must be a pisjax.{kind.__name__}, got {goal!r}")
    goal = jax.tree.map(functools.partial(checks.as_real, name), goal)
    check_goal(goal)
    return goal


def _check_loads(system: System, bounds: Bounds) -> None:
    for name, rate in bounds.as_dict().items():
        for life in ("shelf_life", "shelf_life_b"):
            if not name.startswith("max") and getattr(system, life) is not None:
                load, wanted = rate * getattr(system, life), f"at most {MAX_LOAD:,.0f}"
                checks.require(f"{name} × {life}", load, lambda x: x <= MAX_LOAD, wanted)


class _Request(eqx.Module):
    """The caller's input with nothing left as None, so that all calls share a compilation."""

    system: System
    costs: Costs
    limits: tuple[Any, ...]
    lower: tuple[Any, ...]
    upper: tuple[Any, ...]
    valid: tuple[Any, ...]
    uncertainty: Uncertainty | None

    @staticmethod
    def of(
        system: System,
        costs: Costs,
        targets: Targets,
        bounds: Bounds,
        uncertainty: Uncertainty | None,
    ) -> "_Request":
        given = targets.as_dict() | bounds.as_dict()

        def ends(kind: str, default: float) -> tuple[Any, ...]:
            return tuple(
                given.get(f"fixed_{name}", given.get(f"{kind}_{name}", np.float64(default)))
                for name in SUPPLIES
            )

        return _Request(
            system=unchecked(system, shelf_life_b=system.life_b),
            costs=costs,
            limits=tuple(given.get(name, np.float64(np.inf)) for name in TARGETS),
            lower=ends("min", 0.0),
            upper=ends("max", np.inf),
            valid=(goal_is_valid(targets), goal_is_valid(bounds)),
            uncertainty=uncertainty,
        )


def _in_chunks(run: Callable, request: _Request, shape: tuple[int, ...], chunk: int) -> Any:
    """`run` on `chunk` problems at a time, in the same layout whatever the shape."""
    size = math.prod(shape)
    pieces = -(-size // chunk)
    traced = checks.concrete(jnp.zeros(()) if size else None) is None or any(
        checks.concrete(x) is None
        for x in jax.tree.leaves((request, run.args[0]))  # type: ignore
    )
    xp: Any = jnp if traced else np
    index = np.minimum(np.arange(pieces * chunk), size - 1).reshape(pieces, chunk)
    request = jax.tree.map(lambda x: xp.broadcast_to(x, shape).reshape(size)[index], request)
    if traced or not size:
        results = jax.lax.map(run, request)
    else:  # a loop in Python reuses one compilation for every shape
        each = [run(jax.tree.map(lambda x, i=i: x[i], request)) for i in range(pieces)]
        results = jax.tree.map(lambda *parts: np.stack(parts), *each)

    def restore(x: Any) -> Any:
        x = x.reshape(pieces * chunk, *x.shape[2:])[:size].reshape(shape + x.shape[2:])
        return x if traced else jax.device_put(x)

    return jax.tree.map(restore, results)


@eqx.filter_jit
def _plans(
    method: Method,
    hedged: tuple[int, ...],
    optimizer: optax.GradientTransformation | None,
    max_steps: int,
    requests: _Request,
) -> Plan:
    one = functools.partial(_plan, method, hedged, optimizer, max_steps)
    if len(requests.limits[0]) == 1:  # a batched loop would copy its whole state at each step
        return jax.tree.map(lambda x: x[None], one(jax.tree.map(lambda x: x[0], requests)))
    return jax.vmap(one)(requests)


def _plan(
    method: Method,
    hedged: tuple[int, ...],
    optimizer: optax.GradientTransformation | None,
    max_steps: int,
    request: _Request,
) -> Plan:
    system, costs, lower = request.system, request.costs, jnp.stack(request.lower)
    longest = jnp.maximum(system.shelf_life, system.life_b)
    valid = is_valid(system) & goal_is_valid(costs) & jnp.stack(request.valid).all()
    valid &= (lower * longest <= MAX_LOAD).all()
    if request.uncertainty is not None:
        valid &= goal_is_valid(request.uncertainty)
    free = sum(jax.tree.leaves(costs)) == 0
    least_supply = eqx.tree_at(
        lambda c: (c.supply_a, c.supply_b), costs, replace_fn=lambda c: jnp.where(free, 1.0, c)
    )
    upper, highest = jnp.stack(request.upper), (1 - 1e-12) * MAX_LOAD / longest
    highest = jnp.where(lower > highest, lower, highest)
    problem = Problem(
        # NaN ends the search at its first step.
        system=jax.tree.map(lambda x: x * jnp.where(valid, 1.0, jnp.nan), system),
        costs=least_supply,
        limits=jnp.stack(request.limits),
        lower=lower,
        upper=jnp.where(upper > highest, highest, upper),
        method=method,
        shifts=jnp.zeros((len(hedged), 2)),
        hedged=hedged,
    )
    outcome, chances = search(problem, optimizer, max_steps), None

    status = jnp.where(valid, outcome.status, Status.INVALID)
    poison = jnp.where(valid, 1.0, jnp.nan)
    rates = outcome.rates * poison
    performance = Performance(*(outcome.performance * poison))
    binding = dict(zip(TARGETS, outcome.multipliers > 0, strict=True))
    prices = dict(zip(TARGETS, outcome.multipliers / problem.limits, strict=True))
    for i, name in enumerate(SUPPLIES):
        for kind, end, sign in (("min", problem.lower, 1), ("max", problem.upper, -1)):
            binds = (rates[i] == end[i]) & (sign * outcome.gradient[i] > 0)
            binding[f"{kind}_{name}"] = binds
            prices[f"{kind}_{name}"] = jnp.where(binds, sign * outcome.gradient[i], 0.0)
    currency = jnp.where(free, 0.0, poison)
    trusted = jnp.where(status == Status.CONVERGED, currency, jnp.nan)
    supply_a, supply_b, cost, worst = (outcome.path * poison).T
    return Plan(
        system=unchecked(system, supply_a=rates[0], supply_b=rates[1]),
        performance=performance,
        cost=total_cost(costs, rates[0], rates[1], performance),
        status=status,
        excess=excess(outcome.values[1:].max()) * poison,
        binding={name: binds & valid for name, binds in binding.items()},
        shadow_prices={name: price * trusted for name, price in prices.items()},
        residual=outcome.residual * poison,
        steps=outcome.steps,
        path=Path(supply_a, supply_b, cost * currency, excess(worst)),
        confidence=chances,
    )


def _as_asked(plan: Plan, system: System, named: tuple[str, ...]) -> Plan:
    """Without what `_Request` filled in."""

    def asked(entries: dict[str, Any]) -> dict[str, Any]:
        return {name: x for name, x in entries.items() if name in named or name not in TARGETS}

    own_life = system.shelf_life_b is not None
    return dataclasses.replace(
        plan,
        system=plan.system if own_life else unchecked(plan.system, shelf_life_b=None),
        binding=asked(plan.binding),
        shadow_prices=asked(plan.shadow_prices),
    )
