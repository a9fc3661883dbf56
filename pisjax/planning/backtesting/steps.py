"""Any number of shelves, step by step, as one pure function that can be differentiated.

With first in, first out, a shelf holds the latest of its arrivals. So it never holds more than the
units W that are still within their life, and needs no record of ages. In each step

    stock ← stock + arrivals,
    stock ← stock − issues,       as far as demand and stock allow,
    stock ← min(stock, W),        which outdates the rest.

A unit that arrives in step t can serve steps t to t + life − 1. The work does not grow with the
units, and every count is piecewise linear in the arrivals, which may be fractions.

For the same reason, a shelf's reserve is the arrivals that are younger than its reserve age, or all
its stock if that is less. They are a second moving sum, and other types may take only the rest.

Demand passes from shelf to shelf one way only. So each shelf goes through all the steps before the
next one begins, and a loop over the steps has only a few operations.
"""

from collections.abc import Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Float

from pisjax._support.arrays import EitherArray
from pisjax.model.substitutes import Substitutes, served_by, shelf_order

Units = Float[EitherArray, "*batch"]
BySteps = Float[EitherArray, "steps *batch"]


class Shelf(NamedTuple):
    """One shelf between two steps.

    Attributes:
        stock: The units on it.
        unexpired: W: the arrivals, issued or not, that are within their life.
        young: The arrivals that will be under the reserve age in the next step, if there is one.
    """

    stock: Units
    unexpired: Units
    young: Units | None = None


class Supply(NamedTuple):
    """One shelf's arrivals in some steps.

    Attributes:
        arriving: The units that arrive in each.
        expiring: The arrivals, issued or not, whose life ends with each.
        maturing: Those that leave the reserve as each ends, if the shelf has one.
    """

    arriving: BySteps
    expiring: BySteps
    maturing: BySteps | None = None


class StepCounts(NamedTuple):
    """The units of each step: three counts of a type's shelf, and two of the demand for it."""

    issued: BySteps
    stock: BySteps
    """As the step ends."""
    outdated: BySteps
    substituted: BySteps
    lost: BySteps


class _Served(NamedTuple):
    """What a shelf did in a step.

    Attributes:
        share_unmet: Of the demand that reached it, before any reserve was drawn on.
        own_unmet: The units of its own type that it did not serve.
    """

    after: Shelf
    issued: Units
    outdated: Units
    share_unmet: Units
    own_unmet: Units


def replay(
    shelves: Sequence[Shelf],
    demand: Sequence[BySteps],
    supply: Sequence[Supply],
    substitutes: Substitutes,
) -> tuple[list[Shelf], list[StepCounts]]:
    """Run the shelves through some steps. Each argument and each result has an entry a type.

    Returns:
        The shelves after the last step, and the counts of every step.
    """
    unmet, last, served = list(demand), list(shelves), {}
    for place in shelf_order(substitutes):
        others = [type_ for type_ in served_by(substitutes, place) if type_ != place]
        passed_on = jnp.asarray(sum(unmet[type_] for type_ in others)) if others else None
        last[place], served[place] = _run(shelves[place], supply[place], unmet[place], passed_on)
        unmet[place] = served[place].own_unmet
        for type_ in others:
            unmet[type_] = unmet[type_] * served[place].share_unmet
    counts = []
    for place, lost in enumerate(unmet):
        after, issued, outdated, _, own_unmet = served[place]
        # Compiled to one multiply-add, the difference of two equal products can be -1e-16.
        substituted = jnp.where(own_unmet == lost, 0.0, own_unmet - lost)
        counts.append(StepCounts(issued, after.stock, outdated, substituted, lost))
    return last, counts


def _run(
    shelf: Shelf, supply: Supply, own: BySteps, passed_on: BySteps | None
) -> tuple[Shelf, _Served]:
    """One shelf after all the steps, and what it did in each.

    The loop finds only how each step begins. The counts then follow for all steps at once.
    """

    def advance(shelf: Shelf, given: tuple[Supply, Units, Units | None]) -> tuple[Shelf, Shelf]:
        return _step(shelf, *given).after, shelf

    last, before_each = jax.lax.scan(advance, shelf, (supply, own, passed_on))
    return last, _step(before_each, supply, own, passed_on)


def _step(shelf: Shelf, supply: Supply, own: Units, passed_on: Units | None) -> _Served:
    """Serve the demand of a shelf's own type, and what other types pass on to it.

    A shortage falls in proportion on all of that, as when the requests come in turn. The reserve
    then serves what the own type still lacks.
    """
    held, wanted = shelf.stock + supply.arriving, own if passed_on is None else own + passed_on
    shared, young = held, None
    if shelf.young is not None and supply.maturing is not None:
        shared = jnp.maximum(held - (shelf.young + supply.arriving), 0)
        young = shelf.young + supply.arriving - supply.maturing
    short, left = jnp.maximum(wanted - shared, 0), jnp.maximum(shared - wanted, 0)
    share_unmet = short / jnp.where(wanted > 0, wanted, 1)
    own_unmet = short if passed_on is None else own * share_unmet
    if young is not None:
        reserve = held - shared
        taken = jnp.minimum(own_unmet, reserve)
        left, own_unmet = left + reserve - taken, own_unmet - taken
    unexpired = shelf.unexpired + supply.arriving - supply.expiring
    stock = jnp.minimum(left, unexpired)
    after = Shelf(stock, unexpired, young)
    return _Served(after, held - left, left - stock, share_unmet, own_unmet)
