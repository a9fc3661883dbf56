"""Generators of finite Markov chains and phase-type laws: their checks and stationary vectors."""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float

from pisjax._support.arrays import EitherArray
from pisjax._support.errors import InputError
from pisjax._support.messages import named
from pisjax._support.tracing import array_module
from pisjax.model import checks
from pisjax.model.fields import Rule
from pisjax.solver.numerics import lapack

_ROUNDING = 1e-9  # how far a sum may miss its target, relative to its terms


def square(name: str, value: ArrayLike) -> Float[EitherArray, "n n"]:
    """The argument `name`, checked to be a square matrix."""
    matrix = checks.real(name, value)
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1] or matrix.size == 0:
        raise InputError(f"{name} must be a square matrix, got shape {matrix.shape}", name)
    return matrix


def vector(name: str, value: ArrayLike, size: int) -> Float[EitherArray, " n"]:
    """The argument `name`, checked to hold a rate or a chance for each of `size` states."""
    array = checks.rate(name, value)
    if array.shape != (size,):
        raise InputError(
            f"{name} must have {size} entries, one a state, got shape {array.shape}", name
        )
    return array


def transitions(name: str, value: ArrayLike) -> Float[EitherArray, "n n"]:
    """The argument `name`, checked to be square, finite, and not negative off its diagonal."""
    matrix = square(name, value)
    diagonal = np.eye(len(matrix), dtype=bool)
    wanted = "finite, and 0 or more off the diagonal"
    rule = Rule(lambda x: (abs(x) < np.inf) & ((x >= 0) | diagonal), wanted)
    return checks.guarded(name, matrix, rule)


def _reachable(matrix: Float[EitherArray, "n n"]) -> Bool[EitherArray, "n n"]:
    """Whether state j can be reached from state i."""
    reach = (matrix > 0) | np.eye(len(matrix), dtype=bool)
    for _ in range(len(matrix).bit_length()):
        reach = (reach * 1.0) @ (reach * 1.0) > 0
    return reach


def _has_no_nan(x: EitherArray) -> Bool[EitherArray, ""]:
    return (x == x).all()


def _require(good: Bool[ArrayLike, ""], message: str) -> Array | float:
    """Raise if `good` is known to be false. Otherwise a factor: 1, or NaN if it is traced false."""
    known = checks.concrete(good)
    if known is None:
        return jnp.where(good, 1.0, jnp.nan)
    if not known:
        raise InputError(message)
    return 1.0


def _row_sums(
    name: str, parts: tuple[EitherArray, ...], leaks: bool
) -> tuple[EitherArray, EitherArray]:
    """The row sums of the parts together, and the most that rounding can put in them.

    The sums are checked to be 0, or if the chain `leaks` to be 0 or less.
    """
    xp = array_module(*parts)
    arrays = [xp.asarray(part) for part in parts]
    slack = _ROUNDING * xp.asarray(sum(abs(part).sum(1) for part in arrays))
    sums = sum(part.sum(1) for part in arrays)
    if leaks:
        rule = Rule(lambda x: x <= slack, "0 or less")
    else:
        rule = Rule(lambda x: abs(x) <= slack, "0")
    return checks.guarded("each row sum of " + named(name), sums, rule), slack


def check_generator(name: str, *parts: Float[EitherArray, "n n"]) -> Array | float:
    """Check that the parts add up to a generator with one stationary law.

    Returns:
        A factor to multiply them by: NaN if they are traced and fail the check, and otherwise 1.
    """
    sums, _ = _row_sums(name, parts, leaks=False)
    xp = array_module(*parts)
    total = xp.asarray(sum(xp.asarray(part) for part in parts))
    has_one_class = _reachable(total).all(0).any()
    fault = " has more than one closed class of states, so its long run depends on its start"
    return _require(has_one_class & _has_no_nan(sums), named(name) + fault)


def phase_type(
    initial: ArrayLike, subgenerator: ArrayLike
) -> tuple[Float[EitherArray, " n"], Float[EitherArray, "n n"]]:
    """The checked pair (γ, T) of a law with P(U > t) = γ e^(Tt) 1 and no atom at zero."""
    matrix = transitions("subgenerator", subgenerator)
    initial = vector("initial", initial, len(matrix))
    xp = array_module(initial)
    total = xp.asarray(initial).sum()
    total = checks.guarded(
        "the sum of " + named("initial"), total, Rule(lambda x: abs(x - 1) <= _ROUNDING, "1")
    )
    sums, slack = _row_sums("subgenerator", (matrix,), leaks=True)
    reachable = _reachable(array_module(matrix).asarray(matrix))
    can_end = (reachable & (sums < -1e-6 * slack)[None, :]).any(1)
    fault = " has phases from which the period never ends"
    factor = _require(can_end.all() & _has_no_nan(sums), named("subgenerator") + fault)
    return xp.asarray(initial) / total, matrix if isinstance(factor, float) else matrix * factor


def exits(subgenerator: Float[EitherArray, "n n"]) -> Float[EitherArray, " n"]:
    """The rate at which each phase ends the period."""
    xp = array_module(subgenerator)
    rates = -xp.asarray(subgenerator).sum(1)
    return xp.where(rates < 0, 0.0, rates)


def balanced(matrix: Float[EitherArray, "n n"], others: ArrayLike = 0.0) -> Float[Array, "n n"]:
    """`matrix` with the diagonal that makes each row sum, plus `others`, exactly 0."""
    rates = jnp.where(jnp.eye(len(matrix), dtype=bool), 0.0, matrix)
    return rates - jnp.diag(rates.sum(1) + others)


def stationary(generator: Float[Array, "n n"]) -> Float[Array, " n"]:
    """The row π with πM = 0 and π1 = 1."""
    ones = jnp.ones(len(generator))
    scale = jnp.abs(generator).max()
    return lapack.inverse((1 - generator / jnp.where(scale > 0, scale, 1.0)).T) @ ones
