"""One arrow of a network, as a two-shelf model whose spill is rescaled.

A is the arrow's target, and B the twin of its source. The twin's spill is not quite the arrow's
flow, for two reasons.

- The arrow has only a share f of what the source passes on. Its requests then lose some of the
  twin's burstiness: their size is real + f × (twin − real).
- The source passes on ρ times what its twin does. Thinning a stream by ρ leaves ρ² of the variance
  of its slow swings, which did not shrink. So the size grows by about ρ^(-2f).

The spill is then scaled to the arrow's true mean. With f = ρ = 1 this is the `System` itself.
"""

import dataclasses
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array

from pisjax.model.system import Environment, System, replace_unchecked
from pisjax.solver.methods.exact import Exact
from pisjax.solver.numerics.loops import Loop
from pisjax.solver.numerics.pointwise import pointwise
from pisjax.solver.numerics.special import ratio
from pisjax.solver.numerics.stack import WIDE, Stack
from pisjax.solver.reserve import served_with_reserve
from pisjax.solver.shelf_a import served
from pisjax.solver.sizes import Sizes

_SOFTENING = 0.05  # added to ρ², so that a size grows 21 times at most
_MOST_SPILL = 4.0  # the largest ρ. A twin that is further off would make the fluid stiff
_LEAST_SIZE = 0.75  # the formulas continue smoothly a little below single units


class Pair(NamedTuple):
    """The target, the two streams that reach it, and the source's twin and true unmet demand.

    If the target keeps a reserve, `own` is the part of `rest` that is its own type's demand.
    """

    supply: Array
    life: Array
    delivery_size: Array
    rest: Array
    rest_size: Array
    spill: Array
    spill_size: Array
    twin_supply: Array
    twin_demand: Array
    twin_life: Array
    twin_delivery_size: Array
    twin_size: Array
    source_unmet: Array
    reserve_age: Array | None = None
    own: Array | None = None


class Solved(NamedTuple):
    """The target's averages, each stream's chance of going unmet, and the spill's variance.

    If the target keeps a reserve, `rest_chance` is its own type's, and `others_unmet` is what the
    other types in the rest lose.
    """

    stock: Array
    outdated: Array
    aged: Array
    rest_chance: Array
    spill_chance: Array
    variance: Array
    others_unmet: Array | None = None


@dataclasses.dataclass(frozen=True)
class PairSolver:
    """Solves a network's pairs. It is its own kernel for `pointwise`.

    Attributes:
        method: How the target sees the twin.
        forward: As for `pointwise`.
        is_single_units: Whether the network has one arrow and no sizes. Its pair is then a `System`
            without sizes, whose environments are the more accurate.
    """

    method: Exact
    forward: int
    is_single_units: bool

    def solve(self, pair: Pair) -> Solved:
        # With the batch axis last, the narrowest chunk that has that layout suits the cache best.
        chunk = min(max(1, 8192 // (self.method.order + 5) ** 2), WIDE)
        outputs = len(Solved._fields) - (1 if pair.reserve_age is None else 0)
        columns = jax.tree.leaves(pair)
        return Solved(*pointwise(self, columns, outputs=outputs, chunk=chunk, forward=self.forward))

    def __call__(self, loop: Loop, *columns: Array) -> list[Array]:
        if len(columns[0]) == 1:
            pair = Pair(*(column[0] for column in columns))
            return [x[None] for x in jax.tree.leaves(_solve(*self._model(pair), pair.own, loop))]
        pair = Pair(*columns)
        return jax.tree.leaves(_solve(*jax.vmap(self._model)(pair), pair.own, loop))

    def _model(self, pair: Pair) -> tuple[System, Environment]:
        system = replace_unchecked(
            System(demand_a=0, demand_b=0),
            supply_a=pair.supply,
            demand_a=pair.rest,
            shelf_life=pair.life,
            supply_b=pair.twin_supply,
            demand_b=pair.twin_demand,
            shelf_life_b=pair.twin_life,
            reserve_age=pair.reserve_age,
        )
        if self.is_single_units:
            return system, self.method.environment(system)
        return _rescaled(self.method, system, pair)


def _rescaled(method: Exact, system: System, pair: Pair) -> tuple[System, Environment]:
    """The pair's system with batches and its environment, whose spill is made the arrow's flow."""
    twin_size = jnp.maximum(pair.twin_size, _LEAST_SIZE)
    twin = replace_unchecked(
        system,
        delivery_size_a=pair.delivery_size,
        request_size_a=pair.rest_size,
        delivery_size_b=pair.twin_delivery_size,
        request_size_b=twin_size,
    )
    environment = method.environment(twin)
    assert environment.spill is not None
    twin_unmet = environment.stationary @ environment.spill * twin_size
    share = pair.spill / pair.source_unmet
    rho = pair.source_unmet / jnp.maximum(twin_unmet, pair.source_unmet / _MOST_SPILL)
    size = pair.spill_size + share * (twin_size - pair.spill_size)
    size = jnp.maximum(size * ((1 + _SOFTENING) / (rho**2 + _SOFTENING)) ** share, _LEAST_SIZE)
    spill = environment.spill * (share * rho * twin_size / size)
    rescaled = dataclasses.replace(environment, spill=spill)
    return replace_unchecked(twin, request_size_b=size), rescaled


def _solve(system: System, environment: Environment, own: Array | None, loop: Loop) -> Solved:
    if own is None:
        found, others_unmet, own = served(system, environment, loop), None, system.demand_a
    else:
        share = None if environment.spill is None else own / system.demand_a
        found, others_unmet = served_with_reserve(system, environment, loop, share)
    units, variance = _spill(system, environment)
    return Solved(
        stock=found.stock,
        outdated=found.outdated,
        aged=found.aged,
        rest_chance=found.lost_a / own,
        spill_chance=ratio(found.lost_b, units),
        variance=variance,
        others_unmet=others_unmet,
    )


def _spill(system: System, environment: Environment) -> tuple[Array, Array]:
    """The mean and the variance of the units that B passes on, per unit of time.

    The requests are a Markovian stream whose every event leaves B empty.
    """
    size: Array | float
    if environment.spill is None:
        size, rates = 1.0, system.demand_b[..., None] * environment.empty
    else:
        size, rates = Sizes.of(system).request_size_b, environment.spill
    e, spill = (Stack(x[..., None]) for x in (environment.mass, rates))
    pi, off = (Stack(x[..., None, :]) for x in (environment.stationary, environment.empty))
    generator = Stack(environment.generator) * system.life_b
    deviation = (e @ pi - generator).inverse(pivot=True) * system.life_b
    units = (pi @ spill).entry() * size
    return units, units * (2 * size - 1 + 2 * size * ((off - pi) @ deviation @ spill).entry())
