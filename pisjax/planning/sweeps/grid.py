"""A grid's axes, and its division into blocks.

A block is a box of the grid whose points are consecutive in row-major order: whole trailing axes,
part of one axis, and one value of each leading axis. So a block is at once a Zarr chunk and a run
of CSV rows.
"""

import dataclasses
import math
from collections.abc import Collection, Iterator, Mapping

import numpy as np
from numpy.typing import ArrayLike

from pisjax._support.errors import InputError
from pisjax.model import checks

GridValues = Mapping[str, ArrayLike]
"""The values along each axis, as a user gives them."""

Axes = dict[str, np.ndarray]
"""A vector of values for each swept input."""

Block = tuple[int, ...]
"""A block's position among the blocks, along each axis."""


def checked_axes(grid: GridValues, known: Collection[str]) -> Axes:
    """`grid` as float64 vectors. A value that no system can have is left for its points to mark."""
    if not isinstance(grid, Mapping) or not grid:
        raise InputError(
            "grid must map one or more field names to their values, "
            'such as {"supply_a": [20, 25, 30]}',
            "grid",
        )
    axes = {}
    for name, values in grid.items():
        if name not in known:
            raise InputError(f"cannot sweep {name!r}: the fields are {', '.join(known)}", "grid")
        axis = checks.concrete(checks.real(name, values))
        if axis is None:
            raise InputError(
                f"the axis {name} must be concrete: call sweep outside jit and grad", name
            )
        if axis.ndim != 1:
            raise InputError(
                f"the axis {name} must be a list of values, got shape {axis.shape}", name
            )
        if not axis.size:
            raise InputError(f"the axis {name} is empty", name)
        axes[name] = axis
    return axes


def flatten(axes: Axes) -> Axes:
    """Each axis's value at every point of their product, in row-major order."""
    columns = np.meshgrid(*axes.values(), indexing="ij")
    return {name: column.ravel() for name, column in zip(axes, columns, strict=True)}


@dataclasses.dataclass(frozen=True)
class Grid:
    """Named axes, and the shape of a full block."""

    axes: Axes
    block_shape: tuple[int, ...]

    @classmethod
    def divided(cls, axes: Axes, most: int) -> "Grid":
        """A grid in blocks of at most `most` points, as even as can be: short ones are padded."""
        shape: list[int] = []
        for axis in reversed(axes.values()):
            pieces = -(-axis.size // most)
            shape.insert(0, -(-axis.size // pieces))
            most = most // axis.size if pieces == 1 else 1
        return cls(axes, tuple(shape))

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(axis.size for axis in self.axes.values())

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    def blocks(self) -> Iterator[Block]:
        """Every block, in row-major order."""
        return np.ndindex(*(-(-n // k) for n, k in zip(self.shape, self.block_shape, strict=True)))

    def region(self, block: Block) -> tuple[slice, ...]:
        """Where a block lies in an array of the grid's shape."""
        return tuple(
            slice(i * k, (i + 1) * k) for i, k in zip(block, self.block_shape, strict=True)
        )

    def part(self, block: Block) -> Axes:
        """A block's own axes."""
        pieces = zip(self.axes.items(), self.region(block), strict=True)
        return {name: axis[piece] for (name, axis), piece in pieces}

    def count(self, block: Block) -> int:
        """The number of points in a block."""
        return math.prod(axis.size for axis in self.part(block).values())
