"""The fluid between its boundaries, in a form where nothing grows.

Let f be the density of the "+" states and g the flow of the "-" states. Equation (7) says that
[f g]' = [f g] A with A = Q R⁻¹. Its exponential mixes growing modes with decaying ones, and loses
every digit by rates of about 100. A *slab* of thickness h instead maps what enters it to
what leaves it,

    f(h) = f(0) Tu + g(h) Rd          g(0) = f(0) Ru + g(h) Td,

and those four matrices are probabilities. A thin slab comes from the exponential, and two slabs
on top of each other make one of twice the thickness. For chosen columns c, a slab also carries

    ∫ f(x) [c, x c] dx = f(0) wu + g(h) wd,

where columns that are longer than f weigh g too. f and g need not be of one length.
"""

from typing import Any, Generic, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import ArrayLike

from pisjax.solver.fluid.blocks import Blocks, Conserved
from pisjax.solver.fluid.thin import Thin, thin
from pisjax.solver.fluid.triangular import Triangular, leading
from pisjax.solver.numerics.loops import Loop, repeat
from pisjax.solver.numerics.stack import Stack, block

MAX_DOUBLINGS = 30


Down = TypeVar("Down", Stack, Triangular)


class Slab(NamedTuple, Generic[Down]):
    """What is transmitted (t), reflected (r) and integrated (w) of each flow: up (u), down (d)."""

    tu: Stack
    td: Down
    """While it is doubled it may be `Triangular`, and `ru` then lacks the last columns."""
    ru: Stack
    rd: Stack
    wu: Stack
    wd: Stack


class Repair(NamedTuple):
    """How a doubling puts back the mass that rounding leaks."""

    mass: Stack
    """A column for each conservation law."""
    routes: Stack
    """For each state, a row of mass 1 along which its leak returns."""
    falling: tuple[Stack, Stack, Stack] | None = None
    """If the "-" states are others: their mass, and the routes into them and out of them."""

    def repaired(self, slab: Slab[Down]) -> Slab[Down]:
        """The slab with its leak put back. That is 0 but for rounding, and so has no derivative."""
        tu, td, ru, rd = jax.lax.stop_gradient(slab[:4])
        if self.falling is None:
            assert isinstance(td, Stack)  # only a fluid with further "-" states is triangular
            up, down = self._returned(ru + tu), self._returned(rd + td)
        else:
            mass, into, out_of = self.falling
            down = (mass - td @ mass - rd @ self.mass) * out_of
            if isinstance(td, Triangular):
                through, up = self._in_proportion(tu, ru)
                return slab._replace(tu=slab.tu + through, ru=slab.ru + up, rd=slab.rd + down)
            up = (self.mass - tu @ self.mass - ru @ mass) * into
        return slab._replace(ru=slab.ru + up, rd=slab.rd + down)

    def _in_proportion(self, tu: Stack, ru: Stack) -> tuple[Stack, Stack]:
        """Any of the three ways out may be tiny, so each takes its own share of the leak.

        The first "-" states are like the "+" states, and one more follows them.
        """
        own, other = ru.split(tu.columns, across=True)
        ways = tu @ self.mass, own @ self.mass, other
        leak, sizes = self.mass - ways[0] - ways[1] - ways[2], [abs(x) for x in ways]
        total = sizes[0] + sizes[1] + sizes[2] + 1e-300
        through, back, last = (Stack(leak.data * x.data / total.data, x.batch_last) for x in sizes)
        return through * self.routes, block([[back * self.routes, last]])

    def _returned(self, leaving: Stack) -> Stack:
        leak, laws = self.mass - leaving @ self.mass, self.mass.columns
        if laws > 1:  # each law has a run of the states to itself
            leak = leak @ leak.constant(np.repeat(np.eye(laws), leaving.columns // laws, axis=1))
        return leak * self.routes


def slab(
    blocks: Blocks,
    columns: Stack,
    conserved: Conserved | None,
    thickness: ArrayLike = 1.0,
    loop: Loop = repeat,
    last: int = 0,
) -> Slab[Stack]:
    """The slab of the given thickness, or NaN if the rates need more than `MAX_DOUBLINGS`.

    Args:
        blocks: The fluid, real or complex.
        columns: The columns c to integrate the density against.
        conserved: None if the fluid loses mass, as a discounted one does.
        thickness: In shelf lives.
        loop: How to run the doublings.
        last: So many of the "-" states are entered at the top alone, and left at one rate.
    """
    first = thin(blocks, columns, thickness, last)
    repair = None if conserved is None else _repair(*jax.lax.stop_gradient((blocks, conserved)))
    count = jnp.minimum(first.halvings, MAX_DOUBLINGS)
    whole = loop(_double, MAX_DOUBLINGS, repair, _thinnest(first), count)

    def finished(w: Stack) -> Stack:
        zeroth, first = w.split(columns.columns, across=True)
        return block([[zeroth * thickness, first.mirrored() * thickness**2]]).fusion_barrier()

    if last:
        none = whole.ru.filled(0.0)[:, :last]
        whole = whole._replace(td=whole.td.whole(), ru=block([[whole.ru, none]]))
    return whole._replace(wu=finished(whole.wu), wd=finished(whole.wd))


def routes(conserved: Conserved) -> Stack:
    """For each state, the row along which its leak returns.

    A state with mass takes its own leak, since moving it would drown the slow rates of a nearly
    reducible chain. The others use π.
    """
    mass = conserved.mass
    e, pi = (part.data for part in conserved)
    itself = mass.T.eye().data / jnp.where(e == 0, 1, e)
    return Stack(jnp.where(e == 0, pi, itself), mass.batch_last).fusion_barrier()


def _repair(blocks: Blocks, conserved: Conserved) -> Repair:
    mass, back = conserved.mass, routes(conserved)
    if blocks.landing is None or blocks.expiring is None:
        return Repair(mass, back)
    falling = blocks.landing @ mass, back @ blocks.expiring, blocks.landing @ back
    return Repair(mass, back, falling)


def _thinnest(p: Thin) -> Slab[Any]:
    """The thinnest slab, whose `td` is a `Stack` or `Triangular` as `p.p22` is.

    Until the doubling ends, a slab's w measures x in its own thickness, and holds the first moments
    in reverse order. Every doubling is then the same, and adds w to its mirror image.
    """
    _, p11, p12, p21, p22, w_top, w_bottom = p
    td = (p22 * jnp.where(p.halvings > MAX_DOUBLINGS, jnp.nan, 1.0)).inverse()
    ru = -leading(p12, td)
    return Slab(
        p11 + leading(ru, p21), td, ru, td @ p21, w_top + leading(ru, w_bottom), td @ w_bottom
    )


def _double(repair: Repair | None, half: Slab[Down]) -> Slab[Down]:
    """Two copies of a slab, one on the other. X sums the round trips between them."""
    tu, td, ru, rd, wu, wd = half
    is_first = np.arange(wu.columns)[None, :] >= wu.columns // 2
    halved = wu.constant(np.where(is_first, 0.5, 1.0))

    def raised(w: Stack) -> Stack:  # the upper copy's x starts at 1
        return w + w.mirrored() * w.constant(is_first)

    x = (tu.eye() - leading(ru, rd)).inverse()
    up, down = tu @ x, td @ rd @ x
    back = leading(ru, td)
    z = raised(wu) + leading(ru, wd)
    whole = Slab(
        up @ tu,
        td @ td + down @ back,
        ru + up @ back,
        rd + down @ tu,
        (wu + up @ z) * halved,
        (raised(wd) + td @ wd + down @ z) * halved,
    )
    # Rounding leaks mass, and each later doubling would double the leak.
    return whole if repair is None else repair.repaired(whole)
