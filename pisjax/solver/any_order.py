"""`Exact` on a concrete system, by programs that serve every shape and many orders."""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from pisjax.model import Performance, System, filled, raveled
from pisjax.runtime.programs import Program
from pisjax.solver.methods.base import Method
from pisjax.solver.methods.exact import PaddedExact
from pisjax.solver.methods.loewner import Loewner
from pisjax.solver.solve import solve

_CHUNK = 16
_FEW = 32  # points


class Size(NamedTuple):
    """So many of the series' terms, or of `Loewner`'s pairs, in a program for up to `most`."""

    used: int
    most: int
    interpolates: bool = False


def solve_at(system: System, size: Size, is_many: bool) -> Performance:
    """`solve` in NumPy. All sizes that differ only in `used` share a compilation.

    Few points are solved one at a time, unless `is_many` says that more will follow.
    """
    chunk = _CHUNK if is_many or math.prod(system.shape) > _FEW else 1
    method = (Loewner if size.interpolates else PaddedExact)(np.asarray(size.used), size.most)
    points = raveled(filled(system), system.shape)
    table = _SOLVE.map(points, method, chunk=chunk)
    return Performance(*(column.reshape(system.shape) for column in table.T))


def _solve(system: System, method: Method) -> Float[Array, "points fields"]:
    return jnp.stack(jax.tree.leaves(solve(system, method)), axis=1)


_SOLVE = Program(_solve)
