"""Stacks of small matrices, with the memory layout hidden behind ordinary operators.

For a 3×3 matrix a BLAS or LAPACK call costs far more than its arithmetic. With the batch axis
last and the products written out, every instruction works on a vector of points instead. For
larger matrices the arithmetic dominates, and the batch axis goes first as usual. An algorithm
written on `Stack` runs in either layout, and on a single matrix.
"""

import functools
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Bool, Float, Inexact

from pisjax.solver.numerics import kernels, lapack

SMALL, _MEDIUM = 6, 14
"""The largest orders that run faster with the batch axis last: in any batch, and in a wide one."""

WIDE = 40
"""So many points repay kernels that take longer to compile."""

Tree = TypeVar("Tree")

_MARKOV_ONLY = 3  # the smallest signed environment has four states
_LARGE = 64  # above this order LAPACK inverts a batch faster too
_PIVOTED, _MANY = 24, 16  # with pivoting, above this order or below so many points


@jax.tree_util.register_pytree_node_class
class Stack:
    """Matrices of one shape, one for each point of a batch.

    `+`, `-` and `*` are entrywise and broadcast rows and columns. Their other operand may also be
    a number, or an array with one entry a point.
    """

    def __init__(self, data: Inexact[Array, "..."], batch_last: bool = False) -> None:
        self.data = data
        self.batch_last = batch_last

    def tree_flatten(self) -> tuple[tuple[Array], bool]:
        return (self.data,), self.batch_last

    @classmethod
    def tree_unflatten(cls, batch_last: bool, leaves: tuple[Array]) -> "Stack":
        return cls(leaves[0], batch_last)

    @classmethod
    def of(cls, array: Inexact[Array, "*batch rows columns"], batch_last: bool = False) -> "Stack":
        """Store an array of matrices in the given layout."""
        return cls(jnp.moveaxis(array, (-2, -1), (0, 1)) if batch_last else array, batch_last)

    @property
    def array(self) -> Inexact[Array, "*batch rows columns"]:
        return jnp.moveaxis(self.data, self._axes, (-2, -1))

    @property
    def _axes(self) -> tuple[int, int]:
        return (0, 1) if self.batch_last else (self.data.ndim - 2, self.data.ndim - 1)

    @property
    def rows(self) -> int:
        return self.data.shape[self._axes[0]]

    @property
    def columns(self) -> int:
        return self.data.shape[self._axes[1]]

    @property
    def batched(self) -> bool:
        return self.data.ndim > 2

    @property
    def points(self) -> int:
        return self.data.size // (self.rows * self.columns)

    def _like(self, data: Array) -> "Stack":
        return Stack(data, self.batch_last)

    def _operand(self, other: "Stack | ArrayLike") -> ArrayLike:
        if isinstance(other, Stack):
            return other.data
        return jnp.expand_dims(other, self._axes) if jnp.ndim(other) else other

    def constant(self, matrix: ArrayLike) -> "Stack":
        """One matrix, ready to broadcast against every point of this stack."""
        batch = [axis for axis in range(self.data.ndim) if axis not in self._axes]
        return self._like(jnp.expand_dims(jnp.asarray(matrix, self.data.dtype), batch))

    def eye(self) -> "Stack":
        return self.constant(jnp.eye(self.columns))

    def filled(self, other: "Stack | ArrayLike") -> "Stack":
        """An operand, broadcast to the shape of this stack."""
        return self._like(jnp.broadcast_to(self._operand(other), self.data.shape))

    def __add__(self, other: "Stack | ArrayLike") -> "Stack":
        return self._like(self.data + self._operand(other))

    def __sub__(self, other: "Stack | ArrayLike") -> "Stack":
        return self._like(self.data - self._operand(other))

    def __mul__(self, other: "Stack | ArrayLike") -> "Stack":
        return self._like(self.data * self._operand(other))

    def __neg__(self) -> "Stack":
        return self._like(-self.data)

    def __abs__(self) -> "Stack":
        return self._like(jnp.abs(self.data))

    def __getitem__(self, index: tuple[slice, slice]) -> "Stack":
        return self._like(self.data[index if self.batch_last else (..., *index)])

    def split(self, first: int, across: bool = False) -> tuple["Stack", "Stack"]:
        """The `first` rows and the rest, or with `across` the `first` columns and the rest.

        In reverse mode this is cheaper than two slices.
        """
        axis = self._axes[1] if across else self._axes[0]
        before, after = jnp.split(self.fusion_barrier().data, [first], axis)
        return self._like(before), self._like(after)

    def mirrored(self) -> "Stack":
        """The matrices with their columns in reverse order."""
        return self._like(jnp.flip(self.data, self._axes[1]))

    def entry(self, row: int = 0, column: int = 0) -> Inexact[Array, "*batch"]:
        return self.data[(row, column) if self.batch_last else (..., row, column)]

    def where(self, condition: Bool[Array, "*batch"], other: "Stack") -> "Stack":
        """This stack at the points where `condition` holds, and `other` elsewhere."""
        return self._like(jnp.where(self._operand(condition), self.data, other.data))

    def fusion_barrier(self) -> "Stack":
        """The same stack, computed once and not inside each of its consumers."""
        return self._like(kernels.fusion_barrier(self.data)) if self.batched else self

    def norm(self) -> Float[Array, "*batch"]:
        """The largest absolute row sum."""
        size = abs(self)
        return (size @ size.constant(jnp.ones((self.columns, 1)))).data.max(self._axes)

    @property
    def T(self) -> "Stack":
        return self._like(self.data.swapaxes(*self._axes))

    def __matmul__(self, other: "Stack") -> "Stack":
        if self.batch_last:
            return self._like(kernels.product(self.data, other.data))
        if self.columns == 1:  # an outer product, which fuses with what follows
            return self * other
        if self.batched:
            return self._like(kernels.matmul(self.data, other.data))
        return self._like(self.data @ other.data)

    def inverse(self, pivot: bool = False) -> "Stack":
        """The inverse: by LAPACK for one matrix, and by Gauss-Jordan elimination for a batch.

        Args:
            pivot: Set it if the diagonal may be weak. Matrices of up to three rows come from Markov
                chains alone, whose diagonal is strong, and so are never pivoted.
        """
        pivot = pivot and self.rows > _MARKOV_ONLY
        if not self.batched or self.rows > _LARGE:
            return _inverse(None, self)
        if not pivot:
            return _inverse(kernels.inverse, self)
        if self.points >= _MANY and self.rows <= _PIVOTED:
            return _inverse(kernels.pivoted_inverse, self)
        return _inverse(None, self)


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def _inverse(kernel: Callable[[Array], Array] | None, matrix: Stack) -> Stack:
    """The inverse by one of the Gauss-Jordan `kernels`, or with None by LAPACK."""
    # An M-matrix dominant by rows needs no interchange once transposed, and then a tiny entry of
    # its inverse keeps its digits.
    if kernel is None:
        return Stack.of(lapack.inverse(matrix.array.mT).mT, matrix.batch_last)
    data = Stack.of(matrix.array, batch_last=True).data
    if kernel is kernels.inverse:
        found = kernel(data)
    else:
        found = kernel(data.swapaxes(0, 1)).swapaxes(0, 1)
    return Stack.of(Stack(found, batch_last=True).array, matrix.batch_last)


@_inverse.defjvp
def _inverse_jvp(
    kernel: Callable[[Array], Array] | None, primals: tuple[Stack], tangents: tuple[Stack]
) -> tuple[Stack, Stack]:
    inverse = _inverse(kernel, *primals)
    return inverse, -(inverse @ tangents[0] @ inverse)


def suits_batch_last(order: int, points: int = WIDE) -> bool:
    """Whether so many square matrices of this order run faster with the batch axis last."""
    return order <= (_MEDIUM if points >= WIDE else SMALL)


def block(rows: Sequence[Sequence[Stack]]) -> Stack:
    """Assemble a block matrix, as `numpy.block` does."""
    first = rows[0][0]
    down, across = first._axes
    strips = [jnp.concatenate([stack.data for stack in row], across) for row in rows]
    return first._like(jnp.concatenate(strips, down))


def select(condition: Bool[Array, "*batch"], chosen: Tree, other: Tree) -> Tree:
    """`where` over pytrees: point by point in a stack, and by broadcasting in an array."""

    def pick(x: Stack | Array, y: Any) -> Stack | Array:  # y is of the same kind as x
        return x.where(condition, y) if isinstance(x, Stack) else jnp.where(condition, x, y)

    return jax.tree.map(pick, chosen, other, is_leaf=_is_stack)


def joined(first: Tree, second: Tree) -> Tree:
    """Two pytrees of stacks and arrays, each with one batch axis, as one longer batch."""

    def join(x: Stack | Array, y: Any) -> Stack | Array:  # y is of the same kind as x
        if isinstance(x, Stack):
            data = jnp.concatenate([x.data, y.data], -1 if x.batch_last else 0)
            return Stack(data, x.batch_last).fusion_barrier()
        return jnp.concatenate([x, y])

    return jax.tree.map(join, first, second, is_leaf=_is_stack)


def halves(stacks: Tree) -> tuple[Tree, Tree]:
    """The first and the second half of the batch in a pytree of stacks."""
    leaves, structure = jax.tree.flatten(stacks, is_leaf=_is_stack)
    first, second = [], []
    for stack in leaves:
        before, after = jnp.split(stack.fusion_barrier().data, 2, -1 if stack.batch_last else 0)
        first.append(Stack(before, stack.batch_last))
        second.append(Stack(after, stack.batch_last))
    return jax.tree.unflatten(structure, first), jax.tree.unflatten(structure, second)


def _is_stack(node: object) -> bool:
    return isinstance(node, Stack)
