"""`Exact` on a concrete system, by programs that serve every shape and many orders."""

import math

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from pisjax.model import Performance, System, filled, raveled
from pisjax.runtime.programs import Program
from pisjax.solver.methods.exact import PaddedExact
from pisjax.solver.solve import solve

_CHUNK = 16
_FEW = 32  # points


def solve_at_order(system: System, order: int, size: int, is_many: bool) -> Performance:
    """`solve(system, Exact(order))` in NumPy. All orders up to one `size` share a compilation.

    Few points are solved one at a time, unless `is_many` says that more will follow.
    """
    chunk = _CHUNK if is_many or math.prod(system.shape) > _FEW else 1
    points, method = raveled(filled(system), system.shape), PaddedExact(np.asarray(order), size)
    table = _SOLVE.map(points, method, chunk=chunk)
    return Performance(*(column.reshape(system.shape) for column in table.T))


def _solve(system: System, method: PaddedExact) -> Float[Array, "points fields"]:
    return jnp.stack(jax.tree.leaves(solve(system, method)), axis=1)


_SOLVE = Program(_solve)
