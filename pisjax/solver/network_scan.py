"""Any number of shelves, as a sum of two-shelf corrections.

The shelves are taken in the order of the arrows. For each:

1. All the demand that reaches it is treated as one steady stream, which has a closed form.
2. For each arrow into it, `pair.py` solves the two-shelf model with that arrow's flow as B's spill
   and the rest as A's own demand. The differences from step 1 add up.
3. One factor on every type's odds of going unmet makes them sum to the shelf's total.

To the shelves after it, a shelf is then its *twin*: one with the same supply and a single steady
demand, whose request size gives it the variance of all that really reached it.

A shelf that keeps a reserve has two layers in steps 1 and 2. Nothing spills from it, so it needs no
twin. Such shelves come last, in a `scan` of their own, and the others pay nothing for them.

With one arrow this is the exact model. The arrows are the steps of a `scan`, so the program does
not grow with their number.
"""

import dataclasses
import functools
import operator
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int, PyTree

from pisjax.model.by_type import Shelves
from pisjax.model.network import last_shelves
from pisjax.model.substitutes import Substitutes, arrows, shelf_order
from pisjax.solver.numerics.special import clamped, ratio
from pisjax.solver.pair import Pair, PairSolver
from pisjax.solver.shelf import batches
from pisjax.solver.shelf.two_layers import flows_with_reserve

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
    reserve_age = bank.reserve_age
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
        bank: Shelves, state: tuple[SolvedShelves, _Sums], arrow: _Arrow
    ) -> tuple[tuple[SolvedShelves, _Sums], None]:
        return _follow(bank, pairs, *state, arrow), None

    zero = jnp.zeros_like(bank.demand[0])
    nothing = _Sums(zero, zero, zero, zero, zero, jnp.zeros_like(bank.demand))
    state, steps = (shelves, nothing), _arrows(bank.substitutes)
    if reserve_age is not None:
        is_last = np.isin(steps.target, last_shelves(bank.substitutes))
        earlier, steps = (jax.tree.map(operator.itemgetter(x), steps) for x in (~is_last, is_last))
        if not is_last.all():
            state, _ = jax.lax.scan(functools.partial(step, bank), state, earlier)
        bank = dataclasses.replace(bank, reserve_age=jnp.asarray(reserve_age))
    return jax.lax.scan(functools.partial(step, bank), state, steps)[0][0]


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
        return units.sum(), _mean_size(units, request_size)

    (reaching, size), (spill, spill_size) = stream(True), stream(arrow.types)
    rest, rest_size = stream(~arrow.types)
    own, steady_chances = None, None
    if target.reserve_age is None:
        steady = batches.flows(target.supply, reaching, target.life, target.delivery_size, size)
    else:
        own, others = flows[arrow.target], jnp.where(is_own, 0.0, flows).sum()
        weights = flows * jnp.where(is_own, 1.0, _weight_of_others(target))
        size = _mean_size(weights, request_size)
        rest_size = _mean_size(jnp.where(arrow.types, 0.0, weights), request_size)
        steady, steady_chances = flows_with_reserve(
            target.supply, own, others, target.life, target.delivery_size, size, target.reserve_age
        )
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
            reserve_age=target.reserve_age,
            own=own,
        )
    )
    own_chance, other_chance = steady_chances or [steady.unmet / reaching] * 2
    base = _Sums(
        *(steady.stock, steady.outdated, steady.unmet, steady.aged),
        variance=target.demand * (2 * target.request_size - 1),
        chances=(
            jnp.full_like(share, own_chance)
            if own is None
            else jnp.where(is_own, own_chance, other_chance)
        ),
    )

    def rest_unmet() -> Array:
        if own is None or found.others_unmet is None:
            return rest * found.rest_chance
        return own * found.rest_chance + found.others_unmet

    change = _Sums(
        found.stock - steady.stock,
        found.outdated - steady.outdated,
        rest_unmet() + spill * found.spill_chance - steady.unmet,
        found.aged - steady.aged,
        found.variance,
        is_own * (found.rest_chance - own_chance)
        + arrow.types * (found.spill_chance - other_chance),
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


def _mean_size(units: ByType, request_size: ByType) -> Array:
    return (units / units.sum()) @ request_size


def _weight_of_others(shelf: Shelves) -> Array:
    """How much other types count in the one request size of a reserved shelf's steady demand.

    They count fully with no reserve, and not at all if they are never served. Between, the shelf's
    own loss soon turns on its own requests alone, and step 2 restores the others' sizes.
    """
    assert shelf.reserve_age is not None
    level, _ = clamped(shelf.reserve_age, shelf.life)
    return (1 - level) / (1 + level * shelf.requests * shelf.life)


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
