"""A problem's quadratic model about some supply rates."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from pisjax.planning.search.problem import Frame, Problem, Rates, Scalar, Terms
from pisjax.solver.numerics import lapack
from pisjax.solver.numerics.kernels import fusion_barrier


class Expansion(NamedTuple):
    """f and the cᵢ to second order in p, at the rates `rates + frame @ p`."""

    rates: Rates
    frame: Frame
    values: Terms
    slopes: Float[Array, "terms types"]
    curvatures: Float[Array, "terms types types"]
    performance: Float[Array, " results"]

    @classmethod
    def blank(cls, problem: Problem, rates: Rates, value: float) -> "Expansion":
        """A placeholder in this problem's shapes, with `value` for all that is not yet known."""
        n, terms = len(rates), 1 + len(problem.limits)
        return cls(
            rates=rates,
            frame=jnp.eye(n),
            values=jnp.full(terms, value),
            slopes=jnp.full((terms, n), value),
            curvatures=jnp.full((terms, n, n), value),
            performance=jnp.zeros(problem.results),
        )

    def gradient(self, weights: Terms) -> Rates:
        """The derivative of `weights @ values` in the supply rates."""
        return _product(_product(weights[None], self.slopes), inverse(self.frame))[0]


def inverse(matrix: Frame) -> Frame:
    """A matrix's inverse: written out for two rates, where LAPACK would cost more than a step."""
    if len(matrix) != 2:
        return lapack.inverse(matrix)
    (a, b), (c, d) = matrix
    return jnp.array([[d, -b], [-c, a]]) / (a * d - b * c)


def _product(a: Array, b: Array) -> Array:
    """`a @ b` for a matrix b, in a form that fuses."""
    return (a[..., None] * jnp.expand_dims(b, range(a.ndim - 1))).sum(-2)


class Stencil(NamedTuple):
    """The points of the finite differences: whole steps h from `rates` along columns of `moves`.

    The moves are the frame's axes, except where two steps would make a supply negative.
    """

    rates: Rates
    frame: Frame
    moves: Frame
    h: Scalar

    @classmethod
    def about(cls, problem: Problem, rates: Rates) -> "Stencil":
        """The stencil at these rates, with a step that suits the solver's rounding error."""
        frame, h = fusion_barrier(problem.frame(rates)), fusion_barrier(2 * jnp.cbrt(problem.noise))
        return cls(rates, frame, jnp.maximum(frame, -rates[:, None] / (2 * h)), h)

    def probes(self, steps: Float[np.ndarray, "probes types"]) -> Float[Array, "probes types"]:
        """The supply rates at these numbers of steps along each move."""
        return fusion_barrier(
            jnp.maximum(self.rates[None] + _product(self.h * steps, self.moves.T), 0)
        )

    def expansion(
        self, values: Terms, slopes: Array, bends: Array, performance: Array
    ) -> Expansion:
        """The model in the frame, from the first and second derivatives along the moves.

        Those are `slopes` and `bends`, whose last axis is that of f and the cᵢ.
        """
        change = fusion_barrier(_product(inverse(self.moves), self.frame))
        curvatures = _product(_product(bends.T, change).mT, change)
        # A probe past the solver's limit on the rates has no value.
        curvatures = jnp.where(jnp.isfinite(curvatures), curvatures, 0.0)
        slopes = _product(slopes.T, change)
        return Expansion(self.rates, self.frame, values, slopes, curvatures, performance)


def _pair_indices(pairs: list[tuple[int, int]], count: int) -> np.ndarray:
    """For each two moves, in either order, their index in `pairs`, or 0 if they are not there."""
    places = np.zeros((count, count), int)
    for place, (i, j) in enumerate(pairs):
        places[i, j] = places[j, i] = place
    return places


def expand(problem: Problem, stencil: Stencil) -> Expansion:
    """The model by the problem's own method.

    The slopes, which decide where the search ends, are the solver's own derivatives. The
    curvatures only decide how soon. They come from more points, which ride in the same batch, where
    second derivatives would take longer to compile than all the rest: the slope along move j after
    a step along move i, for j < i and for the first move itself.
    """

    def along(rates: Rates, direction: Rates) -> tuple[Terms, Terms, Array]:
        return jax.jvp(lambda x: problem.terms(x, forward=1), (rates,), (direction,), has_aux=True)

    n, h = len(stencil.rates), stencil.h
    pairs = [(i, j) for i in range(n) for j in range(max(i, 1))]
    stepped, sloped = np.array(pairs).T
    probes = stencil.probes(np.concatenate([np.zeros((n, n)), np.eye(n)[stepped]]))
    found = jax.vmap(along)(probes, stencil.moves.T[np.append(np.arange(n), sloped)])
    values, slopes, performance = jax.tree.map(fusion_barrier, found)
    places = _pair_indices(pairs, n)
    mixed = (slopes[n:] - slopes[sloped])[places] / h
    straight = 2 * (values[n:][places[0]] - values[:1] - h * slopes[:n]) / h**2
    bends = jnp.where(np.diag(np.arange(n) > 0)[..., None], straight[None], mixed)
    return stencil.expansion(values[0], slopes[:n], bends, performance[0])


def expand_roughly(problem: Problem, stencil: Stencil) -> Expansion:
    """The model by the rough method, from values alone. A derivative would be more to compile."""
    n, h = len(stencil.rates), stencil.h
    pairs = [(i, j) for i in range(n) for j in range(i + 1)]
    probes = stencil.probes(np.vstack([np.zeros(n), np.eye(n), np.eye(n)[np.array(pairs)].sum(1)]))
    values, performance = jax.vmap(lambda x: problem.terms(x, roughly=True))(probes)
    here, once, twice = jnp.split(fusion_barrier(values), [1, 1 + n])
    bends = twice[_pair_indices(pairs, n)] - once[:, None] - once[None] + here[None]
    slopes = once - here - jnp.diagonal(bends).T / 2
    return stencil.expansion(here[0], slopes / h, bends / h**2, performance[0])
