"""The stationary fluid: a slab closed by its two boundaries (Propositions 2 and 9).

Let p be the atom at level 0 and q the flow that reaches level 1. The slab receives p·restart from
below and q from above, so equation (9a) becomes

    p B₀ = q Td,   B₀ = -idle - restart Ru          q B₁ = p restart Tu,   B₁ = I - Rd.

One of p and q can be e^-1000 times the other. The smaller is eliminated, which makes it a product
of well-conditioned factors and keeps its leading digits. The larger spans a left null space.
"""

from typing import NamedTuple

from jaxtyping import Array, Float

from pisjax.solver.fluid.blocks import Blocks, Conserved, dense, times, times_left
from pisjax.solver.fluid.slab import slab
from pisjax.solver.numerics.loops import Loop, repeat
from pisjax.solver.numerics.stack import Stack, select

# Near balance either unknown may go. Keeping p there covers a supply near 0, where B₀ is singular.
_FILLS_UP = 1.0


class Solution(NamedTuple):
    """Rows over the states, conditioned as in (24): time spent falling or at level 1 is cut."""

    atom: Stack
    overflow: Stack
    moments: Stack
    """∫ f(x) [c, x c] dx for the columns c."""
    crossing: Stack | None
    """The flow through level 0 of each "-" state, if those are not the states of the atom."""


def solve_boundaries(
    blocks: Blocks,
    conserved: Conserved,
    columns: Stack,
    drift: Float[Array, "*batch"],
    loop: Loop = repeat,
) -> Solution:
    """Solve a fluid on the levels 0 to 1.

    Args:
        blocks: The fluid.
        conserved: Its null vectors.
        columns: The columns to integrate the density against. The first must be the mass.
        drift: Mean supply less mean demand, per shelf life, in the units of the width of balance.
        loop: How to run the doublings.
    """
    e, pi = conserved
    # Only a batch gains by leaving out the blocks of the states that follow an expiry.
    last = blocks.expiring.rows if blocks.expiring is not None and columns.batched else 0
    whole = slab(blocks, columns, conserved, loop=loop, last=last)
    if blocks.landing is not None and blocks.expiring is not None:
        reaching = whole.ru, blocks.expiring @ whole.td
        ru, td = (part @ blocks.landing for part in reaching)
        whole = whole._replace(
            ru=ru, td=td, rd=blocks.expiring @ whole.rd, wd=blocks.expiring @ whole.wd
        )
    lower = (-dense(blocks.idle) - times_left(blocks.restart, whole.ru), whole.td)
    upper = (whole.rd.eye() - whole.rd, times_left(blocks.restart, whole.tu))
    fills_up = drift > _FILLS_UP
    (b_small, into_small), (b_large, into_large) = select(fills_up, (lower, upper), (upper, lower))
    k = into_small @ b_small.inverse(pivot=True)
    singular = b_large - k @ into_large
    inverse = (singular + e @ pi).inverse(pivot=True)
    large = pi @ inverse
    # Adding eπ drowns the slow rates of a stiff environment. One refinement recovers their digits.
    large = large - large @ singular @ inverse
    small = large @ k
    p, q = select(fills_up, (small, large), (large, small))
    w = times(p, blocks.restart) @ whole.wu + q @ whole.wd
    scale = 1 / ((p @ e).entry() + w.entry())
    crossing = None
    if blocks.landing is not None:
        crossing = (times(p, blocks.restart) @ reaching[0] + q @ reaching[1]) * scale
    return Solution(p * scale, q * scale, w * scale, crossing)
