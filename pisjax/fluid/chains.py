"""Generators of finite Markov chains and phase-type laws: their checks and stationary vectors."""

from types import ModuleType
from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from pisjax.core.errors import InputError, named
from pisjax.core.fields import Rule
from pisjax.model import checks
from pisjax.numerics import lapack

_ROUNDING = 1e-9  # how far a sum may miss its target, relative to its terms


def _module(*values: Any) -> ModuleType:
    """NumPy keeps concrete values concrete under `jit`, so that their checks can still raise."""
    return np if checks.is_concrete(values) else jnp


def square(name: str, value: Any) -> Any:
    matrix = checks.real(name, value)
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1] or matrix.size == 0:
        raise InputError(f"{name} must be a square matrix, got shape {matrix.shape}", name)
    return matrix


def vector(name: str, value: Any, size: int) -> Any:
    """Rates or chances, one a state."""
    array = checks.rate(name, value)
    if array.shape != (size,):
        raise InputError(
            f"{name} must have {size} entries, one a state, got shape {array.shape}", name
        )
    return array


def transitions(name: str, value: Any) -> Any:
    """A finite square matrix with no negative entry off its diagonal."""
    matrix = square(name, value)
    diagonal = np.eye(len(matrix), dtype=bool)
    wanted = "finite, and 0 or more off the diagonal"
    rule = Rule(lambda x: (abs(x) < np.inf) & ((x >= 0) | diagonal), wanted)
    return checks.guarded(name, matrix, rule)


def _reachable(matrix: Any) -> Any:
    """Whether state j can be reached from state i."""
    reach = (matrix > 0) | np.eye(len(matrix), dtype=bool)
    for _ in range(len(matrix).bit_length()):
        reach = (reach * 1.0) @ (reach * 1.0) > 0
    return reach


def _unless(good: Any, message: str) -> Any:
    """Raise if `good` is known to be false. Otherwise a factor: 1, or NaN if it is traced false."""
    known = checks.concrete(good)
    if known is None:
        return jnp.where(good, 1.0, jnp.nan)
    if not known:
        raise InputError(message)
    return 1.0


def _row_sums(name: str, parts: tuple[Any, ...], leaks: bool) -> tuple[Any, Any]:
    """The row sums of the parts together, checked, and the most that rounding can put in them."""
    xp = _module(*parts)
    parts = tuple(map(xp.asarray, parts))
    slack = _ROUNDING * sum(abs(part).sum(1) for part in parts)
    sums = sum(part.sum(1) for part in parts)
    wanted = "0 or less" if leaks else "0"
    sums = checks.guarded(
        "each row sum of " + named(name),
        sums,
        Rule(lambda x: (x if leaks else abs(x)) <= slack, wanted),
    )
    return sums, slack


def check_generator(name: str, *parts: Any) -> Any:
    """Check that the parts add up to a generator with one stationary law. A factor: 1 or NaN."""
    sums, _ = _row_sums(name, parts, leaks=False)
    total = sum(map(_module(*parts).asarray, parts))
    return _unless(
        _reachable(total).all(0).any() & (sums == sums).all(),
        named(name)
        + " has more than one closed class of states, so its long run depends on its start",
    )


def phase_type(initial: Any, subgenerator: Any) -> tuple[Any, Any]:
    """The checked pair (γ, T) of a law with P(U > t) = γ e^(Tt) 1 and no atom at zero."""
    matrix = transitions("subgenerator", subgenerator)
    initial = vector("initial", initial, len(matrix))
    xp = _module(initial)
    total = xp.asarray(initial).sum()
    total = checks.guarded(
        "the sum of " + named("initial"), total, Rule(lambda x: abs(x - 1) <= _ROUNDING, "1")
    )
    sums, slack = _row_sums("subgenerator", (matrix,), leaks=True)
    ends = (_reachable(_module(matrix).asarray(matrix)) & (sums < -1e-6 * slack)[None, :]).any(1)
    factor = _unless(
        ends.all() & (sums == sums).all(),
        named("subgenerator") + " has phases from which the period never ends",
    )
    return xp.asarray(initial) / total, matrix if isinstance(factor, float) else matrix * factor


def exits(subgenerator: Any) -> Any:
    """The rate at which each phase ends the period."""
    xp = _module(subgenerator)
    rates = -xp.asarray(subgenerator).sum(1)
    return xp.where(rates < 0, 0.0, rates)


def balanced(matrix: Float[Array, "n n"], others: Any = 0.0) -> Float[Array, "n n"]:
    """`matrix` with the diagonal that makes each row sum, plus `others`, exactly 0."""
    rates = jnp.where(jnp.eye(len(matrix), dtype=bool), 0.0, matrix)
    return rates - jnp.diag(rates.sum(1) + others)


def stationary(generator: Float[Array, "n n"]) -> Float[Array, " n"]:
    """The row π with πM = 0 and π1 = 1."""
    ones = jnp.ones(len(generator))
    scale = jnp.abs(generator).max()
    return lapack.inverse((1 - generator / jnp.where(scale > 0, scale, 1.0)).T) @ ones
