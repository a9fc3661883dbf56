"""Special functions that stay accurate, and smooth, through their removable singularities.

Most derive from F(w) = (√w/2) coth(√w/2), which is analytic in w with poles at -4π²k². Near 0
they use its Taylor series; elsewhere, forms in e^-√w that cannot overflow.
"""

import functools
import math
from collections.abc import Callable, Sequence
from fractions import Fraction
from typing import TypeVar

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike

from pisjax._support.arrays import Real
from pisjax.solver.numerics.kernels import fusion_barrier

_Values = TypeVar("_Values", Real, tuple[Real, Real])

_NEAR = 2.0  # the series serves for √w below this, where each term gains a digit
_TERMS = 20
_NEGLIGIBLE = 1e-100  # a smaller divisor would overflow the derivatives of a quotient


@functools.cache
def coth_series(terms: int = _TERMS) -> tuple[float, ...]:
    """The Taylor coefficients of F in w, which are the Bernoulli numbers B₂ₖ/(2k)!."""
    series: list[Fraction] = []
    for k in range(terms):  # F · sinh(√w/2)/(√w/2) = cosh(√w/2), term by term
        known = sum(series[k - j] / (4**j * math.factorial(2 * j + 1)) for j in range(1, k + 1))
        series.append(Fraction(1, 4**k * math.factorial(2 * k)) - known)
    return tuple(map(float, series))


def _horner(coefficients: Sequence[float], x: Real) -> Real:
    return functools.reduce(lambda total, c: total * x + c, coefficients[::-1], jnp.zeros_like(x))


def _regimes(x: Real) -> tuple[Array, Real, Real]:
    """Where the series applies, with x for it and |x| for the closed form, each made safe."""
    near = jnp.abs(x) < _NEAR
    return near, jnp.where(near, x, 0.0), jnp.where(near, _NEAR, jnp.abs(x))


def _entrywise(function: Callable[[Real], _Values]) -> Callable[[ArrayLike], _Values]:
    """Differentiate through the function's slope, so that reverse mode keeps one number."""
    wrapped = jax.custom_jvp(function)

    @wrapped.defjvp
    def jvp(primals: tuple[Real], tangents: tuple[Real]) -> tuple[_Values, _Values]:
        values, slopes = jax.tree.map(
            fusion_barrier, jax.jvp(function, primals, (jnp.ones_like(*primals),))
        )
        return values, jax.tree.map(lambda slope: slope * tangents[0], slopes)

    return jax.jit(lambda x: jax.tree.map(fusion_barrier, wrapped(jnp.asarray(x, float))))


@_entrywise
def bernoulli(x: Real) -> Real:
    """x/(eˣ - 1), with full relative accuracy at any size."""
    near, small, size = _regimes(x)
    decay = jnp.exp(-size)
    far = size * jnp.where(x > 0, decay, 1.0) / (1 - decay)
    return jnp.where(near, _horner(coth_series(), small**2) - small / 2, far)


@_entrywise
def tilted_mean(x: Real) -> Real:
    """The mean of the density proportional to e^(xu) on 0 < u < 1."""
    near, small, size = _regimes(x)
    decay = jnp.exp(-size)
    from_heavy_end = 1 / size - decay / (1 - decay)
    far = jnp.where(x > 0, 1 - from_heavy_end, from_heavy_end)
    return jnp.where(near, 0.5 + small * _horner(coth_series()[1:], small**2), far)


@_entrywise
def coth_slopes(x: Real) -> tuple[Real, Real]:
    """F'(x²) and -F''(x²)/2. Both are positive."""
    near, small, size = _regimes(x)
    series = list(enumerate(coth_series()))
    first = _horner([k * c for k, c in series[1:]], small**2)
    second = _horner([-math.comb(k, 2) * c for k, c in series[2:]], small**2)
    decay = jnp.exp(-size)
    coth = (1 + decay) / (1 - decay)
    bend = 2 * size * decay / (1 - decay) ** 2  # (x/2) csch²(x/2)
    return (
        jnp.where(near, first, (coth - bend) / (4 * size)),
        jnp.where(near, second, (coth + bend - size * bend * coth) / (16 * size**3)),
    )


def smooth_step(x: Real) -> Real:
    """0 below 0 and 1 above 1, with two continuous derivatives."""
    x = jnp.clip(x, 0.0, 1.0)
    return x**3 * (10 + x * (6 * x - 15))


def ratio(part: Real, whole: Real) -> Real:
    """part/whole, and 0 where there is no whole."""
    nothing = whole < _NEGLIGIBLE
    return jnp.where(nothing, 0.0, part / jnp.where(nothing, 1.0, whole))


def not_negative(x: Real) -> Real:
    """x without a negative rounding error. The derivative is kept: at 0 it still has meaning."""
    return x - jax.lax.stop_gradient(jnp.minimum(x, 0.0))


def clamped(x: Real, end: Real) -> tuple[Real, Array]:
    """x/end, moved to the nearer of 0 and 1 if it is outside them, and whether it was."""
    outside = (x < 0) | (x > end)
    return jnp.where(outside, 1.0 * (x > 0), jnp.where(outside, 0.0, x) / end), outside
