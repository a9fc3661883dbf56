"""Matrices whose last states are never entered, and are all left at one rate.

Such a matrix is [[C, 0], [L, dI]], and so are its sums, products and inverse. Keeping only the
first columns and d halves the arithmetic.
"""

import dataclasses
from typing import overload

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike

from pisjax.solver.numerics.stack import Stack, block


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Triangular:
    """The matrices [[C, 0], [L, dI]], with those operators of a `Stack` that a slab needs.

    Attributes:
        tall: C above L.
        diagonal: A column, with 0 for each row of C and d for each of L.
    """

    tall: Stack
    diagonal: Stack

    @classmethod
    def of(cls, matrix: Stack, last: int) -> "Triangular":
        """From a whole matrix whose `last` states are never entered, and left at one rate."""
        tall, _ = matrix.split(matrix.rows - last, across=True)
        return cls(tall, _is_last(tall) * matrix.entry(-1, -1))

    def whole(self) -> Stack:
        rows, columns = self.tall.rows, self.tall.columns
        return block([[self.tall, self.diagonal * self.tall.constant(np.eye(rows)[:, columns:])]])

    def eye(self) -> "Triangular":
        return Triangular(
            self.tall.constant(np.eye(self.tall.rows, self.tall.columns)), _is_last(self.tall)
        )

    def norm(self) -> Array:
        return block([[self.tall, self.diagonal]]).norm()

    def __add__(self, other: "Stack | Triangular") -> "Triangular":
        """The sum. A `Stack` is added to the first columns."""
        if isinstance(other, Stack):
            return Triangular(self.tall + other, self.diagonal)
        return Triangular(self.tall + other.tall, self.diagonal + other.diagonal)

    def __mul__(self, factor: ArrayLike) -> "Triangular":
        return Triangular(self.tall * factor, self.diagonal * factor)

    @overload
    def __matmul__(self, other: Stack) -> Stack: ...
    @overload
    def __matmul__(self, other: "Triangular") -> "Triangular": ...
    def __matmul__(self, other: "Stack | Triangular") -> "Stack | Triangular":
        if isinstance(other, Triangular):
            return Triangular(self @ other.tall, self.diagonal * other.diagonal)
        return leading(self.tall, other) + self.diagonal * other

    def inverse(self) -> "Triangular":
        core, lower = self.tall.split(self.tall.columns)
        core, factor = core.inverse(), jnp.reciprocal(self.diagonal.entry(-1, 0))
        return Triangular(block([[core], [lower @ core * -factor]]), _is_last(self.tall) * factor)


def leading(left: Stack, right: Stack | Triangular) -> Stack:
    """The product, where `left` lacks the columns of the last states, which are all 0."""
    if isinstance(right, Triangular):
        right = right.tall
    if left.columns != right.rows:
        right = right[: left.columns, :].fusion_barrier()
    return left @ right


def _is_last(tall: Stack) -> Stack:
    return tall.constant(np.arange(tall.rows)[:, None] >= tall.columns)
