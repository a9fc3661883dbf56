"""Any number of shelves, as a sum of two-shelf corrections.

The shelves are taken in the order of the arrows. For each:

1. All the demand that reaches it is treated as one steady stream, which has a closed form.
2. For each arrow into it, `pair.py` solves the two-shelf model with that arrow's flow as B's spill
   and the rest as A's own demand. The differences from step 1 add up.
3. One factor on every type's odds of going unmet makes them sum to the shelf's total.

To the shelves after it, a shelf is then its *twin*: one with the same supply and a single steady
demand, whose request size gives it the variance of all that really reached it.

With one arrow this is the exact model. The arrows are the steps of a `scan`, so the program does
not grow with their number.
"""

import operator
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int, PyTree

from pisjax.model.by_type import Shelves
from pisjax.model.substitutes import Substitutes, arrows, shelf_order
from pisjax.solver.numerics.special import ratio
from pisjax.solver.pair import Pair, PairSolver
from pisjax.solver.shelf import batches

ByType = Float[Array, " types"]

_TRICKLE = 1e-10  # units a life, added to each rate so that one of 0 has its derivatives too
_TINY = 1e-80  # units a life, added to each flow so that its shares are defined if it underflows
_NEWTON_STEPS = 5
_MOST_ODDS = 250.0  # as a logarithm. Beyond it, the derivative of a quotient would overflow


class SolvedShelves(NamedTuple):
    """What is known of each shelf so far.

    Attributes:
        passing: For each shelf and type, the share of the type's demand that it passes on.
        reaching, unmet: All the units that reach it, and those that it passes on.
        twin_size: The request size of its twin.
        stock, outdated, aged: As in `batches.Flows`.
    """

    passing: Float[Array, "shelves types"]
    reaching: ByType
    unmet: ByType
    twin_size: ByType
    stock: ByType
    outdated: ByType
    aged: ByType


class _Sums(NamedTuple):
    """The steady values of one shelf, or the corrections to them."""

    stock: Array
    outdated: Array
    unmet: Array
    aged: Array
    variance: Array
    """The variance of the demand that reaches the shelf."""
    chances: ByType
    """The chance that a unit of each type finds the shelf empty."""


class _Arrow(NamedTuple):
    """An arrow as arrays: the demand that the shelf `source` passes on to the shelf `target`.

    Attributes:
        types: For each type, whether its requests follow the arrow.
        before: For each shelf and type, whether the type comes to the target from there.
        is_first: Whether it is the first arrow into its target.
    """

    source: Int[Array, ""]
    target: Int[Array, ""]
    types: Bool[Array, " types"]
    before: Bool[Array, "shelves types"]
    is_first: Bool[Array, ""]


def _arrows(substitutes: Substitutes) -> PyTree[np.ndarray]:
    """An `_Arrow` with all arrows along a first axis, by their targets in the order of solving."""
    count, order = len(substitutes), shelf_order(substitutes)
    rows = []
    following = arrows(substitutes)
    for target in order:
        before = np.zeros((count, count), bool)
        sources = [source for source in order if (source, target) in following]
        for source in sources:
            before[source, following[source, target]] = True
        rows += [(x, target, before[x], before, x == sources[0]) for x in sources]
    return _Arrow._make(np.array(column) for column in zip(*rows, strict=True))


def solve_shelves(bank: Shelves, pairs: PairSolver) -> SolvedShelves:
    """Solve every shelf of one network: each alone at first, and then arrow by arrow."""
    numbers = [rate + _TRICKLE / bank.life for rate in (bank.supply, bank.demand)]
    bank = Shelves(bank.substitutes, *map(jnp.asarray, (*numbers, bank.life, *bank.sizes)))
    alone = batches.flows(bank.supply, bank.demand, bank.life, *bank.sizes)
    shelves = SolvedShelves(
        passing=jnp.diag(alone.unmet / bank.demand),
        reaching=bank.demand,
        unmet=alone.unmet,
        twin_size=bank.sizes[1],
        stock=alone.stock,
        outdated=alone.outdated,
        aged=alone.aged,
    )
    if not any(bank.substitutes):
        return shelves

    def step(
        state: tuple[SolvedShelves, _Sums], arrow: _Arrow
    ) -> tuple[tuple[SolvedShelves, _Sums], None]:
        return _follow(bank, pairs, *state, arrow), None

    zero = jnp.zeros_like(bank.demand[0])
    nothing = _Sums(zero, zero, zero, zero, zero, jnp.zeros_like(bank.demand))
    return jax.lax.scan(step, (shelves, nothing), _arrows(bank.substitutes))[0][0]


def _follow(
    bank: Shelves, pairs: PairSolver, shelves: SolvedShelves, sums: _Sums, arrow: _Arrow
) -> tuple[SolvedShelves, _Sums]:
    """Add one arrow's correction. After the last arrow into it, the target's values are final."""
    source, target = (jax.tree.map(operator.itemgetter(shelf), bank) for shelf in arrow[:2])
    is_own = jnp.arange(len(bank.demand)) == arrow.target
    share = jnp.where(is_own, 1.0, jnp.where(arrow.before, shelves.passing, 0.0).sum(0))
    tiny = _TINY / target.life
    _, request_size = bank.sizes
    flows = bank.demand * share + jnp.where(is_own | arrow.before.any(0), tiny, 0.0)

    def stream(among: Bool[Array, " types"] | bool) -> tuple[Array, Array]:
        """The units of these types that reach the target, and their mean request size."""
        units = jnp.where(among, flows, 0.0)
        return units.sum(), (units / units.sum()) @ request_size

    (reaching, size), (spill, spill_size) = stream(True), stream(arrow.types)
    rest, rest_size = stream(~arrow.types)
    steady = batches.flows(target.supply, reaching, target.life, target.delivery_size, size)
    found = pairs.solve(
        Pair(
            supply=target.supply,
            life=target.life,
            delivery_size=target.delivery_size,
            rest=rest,
            rest_size=rest_size,
            spill=spill,
            spill_size=spill_size,
            twin_supply=source.supply,
            twin_demand=shelves.reaching[arrow.source],
            twin_life=source.life,
            twin_delivery_size=source.delivery_size,
            twin_size=shelves.twin_size[arrow.source],
            source_unmet=shelves.unmet[arrow.source] + arrow.types.sum() * tiny,
        )
    )
    chance = steady.unmet / reaching
    base = _Sums(
        *(steady.stock, steady.outdated, steady.unmet, steady.aged),
        variance=target.demand * (2 * target.request_size - 1),
        chances=jnp.full_like(share, chance),
    )
    change = _Sums(
        found.stock - steady.stock,
        found.outdated - steady.outdated,
        rest * found.rest_chance + spill * found.spill_chance - steady.unmet,
        found.aged - steady.aged,
        found.variance,
        is_own * (found.rest_chance - chance) + arrow.types * (found.spill_chance - chance),
    )
    sums = jax.tree.map(lambda x, y, z: jnp.where(arrow.is_first, x, y) + z, base, sums, change)

    # The smaller of the two wastes keeps its digits, and the larger follows by conservation.
    surplus = target.supply - reaching
    waste = between(
        jnp.where(surplus > 0, sums.unmet, sums.outdated), jnp.minimum(target.supply, reaching)
    )
    unmet = waste - jnp.where(surplus > 0, 0.0, surplus)
    outdated = waste + jnp.where(surplus > 0, surplus, 0.0)
    new = SolvedShelves(
        passing=share * _apportioned(flows, sums.chances, unmet),
        reaching=reaching,
        unmet=unmet,
        twin_size=(sums.variance / reaching + 1) / 2,
        stock=between(sums.stock, target.supply * target.life),
        outdated=outdated,
        aged=between(sums.aged, (target.supply - outdated) * target.life),
    )
    return jax.tree.map(lambda x, y: x.at[arrow.target].set(y), shelves, new), sums


def between(x: Array, most: Array | float) -> Array:
    """x, from 0 to `most`. Unlike `clip`, it keeps the whole derivative at the ends."""
    return jnp.where(x < 0, 0.0, jnp.where(x > most, most, x))


def _apportioned(flows: ByType, chances: ByType, unmet: Array) -> ByType:
    """The chances, with all their odds scaled by the one factor that gives `unmet` units in all."""
    weights, wanted = flows / flows.sum(), unmet / flows.sum()

    def log_odds(chance: Array) -> Array:
        chance = between(chance, 1.0)
        return jnp.log(chance + _TINY) - jnp.log(jnp.maximum(1 - chance, 1e-16))

    def step(_: Array, odds: ByType) -> ByType:
        """A Newton step on the log odds of the total, which are nearly linear in the factor's."""
        miss, served = jax.nn.sigmoid(odds), jax.nn.sigmoid(-odds)
        now = jnp.log(weights @ miss) - jnp.log(weights @ served)
        slope = weights @ (miss / (weights @ miss) * served) / (weights @ served)
        odds += (log_odds(wanted) - now) / jnp.maximum(slope, 0.05)
        return jnp.clip(odds, -_MOST_ODDS, _MOST_ODDS)

    scaled = jax.nn.sigmoid(jax.lax.fori_loop(0, _NEWTON_STEPS, step, log_odds(chances)))
    # What Newton's steps have left is taken from all in proportion, so that units are conserved.
    total = weights @ scaled
    more = scaled + (1 - scaled) * ratio(wanted - total, 1 - total)
    return jnp.where(wanted > total, more, scaled * ratio(wanted, total))
