"""The time until shelf A next runs out: Proposition 10 as r → ∞.

A stretch with stock, U, starts at age 0 with the environment as a unit finds it on an empty shelf.
Seen from a random moment within such stretches, the time left has the moments
E[U^(k+1)]/((k + 1) E[U]).
"""

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float

from pisjax._support.errors import InputError
from pisjax._support.messages import named
from pisjax.model import checks
from pisjax.model.by_type import without_zero_reserve
from pisjax.model.system import System, check_system, without_sizes
from pisjax.solver.distributions.steady import column_weights, each_point, fluid_of
from pisjax.solver.fluid import passage
from pisjax.solver.fluid.api import starting_age, starting_levels
from pisjax.solver.fluid.boundary import solve_boundaries
from pisjax.solver.methods.base import Method
from pisjax.solver.shelf_a import ShelfA

MAX_ORDER = 12


def on_moment(system: System, order: int = 1, method: Method | None = None) -> Float[Array, "..."]:
    """A moment of A's own ON period: the time from a first unit until A is empty again.

    Args:
        system: The rates and shelf lives. It may have no sizes and no reserve.
        order: 1 for the mean, and so on up to 12.
        method: How shelf A sees shelf B. The default is `Exact()`.
    """
    order = checks.whole("order", order, 1, MAX_ORDER)
    system = _single_units(system, "on_moment")
    return each_point(fluid_of, _from_empty, system, method, order, False)


def time_to_empty_moment(
    system: System,
    order: int = 1,
    method: Method | None = None,
    *,
    age: ArrayLike | None = None,
    b_empty: bool | None = None,
) -> Float[Array, "..."]:
    """A moment of the time until A next runs out. One too large for a float is infinite.

    Args:
        system, order, method: As for `on_moment`.
        age: The age of A's oldest unit at the start, with B in its own long-run state. The result
            has the shape `system.shape + age.shape`. By default, the start is a random moment at
            which A has stock.
        b_empty: With `age`, True or False to start with B empty, or not.
    """
    order, weights = checks.whole("order", order, 1, MAX_ORDER), column_weights(b_empty)
    system = _single_units(system, "time_to_empty_moment")
    if age is None:
        if b_empty is not None:
            raise InputError(
                "b_empty describes a start from a given age, so it needs age too", "b_empty"
            )
        return each_point(fluid_of, _from_empty, system, method, order, True)
    start = starting_age(age, system.shelf_life)
    return each_point(fluid_of, _from_age, system, method, order, weights, *start)


def _single_units(system: System, caller: str) -> System:
    """The checked system. One with batches or a reserve is refused, in the name of `caller`."""
    check_system(system)
    system = without_zero_reserve(system)
    if system.reserve_age is not None:
        raise InputError(
            f"{caller} cannot honour "
            + named("reserve_age")
            + ". Use distributions.sample_path, which takes a reserve"
        )
    return without_sizes(system, caller, "Use distributions.sample_path, which takes sizes")


@eqx.filter_jit
def _from_empty(shelf: tuple[System, ShelfA], order: int, time_left: bool) -> Array:
    """A moment of the ON period, or with `time_left` of what remains of it at a random moment."""
    system, fluid = shelf
    atom = solve_boundaries(*fluid).atom.array[0]
    highest = order + 1 if time_left else order
    scaled, unit = passage.moments(fluid.blocks, fluid.conserved, highest, jnp.zeros(1), 0)
    series = scaled[0] @ atom / (atom @ fluid.conserved.mass.array[:, 0])
    value = series[-1] / series[1] if time_left else series[-1]
    return passage.unscale(value, unit * system.shelf_life, order)


@eqx.filter_jit
def _from_age(
    shelf: tuple[System, ShelfA], order: int, weights: Array, age: Array, depth: int
) -> Array:
    system, fluid = shelf
    levels = starting_levels(age, system.shelf_life)
    scaled, unit = passage.moments(fluid.blocks, fluid.conserved, order, levels, depth)
    mass, b_empty = fluid.columns.array.T
    chance = weights[0] * (mass - b_empty) + weights[1] * b_empty
    # The small terms give a start to an event that never happens, or whose chance has underflowed.
    start = (fluid.conserved.stationary.array[0] + 1e-150 * mass) * (chance + 1e-100 * mass)
    value = scaled[:, order] @ start / (start @ mass)
    moment = passage.unscale(value, unit * system.shelf_life, order) + 0 * levels
    return moment.reshape(age.shape)
