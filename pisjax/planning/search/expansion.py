"""A problem's quadratic model about a pair of supply rates."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from pisjax.numerics.kernels import stored
from pisjax.planning.search.problem import Problem, Rates, Scalar, Terms


class Expansion(NamedTuple):
    """f and the cᵢ to second order in p, at the rates `rates + frame @ p`."""

    rates: Rates
    frame: Float[Array, "2 2"]
    values: Terms
    slopes: Float[Array, "terms 2"]
    curvatures: Float[Array, "terms 2 2"]
    performance: Float[Array, " fields"]

    def gradient(self, weights: Terms) -> Rates:
        """The derivative of `weights @ values` in the two supply rates."""
        along_w, along_v = (weights[:, None] * self.slopes).sum(0)
        in_a = along_w / self.frame[0, 0]
        return jnp.stack([in_a, (along_v - self.frame[0, 1] * in_a) / self.frame[1, 1]])


class Stencil(NamedTuple):
    """Where to probe: at whole steps h along w and along u = v + k w.

    The shear k is 0 unless v alone would make supply_a negative.
    """

    rates: Rates
    frame: Float[Array, "2 2"]
    h: Scalar
    k: Scalar

    @classmethod
    def about(cls, problem: Problem, rates: Rates) -> "Stencil":
        frame = stored(problem.frame(rates))
        h = stored(2 * jnp.cbrt(problem.noise))
        k = jnp.maximum(-(rates[0] / (2 * h) + frame[0, 1]) / frame[0, 0], 0.0)
        return cls(rates, frame, h, k)

    def probes(self, along_w: list[int], along_u: list[int]) -> Float[Array, "probes 2"]:
        w, v = self.frame.T[:, None] * self.h
        moves = np.array([along_w, along_u], float)[..., None]
        return stored(jnp.maximum(self.rates[None] + moves[0] * w + moves[1] * (v + self.k * w), 0))

    def expansion(
        self, values: Terms, slopes: tuple[Terms, ...], bends: tuple[Terms, ...], performance: Array
    ) -> Expansion:
        """From the slopes in w and v, and the curvatures ww, wu and uu."""
        (ww, wu, uu), k = bends, self.k
        wv, vv = wu - k * ww, uu - 2 * k * wu + k**2 * ww
        curvatures = jnp.stack([ww, wv, wv, vv], axis=-1).reshape(-1, 2, 2)
        # A probe past the solver's limit on the rates has no value.
        curvatures = jnp.where(jnp.isfinite(curvatures), curvatures, 0.0)
        return Expansion(*self[:2], values, jnp.stack(slopes, axis=-1), curvatures, performance)


def expand(problem: Problem, stencil: Stencil) -> Expansion:
    """The model by the problem's own method.

    The slopes, which decide where the search ends, are the solver's own derivatives. The
    curvatures only decide how soon. They come from two more points, which ride in the same batch,
    where second derivatives would take longer to compile than all the rest.
    """

    def along(rates: Rates, direction: Rates) -> tuple[Terms, Terms, Array]:
        return jax.jvp(lambda x: problem.terms(x, forward=1), (rates,), (direction,), has_aux=True)

    probes = stencil.probes([0, 0, 1, 0], [0, 0, 0, 1])
    found = jax.vmap(along)(probes, stencil.frame.T[np.array([0, 1, 0, 0])])
    (here, _, _, past_u), (w, v, w_past_w, w_past_u), performance = jax.tree.map(stored, found)
    h, u = stencil.h, v + stencil.k * w
    bends = (w_past_w - w) / h, (w_past_u - w) / h, 2 * (past_u - here - h * u) / h**2
    return stencil.expansion(here, (w, v), bends, performance[0])


def expand_roughly(problem: Problem, stencil: Stencil) -> Expansion:
    """The model by the rough method, from six values. A derivative would be more to compile."""
    probes = stencil.probes([0, 1, 2, 0, 0, 1], [0, 0, 0, 1, 2, 1])
    values, performance = jax.vmap(lambda x: problem.terms(x, roughly=True))(probes)
    (here, w1, w2, u1, u2, both), h = stored(values), stencil.h
    ww, wu, uu = (w2 - 2 * w1 + here, both - w1 - u1 + here, u2 - 2 * u1 + here)
    w, u = (w1 - here - ww / 2) / h, (u1 - here - uu / 2) / h
    bends = ww / h**2, wu / h**2, uu / h**2
    return stencil.expansion(here, (w, u - stencil.k * w), bends, performance[0])
