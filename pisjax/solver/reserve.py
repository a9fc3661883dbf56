"""Shelf A with a reserve: a request for B takes A's oldest unit only from `reserve_age` on.

B does not notice, so its environment is the same, and the age of A's oldest unit is still Markov.
Above the reserve age it is the fluid of `shelf_a.py`. Below, it is that fluid with no demand from
B, and what B passes on meanwhile is lost.

With batches, a request for B that is unfinished as its fall crosses the reserve age loses the rest,
as it does at 0. The age then falls to the next delivery, as it does after an expiry.
"""

import dataclasses
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from pisjax._support.arrays import Real
from pisjax.model.system import Environment, System, filled, replace_unchecked
from pisjax.solver.fluid.boundary import Solution
from pisjax.solver.fluid.layers import Layer, TwoLayers, solve_layers
from pisjax.solver.numerics.loops import Loop
from pisjax.solver.numerics.special import clamped, not_negative
from pisjax.solver.numerics.stack import Stack
from pisjax.solver.shelf.batches import Thinning
from pisjax.solver.shelf_a import Served, averages, shelf_a
from pisjax.solver.sizes import Sizes


class Reserved(NamedTuple):
    """The averages of a shelf with a reserve.

    Attributes:
        served: Its `lost_a` is of the demand that may take any unit.
        lost_others: Of the rest of `demand_a`, which is other types' steady demand in a network.
    """

    served: Served
    lost_others: Real


def two_layers(system: System, environment: Environment, own: Array | None = None) -> TwoLayers:
    """Shelf A's fluid below the reserve age and above it, for one system or a batch.

    Both layers have the columns of `ShelfA`, whose last measures B's demand, served or not.

    Args:
        system: It has a `reserve_age`.
        environment: That of its shelf B.
        own: With batches, the share of `demand_a` that may take any unit. By default all may.
    """
    assert system.reserve_age is not None
    level, _ = clamped(system.reserve_age, system.shelf_life)
    upper = shelf_a(system, environment)
    if environment.spill is None:
        alone = replace_unchecked(system, demand_b=jnp.zeros_like(system.demand_b))
        lower, passing = shelf_a(alone, environment), None
    else:
        unspilled = dataclasses.replace(environment, spill=jnp.zeros_like(environment.spill))
        lower = shelf_a(_with_own_demand(system, own), unspilled)
        is_b = upper.columns.constant(np.eye(4)[-1:])
        lower = lower._replace(columns=lower.columns + (upper.columns - lower.columns) * is_b)
        passing = _passing(environment, own, upper.columns.batch_last)
    return TwoLayers(
        lower=Layer(lower.blocks, lower.columns, level),
        upper=Layer(upper.blocks, upper.columns, 1 - level),
        conserved=upper.conserved,
        passing=passing,
    )


def _with_own_demand(system: System, own: Array | None) -> System:
    return system if own is None else replace_unchecked(system, demand_a=system.demand_a * own)


def _passing(environment: Environment, own: Array | None, batch_last: bool) -> Stack:
    """What each of the 2n + 1 falls becomes at the reserve age. Others' become an expiry's."""
    n, off = environment.mass.shape[-1], Stack(environment.empty[..., None, :])
    falls = np.eye(2 * n + 1)
    after_own, after_b, after_expiry = falls[:, :n], falls[:, n : n + 1], falls[:, n + 1 :]
    goes_on = 1.0 if own is None else own
    passing = (
        off.constant(after_own @ after_own.T) * goes_on
        + off.constant(after_own @ after_expiry.T) * (1 - goes_on)
        + off.constant(after_b) @ (off @ off.constant(after_expiry.T))
        + off.constant(after_expiry @ after_expiry.T)
    )
    return Stack.of(passing.array, batch_last).fusion_barrier()


def served_with_reserve(
    system: System, environment: Environment, loop: Loop, own: Array | None = None
) -> Reserved:
    """Shelf A's long-run averages. The arguments are as for `two_layers`."""
    fluid = two_layers(system, environment, own)
    found, life = solve_layers(fluid, loop), system.shelf_life
    # The last column is B's demand, which only the upper layer serves.
    count = fluid.upper.columns.columns
    is_served = found.lower.constant(np.tile(np.arange(count) < count - 1, (1, 2)))
    crossing = None if environment.spill is None else found.crossing
    solution = Solution(found.atom, found.overflow, found.upper + found.lower * is_served, crossing)
    mass, columns = fluid.conserved.mass, fluid.upper.columns
    served = averages(_with_own_demand(system, own), environment, mass, columns, solution)

    too_young, lost_others = found.lower.entry(0, count - 1), jnp.zeros_like(life)
    if environment.spill is None:
        refused = system.demand_b * too_young
    else:
        sizes, n = Sizes.of(filled(system)), mass.rows
        for_b = Thinning.of(sizes.delivery_size_a, sizes.request_size_b)
        cut_b = (sizes.request_size_b - 1) * found.falling.entry(0, n)
        refused = (sizes.request_size_b * too_young / for_b.takes + cut_b) / life
        if own is not None:
            closed = (found.atom @ mass).entry() + found.lower.entry()
            cut = (sizes.request_size_a - 1) * (found.falling[:, :n] @ mass).entry() / life
            lost_others = (1 - own) * not_negative(system.demand_a * closed + cut)
    return Reserved(served._replace(lost_b=served.lost_b + not_negative(refused)), lost_others)
