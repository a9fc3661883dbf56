"""What shelf A's distributions share: its solved profile, and the loop over an array of systems."""

import functools
import operator
from collections.abc import Callable
from typing import Concatenate, Literal, NamedTuple, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PyTree

from pisjax._support.arrays import EitherArray
from pisjax._support.errors import InputError
from pisjax._support.masking import nan_unless, stand_in
from pisjax.model import checks
from pisjax.model.fields import SYSTEM
from pisjax.model.system import System, check_system, filled, is_valid, replace_unchecked, sizes_of
from pisjax.solver.fluid.api import solve_profile
from pisjax.solver.fluid.layers import layer_profiles
from pisjax.solver.fluid.profile import Profile, level_of
from pisjax.solver.methods.base import Method
from pisjax.solver.reserve import two_layers
from pisjax.solver.shelf_a import ShelfA, shelf_a
from pisjax.solver.solve import environment_of, prepare

Shelf = Literal["a", "b"]
Solved = TypeVar("Solved")


class Steady(NamedTuple):
    """Shelf A in the long run.

    Its three columns are the mass with B stocked, the mass with B empty, and the rate of issues.
    It has one layer, or with a reserve those below and above the reserve age.
    """

    system: System
    empty: Float[Array, " 3"]
    layers: list[Profile]

    def total(self) -> Float[Array, " 3"]:
        """The columns' integrals over all ages."""
        return functools.reduce(operator.add, (layer.total() for layer in self.layers))

    def at(self, levels: Float[Array, " k"]) -> tuple[Float[Array, "k 3"], Float[Array, "k 3"]]:
        """The columns' densities at these ages in lives, and their integrals up to there."""
        if len(self.layers) == 1:
            return _within(self.layers[0], levels)
        lower, upper = self.layers
        reserve = lower.ladder.thickness
        density, below = _within(lower, jnp.where(levels > reserve, 0.0, levels))
        density_above, above = _within(upper, jnp.where(levels < reserve, 0.0, levels - reserve))
        # A layer of no thickness has no density, but its integral has a derivative.
        is_above = levels > reserve
        return (
            jnp.where((is_above | (reserve == 0))[:, None], density_above, density),
            jnp.where((is_above | (levels == 1))[:, None], lower.total()[None] + above, below),
        )

    def level_of(self, weights: Float[Array, " 3"], masses: Float[Array, " k"]) -> Array:
        """The ages, in lives, below which the weighted columns integrate to `masses`."""
        if len(self.layers) == 1:
            return level_of(self.layers[0], weights, masses)
        lower, upper = self.layers
        beyond = masses - lower.total() @ weights
        is_above = beyond > 0
        below = level_of(lower, weights, jnp.where(is_above, 0.0, masses))
        above = level_of(upper, weights, jnp.where(is_above, beyond, 0.0))
        return jnp.where(is_above, lower.ladder.thickness + above, below)


def _within(layer: Profile, levels: Array) -> tuple[Array, Array]:
    fluxes = layer.at(levels)
    return layer.density(fluxes), fluxes.below


def fluid_of(system: System, method: Method) -> tuple[System, ShelfA]:
    """One scalar system with no reserve, and its fluid."""
    return system, shelf_a(system, environment_of(method, system))


@eqx.filter_jit
def steady(system: System, method: Method) -> Steady:
    """Shelf A of one scalar system in the long run."""
    environment = environment_of(method, system)
    if system.reserve_age is None:
        atom, whole = solve_profile(*shelf_a(system, environment))
        layers = [_in_columns(system, whole, serves_b=True)]
    else:
        atom, (lower, upper) = layer_profiles(two_layers(system, environment))
        layers = [
            _in_columns(system, lower, serves_b=False),
            _in_columns(system, upper, serves_b=True),
        ]
    return Steady(system, atom @ layers[-1].ladder.columns[: len(atom)], layers)


def _in_columns(system: System, profile: Profile, serves_b: bool) -> Profile:
    """A profile that has the columns of `ShelfA`, with those of `Steady` in their place."""
    for_b = 1.0 if serves_b else 0.0
    if sizes_of(system):
        split = jnp.array([[1.0, 0.0, 0.0], [-1.0, 1.0, 0.0], [0.0, 0.0, 1.0], [0.0, 0.0, for_b]])
    else:
        direct, rerouted = (x * system.shelf_life for x in (system.demand_a, system.demand_b))
        split = jnp.array([[1.0, 0.0, direct], [-1.0, 1.0, rerouted * for_b]])
    rungs = profile.ladder
    rungs = rungs._replace(wu=rungs.wu @ split, wd=rungs.wd @ split, columns=rungs.columns @ split)
    return profile._replace(ladder=rungs)


def column_weights(b_empty: bool | None) -> np.ndarray:
    """The weights of `Steady`'s columns for the mass with B empty, with B stocked, or both."""
    if b_empty is not None and not isinstance(b_empty, bool | np.bool_):
        raise InputError(f"b_empty must be True, False or None, got {b_empty!r}", "b_empty")
    return np.array([1.0, 1.0, 0.0]) if b_empty is None else np.eye(3)[int(b_empty)]


def check_shelf(shelf: str) -> None:
    if shelf not in ("a", "b"):
        raise InputError(f"shelf must be 'a' or 'b', got {shelf!r}", "shelf")


def as_shelf_a(system: System, shelf: str, b_empty: bool | None = None) -> System:
    """A system whose shelf A is the given shelf of this one. B is like an A that has no B."""
    check_system(system)
    check_shelf(shelf)
    if shelf == "a":
        return system
    if b_empty is not None:
        raise InputError("b_empty splits the distributions of shelf A only", "b_empty")
    whole = filled(system)
    values = {x.name: getattr(whole, x.name.removesuffix("_a") + "_b") for x in SYSTEM if x.title}
    nothing: EitherArray = np.zeros(system.shape)
    if not checks.is_concrete(system):
        nothing = nan_unless(nothing, is_valid(system))
    return replace_unchecked(whole, **values, supply_b=nothing, demand_b=nothing, reserve_age=None)


def each_point(
    solver: Callable[[System, Method], Solved],
    reader: Callable[Concatenate[Solved, ...], Array],
    system: System,
    method: Method | None,
    *arguments: PyTree,
) -> Array:
    """`reader(solver(point, method), *arguments)` for each point, with the system's axes first.

    One system goes through the two jitted functions in turn, so that all readers share the
    solver's compilation.
    """
    system, method = prepare(system, method)
    is_traced = not checks.is_concrete(system)
    if is_traced:
        valid = is_valid(system)
        system = jax.tree.map(lambda x: stand_in(x, valid), system)
    if system.shape:
        result = _in_turn(solver, reader, system, method, arguments)
    else:
        result = reader(solver(system, method), *arguments)
    if is_traced:
        return nan_unless(result, jnp.expand_dims(valid, range(len(system.shape), result.ndim)))
    return result


@eqx.filter_jit
def _in_turn(
    solver: Callable[[System, Method], Solved],
    reader: Callable[Concatenate[Solved, ...], Array],
    system: System,
    method: Method,
    arguments: tuple[PyTree, ...],
) -> Array:
    points = jax.tree.map(lambda x: jnp.broadcast_to(x, system.shape).ravel(), system)
    one = jax.checkpoint(lambda point: reader(solver(point, method), *arguments))
    results = jax.lax.map(one, points)
    return results.reshape((*system.shape, *results.shape[1:]))
