"""A shelf's distributions of age and stock for one system, as a picture needs them."""

from typing import TypedDict

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from pisjax._support.arrays import EitherArray
from pisjax._support.programs import Effort, Program
from pisjax.model.system import System, filled
from pisjax.solver.distributions.age import age_of
from pisjax.solver.distributions.steady import Shelf, Steady, as_shelf_a, column_weights, steady
from pisjax.solver.distributions.stock import Extent, extent, stock_of
from pisjax.solver.methods.base import Method
from pisjax.solver.solve import prepare

# A busy shelf has its mass in a thin layer at one end.
_LAYER = np.geomspace(1e-7, 0.1, 121)
_LEVELS = np.unique(np.concatenate([np.linspace(0, 1, 201), _LAYER, 1 - _LAYER]))


class Curve(TypedDict):
    """The oldest unit's `density` at some `ages`, its part `with_b_empty`, and the atom `empty`."""

    ages: Float[EitherArray, " ages"]
    density: Float[EitherArray, " ages"]
    with_b_empty: Float[EitherArray, " ages"]
    empty: Float[EitherArray, ""]


class ShelfCurves(TypedDict):
    """One shelf's curve of `age`, and the chance of each level of `stock` from 0 up."""

    age: Curve
    stock: Float[EitherArray, " levels"]


def age(system: System, method: Method | None, shelf: Shelf) -> Curve:
    """The curve of the oldest unit's age on shelf "a" or "b"."""
    return _age(steady(*prepare(as_shelf_a(system, shelf), method)))


def of_both(system: System, method: Method) -> list[ShelfCurves]:
    """The curves of shelf A and of shelf B of one concrete system, in NumPy, from one program."""
    system, method = prepare(system, method)
    systems = [filled(system), as_shelf_a(system, "b")]
    extents = [found for found in map(extent, systems) if found is not None]
    most = Extent(max(x.deliveries for x in extents), max(x.units for x in extents)).rounded()
    return [_SHELF(each, method, *most) for each in systems]


def _shelf(system: System, method: Method, *most: int) -> ShelfCurves:
    shelf = steady(system, method)
    return {"age": _age(shelf), "stock": stock_of(shelf, column_weights(None), Extent(*most))}


_SHELF = Program(_shelf, Effort.LOW)


@jax.jit
def _age(shelf: Steady) -> Curve:
    ages = shelf.system.shelf_life * _LEVELS
    whole, part = jax.vmap(age_of, (None, None, 0))(
        shelf, ages, jnp.stack([column_weights(None), column_weights(True)])
    )
    with_b_empty = jnp.where(shelf.system.demand_b > 0, part[:, 0], 0.0)
    return {
        "ages": ages,
        "density": whole[:, 0],
        "with_b_empty": with_b_empty,
        "empty": whole[0, 1],
    }
