"""A system's `Performance`, from shelf A's fluid and shelf B's closed form."""

from pisjax.model.system import Environment, Performance, System, filled, sizes_of
from pisjax.solver.numerics.loops import Loop
from pisjax.solver.numerics.special import ratio
from pisjax.solver.reserve import served_with_reserve
from pisjax.solver.shelf.batches import Flows, flows
from pisjax.solver.shelf.poisson import averages
from pisjax.solver.shelf_a import served
from pisjax.solver.sizes import Sizes


def shelf_b(system: System) -> Flows:
    """Shelf B's long-run averages, in closed form."""
    rates = system.supply_b, system.demand_b, system.life_b
    if sizes_of(system):
        sizes = Sizes.of(filled(system))
        return flows(*rates, sizes.delivery_size_b, sizes.request_size_b)
    b = averages(*rates)
    issued = system.demand_b * b.stocked
    return Flows(b.stock, b.outdated, system.demand_b * b.empty, issued, issued * b.age)


def performance(system: System, environment: Environment, loop: Loop) -> Performance:
    """The performance of one system in its environment, or of a batch along the first axis."""
    if system.reserve_age is None:
        a = served(system, environment, loop)
    else:
        a = served_with_reserve(system, environment, loop).served
    b = shelf_b(system)
    return Performance(
        stock_a=a.stock,
        stock_b=b.stock,
        outdated_a=a.outdated,
        outdated_b=b.outdated,
        rerouted=b.unmet,
        substituted=a.substituted,
        lost=a.lost_a + a.lost_b,
        lost_a=a.lost_a,
        lost_b=a.lost_b,
        loss=ratio(a.lost_a + a.lost_b, system.demand_a + system.demand_b),
        loss_a=ratio(a.lost_a, system.demand_a),
        loss_b=ratio(a.lost_b, system.demand_b),
        outdating=ratio(a.outdated + b.outdated, system.supply_a + system.supply_b),
        outdating_a=ratio(a.outdated, system.supply_a),
        outdating_b=ratio(b.outdated, system.supply_b),
        age=ratio(a.aged + b.aged, a.issued + b.issued),
        age_a=ratio(a.aged, a.issued),
        age_b=ratio(b.aged, b.issued),
        substitution=ratio(a.substituted, system.demand_a + system.demand_b),
    )
