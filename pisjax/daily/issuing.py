"""A day's demand: which shelf serves it, and which of that shelf's units."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from pisjax.model.substitutes import Substitutes
from pisjax.solver.numerics.kernels import fusion_barrier

Units = Float[Array, "types *runs"]
AnyUnits = Float[Array | np.ndarray, "types *runs"]
Tails = Float[Array, "life types *runs"]
"""The units with more than 0, 1, … days left."""

Given = dict[tuple[int, int], Float[Array, "*runs"]]
"""The units that a type got from a shelf, by (type, shelf), in the order of serving."""

Willing = Callable[[int, int, Float[Array, "*runs"]], Float[Array, "*runs"]]
"""From a type, a substitute's place in its list and its unmet requests: those that accept it."""


def serve(
    substitutes: Substitutes, stock: AnyUnits, demand: AnyUnits, willing: Willing | None = None
) -> tuple[Units, Units, Given]:
    """The stock that is left, the demand that is lost, and what each type got from each shelf.

    Every type goes to its own shelf, then to its first substitute, and so on. In each round, the
    types with fewer substitutes choose first. A bank that sees a day's requests can serve them so.
    Without `willing`, every request accepts every substitute.
    """
    stock, demand = jnp.asarray(stock), jnp.asarray(demand)
    taken = jnp.where(demand > 0, least(stock, demand), demand)
    left, unmet = list(stock - taken), list(demand - taken)
    given = {(type_, type_): units for type_, units in enumerate(taken)}
    in_turn = sorted(range(len(substitutes)), key=lambda type_: len(substitutes[type_]))
    for rank in range(max(map(len, substitutes))):
        for type_ in in_turn:
            if rank >= len(substitutes[type_]):
                continue
            shelf = substitutes[type_][rank]
            asked = unmet[type_] if willing is None else willing(type_, rank, unmet[type_])
            given[type_, shelf] = units = least(left[shelf], asked)
            left[shelf], unmet[type_] = left[shelf] - units, unmet[type_] - units
    on_shelf, lost = jnp.stack(left), jnp.stack(unmet)
    if any(substitutes):  # XLA would go through all the rounds again for each use of these
        on_shelf, lost = fusion_barrier(on_shelf), fusion_barrier(lost)
    return on_shelf, lost, given


def oldest_first(tails: Tails, total: Units, on_shelf: Units, demand: AnyUnits) -> Tails:
    """The tails once a stock of `total` has been issued down to `on_shelf`, oldest first.

    That is min(tails, on_shelf), with a derivative that follows one more unit through the ties. The
    two are often exactly equal, as where all units are fresh. The derivative of `jnp.minimum` would
    then let half of the unit expire on the spot.
    """
    is_idle = ((on_shelf == total) & ((total > 0) | (demand == 0)))[None]
    total, on_shelf = total[None], on_shelf[None]
    stays = _is_less(tails, on_shelf)
    stays = jnp.where(is_idle, 1, jnp.where(on_shelf == 0, 0, stays))
    return on_shelf + stays * (tails - jnp.where(is_idle, total, on_shelf))


def newest_given(given: Given, newest_first: Units) -> Units:
    """The units that each shelf gives from its newest. A type's requests for those come first."""
    waiting, found = list(newest_first), list(jnp.zeros_like(newest_first))
    for (type_, shelf), units in given.items():
        newest = jnp.minimum(units, waiting[type_])
        waiting[type_], found[shelf] = waiting[type_] - newest, found[shelf] + newest
    return jnp.stack(found)


@jax.custom_jvp
def least(a: Array, b: Array) -> Array:
    """`minimum`, whose derivative keeps one array for reverse mode where JAX's keeps two."""
    return jnp.minimum(a, b)


@least.defjvp
def _least_jvp(primals: tuple[Array, Array], tangents: tuple[Array, Array]) -> tuple[Array, Array]:
    (a, b), (da, db) = primals, tangents
    return least(a, b), db + _is_less(a, b) * (da - db)


def _is_less(a: Array, b: Array) -> Array:
    """1 where a < b, 0 where a > b, and a half at a tie. It has no derivative."""
    return (1 + jnp.sign(jax.lax.stop_gradient(b - a))) / 2
