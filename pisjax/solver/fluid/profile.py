"""The fluxes inside a fluid, at any level, from the fluxes that enter it.

If f(a) and g(b) enter a slab from below and above, then at its middle

    f = (f(a) Tu + g(b) Td Rd) (I - Ru Rd)⁻¹,        g = f Ru + g(b) Td,

where the matrices are those of its halves. So one ladder of slabs, of thickness 1, 1/2, 1/4, …,
leads to any level by bisection, at the cost of vector products alone. Every factor is a
probability, so a density of 1e-200 keeps its digits. The last step is a short Taylor series.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Inexact

from pisjax.solver.fluid.blocks import Blocks, Conserved, dense
from pisjax.solver.fluid.slab import MAX_DOUBLINGS, slab
from pisjax.solver.numerics import lapack
from pisjax.solver.numerics.loops import Loop, repeat
from pisjax.solver.numerics.stack import Stack

DEPTH = MAX_DOUBLINGS + 2
"""Halvings that make Ah small for any fluid that `slab` accepts."""

_TAYLOR_DEGREE = 12


class Ladder(NamedTuple):
    """Slabs from the whole one down, with the integrals of their columns, and the matrix A."""

    tu: Inexact[Array, "rungs n n"]
    td: Inexact[Array, "rungs n n"]
    ru: Inexact[Array, "rungs n n"]
    rd: Inexact[Array, "rungs n n"]
    wu: Inexact[Array, "rungs n m"]
    wd: Inexact[Array, "rungs n m"]
    slope: Inexact[Array, "2*n 2*n"]
    columns: Inexact[Array, "n m"]
    thickness: Float[Array, ""] | float = 1.0

    def adjoint(self) -> "Ladder":
        """The ladder of the backward equation (16), with φ(-)ᵀ in the role of f and φ(+)ᵀ of g.

        Its integrals mean nothing.
        """
        n = len(self.columns)
        signs = jnp.repeat(jnp.array([1.0, -1.0]), n)
        backward = -(signs[:, None] * self.slope * signs[None, :]).T
        slope = jnp.roll(backward, (n, n), (0, 1))
        return self._replace(
            tu=self.td.mT, td=self.tu.mT, ru=self.ru.mT, rd=self.rd.mT, slope=slope
        )


def ladder(
    blocks: Blocks,
    columns: Stack,
    conserved: Conserved | None,
    depth: int = DEPTH,
    loop: Loop = repeat,
    thickness: Float[Array, ""] | float = 1.0,
) -> Ladder:
    """The ladder of one fluid. A `depth` of 0 is enough for level 0 alone."""
    fluids, integrands, masses = jax.tree.map(
        lambda x: jnp.broadcast_to(x, (depth + 1, *x.shape)), (blocks, columns, conserved)
    )
    slabs = slab(fluids, integrands, masses, thickness * 0.5 ** jnp.arange(depth + 1), loop)
    rise, remove, find, fall = (dense(part).array for part in blocks[:4])
    m = columns.columns
    return Ladder(
        tu=slabs.tu.array,
        td=slabs.td.array,
        ru=slabs.ru.array,
        rd=slabs.rd.array,
        wu=slabs.wu.array[..., :m],
        wd=slabs.wd.array[..., :m],
        slope=jnp.block([[rise, -remove], [find, -fall]]),
        columns=columns.array,
        thickness=thickness,
    )


class Fluxes(NamedTuple):
    """At each of some levels x: f(x), g(x), and the integrals of f's columns from 0 to x."""

    rising: Inexact[Array, "k n"]
    falling: Inexact[Array, "k n"]
    below: Inexact[Array, "k m"]


class Profile(NamedTuple):
    """A ladder, with the rows f and g that enter it at its bottom and its top."""

    ladder: Ladder
    bottom: Inexact[Array, " n"]
    top: Inexact[Array, " n"]

    def total(self) -> Inexact[Array, " m"]:
        """The integrals of f's columns over all levels."""
        return self.bottom @ self.ladder.wu[0] + self.top @ self.ladder.wd[0]

    def density(self, fluxes: Fluxes) -> Inexact[Array, "k m"]:
        """The columns' integrands at the levels of these fluxes."""
        columns = self.ladder.columns
        return jnp.concatenate(fluxes[:2], axis=1)[:, : len(columns)] @ columns

    def at(self, levels: Float[Array, " k"]) -> Fluxes:
        start, fluxes = _bisect(self, len(levels), lambda middle, _: levels >= middle)
        return _advance(self.ladder, fluxes, levels - start)


def _bisect(
    profile: Profile, count: int, goes_up: Callable[[Array, Array], Array]
) -> tuple[Array, Fluxes]:
    """Descend the ladder in `count` searches at once, each to the bottom of a thinnest slab.

    `goes_up(middle, below)` chooses each slab's upper half, from the level of its middle and the
    integrals up to there. Returns the levels that were reached, and the fluxes at them.
    """
    rungs = profile.ladder
    tu, td, ru, rd, wu, wd = (part[1:] for part in rungs[:6])
    # Transposed, so that pivoting cannot mix the orders of an adjoint power series.
    trips = lapack.inverse(jnp.eye(tu.shape[-1])[None] - (ru @ rd).mT).mT

    def halve(
        state: tuple[Array, Fluxes], rung: tuple[Array, ...]
    ) -> tuple[tuple[Array, Fluxes], None]:
        start, (f, g, below) = state
        h, from_below, from_above, td, ru, wu, wd = rung
        middle_f = f @ from_below + g @ from_above
        middle_g = middle_f @ ru + g @ td
        middle_below = below + f @ wu + middle_g @ wd
        up = goes_up(start + h, middle_below)
        halves = Fluxes(middle_f, g, middle_below), Fluxes(f, middle_g, below)
        fluxes = jax.tree.map(lambda upper, lower: jnp.where(up[:, None], upper, lower), *halves)
        return (start + h * up, fluxes), None

    rows = profile.bottom, profile.top, jnp.zeros_like(rungs.columns[0])
    whole = Fluxes(*(jnp.broadcast_to(row.astype(tu.dtype), (count, len(row))) for row in rows))
    heights = rungs.thickness * 0.5 ** jnp.arange(1, len(tu) + 1)
    steps = heights, tu @ trips, td @ rd @ trips, td, ru, wu, wd
    (start, (f, g, below)), _ = jax.lax.scan(halve, (jnp.zeros(count), whole), steps)
    return start, Fluxes(f, f @ rungs.ru[-1] + g @ rungs.td[-1], below)


def _advance(rungs: Ladder, fluxes: Fluxes, step: Float[Array, " k"]) -> Fluxes:
    """Follow equation (7) for less than the thinnest slab. Horner's rule gives the integral."""
    n, h = rungs.tu.shape[-1], step[:, None]
    start = jnp.concatenate(fluxes[:2], axis=1)
    mean, _ = jax.lax.scan(
        lambda total, j: (start + total @ rungs.slope * (h / j), None),
        start,
        jnp.arange(_TAYLOR_DEGREE, 1.0, -1.0),
    )
    end = start + mean @ rungs.slope * h
    return Fluxes(
        end[:, :n], end[:, n:], fluxes.below + mean[:, : len(rungs.columns)] @ rungs.columns * h
    )


@jax.custom_jvp
def level_of(
    profile: Profile, weights: Float[Array, " m"], masses: Float[Array, " k"]
) -> Float[Array, " k"]:
    """The levels below which the weighted columns integrate to `masses`."""
    start, fluxes = _bisect(profile, len(masses), lambda _, below: below @ weights < masses)
    step = (masses - fluxes.below @ weights) / _density(profile, weights, fluxes)
    thinnest = profile.ladder.thickness * 0.5 ** (len(profile.ladder.tu) - 1)
    return start + jnp.clip(step, 0.0, thinnest)


def _density(profile: Profile, weights: Array, fluxes: Fluxes) -> Array:
    density = profile.density(fluxes) @ weights
    return jnp.where(density > 0, density, jnp.inf)  # a level with no density stays put


@level_of.defjvp
def _level_of_jvp(
    primals: tuple[Profile, Array, Array], tangents: tuple[Profile, Array, Array]
) -> tuple[Array, Array]:
    # The integral up to the level stays equal to the mass, so the level makes up what it misses.
    levels = level_of(*primals)

    def missing(profile: Profile, weights: Array, masses: Array) -> tuple[Array, Array]:
        fluxes = profile.at(levels)
        return masses - fluxes.below @ weights, _density(profile, weights, fluxes)

    _, change, density = jax.jvp(missing, primals, tangents, has_aux=True)
    return levels, change / density
