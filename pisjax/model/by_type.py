"""A `System` or a `Network`, and its results, with the types as an axis.

A and B are the types 0 and 1. Code that is for any number of types reads and writes through this
module, and so need not know which class it has.
"""

from collections.abc import Mapping, Sequence
from typing import Any, TypeVar

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Float

from pisjax._support.tracing import array_module, broadcast_to, concrete
from pisjax.model.network import (
    Network,
    broadcast,
    performance_from,
    ranked_substitutes,
)
from pisjax.model.substitutes import A_FOR_B, Substitutes
from pisjax.model.system import Performance, System, filled, replace_unchecked
from pisjax.model.type_names import TypeDict

Key = tuple[str, int | None]
"""A quantity such as "supply" or "loss", and the type that it is of unless it is a total."""

Bank = TypeVar("Bank", bound=System | Network)

_LETTERS = "ab"


class Shelves(eqx.Module):
    """A bank's numbers, whose last axis is the type.

    The sizes are None for single units, and `reserve_age` is None if no shelf keeps a reserve.
    """

    substitutes: Substitutes = eqx.field(static=True)
    supply: Float[Any, "... types"]
    demand: Float[Any, "... types"]
    life: Float[Any, "... types"]
    delivery_size: Float[Any, "... types"] | None = None
    request_size: Float[Any, "... types"] | None = None
    reserve_age: Float[Any, "... types"] | None = None

    @property
    def sizes(self) -> tuple[Any, Any]:
        """The sizes of deliveries and of requests, which are 1 for single units."""
        if self.delivery_size is None:
            ones = array_module(self).ones_like(self.demand)
            return ones, ones
        return self.delivery_size, self.request_size

    @property
    def deliveries(self) -> Any:
        return self.supply / self.sizes[0]

    @property
    def requests(self) -> Any:
        return self.demand / self.sizes[1]


def shelves_of(system: System | Network) -> Shelves:
    """The system's numbers, each of the shape (*system.shape, types). It may be traced."""
    shape, numpy = system.shape, array_module(system)
    if isinstance(system, Network):
        network = broadcast(system, shape)
        sizes = [network.delivery_size, network.request_size]
        if any(size is not None for size in sizes):
            sizes = [numpy.ones_like(network.demand) if size is None else size for size in sizes]
        numbers = network.supply, network.demand, network.shelf_life, *sizes, network.reserve_age
        return Shelves(ranked_substitutes(network), *numbers)
    given = jax.tree.map(lambda x: numpy.broadcast_to(x, shape), filled(system).as_dict())
    given["shelf_life_a"] = given["shelf_life"]

    def both(name: str) -> Any:
        if f"{name}_a" not in given:
            return None
        return numpy.stack([given[f"{name}_a"], given[f"{name}_b"]], -1)

    if "reserve_age" in given:
        given["reserve_age_a"], given["reserve_age_b"] = given["reserve_age"], numpy.zeros(shape)
    names = "supply", "demand", "shelf_life", "delivery_size", "request_size", "reserve_age"
    return Shelves(A_FOR_B, *map(both, names))


def without_zero_reserve(system: Bank) -> Bank:
    """The system with no `reserve_age` if that is known to be 0 everywhere, which solves faster."""
    ages = None if system.reserve_age is None else concrete(system.reserve_age)
    if ages is None or ages.any():
        return system
    plain = replace_unchecked(system, reserve_age=None)
    if plain.shape == system.shape:
        return plain
    # The ages gave the system its shape, which the lives must give in their place.
    shape = np.broadcast_shapes(ages.shape, system.shelf_life.shape)
    return replace_unchecked(plain, shelf_life=broadcast_to(system.shelf_life, shape))


def types_in(subject: Any) -> tuple[str, ...] | None:
    """The names in a network, its fit or its performance. None where the types are A and B."""
    return getattr(subject, "types", None)


def type_count(subject: Any) -> int:
    return len(types_in(subject) or _LETTERS)


def value_of(subject: Any, quantity: str, type_: int | None = None) -> Any:
    """One type's value in a system or a performance, or with None the total of a performance."""
    if type_ is None and hasattr(subject, quantity):
        return getattr(subject, quantity)
    if type_ is None:
        return sum(value_of(subject, quantity, index) for index in range(len(_LETTERS)))
    if types_in(subject):
        return getattr(getattr(subject, "by_type", subject), quantity)[..., type_]
    return getattr(subject, name_of_type(None, quantity, type_))


def worst_of(losses: Sequence[Any]) -> int:
    """The place of the type that loses the largest share of its demand."""
    return int(np.argmax(np.nan_to_num(np.asarray(losses, float))))


def worst_type(performance: Any) -> int:
    """The place of the type that loses the largest share of its demand in one performance."""
    return worst_of([value_of(performance, "loss", x) for x in range(type_count(performance))])


def name_of_type(types: Sequence[str] | None, quantity: str, type_: int | None) -> str:
    """A quantity's name as an axis has it: `supply_a`, `supply[O-]`, or `loss` for a total."""
    if type_ is None:
        return quantity
    return f"{quantity}[{types[type_]}]" if types else f"{quantity}_{_LETTERS[type_]}"


def as_keywords(types: Sequence[str] | None, values: Mapping[Any, Any]) -> dict[str, Any]:
    """Values by `Key` as arguments: `supply_a=4` for A and B, and else `supply={"O-": 4}`."""
    keywords: dict[str, Any] = {}
    for (quantity, type_), value in values.items():
        if types and type_ is not None:
            name = "type_loss" if quantity == "loss" else quantity
            keywords.setdefault(name, TypeDict())[types[type_]] = value
        else:
            keywords[name_of_type(None, quantity, type_)] = value
    return keywords


def performance_like(system: System | Network, vector: Any, is_approximate: bool = False) -> Any:
    """The kind of performance that the system has, from its numbers along the last axis."""
    if isinstance(system, Network):
        return performance_from(vector, system.types, is_approximate)
    return Performance(*(vector[..., index] for index in range(vector.shape[-1])))
