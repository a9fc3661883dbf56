"""The global minimum of a quadratic, convex or not, on a bounded polygon in the plane.

It lies at the stationary point or on an edge. Each line is cut to the interval that the others
allow, and the quadratic is minimised along it in closed form: no iteration, and no pivoting.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Float

Index = Array | slice | tuple[slice | None, ...]

_FAR = 1e6  # beyond any polygon, which is of size 1
_PARALLEL = 1e-13
_TOUCHING = 1e-13


class Minimum(NamedTuple):
    """Where the quadratic is least, its value there, and each line's Lagrange multiplier."""

    point: Float[Array, "2"]
    value: Float[Array, ""]
    """Infinite if the polygon is empty."""
    multipliers: Float[Array, " lines"]


def quadratic(slope: Array, curvature: Array, p: Array) -> Array:
    """slope·p + p·curvature·p/2, over any leading axes. Written out, so that it fuses."""
    x, y = p[..., 0], p[..., 1]
    bend = curvature[..., 0, 0] * x**2 + 2 * curvature[..., 0, 1] * x * y
    return slope[..., 0] * x + slope[..., 1] * y + (bend + curvature[..., 1, 1] * y**2) / 2


def minimise(
    slope: Float[Array, "2"],
    curvature: Float[Array, "2 2"],
    normals: Float[Array, "lines 2"],
    offsets: Float[Array, " lines"],
) -> Minimum:
    """Minimise `quadratic(slope, curvature, p)` subject to `normals @ p <= offsets`."""
    (gx, gy), (hxx, hxy, hyy) = slope, (curvature[0, 0], curvature[0, 1], curvature[1, 1])
    length = jnp.sqrt(normals[:, 0] ** 2 + normals[:, 1] ** 2)
    void = length == 0  # a condition that holds everywhere or nowhere
    length = jnp.where(void, 1.0, length)
    nx, ny = jnp.where(void, 1.0, normals[:, 0] / length), normals[:, 1] / length
    b = jnp.where(void, jnp.where(offsets < 0, -_FAR, _FAR), offsets / length).clip(-_FAR, _FAR)

    def cuts(j: Index, i: Index) -> tuple[Array, Array]:
        """The first and the last t that line j allows on line i, which is b n + t (-ny, nx)."""
        rate = ny[j] * nx[i] - nx[j] * ny[i]
        slack = b[j] - b[i] * (nx[j] * nx[i] + ny[j] * ny[i])
        shut_out = (rate >= -_PARALLEL) & (slack < -_TOUCHING * jnp.abs(b[i]))
        return (
            jnp.where(rate < -_PARALLEL, slack / rate, -_FAR),
            jnp.where(rate > _PARALLEL, slack / rate, jnp.where(shut_out, -2 * _FAR, _FAR)),
        )

    all_lines = slice(None)
    behind, ahead = cuts((all_lines, None), (None, all_lines))
    first, last = behind.max(0), ahead.min(0)

    rise = nx * (gy + b * (hxy * nx + hyy * ny)) - ny * (gx + b * (hxx * nx + hxy * ny))
    bend = hxx * ny**2 - 2 * hxy * nx * ny + hyy * nx**2
    lower_end = jnp.where(rise + bend * (first + last) / 2 > 0, first, last)
    t = jnp.where(bend > 0, (-rise / jnp.where(bend > 0, bend, 1.0)).clip(first, last), lower_end)
    x, y = b * nx - t * ny, b * ny + t * nx

    determinant = hxx * hyy - hxy**2
    convex = (determinant > 0) & (hxx > 0)
    determinant = jnp.where(convex, determinant, 1.0)
    x0, y0 = (hxy * gy - hyy * gx) / determinant, (hxy * gx - hxx * gy) / determinant
    inside = convex & (nx * x0 + ny * y0 <= b).all()

    points = jnp.stack([x, y], axis=-1)
    values = jnp.where(first <= last, quadratic(slope[None], curvature[None], points), jnp.inf)
    i = values.argmin()
    point = jnp.where(inside, jnp.stack([x0, y0]), points[i])

    # Line j stops the descent along line i. The two share the gradient between them.
    along = rise[i] + bend[i] * t[i]
    behind, ahead = cuts(all_lines, i)
    j = jnp.where(along < 0, ahead, -behind).argmin()
    rate = ny[j] * nx[i] - nx[j] * ny[i]
    cornered = jnp.where(along < 0, t[i] >= last[i], t[i] <= first[i]) & (rate != 0)
    second = jnp.where(cornered, -along / rate, 0.0)
    px, py = point
    main = -nx[i] * (gx + hxx * px + hxy * py + second * nx[j])
    main -= ny[i] * (gy + hxy * px + hyy * py + second * ny[j])
    line = jnp.arange(len(b))
    multipliers = (jnp.where(line == i, main, 0.0) + jnp.where(line == j, second, 0.0)) / length
    return Minimum(
        point=point,
        value=jnp.where(inside, quadratic(slope, curvature, point), values[i]),
        multipliers=jnp.where(inside | void | jnp.isinf(values[i]), 0.0, multipliers.clip(0.0)),
    )
