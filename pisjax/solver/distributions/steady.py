"""What shelf A's distributions share: its solved profile, and the loop over an array of systems."""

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
from pisjax.solver.fluid.profile import Profile
from pisjax.solver.methods.base import Method
from pisjax.solver.shelf_a import ShelfA, shelf_a
from pisjax.solver.solve import environment_of, prepare

Shelf = Literal["a", "b"]
Solved = TypeVar("Solved")


class Steady(NamedTuple):
    """Shelf A in the long run.

    Its three columns are the mass with B stocked, the mass with B empty, and the rate of issues.
    """

    system: System
    empty: Float[Array, " 3"]
    profile: Profile


def fluid_of(system: System, method: Method) -> tuple[System, ShelfA]:
    """One scalar system, and its fluid."""
    return system, shelf_a(system, environment_of(method, system))


@eqx.filter_jit
def steady(system: System, method: Method) -> Steady:
    """Shelf A of one scalar system in the long run."""
    system, fluid = fluid_of(system, method)
    atom, profile = solve_profile(*fluid)
    if sizes_of(system):
        split = jnp.array([[1.0, 0.0, 0.0], [-1.0, 1.0, 0.0], [0.0, 0.0, 1.0], [0.0, 0.0, 1.0]])
    else:
        direct, rerouted = (x * system.shelf_life for x in (system.demand_a, system.demand_b))
        split = jnp.array([[1.0, 0.0, direct], [-1.0, 1.0, rerouted]])
    rungs = profile.ladder
    rungs = rungs._replace(wu=rungs.wu @ split, wd=rungs.wd @ split, columns=rungs.columns @ split)
    return Steady(system, atom @ rungs.columns[: len(atom)], profile._replace(ladder=rungs))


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
    return replace_unchecked(whole, **values, supply_b=nothing, demand_b=nothing)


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
