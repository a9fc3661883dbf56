"""Which types may stand in for which. Types are numbered, and each has a shelf of its own.

A request is served unit by unit: from its own shelf, and then from its substitutes in order. An
*arrow* joins two shelves that are neighbours in some such list, so unmet demand flows along arrows.
"""

import graphlib
import itertools
from collections.abc import Mapping, Sequence, Set
from typing import Any

from pisjax._support.errors import InputError
from pisjax._support.messages import named
from pisjax._support.text import quote
from pisjax.model.type_names import TypeDict, type_index

Substitutes = tuple[tuple[int, ...], ...]
"""For each type, those that may stand in for it, the preferred one first."""

MAX_TYPES = 32


A_FOR_B: Substitutes = ((), (0,))
"""The substitutes of a two-type system: B turns to A."""


def choices(substitutes: Substitutes) -> list[tuple[int, ...]]:
    """For each type, the shelves that it tries in turn."""
    return [(type_, *others) for type_, others in enumerate(substitutes)]


def arrows(substitutes: Substitutes) -> dict[tuple[int, int], list[int]]:
    """For each arrow, from one shelf to the next, the types whose requests follow it."""
    found: dict[tuple[int, int], list[int]] = {}
    for type_, shelves in enumerate(choices(substitutes)):
        for arrow in itertools.pairwise(shelves):
            found.setdefault(arrow, []).append(type_)
    return found


def shelf_order(substitutes: Substitutes) -> list[int]:
    """The shelves, each after all that pass demand on to it.

    Raises:
        graphlib.CycleError: If the arrows form a circle.
    """
    sorter = graphlib.TopologicalSorter(dict.fromkeys(range(len(substitutes)), ()))
    for source, target in arrows(substitutes):
        sorter.add(target, source)
    return list(sorter.static_order())


def among(substitutes: Substitutes, types: list[int]) -> Substitutes:
    """The substitutes among just these types, which are numbered anew."""
    return tuple(tuple(types.index(x) for x in substitutes[type_] if x in types) for type_ in types)


def served_by(substitutes: Substitutes, shelf: int) -> list[int]:
    """The types that may draw on a shelf."""
    return [type_ for type_, shelves in enumerate(choices(substitutes)) if shelf in shelves]


def checked_types(types: Sequence[str]) -> tuple[str, ...]:
    names = () if isinstance(types, str) else tuple(types)
    if not names or not all(isinstance(name, str) and name.strip() for name in names):
        raise InputError(named("types") + f" must be a list of names, got {types!r}")
    if len(names) > MAX_TYPES:
        raise InputError(f"there are {len(names)} types, and the limit is {MAX_TYPES}", "types")
    for name in names:
        if names.count(name) > 1:
            raise InputError(f"the type {quote(name)} is listed twice", "types")
    return tuple(map(str, names))


def numbered(
    types: Sequence[str], substitutes: Mapping[str, Sequence[str]], allows_circles: bool = False
) -> Substitutes:
    """Each type's substitutes by their places, checked."""
    if not isinstance(substitutes, Mapping):
        raise TypeError(f'substitutes must be a dict, such as {{"A": ["O"]}}, got {substitutes!r}')
    ranked: list[tuple[int, ...]] = [()] * len(types)
    for name, others in substitutes.items():
        if isinstance(others, Set) and len(others) > 1:
            raise InputError(
                f"give the substitutes of {quote(name)} as a list: a set has no order",
                "substitutes",
            )
        if isinstance(others, Mapping):
            raise InputError(
                f"give the substitutes of {quote(name)} as a list, of which each is always "
                "accepted. Only pisjax.daily takes the chance that one is",
                "substitutes",
            )
        if others is None:
            others = []
        elif isinstance(others, str):
            others = [others]
        own, *places = (type_index(named("substitutes"), x, types) for x in (name, *others))
        ranked[own] = tuple(places)
        if own in places:
            raise InputError(f"{quote(name)} cannot be its own substitute", "substitutes")
        for place in places:
            if places.count(place) > 1:
                raise InputError(
                    f"{quote(types[place])} is listed twice among the substitutes of {quote(name)}",
                    "substitutes",
                )
    if not allows_circles:
        _refuse_circles(types, tuple(ranked))
    return tuple(ranked)


def _refuse_circles(types: Sequence[str], substitutes: Substitutes) -> None:
    try:
        shelf_order(substitutes)
    except graphlib.CycleError as error:
        circle = " to ".join(quote(types[shelf]) for shelf in error.args[1])
        raise InputError(
            f"the substitutes form a circle: requests turn from {circle}. Remove a substitute, or "
            "put those that lists share in one order. pisjax restock and pisjax.daily take a "
            "circle",
            "substitutes",
        ) from None


def type_rows(substitutes: Mapping[str, Sequence[str]]) -> list[dict[str, Any]]:
    """The first two columns of a network table."""
    separator = ", " if any(" " in name for name in substitutes) else " "
    return [{"type": name, "substitutes": separator.join(x)} for name, x in substitutes.items()]


def by_name(types: Sequence[str], substitutes: Substitutes) -> dict[str, tuple[str, ...]]:
    """Each type's substitutes by their names, which is the reverse of `numbered`."""
    return TypeDict(zip(types, (tuple(types[x] for x in y) for y in substitutes), strict=True))
