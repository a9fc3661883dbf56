"""Which types may stand in for which. Types are numbered, and each has a shelf of its own.

A request is served unit by unit: from its own shelf, and then from its substitutes in order. An
*arrow* joins two shelves that are neighbours in some such list, so unmet demand flows along arrows.
"""

import graphlib
import itertools
from collections.abc import Sequence

Substitutes = tuple[tuple[int, ...], ...]
"""For each type, those that may stand in for it, the preferred one first."""

MAX_TYPES = 32

RED_CELLS = ("AB+", "AB-", "A+", "A-", "B+", "B-", "O+", "O-")

A_FOR_B: Substitutes = ((), (0,))
"""Those of a `System`."""


def red_cell_substitutes() -> dict[str, Sequence[str]]:
    """A unit may have no antigen that its patient lacks."""
    antigens = {name: set(name) - {"O", "-"} for name in RED_CELLS}
    return {x: [y for y in RED_CELLS if antigens[y] < antigens[x]] for x in RED_CELLS}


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
    """Those of just these types, numbered anew."""
    return tuple(tuple(types.index(x) for x in substitutes[type_] if x in types) for type_ in types)


def served_by(substitutes: Substitutes, shelf: int) -> list[int]:
    """The types that may draw on a shelf."""
    return [type_ for type_, shelves in enumerate(choices(substitutes)) if shelf in shelves]
