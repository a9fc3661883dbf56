"""The long-run averages of both shelves, for one system or a chunk of them."""

import jax

from pisjax.analysis.shelf_a import shelf_a
from pisjax.fluid.boundary import solve_boundaries
from pisjax.model import Environment, Performance, System
from pisjax.numerics.loops import Loop
from pisjax.numerics.special import not_negative, ratio
from pisjax.shelf.poisson import averages


def performance(system: System, environment: Environment, loop: Loop) -> Performance:
    life = system.shelf_life
    b = averages(system.supply_b, system.demand_b, system.life_b)
    fluid = shelf_a(system, environment)
    atom, overflow, moments = solve_boundaries(*fluid, loop)
    # Each is read from the solution itself. The conservation law would turn 1e-85 into noise.
    empty = atom @ fluid.columns
    a_empty, both_empty, expiring, stocked, stocked_alone, age, age_alone = jax.tree.map(
        not_negative,
        (
            empty.entry(0, 0),
            empty.entry(0, 1),
            (overflow @ fluid.conserved.mass).entry(),
            *(moments.entry(0, j) for j in range(4)),
        ),
    )

    outdated_a = expiring / life
    lost_a, lost_b = system.demand_a * a_empty, system.demand_b * both_empty
    substituted = system.demand_b * stocked_alone
    issued_a, issued_b = system.demand_a * stocked + substituted, system.demand_b * b.stocked
    aged_a = (system.demand_a * age + system.demand_b * age_alone) * life
    aged_b = issued_b * b.age
    return Performance(
        stock_a=stocked + system.supply_a * life * age,
        stock_b=b.stock,
        outdated_a=outdated_a,
        outdated_b=b.outdated,
        rerouted=system.demand_b * b.empty,
        substituted=substituted,
        lost=lost_a + lost_b,
        lost_a=lost_a,
        lost_b=lost_b,
        loss=ratio(lost_a + lost_b, system.demand_a + system.demand_b),
        loss_a=ratio(lost_a, system.demand_a),
        loss_b=ratio(lost_b, system.demand_b),
        outdating=ratio(outdated_a + b.outdated, system.supply_a + system.supply_b),
        outdating_a=ratio(outdated_a, system.supply_a),
        outdating_b=ratio(b.outdated, system.supply_b),
        age=ratio(aged_a + aged_b, issued_a + issued_b),
        age_a=ratio(aged_a, issued_a),
        age_b=ratio(aged_b, issued_b),
    )
