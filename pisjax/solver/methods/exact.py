"""Shelf B as a passive linear system that converges to the true one.

With the compressed series of `series.py`, the states (off, on, v, q), where v and q have K entries
each, realise the ON period's transform through

    M = 2 (λ, -H₀, -β e₁, 0)ᵀ (-1, 1, β e₁, 0) - N,
    N[v, q] = Lᵀ,   N[q, v] = -L,   N[q, q] = 2σ I.

M is no Markov generator, but it dissipates energy for any L and β, which is all that the slabs
need. Only off and on carry mass.

The default needs fewer states, by `loewner.py`. With batches there is no such series, and
`poles.py` makes the environment.
"""

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, Int

from pisjax.model import checks
from pisjax.model.system import Environment, System, sizes_of
from pisjax.solver.methods import loewner, poles
from pisjax.solver.methods.base import Method, on_off_environment
from pisjax.solver.methods.series import compress
from pisjax.solver.numerics.special import bernoulli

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

    def __repr__(self) -> str:
        if type(self) is not Exact:
            return super().__repr__()
        return "Exact()" if self._is_default else f"Exact(order={self.order})"

    def environment(self, system: System) -> Environment:
        if interpolates(self, system):
            return loewner.environment(system, loewner.USUAL_PAIRS, loewner.USUAL_PAIRS)
        return _environment(system, self.order, self.order)


def interpolates(method: Method, system: System) -> bool:
    """Whether `method` is `Exact()` on single units, where it differs from `Exact(11)`."""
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
    beta, factor = compress(drift, _reach(system, total, order), order, size)

    balance = jnp.sqrt(1 + total)  # a similarity that lowers the norm, and so saves doublings
    coupling = beta * np.eye(2 * size)[0]
    return on_off_environment(
        restocks=2 * supply,
        runs_out=2 * bernoulli(drift),
        into=2 * coupling * balance,
        out_of=coupling / balance,
        inner=jnp.block([[jnp.zeros_like(factor), factor.T], [-factor, 2 * total * jnp.eye(size)]]),
        life=life,
    )
