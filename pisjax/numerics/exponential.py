"""The exponential of a matrix that is halved until nothing in it grows much.

With B = A/2ᵏ it gives e^B, φ₁(B) c and φ₂(B) c, where φ₁(B) = ∫₀¹ e^(Bx) dx and
φ₂(B) = ∫₀¹ (1 - x) e^(Bx) dx. The size of A is judged by ‖A⁴‖^¼, which bounds the Taylor series'
tail as ‖A‖ does and is often several times smaller.
"""

import functools
import math
import operator
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from pisjax.numerics import lapack
from pisjax.numerics.kernels import fusion_barrier
from pisjax.numerics.stack import Stack

_DEGREE = 24  # of φ₂'s series
_MAX_SIZE = 4.0  # degree 26 truncates e⁴ at 2e-12, an error that only the fastest modes see
_MAX_NORM = 32.0  # a nearly nilpotent matrix has a small ‖A⁴‖, but large entries cost digits


class Exponential(NamedTuple):
    halvings: Int[Array, "*batch"]
    scale: Float[Array, "*batch"]
    """2^-halvings."""
    value: Stack
    phi1: Stack
    phi2: Stack


def exponential(a: Stack, c: Stack) -> Exponential:
    """By `expm` for one matrix. For a batch, `expm` would run all its branches at every point."""
    return by_series(a, c) if a.batched else by_expm(a, c)


def halvings(norm: Array, fourth: Array) -> tuple[Array, Array]:
    """k and 2^-k, from ‖A‖ and ‖A⁴‖."""
    norm, fourth = jax.lax.stop_gradient((norm, fourth))
    excess = jnp.maximum(jnp.sqrt(jnp.sqrt(fourth)) / _MAX_SIZE, norm / _MAX_NORM)
    count = fusion_barrier(jnp.maximum(jnp.frexp(excess)[1], 0))
    return count, fusion_barrier(0.5 ** count.astype(float))


def _halvings(a: Stack, fourth: Stack) -> tuple[Array, Array]:
    return halvings(*(x.norm() for x in jax.lax.stop_gradient((a, fourth))))


@jax.custom_jvp
def by_expm(a: Stack, c: Stack) -> Exponential:
    """Border B with c and a shift, so that one exponential holds all three."""
    n, m = c.rows, c.columns
    square = a @ a
    count, scale = _halvings(a, square @ square)
    # Large columns would raise the norm, and with it the error, of the whole exponential.
    size = jax.lax.stop_gradient(jnp.maximum(jnp.abs(c.data).max(), 1.0))
    bordered = jnp.zeros((n + 2 * m,) * 2, a.data.dtype)
    bordered = bordered.at[:n, :n].set(a.data * scale).at[:n, n : n + m].set(c.data / size)
    bordered = bordered.at[n : n + m, n + m :].set(jnp.eye(m))
    # Transposed, expm's pivoting leaves the tiny entries of a nearly absorbing state's row intact.
    top = Stack(lapack.expm(bordered.T).T[:n])
    return Exponential(count, scale, top[:, :n], top[:, n : n + m] * size, top[:, n + m :] * size)


@by_expm.defjvp
def _by_expm_jvp(primals: Any, tangents: Any) -> tuple[Exponential, Exponential]:
    """The series gives the same derivative, with no factorisation and far less code."""
    return jax.jvp(by_series, primals, tangents)


def by_series(a: Stack, c: Stack) -> Exponential:
    """From φ₂'s Taylor series, in nine products."""
    square = a @ a
    powers = [a.eye(), a, square, square @ a, square @ square]
    count, scale = _halvings(a, powers[4])
    phi2 = phi2_series(powers, scale, lambda x: x @ powers[-1])
    phi2_c = phi2 @ c
    value = a.eye() + a * scale + square @ phi2 * scale**2
    return Exponential(count, scale, value, c + a @ phi2_c * scale, phi2_c)


def phi2_series(powers: Sequence[Any], scale: Array, times_last: Callable[[Any], Any]) -> Any:
    """φ₂(scale A), by Horner's rule in a power of A (Paterson and Stockmeyer).

    Args:
        powers: I, A, A², … up to a divisor of the degree. Each is a stack, or a tree of stacks.
        scale: A number for each point.
        times_last: Multiplies a polynomial in A by the last of those.
    """
    step = len(powers) - 1

    def combined(terms: Sequence[Any], weights: Sequence[Array]) -> Any:
        def entrywise(*parts: Stack) -> Stack:
            return functools.reduce(operator.add, map(operator.mul, parts, weights))

        return jax.tree.map(entrywise, *terms, is_leaf=lambda x: isinstance(x, Stack))

    def weights(first: int, count: int) -> list[Array]:
        return [scale**j * (1 / math.factorial(first + j + 2)) for j in range(count)]

    total = combined(powers, weights(_DEGREE - step, step + 1))
    for first in reversed(range(0, _DEGREE - step, step)):
        total = combined([*powers[:-1], times_last(total)], [*weights(first, step), scale**step])
    return total
