"""A local minimum of a quadratic, convex or not, on a bounded polytope.

This is the primal active-set method (Nocedal and Wright, Numerical Optimization, section 16.5).
From a point inside, it descends within the faces that it has met, until another face stops it or
the slope is 0. It then leaves a face whose multiplier is negative, if there is one. Where the
curvature is negative, the direction uses its absolute value, and so always leads down.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from pisjax.solver.numerics import lapack

_LEVEL = 1e-12  # of the largest coefficient: a smaller slope or multiplier is 0
_PARALLEL = 1e-10


class _State(NamedTuple):
    point: Float[Array, " n"]
    faces: Int[Array, " n"]
    """The active set: the indices of the faces that hold the point, padded with -1."""
    multipliers: Float[Array, " n"]
    steps: Int[Array, ""]
    done: Bool[Array, ""]


def minimise(
    slope: Float[Array, " n"],
    curvature: Float[Array, "n n"],
    normals: Float[Array, "faces n"],
    offsets: Float[Array, " faces"],
    start: Float[Array, " n"],
) -> tuple[Float[Array, " n"], Float[Array, " faces"]]:
    """The least slope·p + p·curvature·p/2 with `normals @ p <= offsets`, and the multipliers."""
    n, index = len(slope), jnp.arange(len(slope))
    size = jnp.maximum(jnp.abs(slope).max(), jnp.abs(curvature).max()) + 1e-300
    lengths = jnp.sqrt((normals**2).sum(1)) + 1e-100
    slope, curvature = slope / size, curvature / size
    normals, offsets = normals / lengths[:, None], offsets / lengths

    def step(state: _State) -> _State:
        point, faces = state.point, state.faces
        held, gradient = faces >= 0, slope + curvature @ point
        columns = jnp.where(held[None], normals[faces].T, 0.0)
        basis = lapack.orthogonal_factor(columns)  # its first columns span the normals
        free = jnp.where(held[None], 0.0, basis)
        triangle = jnp.where(held[None], basis.T @ columns, jnp.eye(n))
        multipliers = jnp.where(held, -lapack.inverse(triangle) @ (gradient @ basis), 0.0)

        downhill = -gradient @ free
        move = free @ (lapack.absolute_inverse(free.T @ curvature @ free) @ downhill)
        move /= jnp.sqrt(move @ move) + 1e-300
        bend, rates = move @ curvature @ move, normals @ move
        bottom = jnp.where(bend > 0, -(gradient @ move) / bend, jnp.inf)
        room = jnp.where(rates > _PARALLEL, (offsets - normals @ point).clip(0.0) / rates, jnp.inf)
        met = jnp.where((index == held.sum()) & (room.min() <= bottom), room.argmin(), faces)
        moved = point + jnp.minimum(bottom, room.min()) * move

        is_level, is_held = ~(jnp.abs(downhill).max() > _LEVEL), ~(multipliers.min() < -_LEVEL)
        left = jnp.where(index < multipliers.argmin(), faces, jnp.append(faces[1:], -1))
        point = jnp.where(is_level, point, moved)
        faces = jnp.where(is_level, jnp.where(is_held, faces, left), met)
        return _State(point, faces, multipliers, state.steps + 1, is_level & is_held)

    first = _State(start, jnp.full(n, -1, int), 0 * start, jnp.zeros((), int), jnp.zeros((), bool))
    last = jax.lax.while_loop(lambda x: ~x.done & (x.steps < 20 + 8 * n), step, first)
    found = jnp.where(last.faces >= 0, last.multipliers.clip(0.0), 0.0)
    return last.point, jnp.zeros_like(offsets).at[last.faces].add(found) * size / lengths
