"""A shelf's distributions of age and stock for one system, as a picture needs them."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from pisjax.distributions.age import age_of
from pisjax.distributions.steady import Shelf, Steady, event, in_front, steady
from pisjax.distributions.stock import Extent, extent, stock_of
from pisjax.model.system import System, filled
from pisjax.runtime.programs import Effort, Program
from pisjax.solver.methods.base import Method
from pisjax.solver.solve import prepare

Curve = dict[str, Any]
"""The `ages`, the `density` there and its part `with_b_empty`, and the chance of being `empty`."""

# A busy shelf has its mass in a thin layer at one end.
_LAYER = np.geomspace(1e-7, 0.1, 121)
_LEVELS = np.unique(np.concatenate([np.linspace(0, 1, 201), _LAYER, 1 - _LAYER]))


def age(system: System, method: Method | None, shelf: Shelf) -> Curve:
    return _age(steady(*prepare(in_front(system, shelf), method)))


def of_both(system: System, method: Method) -> list[dict[str, Any]]:
    """The "age" curve and the "stock" chances of A and of B, in NumPy, from one program."""
    system, method = prepare(system, method)
    systems = [filled(system), in_front(system, "b")]
    most = Extent(*np.max([extent(each) for each in systems], axis=0).tolist()).rounded()  # type: ignore[arg-type]
    return [_SHELF(each, method, *most) for each in systems]


def _shelf(system: System, method: Method, *most: int) -> dict[str, Any]:
    shelf = steady(system, method)
    return {"age": _age(shelf), "stock": stock_of(shelf, event(None), Extent(*most))}


_SHELF = Program(_shelf, Effort.LOW)


@jax.jit
def _age(shelf: Steady) -> Curve:
    ages = shelf.system.shelf_life * _LEVELS
    whole, part = jax.vmap(age_of, (None, None, 0))(
        shelf, ages, jnp.stack([event(None), event(True)])
    )
    with_b_empty = jnp.where(shelf.system.demand_b > 0, part[:, 0], 0.0)
    return {
        "ages": ages,
        "density": whole[:, 0],
        "with_b_empty": with_b_empty,
        "empty": whole[0, 1],
    }
