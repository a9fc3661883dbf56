"""The exponential of a matrix that is halved until nothing in it grows much.

With B = A/2ᵏ it gives e^B, φ₁(B) c and φ₂(B) c, where φ₁(B) = ∫₀¹ e^(Bx) dx and
φ₂(B) = ∫₀¹ (1 - x) e^(Bx) dx. The size of A is judged by ‖A⁴‖^¼, which bounds the Taylor series'
tail as ‖A‖ does and is often several times smaller.
"""

import functools
import math
import operator
from collections.abc import Callable, Sequence
from typing import Generic, NamedTuple, Protocol, Self, TypeVar, overload

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from pisjax.solver.numerics import lapack
from pisjax.solver.numerics.kernels import fusion_barrier
from pisjax.solver.numerics.stack import Stack

_DEGREE = 24  # of φ₂'s series
_MAX_SIZE = 4.0  # degree 26 truncates e⁴ at 2e-12, an error that only the fastest modes see
_MAX_NORM = 32.0  # a nearly nilpotent matrix has a small ‖A⁴‖, but large entries cost digits


class Square(Protocol):
    """Square matrices, one for each point: a `Stack`, or a form that stores only some blocks."""

    def eye(self) -> Self: ...
    def norm(self) -> Array: ...
    def __add__(self, other: Self, /) -> Self: ...
    def __mul__(self, factor: Array, /) -> Self: ...
    @overload
    def __matmul__(self, other: Stack, /) -> Stack: ...
    @overload
    def __matmul__(self, other: Self, /) -> Self: ...


Matrix = TypeVar("Matrix", bound=Square)
Stacks = TypeVar("Stacks")
"""A stack, or a pytree of stacks."""


class Exponential(NamedTuple, Generic[Matrix]):
    """e^B as `value`, φ₁(B) c and φ₂(B) c, where B = A/2^`halvings`."""

    halvings: Int[Array, "*batch"]
    scale: Float[Array, "*batch"]
    """2^-halvings."""
    value: Matrix
    phi1: Stack
    phi2: Stack


def exponential(a: Stack, c: Stack) -> Exponential[Stack]:
    """The exponential of one matrix by `expm`, and of a batch by the Taylor series.

    On a batch, `expm` would run all its branches at every point.
    """
    return by_series(a, c) if a.batched else by_expm(a, c)


def halvings(norm: Array, fourth: Array) -> tuple[Array, Array]:
    """The number k of halvings that A needs, and 2^-k, from ‖A‖ and ‖A⁴‖."""
    norm, fourth = jax.lax.stop_gradient((norm, fourth))
    excess = jnp.maximum(jnp.sqrt(jnp.sqrt(fourth)) / _MAX_SIZE, norm / _MAX_NORM)
    count = fusion_barrier(jnp.maximum(jnp.frexp(excess)[1], 0))
    return count, fusion_barrier(0.5 ** count.astype(float))


def _halvings(a: Matrix, fourth: Matrix) -> tuple[Array, Array]:
    return halvings(*(x.norm() for x in jax.lax.stop_gradient((a, fourth))))


@jax.custom_jvp
def by_expm(a: Stack, c: Stack) -> Exponential[Stack]:
    """e^B, φ₁(B) c and φ₂(B) c from one `expm`, of B bordered with c and a shift."""
    n, m = c.rows, c.columns
    square = a @ a
    count, scale = _halvings(a, square @ square)
    # Large columns would raise the norm, and with it the error, of the whole exponential.
    size = jax.lax.stop_gradient(jnp.maximum(jnp.abs(c.data).max(), 1.0))
    bordered = jnp.zeros((n + 2 * m, n + 2 * m), a.data.dtype)
    bordered = bordered.at[:n, :n].set(a.data * scale).at[:n, n : n + m].set(c.data / size)
    bordered = bordered.at[n : n + m, n + m :].set(jnp.eye(m))
    # Transposed, expm's pivoting leaves the tiny entries of a nearly absorbing state's row intact.
    top = Stack(lapack.expm(bordered.T).T[:n])
    return Exponential(count, scale, top[:, :n], top[:, n : n + m] * size, top[:, n + m :] * size)


@by_expm.defjvp
def _by_expm_jvp(
    primals: tuple[Stack, Stack], tangents: tuple[Stack, Stack]
) -> tuple[Exponential[Stack], Exponential[Stack]]:
    """The series gives the same derivative, with no factorisation and far less code."""
    return jax.jvp(by_series, primals, tangents)


def by_series(a: Matrix, c: Stack) -> Exponential[Matrix]:
    """e^B, φ₁(B) c and φ₂(B) c from φ₂'s Taylor series, in nine products."""
    square = a @ a
    powers = [a.eye(), a, square, square @ a, square @ square]
    count, scale = _halvings(a, powers[4])
    phi2 = phi2_series(powers, scale, lambda x: x @ powers[-1])
    phi2_c = phi2 @ c
    value = a.eye() + a * scale + square @ phi2 * scale**2
    return Exponential(count, scale, value, c + a @ phi2_c * scale, phi2_c)


def phi2_series(
    powers: Sequence[Stacks], scale: Array, times_last: Callable[[Stacks], Stacks]
) -> Stacks:
    """φ₂(scale A), by Horner's rule in a power of A (Paterson and Stockmeyer).

    Args:
        powers: I, A, A², … up to a divisor of the degree. Each is a stack, or a tree of stacks.
        scale: A number for each point.
        times_last: Multiplies a polynomial in A by the last of those.
    """
    step = len(powers) - 1

    def combined(terms: Sequence[Stacks], weights: Sequence[Array]) -> Stacks:
        def entrywise(*parts: Stack) -> Stack:
            return functools.reduce(operator.add, map(operator.mul, parts, weights))

        return jax.tree.map(entrywise, *terms, is_leaf=lambda x: isinstance(x, Stack))

    def weights(first: int, count: int) -> list[Array]:
        return [scale**j * (1 / math.factorial(first + j + 2)) for j in range(count)]

    total = combined(powers, weights(_DEGREE - step, step + 1))
    for first in reversed(range(0, _DEGREE - step, step)):
        total = combined([*powers[:-1], times_last(total)], [*weights(first, step), scale**step])
    return total
