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
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Inexact

from pisjax.fluid.blocks import Blocks, Conserved, dense
from pisjax.fluid.profile import Ladder, Profile, ladder
from pisjax.numerics.stack import Stack

_ENDLESS = 1e290  # past this, the chances behind a passage time begin to underflow


class _Deflated(NamedTuple):
    """S⁻¹ = G + G e π G/(π G S e), where G = (S + eπ)⁻¹, by the Sherman-Morrison formula."""

    regular: Array
    right: Array
    left: Array
    gap: Array

    @classmethod
    def of(cls, matrix: Array, row_sums: Array, e: Array, pi: Array) -> "_Deflated":
        regular = jnp.linalg.inv(matrix + jnp.outer(e, pi))
        return cls(regular, regular @ e, pi @ regular, pi @ regular @ row_sums)

    def solve(self, column: Array) -> Array:
        return self.regular @ column + self.right * (self.left @ column / self.gap)


def _fluid(rise: Array, remove: Array, find: Array, fall: Array) -> Blocks:
    """The blocks between the boundaries, which are all that a slab reads."""
    return Blocks(*map(Stack, (rise, remove, find, fall, find, fall)))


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
    n = len(e)
    # What the discount removes goes to one more state and falls straight to level 0. The fluid then
    # conserves mass, and the slab counts the loss instead of leaving it to a subtraction.
    rise, remove, find, fall = (
        jnp.pad(dense(part).array.astype(alpha.dtype), (0, 1)) for part in blocks[:4]
    )
    live, removed = jnp.diag(jnp.append(jnp.ones(n), 0.0)), jnp.zeros_like(rise).at[:n, n].set(e)
    discounted = _fluid(
        rise - alpha * live,
        remove + alpha * removed,
        find,
        fall + alpha * slowness * (removed - live),
    )
    mass = Stack(jnp.append(e, 1.0).astype(alpha.dtype)[:, None])
    weights = Stack(jnp.append(pi, 0.0).astype(alpha.dtype)[None, :])
    rungs = ladder(discounted, mass, Conserved(mass, weights), depth)

    td, rd, kappa = rungs.td[0, :n], rungs.rd[0, :n, :n], 1 / (1 + alpha * slowness)
    row_sums = kappa * (alpha * slowness * e + td @ mass.array[:, 0])
    solver = _Deflated.of(jnp.eye(n) - kappa * rd, row_sums, e, pi)
    certain = solver.gap == 0  # α is 0, and the chance of coming down has underflowed
    at_one = solver._replace(gap=jnp.where(certain, 1.0, solver.gap)).solve(td[:, :n] @ e)
    at_one = jnp.where(certain, e, kappa * at_one)
    plus, minus = _backward(rungs, jnp.append(e, 0.0), jnp.append(at_one, 0.0), levels)
    return jnp.concatenate([plus[:, :n], minus[:, :n]], axis=1)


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
    rise, remove, find, fall = (jnp.kron(jnp.eye(terms), dense(part).array) for part in blocks[:4])
    series = _fluid(rise + jnp.eye(terms * n, k=n), remove, find, fall)
    rungs = ladder(series, Stack(jnp.zeros((terms * n, 1))), None, depth)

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
