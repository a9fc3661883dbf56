"""The exponential of a fluid over a thin slab, in the blocks that a slab is made of.

With Poisson supply, A = [[F, -D], [λ, λ]] for a diagonal D. Whatever commutes with such a matrix
is known from two of its blocks:

    p(A) = [[U (F - λ) + V, -U D], [λ U, V]].

A wide batch sums the Taylor series on U and V, with a quarter of the arithmetic.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Int

from pisjax.solver.fluid.blocks import Blocks, dense
from pisjax.solver.fluid.triangular import Triangular
from pisjax.solver.numerics.exponential import by_series, exponential, halvings, phi2_series
from pisjax.solver.numerics.stack import WIDE, Stack, block

_GROUP = 6


class Thin(NamedTuple):
    """For a thickness of 2^-halvings of the whole: P = e^(Ah), and ∫ e^(Ax) [c, x c] dx."""

    halvings: Int[Array, "*batch"]
    p11: Stack
    p12: Stack
    p21: Stack
    p22: Stack | Triangular
    w_top: Stack
    w_bottom: Stack


def thin(blocks: Blocks, columns: Stack, thickness: ArrayLike, last: int = 0) -> Thin:
    """The fluid's exponential over `thickness`, halved until nothing in it grows much.

    `last` counts the "-" states that are entered at the top alone. If there are any, p22 is
    `Triangular`, and p12 lacks their columns.
    """
    if blocks.supply is not None and columns.batch_last and columns.points >= WIDE:
        supply = blocks.supply * thickness
        return _with_poisson_supply(
            blocks.rise * thickness, blocks.remove * thickness, supply, columns
        )
    rise, remove, find, fall = (dense(part).fusion_barrier() for part in blocks[:4])
    a = block([[rise, -remove], [find, -fall]]).fusion_barrier() * thickness
    if last:
        return _from_triangular(Triangular.of(a, last), columns, rise.rows)
    return _from_dense(a, columns, rise.rows)


def _from_dense(a: Stack, columns: Stack, n: int) -> Thin:
    """`thin` for any matrix A, whose first n states are the "+" states."""
    if columns.rows != a.rows:
        columns = block([[columns], [columns * 0]])
    found = exponential(a, columns)
    (p11, p12), (p21, p22) = (rows.split(n, across=True) for rows in found.value.split(n))
    w_top, w_bottom = _integrals(found.phi1, found.phi2, found.scale).split(n)
    return Thin(found.halvings, p11, p12, p21, p22, w_top, w_bottom)


def _from_triangular(a: Triangular, columns: Stack, n: int) -> Thin:
    """`thin` for a block triangular A, whose first n states are the "+" states."""
    found = by_series(a, columns)
    (p11, p12), (p21, tall) = (rows.split(n, across=True) for rows in found.value.tall.split(n))
    p22 = Triangular(tall, found.value.diagonal[n:, :])
    w_top, w_bottom = _integrals(found.phi1, found.phi2, found.scale).split(n)
    return Thin(found.halvings, p11, p12, p21, p22, w_top, w_bottom)


def _integrals(phi1: Stack, phi2: Stack, scale: Array) -> Stack:
    """∫ e^(Ax) [c, x c] dx from φ₁ c and φ₂ c, with the second half's columns in reverse order."""
    return block([[phi1, (phi1 - phi2).mirrored()]]) * scale


class _Polynomial(NamedTuple):
    """A polynomial p(A) for Poisson supply, by its blocks U and V."""

    u: Stack
    v: Stack

    def fusion_barrier(self) -> "_Polynomial":
        return _Polynomial(self.u.fusion_barrier(), self.v.fusion_barrier())


def _with_poisson_supply(rise: Stack, demand: Stack, supply: Array, c: Stack) -> Thin:
    """`thin` for Poisson supply: the Taylor series on U and V, by Horner's rule in A⁶."""
    rise, one = rise.fusion_barrier(), rise.eye()
    # As whole matrices, they spare reverse mode a sum at each use.
    lam, lam_d = (rise.filled(x).fusion_barrier() for x in (supply, demand * supply))

    def times_a(p: _Polynomial) -> _Polynomial:
        return _Polynomial(p.u @ rise + p.v, p.v * lam - p.u * lam_d).fusion_barrier()

    def corner(p: _Polynomial, next_: _Polynomial) -> Stack:
        """The first block of p, from p A."""
        return (next_.u - p.u * lam).fusion_barrier()

    powers = [
        _Polynomial(one * 0, one),
        _Polynomial(one, one * lam),
        _Polynomial(rise + one * lam, one * (lam * lam - lam_d)).fusion_barrier(),
    ]
    while len(powers) < _GROUP + 2:
        powers.append(times_a(powers[-1]))

    f, d, (u, v), u5 = jax.lax.stop_gradient((rise, demand, powers[4], powers[5].u))
    top, bottom = abs(u5 - u * supply) + abs(u) * d, abs(u) * supply + abs(v)
    norm = jnp.maximum((abs(f) + one * d).norm(), 2 * supply)
    count, scale = halvings(norm, jnp.maximum(top.norm(), bottom.norm()))

    step, step11 = powers[_GROUP], corner(*powers[_GROUP:])

    def times_step(p: _Polynomial) -> _Polynomial:
        u, v = p.fusion_barrier()
        return _Polynomial(u @ step11 + v @ step.u, v @ step.v - (u @ step.u) * lam_d)

    phi2 = phi2_series(powers[: _GROUP + 1], scale, times_step).fusion_barrier()
    once = times_a(phi2)
    phi1 = _Polynomial(once.u * scale, once.v * scale + one)
    twice = times_a(phi1)
    p = _Polynomial(twice.u * scale, twice.v * scale + one)
    top = _integrals(corner(phi1, twice) @ c, corner(phi2, once) @ c, scale)
    bottom = _integrals(phi1.u @ c, phi2.u @ c, scale * supply)
    return Thin(count, corner(p, times_a(p)), -(p.u * demand), p.u * lam, p.v, top, bottom)
