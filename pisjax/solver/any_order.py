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
_FEW = 32  # so many points are solved one at a time


def solve_at_order(system: System, order: int, size: int) -> Performance:
    """`solve(system, Exact(order))` in NumPy. All orders up to one `size` share a compilation."""
    points, method = raveled(filled(system), system.shape), PaddedExact(np.asarray(order), size)
    table = _SOLVE.map(points, method, chunk=_CHUNK if math.prod(system.shape) > _FEW else 1)
    return Performance(*(column.reshape(system.shape) for column in table.T))


def _solve(system: System, method: PaddedExact) -> Float[Array, "points fields"]:
    return jnp.stack(jax.tree.leaves(solve(system, method)), axis=1)


_SOLVE = Program(_solve)
