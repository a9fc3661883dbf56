"""The fluid between its boundaries, in a form where nothing grows.

Let f be the density of the "+" states and g the flow of the "-" states. Equation (7) says that
[f g]' = [f g] A with A = Q R⁻¹. Its exponential mixes growing modes with decaying ones, and loses
every digit once the rates pass about 40. A *slab* of thickness h instead maps what enters it to
what leaves it,

    f(h) = f(0) Tu + g(h) Rd          g(0) = f(0) Ru + g(h) Td,

and those four matrices are probabilities. A thin slab comes from the exponential, and two slabs
on top of each other make one of twice the thickness. For chosen columns c, a slab also carries

    ∫ f(x) [c, x c] dx = f(0) wu + g(h) wd.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float

from pisjax.fluid.blocks import Blocks, Conserved, assemble, times
from pisjax.numerics.loops import repeat
from pisjax.numerics.stack import Stack, block

THIN = 2.0
"""The largest ‖Ah‖ of a first slab."""

TAYLOR_DEGREE = 18
"""Truncates e^THIN at 4e-12, an error that only the fastest modes see."""

MAX_DOUBLINGS = 30


class Slab(NamedTuple):
    tu: Stack
    td: Stack
    ru: Stack
    rd: Stack
    wu: Stack
    wd: Stack
    thickness: Float[Array, "*batch"]


def slab(
    blocks: Blocks, columns: Stack, conserved: Conserved | None, thickness: ArrayLike = 1.0
) -> Slab:
    """The slab of the given thickness, or NaN if the rates need more than `MAX_DOUBLINGS`.

    Args:
        blocks: The fluid, real or complex.
        columns: The columns c to integrate the density against.
        conserved: None if the fluid loses mass, as a discounted one does.
        thickness: In shelf lives.
    """
    rise, remove, find, fall = (part.absolute_row_sums() for part in map(_upright, blocks[:4]))
    norm = jnp.maximum((rise + remove).max(), (find + fall).max())
    count = jnp.maximum(jnp.frexp(jax.lax.stop_gradient(norm * thickness / THIN))[1], 0)
    h = thickness * jnp.where(count > MAX_DOUBLINGS, jnp.nan, 0.5**count)
    first = _thin(blocks, columns, h)
    return repeat(_double, conserved, first, jnp.minimum(count, MAX_DOUBLINGS), MAX_DOUBLINGS)


def _upright(factor: Stack) -> Stack:
    """A block whose row sums are those of the matrix that it stands for."""
    return factor.T if factor.rows == 1 else factor


def _thin(blocks: Blocks, columns: Stack, h: Float[Array, "*batch"]) -> Slab:
    n = columns.rows
    exponential = exponential_by_series if columns.batched else exponential_by_expm
    left, right, w = exponential(blocks, columns, h)
    td = right[n:, :].inverse()
    ru = -(right[:n, :] @ td)
    return Slab(
        tu=left[:n, :] + ru @ left[n:, :],
        td=td,
        ru=ru,
        rd=td @ left[n:, :],
        wu=w[:n, :] + ru @ w[n:, :],
        wd=td @ w[n:, :],
        thickness=h,
    )


def exponential_by_expm(blocks: Blocks, columns: Stack, h: Array) -> tuple[Stack, Stack, Stack]:
    """The left and right halves of e^(Ah), and ∫₀ʰ e^(Ax) [c; 0] (1, x) dx, for one fluid.

    Bordering A with c and a shift gives φ₁(Ah) c and φ₂(Ah) c from the same exponential.
    """
    n, m = columns.rows, columns.columns
    matrices = assemble(blocks)
    a = matrices.q / jnp.diagonal(matrices.r)[None, :]
    # Large columns would raise the norm, and with it the error, of the whole exponential.
    scale = jax.lax.stop_gradient(jnp.maximum(jnp.abs(columns.data).max(), 1.0))
    bordered = jnp.zeros((2 * (n + m),) * 2, a.dtype)
    bordered = bordered.at[: 2 * n, : 2 * n].set(a * h)
    bordered = bordered.at[:n, 2 * n : 2 * n + m].set(columns.data / scale)
    bordered = bordered.at[2 * n : 2 * n + m, 2 * n + m :].set(jnp.eye(m))
    top = Stack(jax.scipy.linalg.expm(bordered, max_squarings=8)[: 2 * n])
    phi1, phi2 = top[:, 2 * n : 2 * n + m] * scale, top[:, 2 * n + m :] * scale
    return top[:, :n], top[:, n : 2 * n], _moments(phi1, phi2, h)


def exponential_by_series(blocks: Blocks, columns: Stack, h: Array) -> tuple[Stack, Stack, Stack]:
    """`exponential_by_expm` for a batch, where `expm` would run all its branches at every point.

    Horner's rule, T ← I + T A h/j with j falling to 1, passes through 2φ₂ and φ₁ on its way.
    """
    n = columns.rows
    rise, remove, find, fall = (part * h for part in blocks[:4])
    identity = rise.constant(jnp.eye(2 * n))

    def term(halves: tuple[Stack, Stack], factor: ArrayLike) -> tuple[Stack, Stack]:
        left, right = halves
        return (
            identity[:, :n] + (times(left, rise) + times(right, find)) * factor,
            identity[:, n:] - (times(left, remove) + times(right, fall)) * factor,
        )

    zero = Stack(jnp.zeros_like(block([[rise], [rise]]).data), rise.batch_last)
    third, _ = jax.lax.scan(
        lambda halves, factor: (term(halves, factor), None),
        (zero + identity[:, :n], zero + identity[:, n:]),
        1 / jnp.arange(TAYLOR_DEGREE, 2.0, -1.0),
    )
    second = term(third, 0.5)
    return *term(second, 1.0), _moments(second[0] @ columns, third[0] @ columns * 0.5, h)


def _moments(phi1: Stack, phi2: Stack, h: Array) -> Stack:
    return block([[phi1 * h, (phi1 - phi2) * h**2]])


def _double(conserved: Conserved | None, half: Slab) -> Slab:
    """Two copies of a slab, one on the other. X sums the round trips between them."""
    tu, td, ru, rd, wu, wd, h = half
    m = wu.columns // 2

    def raised(w: Stack) -> Stack:  # the upper copy's x starts at h
        return block([[w[:, :m], w[:, m:] + w[:, :m] * h]])

    x = (ru.eye() - ru @ rd).inverse()
    up, down = tu @ x, td @ rd @ x
    back = ru @ td
    z = raised(wu) + ru @ wd
    tu, td, ru, rd, wu, wd = (
        up @ tu,
        td @ td + down @ back,
        ru + up @ back,
        rd + down @ tu,
        wu + up @ z,
        raised(wd) + td @ wd + down @ z,
    )
    if conserved is not None:
        # Rounding leaks mass, and each later doubling would double the leak.
        e, pi = conserved
        ru = ru + (e - (ru + tu) @ e) * pi
        rd = rd + (e - (rd + td) @ e) * pi
    return Slab(tu, td, ru, rd, wu, wd, 2 * h)
