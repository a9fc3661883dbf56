"""Both shelves' distributions of age and stock for one system, as a picture needs them."""

from typing import Any

import jax.numpy as jnp
import numpy as np

from pisjax import shelf as closed_form
from pisjax.analysis.solve import prepare
from pisjax.distributions.age import age_of
from pisjax.distributions.steady import Steady, event, steady
from pisjax.distributions.stock import most_units, stock_of
from pisjax.methods.base import Method
from pisjax.model import System
from pisjax.numerics import poisson
from pisjax.numerics.padding import power_of_two
from pisjax.programs import Effort, Program

Curve = dict[str, Any]
"""The `ages`, the `density` there and its part `with_b_empty`, and the chance of being `empty`."""

# A busy shelf has its mass in a thin layer at one end.
_LAYER = np.geomspace(1e-7, 0.1, 121)
_LEVELS = np.unique(np.concatenate([np.linspace(0, 1, 201), _LAYER, 1 - _LAYER]))


def age(system: System, method: Method | None, shelf: str) -> Curve:
    return _age_a(steady(*prepare(system, method))) if shelf == "a" else _age_b(system)


def stock(system: System, method: Method | None, shelf: str, most: int) -> Any:
    """The chances of 0, 1, … units, up to at least what `most_stock` is made from."""
    if shelf == "a":
        return stock_of(steady(*prepare(system, method)), event(None), most)
    return closed_form.stock_pmf(np.arange(most), *_shelf_b(system))


def most_stock(system: System, shelf: str) -> int:
    """A size for `stock`, rounded up so that nearby systems share a compilation."""
    own = (system.supply_a, system.shelf_life) if shelf == "a" else (system.supply_b, system.life_b)
    return power_of_two(poisson.reach(most_units(*own)))


def of_both(system: System, method: Method) -> dict[str, dict[str, Any]]:
    """`age` and `stock` for each shelf, in NumPy, from one program."""
    return _BOTH(*prepare(system, method), most_stock(system, "a"), most_stock(system, "b"))


def _both(system: System, method: Method, most_a: int, most_b: int) -> Any:
    a = steady(system, method)
    return {
        "a": {"age": _age_a(a), "stock": stock_of(a, event(None), most_a)},
        "b": {"age": _age_b(system), "stock": stock(system, method, "b", most_b)},
    }


_BOTH = Program(_both, Effort.BRIEF)


def _shelf_b(system: System) -> tuple[Any, ...]:
    return system.supply_b, system.demand_b, system.life_b


def _age_a(shelf: Steady) -> Curve:
    ages = shelf.system.shelf_life * _LEVELS
    whole, part = (age_of(shelf, ages, event(b_empty)) for b_empty in (None, True))
    with_b_empty = jnp.where(shelf.system.demand_b > 0, part[:, 0], 0.0)
    return {
        "ages": ages,
        "density": whole[:, 0],
        "with_b_empty": with_b_empty,
        "empty": whole[0, 1],
    }


def _age_b(system: System) -> Curve:
    ages = system.life_b * _LEVELS
    density = closed_form.age_density(ages, *_shelf_b(system))
    empty = closed_form.averages(*_shelf_b(system)).empty
    return {"ages": ages, "density": density, "with_b_empty": 0 * density, "empty": empty}
