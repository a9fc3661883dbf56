"""Shelf A as a fluid in the environment that a method makes of shelf B, with A's life as 1.

With single units it is the paper's equation (21). With batches, a fall of the oldest age has a
rate that depends on its cause, as in `shelf/batches.py`. So for n rising states there are 2n + 1
falling ones:

    n  after A's own request      entered at the rate r_A (1 - θ_A p), and left at θ_A d
    1  after a request for B      entered at the rate spill (1 - θ_B p), and left at θ_B d, to B off
    n  after an expiry            entered at the top alone, and left at d
"""

import dataclasses
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from pisjax._support.arrays import Real
from pisjax.model.system import Environment, System, dispersions, filled
from pisjax.solver.fluid.blocks import Blocks, Conserved, dense, modulated_blocks
from pisjax.solver.fluid.boundary import Solution, solve_boundaries
from pisjax.solver.numerics.loops import Loop
from pisjax.solver.numerics.special import not_negative, ratio
from pisjax.solver.numerics.stack import WIDE, Stack, block, suits_batch_last
from pisjax.solver.shelf.batches import Thinning
from pisjax.solver.sizes import Sizes

_FEW_STATES = 8  # with batches, the most for which a wide batch is faster with its axis last


class ShelfA(NamedTuple):
    """The arguments of `solve_boundaries`.

    The columns are the mass, and its part with B empty. With batches, the rates at which units are
    issued to requests for A and for B follow.
    """

    blocks: Blocks
    conserved: Conserved
    columns: Stack
    drift: Float[Array, "*batch"]


class Served(NamedTuple):
    """Shelf A's long-run averages, in the system's unit of time."""

    stock: Real
    outdated: Real
    lost_a: Real
    lost_b: Real
    substituted: Real
    issued: Real
    aged: Real
    """The sum of the ages of the units issued, per unit of time."""


def layers_of(system: System) -> int:
    """The slabs that one point adds to a batch: two with a reserve, and otherwise one."""
    return 1 if system.reserve_age is None else 2


def shelf_a(system: System, environment: Environment) -> ShelfA:
    """Shelf A's fluid for one system and its environment, or for a batch along the first axis."""
    if environment.spill is not None:
        return _with_batches(filled(system), environment, environment.spill)
    life = system.shelf_life
    supply, direct = system.supply_a * life, system.demand_a * life
    rerouted = system.demand_b * life
    slabs = life.size * layers_of(system)
    batch_last = life.ndim > 0 and suits_batch_last(environment.mass.shape[-1], slabs)
    scaled = dataclasses.replace(
        environment, generator=environment.generator * life[..., None, None]
    )
    demand = direct[..., None] + rerouted[..., None] * environment.empty
    blocks, conserved = modulated_blocks(scaled, supply, demand, batch_last)
    b_empty = conserved.mass * Stack.of(environment.empty[..., None], batch_last)
    drift = supply - direct - rerouted * (conserved.stationary @ b_empty).entry()
    return ShelfA(blocks, conserved, block([[conserved.mass, b_empty]]), drift)


def _with_batches(system: System, environment: Environment, spill_rates: Array) -> ShelfA:
    """The fluid with 2n + 1 falling states, for a system whose sizes are all set."""
    life, n = system.shelf_life, environment.mass.shape[-1]
    sizes = Sizes.of(system)
    for_a = Thinning.of(sizes.delivery_size_a, sizes.request_size_a)
    for_b = Thinning.of(sizes.delivery_size_a, sizes.request_size_b)
    d = system.supply_a * life / sizes.delivery_size_a
    r = system.demand_a * life / sizes.request_size_a
    generator = (Stack(environment.generator) * life).fusion_barrier()
    e, spill = Stack(environment.mass[..., None]), Stack(spill_rates[..., None]) * life
    off = Stack(environment.empty[..., None, :])

    def everywhere(matrix: np.ndarray) -> Stack:
        return Stack(jnp.broadcast_to(matrix, (*life.shape, *matrix.shape)))

    one, row, unit = everywhere(np.eye(n)), everywhere(np.ones((1, n))), everywhere(np.ones((1, 1)))
    landing = block([[one], [off], [one]])
    leaves = block([[row * for_a.stops, unit * for_b.stops, row]]) * d
    blocks = Blocks(
        rise=generator - one * (r * for_a.moves) - spill @ off * for_b.moves,
        remove=block([[one * (r * for_a.moves), spill * for_b.moves, one * 0]]),
        find=leaves.T * landing,
        fall=-leaves,
        restart=row * d,
        idle=generator - dense(row * d),
        landing=landing,
        expiring=everywhere(np.eye(n, 2 * n + 1, n + 1)),
    )
    # An unfinished request takes from each delivery that its fall meets.
    no, none = e * 0, unit * 0
    columns = block(
        [
            [e, e * off.T, e * (r * for_a.takes), spill * for_b.takes],
            [no, no, e * (for_a.goes_on * d * for_a.takes), no],
            [none, none, none, unit * (for_b.goes_on * d * for_b.takes)],
            [no, no, no, no],
        ]
    )
    conserved = Conserved(e, Stack(environment.stationary[..., None, :]))
    rerouted = (conserved.stationary @ spill).entry() * sizes.request_size_b
    drift = ((system.supply_a - system.demand_a) * life - rerouted) / dispersions(system)[0]
    stacks = blocks, conserved, columns
    if life.size >= WIDE and n <= _FEW_STATES:
        stacks = jax.tree.map(
            lambda x: Stack.of(x.array, True).fusion_barrier(),
            stacks,
            is_leaf=lambda x: isinstance(x, Stack),
        )
    return ShelfA(*stacks, drift)


def served(system: System, environment: Environment, loop: Loop) -> Served:
    """Shelf A's long-run averages, if it keeps no reserve."""
    fluid = shelf_a(system, environment)
    solution = solve_boundaries(*fluid, loop)
    return averages(system, environment, fluid.conserved.mass, fluid.columns, solution)


def averages(
    system: System, environment: Environment, mass: Stack, columns: Stack, solution: Solution
) -> Served:
    """Shelf A's long-run averages, from the solution of its fluid for these columns.

    Each is read from the solution itself. The conservation law would turn 1e-85 into noise.
    """
    life, (atom, overflow, moments, crossing) = system.shelf_life, solution
    integrals = [not_negative(moments.entry(0, j)) for j in range(moments.columns)]
    if crossing is None:
        empty = atom @ columns
        a_empty, both_empty = jax.tree.map(not_negative, (empty.entry(0, 0), empty.entry(0, 1)))
        stocked, stocked_alone, age, age_alone = integrals
        substituted = system.demand_b * stocked_alone
        return Served(
            stock=stocked + system.supply_a * life * age,
            outdated=not_negative((overflow @ mass).entry()) / life,
            lost_a=system.demand_a * a_empty,
            lost_b=system.demand_b * both_empty,
            substituted=substituted,
            issued=system.demand_a * stocked + substituted,
            aged=(system.demand_a * age + system.demand_b * age_alone) * life,
        )

    # A request is lost whole on an empty shelf, and in part if its fall reaches 0 unfinished.
    sizes = Sizes.of(filled(system))
    n, spill = mass.rows, Stack.of(jnp.asarray(environment.spill)[..., None], mass.batch_last)
    size_a, size_b = sizes.request_size_a, sizes.request_size_b
    cut_a, cut_b = (crossing[:, :n] @ mass).entry() / life, crossing.entry(0, n) / life
    stocked, _, direct, substituted, age, _, direct_age, substituted_age = integrals
    # Where hardly anything expires, the poles' error can issue a little more than was supplied.
    expired = sizes.delivery_size_a * (overflow @ mass).entry()
    share = jax.lax.stop_gradient(ratio(jnp.maximum(-expired, 0.0), direct + substituted))
    over_a, over_b = jax.lax.stop_gradient((share * direct / life, share * substituted / life))
    return Served(
        stock=sizes.delivery_size_a * stocked + system.supply_a * life * age,
        outdated=not_negative(expired) / life,
        lost_a=not_negative(system.demand_a * (atom @ mass).entry() + (size_a - 1) * cut_a)
        + over_a,
        lost_b=not_negative(size_b * (atom @ spill).entry() + (size_b - 1) * cut_b) + over_b,
        substituted=substituted / life - over_b,
        issued=(direct + substituted) / life,
        aged=direct_age + substituted_age,
    )
