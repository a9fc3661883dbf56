"""The time until the level reaches 0: its transform (Propositions 6 and 10), and its moments.

Discounting at rate α takes α from the diagonal of the "+" states and α/r from that of the "-"
states. With κ = r/(α + r) for the stay at level 1, the slab of the discounted fluid gives

    φ(+, 1) = κ φ(-, 1),        (I - κ Rd) φ(-, 1) = Td e,

and the adjoint profile gives φ at every other level.

On a shelf that fills up, I - Rd is singular to rounding: its row sums are the chances of getting
from level 1 to level 0, which may be 1e-100. The slab knows those chances to full relative
accuracy, so they are handed to the solve separately.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, Inexact

from pisjax.solver.fluid import slab
from pisjax.solver.fluid.blocks import Blocks, Conserved, dense
from pisjax.solver.fluid.profile import Ladder, Profile, ladder
from pisjax.solver.numerics import lapack
from pisjax.solver.numerics.loops import Loop, State, repeat
from pisjax.solver.numerics.stack import Stack

_ENDLESS = 1e290  # past this, the chances behind a passage time begin to underflow


class _Deflated(NamedTuple):
    """S⁻¹ = G + G e π G/(π G S e), where G = (S + eπ)⁻¹, by the Sherman-Morrison formula."""

    regular: Array
    right: Array
    left: Array
    gap: Array

    @classmethod
    def of(cls, matrix: Array, row_sums: Array, e: Array, pi: Array) -> "_Deflated":
        regular = lapack.inverse(matrix + jnp.outer(e, pi))
        return cls(regular, regular @ e, pi @ regular, pi @ regular @ row_sums)

    def solve(self, column: Array) -> Array:
        return self.regular @ column + self.right * (self.left @ column / self.gap)


def _repairing(mass: Array, routes: Array) -> Loop:
    """A loop for `slab` whose doublings restore a conservation law for each column of `mass`."""
    repair = jax.lax.stop_gradient(slab.Repair(Stack(mass[None]), Stack(routes[None])))

    def loop(
        double: Callable[..., State], limit: int, _: object, first: State, count: Array
    ) -> State:
        return repeat(double, limit, repair, first, count)

    return loop


def _discounted(
    blocks: Blocks, conserved: Conserved, discount: Array, slowness: ArrayLike, depth: int
) -> tuple[Ladder, Array]:
    """The ladder of the fluid with α replaced by a square matrix, and what Td loses to it.

    What the discount removes goes to one more state, which falls straight to level 0. The fluid
    then conserves mass, so its rounding can be repaired, and the loss needs no subtraction.
    """
    e, pi = conserved.mass.array[:, 0], conserved.stationary.array[0]
    n, copies = len(e), jnp.eye(len(discount), dtype=discount.dtype)
    rise, remove, find, fall = (
        jnp.kron(copies, jnp.pad(dense(part).array, (0, 1))) for part in blocks[:4]
    )
    leaving = jnp.kron(discount, jnp.diag(jnp.append(jnp.ones(n), 0.0)))
    removed = jnp.kron(discount, jnp.zeros((n + 1, n + 1)).at[:n, n].set(e))
    unread = Stack(find)  # a slab reads no boundary block
    fluid = Blocks(
        rise=Stack(rise - leaving),
        remove=Stack(remove + removed),
        find=Stack(find),
        fall=Stack(fall + (removed - leaving) * slowness),
        restart=unread,
        idle=unread,
    )

    # Under a strong discount the leak is harmless and would swamp a tiny transform, so it is
    # removed.
    full = jnp.append(e, 1.0)[:, None]
    back = slab.routes(Conserved(Stack(full), Stack(jnp.append(pi, 0.0)[None]))).data
    routes = jnp.where(jnp.abs(discount[0, 0]) < 1, back, jnp.eye(n + 1)[n:])
    mass = jnp.kron(copies, full)
    none = jnp.zeros_like(mass[:, :1])
    loop = _repairing(mass, jnp.kron(jnp.ones_like(copies), routes))
    rungs = ladder(fluid, Stack(none), None, depth, loop)

    live = np.flatnonzero(np.arange(len(mass)) % (n + 1) < n)
    both = np.concatenate([live, len(mass) + live])
    tu, td, ru, rd = (part[:, live][:, :, live] for part in rungs[:4])
    unused = jnp.zeros_like(tu[..., :1])
    kept = Ladder(tu, td, ru, rd, unused, unused, rungs.slope[both][:, both], none[live])
    return kept, rungs.td[0, :n, n]


def _backward(rungs: Ladder, at_zero: Array, at_one: Array, levels: Array) -> tuple[Array, Array]:
    """φ(+, x) and φ(-, x), from φ(-, 0) and φ(+, 1)."""
    minus, plus, _ = Profile(rungs.adjoint(), at_zero, at_one).at(levels)
    return plus, minus


def transform(
    blocks: Blocks,
    conserved: Conserved,
    alpha: Inexact[Array, ""],
    slowness: Float[Array, ""],
    levels: Float[Array, " k"],
    depth: int,
) -> Inexact[Array, "k 2*n"]:
    """[φ(+, x), φ(-, x)] for a level that falls at the rate r = 1/`slowness`."""
    e, pi = conserved.mass.array[:, 0], conserved.stationary.array[0]
    rungs, removed = _discounted(blocks, conserved, alpha[None, None], slowness, depth)
    comes_down, kappa = rungs.td[0] @ e, 1 / (1 + alpha * slowness)
    row_sums = kappa * (alpha * slowness * e + comes_down + removed)
    solver = _Deflated.of(jnp.eye(len(e)) - kappa * rungs.rd[0], row_sums, e, pi)
    certain = solver.gap == 0  # α is 0, and the chance of coming down has underflowed
    at_one = solver._replace(gap=jnp.where(certain, 1.0, solver.gap)).solve(comes_down)
    at_one = jnp.where(certain, e, kappa * at_one)
    return jnp.concatenate(_backward(rungs, e, at_one, levels), axis=1)


class Moments(NamedTuple):
    """E[τʲ]/(j! unitʲ) from the "+" states, for j from 0 up. The unit keeps them in range."""

    scaled: Float[Array, "k orders n"]
    unit: Float[Array, ""]


def moments(
    blocks: Blocks, conserved: Conserved, order: int, levels: Float[Array, " k"], depth: int
) -> Moments:
    """The moments up to `order` of the passage time τ, when falling takes no time.

    They are the Taylor coefficients of the transform in θ = -α. Power series multiply as block
    Toeplitz matrices do, so the slab of a fluid with θ replaced by a shift holds them all.
    """
    e, pi = conserved.mass.array[:, 0], conserved.stationary.array[0]
    n, terms = len(e), order + 1
    rungs, _ = _discounted(blocks, conserved, -jnp.eye(terms, k=1), 0.0, depth)

    td, rd = (part[0, :n].reshape(n, terms, n).swapaxes(0, 1) for part in (rungs.td, rungs.rd))
    solver = _Deflated.of(jnp.eye(n) - rd[0], td[0] @ e, e, pi)
    unit = jax.lax.stop_gradient(jnp.maximum(1 / jnp.abs(solver.gap), 1.0))
    powers = (1 / unit) ** jnp.arange(terms)
    # Each right-hand side is kept one power of the unit too large, so that it cannot underflow.
    solver = solver._replace(regular=solver.regular / unit, gap=solver.gap * unit)
    at_one = [e]
    for j in range(1, terms):
        lower = sum(rd[i] @ at_one[j - i] * powers[i - 1] for i in range(1, j + 1))
        at_one.append(solver.solve(td[j] @ e * powers[j - 1] + lower))

    # In a Toeplitz product the highest coefficient comes first. Rescaling θ is a similarity.
    apart = jnp.repeat(jnp.arange(terms), n)
    apart = jnp.maximum(apart[None, :] - apart[:, None], 0)
    rescaled = {
        name: getattr(rungs, name) * powers[apart][None] for name in ("tu", "td", "ru", "rd")
    }
    rungs = rungs._replace(slope=rungs.slope * jnp.tile(powers[apart], (2, 2)), **rescaled)
    plus, _ = _backward(rungs, jnp.pad(e, (order * n, 0)), jnp.concatenate(at_one[::-1]), levels)
    return Moments(plus.reshape(len(levels), terms, n)[:, ::-1], unit)


def unscale(scaled: Array, unit: Array, order: int) -> Array:
    """The moment of the given order. One too large for a float is infinite."""
    return jnp.where(unit > _ENDLESS, jnp.inf, math.factorial(order) * scaled * unit**order)
