"""Matrices whose last states are never entered, and are all left at one rate.

Such a matrix is [[C, 0], [L, dI]], and so are its sums, products and inverse. Keeping only the
first columns and d halves the arithmetic.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from pisjax.numerics.stack import Stack, block


class Triangular(NamedTuple):
    """It has those operators of a `Stack` that a slab needs.

    Attributes:
        tall: C above L.
        diagonal: A column, with 0 for each row of C and d for each of L.
    """

    tall: Stack
    diagonal: Stack

    @classmethod
    def of(cls, matrix: Stack, last: int) -> "Triangular":
        """From a whole matrix, of which so many states are of that kind."""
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

    def __add__(self, other: Any) -> "Triangular":
        """A stack is added to the first columns."""
        if isinstance(other, Stack):
            return Triangular(self.tall + other, self.diagonal)
        return Triangular(self.tall + other.tall, self.diagonal + other.diagonal)

    def __mul__(self, factor: Any) -> "Triangular":
        return Triangular(self.tall * factor, self.diagonal * factor)

    def __matmul__(self, other: Any) -> Any:
        if isinstance(other, Triangular):
            return Triangular(self @ other.tall, self.diagonal * other.diagonal)
        return leading(self.tall, other) + self.diagonal * other

    def inverse(self) -> "Triangular":
        core, lower = self.tall.split(self.tall.columns)
        core, factor = core.inverse(), jnp.reciprocal(self.diagonal.entry(-1, 0))
        return Triangular(block([[core], [lower @ core * -factor]]), _is_last(self.tall) * factor)


def leading(left: Stack, right: Stack | Triangular) -> Stack:
    """The product, where `left` lacks the columns of the last states, which are all 0."""
    right = right.tall if isinstance(right, Triangular) else right
    return left @ (
        right if left.columns == right.rows else right[: left.columns, :].fusion_barrier()
    )


def _is_last(tall: Stack) -> Stack:
    return tall.constant(np.arange(tall.rows)[:, None] >= tall.columns)
