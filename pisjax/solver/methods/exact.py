"""Shelf B as a passive linear system that converges to the true one.

With the compressed series of `series.py`, the states (off, v₀, v, q), where v and q have K entries
each, realise the ON period's transform through

    M = b u + N,   b = (-λ, H₀, β e₁, 0)ᵀ,   u = (2, -2, -2β e₁, 0),
    N[v, q] = -Lᵀ,   N[q, v] = L,   N[q, q] = -2σ I.

M is no Markov generator, but it dissipates energy for any L and β, which is all that the slabs
need. Only off and v₀ carry mass.

The default needs fewer states, by `loewner.py`. With batches there is no such series, and
`poles.py` makes the environment.
"""

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float, Int

from pisjax import checks
from pisjax.model import Environment, System, sizes_of
from pisjax.numerics.special import bernoulli
from pisjax.solver.methods import loewner, poles
from pisjax.solver.methods.base import Method
from pisjax.solver.methods.series import compress

DEFAULT_ORDER, MAX_ORDER = 11, 48

_MORE_POLES = 3  # with sizes, an order then costs about what it does without


class Exact(Method):
    """The model's true values, up to an error that falls geometrically in `order`.

    Args:
        order: The number of terms kept of the ON period's transform, from 1 to 48. The environment
            has 2 × order + 2 states, or order + 5 for a system with sizes. `estimate_error` tells
            what an order gives, and `choose_order` finds the least that meets a tolerance. The
            default is about as accurate as order 11, and counts as that, but has only 14 states.
    """

    order: int = eqx.field(static=True)
    _is_default: bool = eqx.field(static=True, repr=False, init=False, default=False)
    _takes_sizes = True

    def __init__(self, order: int | None = None) -> None:
        self._is_default = order is None
        self.order = checks.whole("order", DEFAULT_ORDER if order is None else order, 1, MAX_ORDER)

    def environment(self, system: System) -> Environment:
        if interpolates(self, system):
            return loewner.environment(system, loewner.USUAL_PAIRS, loewner.USUAL_PAIRS)
        return _environment(system, self.order, self.order)


def interpolates(method: Method, system: System) -> bool:
    """Whether it is the default, on a system for which that is not the same as its order."""
    return isinstance(method, Exact) and method._is_default and not sizes_of(system)


class PaddedExact(Method):
    """`Exact` with a traced order, so that one compilation serves every order up to `size`."""

    order: Int[ArrayLike, ""]
    size: int = eqx.field(static=True)
    _takes_sizes = True

    def environment(self, system: System) -> Environment:
        return _environment(system, self.order, self.size)


def _reach(system: System, total: Array, order: ArrayLike) -> Float[Array, ""]:
    """The largest y = α(α + 2σ) at which to match the transform.

    Shelf A responds to B at frequencies α up to its own rates. The total loss would settle for
    far less, but its split between the types does not. The constants were fitted to the errors on
    random systems at order 11. Higher orders reach further, which makes the method converge.
    """
    per_life_a = 40 + (system.supply_a + system.demand_a) * system.shelf_life * 2 / 3
    alpha = 40 + per_life_a * system.life_b / system.shelf_life
    return (1e4 + alpha * (alpha + 2 * total)) * (jnp.asarray(order, float) / 11) ** 3


def _environment(system: System, order: ArrayLike, size: int) -> Environment:
    if sizes_of(system):
        return poles.environment(system, order + _MORE_POLES, size + _MORE_POLES)
    life = system.life_b
    supply, demand = system.supply_b * life, system.demand_b * life
    drift, total = supply - demand, supply + demand
    h0 = bernoulli(drift)
    beta, factor = compress(drift, _reach(system, total, order), order, size)

    n = 2 * size + 2
    balance = jnp.sqrt(1 + total)  # a similarity that lowers the norm, and so saves doublings
    b = jnp.zeros(n).at[:3].set(jnp.array([-supply, h0, beta * balance]))
    u = jnp.zeros(n).at[:3].set(jnp.array([2.0, -2.0, -2 * beta / balance]))
    inner = jnp.block([[jnp.zeros_like(factor), -factor.T], [factor, -2 * total * jnp.eye(size)]])
    return Environment(
        generator=(jnp.outer(b, u) + jnp.pad(inner, (2, 0))) / life,
        stationary=jnp.zeros(n).at[:2].set(jnp.array([h0, supply]) / (h0 + supply)),
        mass=jnp.zeros(n).at[:2].set(1.0),
        empty=jnp.zeros(n).at[0].set(1.0),
    )
