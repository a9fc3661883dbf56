"""A network's long-run averages."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import equinox as eqx
from jaxtyping import Array, Float

from pisjax.model import Record


class TypePerformance(Record):
    """Long-run averages whose last axis is the type.

    Attributes:
        stock, outdated, outdating, age: Of the type's shelf, as in `Performance`.
        lost, loss: Of the demand for the type.
        substituted, substitution: The units of that demand that other shelves serve, and their
            share of it.
    """

    stock: Float[Array, "... types"]
    outdated: Float[Array, "... types"]
    outdating: Float[Array, "... types"]
    age: Float[Array, "... types"]
    lost: Float[Array, "... types"]
    loss: Float[Array, "... types"]
    substituted: Float[Array, "... types"]
    substitution: Float[Array, "... types"]


class NetworkPerformance(Record):
    """A network's long-run averages, over all types and `by_type`.

    Attributes:
        stock: Mean units on all shelves.
        outdated, outdating: Units that expire per unit of time, and their share of all supply.
        age: Mean age at issue.
        lost, loss: Units unserved per unit of time, and their share of all demand.
        substituted, substitution: Units served from another shelf, and their share of all demand.
        by_type: The same for each type.
        types: Their names, in that order.
        is_approximate: Whether these come from the solver's approximation, as they do if demand
            turns along more than one arrow.
    """

    stock: Float[Array, "..."]
    outdated: Float[Array, "..."]
    outdating: Float[Array, "..."]
    age: Float[Array, "..."]
    lost: Float[Array, "..."]
    loss: Float[Array, "..."]
    substituted: Float[Array, "..."]
    substitution: Float[Array, "..."]
    by_type: TypePerformance
    types: tuple[str, ...] = eqx.field(static=True)
    is_approximate: bool = eqx.field(static=True, default=False)


MEASURES = tuple(field.name for field in dataclasses.fields(TypePerformance))


def performance_from(
    vector: Any, types: Sequence[str], is_approximate: bool = False
) -> NetworkPerformance:
    """From its leaves, joined along the last axis."""
    first, count = len(MEASURES), len(types)
    totals = {name: vector[..., index] for index, name in enumerate(MEASURES)}
    rows = (vector[..., first + index * count :][..., :count] for index in range(first))
    by_type = TypePerformance(*rows)
    return NetworkPerformance(
        **totals, by_type=by_type, types=tuple(types), is_approximate=is_approximate
    )
