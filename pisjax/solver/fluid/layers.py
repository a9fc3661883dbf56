"""The stationary fluid whose blocks change at one level: two slabs, each closed by its boundary.

Let f and g be the flows up and down through that level, p the atom at level 0, and q the flow that
reaches level 1. With the matrices of `slab.py` for the lower slab (L) and the upper one (U),

    p B₀ = g Tdᴸ,    B₀ = -idle - λ Ruᴸ          f = p λ Tuᴸ + g Rdᴸ
    q B₁ = f Tuᵁ,    B₁ = I - Rdᵁ                g = f Ruᵁ + q Tdᵁ.

To set one slab on the other would take (I - Ruᵁ Rdᴸ)⁻¹. But where the level drifts up in the lower
slab and down in the upper, it is trapped between them, and that matrix is singular to rounding.
So p and q are both eliminated. Each closed slab then returns all that enters it, and f spans the
left null space of a round trip:

    f = f (Ruᵁ + Tuᵁ B₁⁻¹ Tdᵁ) (Rdᴸ + Tdᴸ B₀⁻¹ λ Tuᴸ).

Now a B is nearly singular wherever the level drifts towards its boundary. Its row sums B e are the
flow that escapes through the slab, which the slab knows to full relative accuracy. With
G = (B + uπ)⁻¹ for a column u, the Sherman-Morrison formula gives

    B⁻¹ = G + G u π G/γ,        γ = π G B e,

and so the one small number γ is a product. The solution is multiplied through by both γ, after
which nothing can overflow, and an atom of 1e-200 keeps its digits.
"""

from collections.abc import Sequence
from typing import NamedTuple

import jax
from jaxtyping import Array, Float

from pisjax.solver.fluid.blocks import Blocks, Conserved, dense
from pisjax.solver.fluid.profile import Profile, ladder
from pisjax.solver.fluid.slab import Slab, slab
from pisjax.solver.numerics.loops import Loop, repeat
from pisjax.solver.numerics.stack import Stack, block, halves, joined

_UNDERFLOW = 1e-250  # an escape that is rarer than this is given a direction by π


class Layer(NamedTuple):
    """A fluid with Poisson supply between two levels, and the columns to integrate there."""

    blocks: Blocks
    columns: Stack
    thickness: Float[Array, "*batch"]


class TwoLayers(NamedTuple):
    """Layers whose thicknesses add up to 1. Their boundary blocks are the same.

    Attributes:
        passing: For each "-" state of the upper layer, those in which it falls on through the
            lower one. With None, each stays as it is.
    """

    lower: Layer
    upper: Layer
    conserved: Conserved
    passing: Stack | None = None


class LayeredSolution(NamedTuple):
    """Rows over the states, conditioned as in (24): time spent falling or at level 1 is cut.

    Attributes:
        atom, overflow: p and q.
        lower, upper: ∫ f(x) [c, x c] dx over each layer, with x measured from level 0.
        crossing: The flow of each "-" state through level 0.
        rising, falling: f and g, the flows that enter and leave the upper layer at its bottom.
    """

    atom: Stack
    overflow: Stack
    lower: Stack
    upper: Stack
    crossing: Stack
    rising: Stack
    falling: Stack


class _Boundary(NamedTuple):
    """A boundary's matrix B, as the parts of its inverse.

    Attributes:
        gap: γ.
        scaled_inverse: γ B⁻¹.
        returning: B⁻¹ times the flow that escapes, which conserves mass.
    """

    gap: Float[Array, "*batch"]
    scaled_inverse: Stack
    returning: Stack


def solve_layers(fluid: TwoLayers, loop: Loop = repeat) -> LayeredSolution:
    """Solve a fluid of two layers. The first of each layer's columns must be the mass."""
    (e, pi), blocks = fluid.conserved, fluid.lower.blocks
    lower, upper = _slabs(fluid, loop)
    supply = blocks.restart.entry()

    def landed(falling: Stack) -> Stack:
        return falling if blocks.landing is None else falling @ blocks.landing

    def expired(falling: Stack) -> Stack:
        return falling if blocks.expiring is None else blocks.expiring @ falling

    def passed(falling: Stack) -> Stack:
        return falling if fluid.passing is None else falling @ fluid.passing

    b0 = -dense(blocks.idle) - landed(lower.ru) * supply
    bottom = _boundary(b0, lower.tu, supply, fluid.conserved, fluid.conserved)
    after_expiry = fluid.conserved
    if blocks.landing is not None and blocks.expiring is not None:
        after_expiry = Conserved(blocks.landing @ e, pi @ blocks.expiring)
    b1 = b0.eye() - expired(upper.rd)
    top = _boundary(b1, expired(upper.td), 1.0, fluid.conserved, after_expiry)

    to_bottom = landed(lower.td)
    from_below = lower.rd + to_bottom @ bottom.returning
    from_above = upper.ru + upper.tu @ top.returning
    singular = b0.eye() - passed(from_above) @ from_below
    inverse = (singular + _shift(singular, fluid.conserved) @ pi).inverse(pivot=True)
    f = pi @ inverse
    f = f - f @ singular @ inverse  # as in `boundary.py`, for the slow rates of a stiff environment
    g = f @ from_above

    p = passed(g) @ to_bottom @ bottom.scaled_inverse * top.gap
    q = f @ upper.tu @ top.scaled_inverse * bottom.gap
    f, g = (flow * (bottom.gap * top.gap) for flow in (f, g))
    below = p @ lower.wu * supply + passed(g) @ lower.wd
    above = _raised(f @ upper.wu + q @ expired(upper.wd), fluid.lower.thickness)
    crossing = p @ lower.ru * supply + passed(g) @ lower.td
    scale = 1 / ((p @ e).entry() + below.entry() + above.entry())
    return LayeredSolution(*(x * scale for x in (p, q, below, above, crossing, f, g)))


def layer_profiles(fluid: TwoLayers) -> tuple[Array, list[Profile]]:
    """The atom at level 0 of one fluid, and the flows in its lower and its upper layer."""
    found, blocks = solve_layers(fluid), fluid.lower.blocks
    lower, upper = (
        ladder(layer.blocks, layer.columns, fluid.conserved, thickness=layer.thickness)
        for layer in (fluid.lower, fluid.upper)
    )
    entering = [
        found.atom * blocks.restart,
        found.falling if fluid.passing is None else found.falling @ fluid.passing,
        found.rising,
        found.overflow if blocks.expiring is None else found.overflow @ blocks.expiring,
    ]

    def profiles(mass: Array | float) -> list[Profile]:
        rows = [flow.array[0] / mass for flow in entering]
        return [Profile(lower, *rows[:2]), Profile(upper, *rows[2:])]

    # The ladders round differently from the solve, and it is they that must add up to 1.
    mass = (found.atom @ fluid.conserved.mass).entry() + sum(x.total()[0] for x in profiles(1.0))
    return found.atom.array[0] / mass, profiles(mass)


def _slabs(fluid: TwoLayers, loop: Loop) -> Sequence[Slab[Stack]]:
    """The lower slab and the upper one. Those of a batch are one batch, which compiles once."""
    blocks, columns, _ = fluid.lower
    last = blocks.expiring.rows if blocks.expiring is not None and columns.batched else 0

    def of(layer: Layer, conserved: Conserved) -> Slab[Stack]:
        return slab(layer.blocks, layer.columns, conserved, layer.thickness, loop, last)

    lower, upper = (fluid.lower, fluid.conserved), (fluid.upper, fluid.conserved)
    if columns.batched:
        return halves(of(*joined(lower, upper)))
    return of(*lower), of(*upper)


def _boundary(
    b: Stack, escaping: Stack, rate: Array | float, conserved: Conserved, after: Conserved
) -> _Boundary:
    """The boundary whose matrix is B, and whose row sums are those of `rate` × `escaping`.

    The rate stays a factor, so that a supply of 0 has its derivatives. `after` is of the states
    into which the flow escapes.
    """
    u, pi = _shift(b, conserved), conserved.stationary
    regular = (b + u @ pi).inverse(pivot=True)
    right, left = regular @ u, pi @ regular
    rough_gap = (left @ escaping @ after.mass).entry() * rate
    left = left + (pi * rough_gap - left @ b) @ regular
    leaving = left @ escaping
    gap = (leaving @ after.mass).entry() * rate
    # A constant factor changes no quotient, and keeps the derivatives of this one in range.
    direction = leaving + after.stationary * _UNDERFLOW
    direction = direction * (1 / jax.lax.stop_gradient(direction).norm())
    direction = direction * (1 / (direction @ after.mass).entry())
    returning = regular @ escaping * rate + right @ direction
    return _Boundary(gap, regular * gap + right @ left, returning)


def _shift(b: Stack, conserved: Conserved) -> Stack:
    """The column u that makes B + uπ regular. No result depends on it but for rounding.

    It stays under the diagonal of a rare state's row. The inverse then needs no interchange there,
    and that state's chance keeps its digits, as it would not with u = e.
    """
    b, (e, pi) = jax.lax.stop_gradient((b, conserved))
    diagonal = (b * b.eye()) @ e
    return abs(pi.T) * e + abs(diagonal) * 0.5


def _raised(moments: Stack, height: Array) -> Stack:
    """∫ f(x) [c, x c] dx of a slab, once its bottom is at this height."""
    zeroth, first = moments.split(moments.columns // 2, across=True)
    return block([[zeroth, first + zeroth * height]])
