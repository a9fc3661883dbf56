"""Divided differences of the exponential, with full relative accuracy however close the nodes.

    exp[x] = eˣ,        exp[x₀ … xₖ] = (exp[x₀ … xₖ₋₁] - exp[x₁ … xₖ])/(x₀ - xₖ).

They are positive, smooth and symmetric in the nodes. With the nodes in order, the subtraction is
harmless unless all of them are close together, and then a Taylor series serves.
"""

import functools
import math
from collections.abc import Sequence

import jax
import jax.numpy as jnp
from jaxtyping import ArrayLike

from pisjax._support.arrays import Real
from pisjax.solver.numerics.kernels import fusion_barrier

_CLOSE = 0.5
_TERMS = 12  # within 0.25 of their middle, the next is below 2e-16


@jax.jit
def exp_divided(*nodes: ArrayLike) -> Real:
    """exp[nodes], for real nodes that broadcast. None may be large enough to overflow."""
    return _divided(*(node.astype(float) for node in jnp.broadcast_arrays(*nodes)))


@jax.custom_jvp
def _divided(*nodes: Real) -> Real:
    x = list(nodes)
    # Exchanges, unlike a maximum, leave the derivatives right where two nodes are equal.
    for last in range(1, len(x)):
        for i in reversed(range(last)):
            swap = x[i] < x[i + 1]
            x[i : i + 2] = jnp.where(swap, x[i + 1], x[i]), jnp.where(swap, x[i], x[i + 1])
    ordered = fusion_barrier(jnp.stack(x))
    table = jnp.exp(ordered)
    for k in range(1, len(x)):
        count = len(x) - k
        high, low = ordered[:count], ordered[k:]
        close, middle = high - low < _CLOSE, (high + low) / 2
        offsets = [jnp.where(close, ordered[j : j + count] - middle, 0.0) for j in range(k + 1)]
        far = (table[:-1] - table[1:]) / jnp.where(close, 1.0, high - low)
        table = fusion_barrier(jnp.where(close, jnp.exp(middle) * _series(offsets), far))
    return table[0]


@_divided.defjvp
def _divided_jvp(nodes: Sequence[Real], tangents: Sequence[Real]) -> tuple[Real, Real]:
    """The derivative in a node has that node twice. That compiles to less than the series' does."""
    slopes = exp_divided(*(node[None] for node in nodes), jnp.stack(nodes))
    return _divided(*nodes), (slopes * jnp.stack(tangents)).sum(0)


def _series(nodes: list[Real]) -> Real:
    """Σⱼ hⱼ/(j + k)!, where hⱼ sums all products of j nodes: Horner's rule on a bidiagonal."""
    coefficients = [1 / math.factorial(j) for j in reversed(range(_TERMS + len(nodes) - 1))]

    def step(row: list[Real], coefficient: float) -> list[Real]:
        below: list[Real | float] = [coefficient, *row[:-1]]
        return [entry * node + rest for entry, node, rest in zip(row, nodes, below, strict=True)]

    return functools.reduce(step, coefficients, [jnp.zeros_like(node) for node in nodes])[-1]
