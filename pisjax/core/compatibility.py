"""Which blood group may be given for which, by component.

Red cells must carry no antigen that the patient lacks. Plasma must carry no antibody to the
patient's cells, which reverses the ABO rule, and RhD does not matter. Platelets of any ABO group
are given where need be, but RhD-positive ones not to RhD-negative patients.
"""

import itertools
import re
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence

from pisjax.core.errors import Message, advice, in_prose, named
from pisjax.core.text import fold, words
from pisjax.core.type_names import is_blood_group, terms, type_key

Lists = Mapping[str, Sequence[str]]
"""For each type, those that may stand in for it, the preferred one first."""

RED_CELLS = ("AB+", "AB-", "A+", "A-", "B+", "B-", "O+", "O-")
ABO = ("AB", "A", "B", "O")

COMPONENTS = {  # in this order, since "platelets in plasma" are platelets
    "red-cells": r"red ?(blood )?cells?|p?rbcs?|packed cells|er[iy]th?ro\w+|hemat[ií]es|ek|cgr",
    "platelets": r"platelets?|plts?|[sr]dp|th?rombo[cz]\w+|plaquet\w+|tk",
    "plasma": r"\w*plasma\w*|ffp|[fp][pf] ?24|cryo\w*|octaplas\w*|gfp|pfc",
}
"""The words by which records name each component."""

_PLATELET_ORDER = {"O": "O A B AB", "A": "A AB B O", "B": "B AB A O", "AB": "AB A B O"}


def component_in(text: str) -> str | None:
    """The component that a cell, a heading or a file's name speaks of."""
    text = " ".join(words(text))
    return next((x for x, names in COMPONENTS.items() if re.search(rf"\b({names})\b", text)), None)


def is_compatible(component: str, patient: str, unit: str) -> bool:
    """For two blood groups. A sign that either lacks is not held against them."""
    patient, unit = type_key(patient), type_key(unit)
    own, given = (set(group) & set("ab") for group in (patient, unit))
    if component == "plasma":
        return own <= given
    return (component == "platelets" or given <= own) and (patient[-1], unit[-1]) != ("-", "+")


def usual_substitutes(component: str, has_rh: bool = True) -> dict[str, list[str]]:
    """Each group's compatible others, in the order in which banks usually turn to them."""
    types = ABO[::-1] if component == "plasma" else RED_CELLS if has_rh else ABO
    lists = {x: [y for y in types if y != x and is_compatible(component, x, y)] for x in types}
    if component == "plasma":
        return {x: sorted(lists[x], key=("A", "B", "AB").index) for x in ("O", "A", "B", "AB")}
    for name, others in lists.items() if component == "platelets" else ():
        order = _PLATELET_ORDER[name.rstrip("+-")].split()
        others.sort(key=lambda other: order.index(other.rstrip("+-")))
    return lists


def component_of(lists: Lists) -> str | None:
    """The component whose usual substitutes these are, if any."""
    given = {type_key(name): [*map(type_key, others)] for name, others in lists.items()}
    for component, has_rh in itertools.product(COMPONENTS, (True, False)):
        usual = usual_substitutes(component, has_rh)
        if all(given.get(type_key(x)) == [*map(type_key, usual[x])] for x in usual):
            return component
    return None


def groups_in(name: str) -> list[str]:
    """The blood groups in a type's name, such as `FFP A+` or `O-, O+`."""
    return [term for term in terms(name) if is_blood_group(term)]


def are_plainly_groups(names: Collection[str]) -> bool:
    """Whether these types' names or headings are of blood groups. A and B alone may be roles."""
    found = {term for name in names for term in terms(name)}
    is_headed = any(re.search("blood.?(type|group)", fold(name)) for name in names)
    is_headed |= bool(found & {"abo", "aborh", "group", "grp"})
    return is_headed or any(map(is_blood_group, found - {"a", "b", "0"}))


def incompatible(lists: Lists, components: Iterable[str]) -> Iterator[str]:
    """A warning for each of these components, or else red cells, for which the lists are unsafe."""
    for component in (named_ones := list(components)) or ["red-cells"]:
        pairs = [
            f"{other} for {name}"
            for name, others in lists.items()
            for other in others
            for pair in itertools.product(groups_in(name), groups_in(other))
            if not is_compatible(component, *pair)
        ]
        if pairs:
            remedy = "If they are another component, name it with " + named("component") + "."
            yield (
                f"The substitutes give {in_prose(dict.fromkeys(pairs))}, which is not compatible "
                "for "
                f"{component.replace('-', ' ')}. Do not use this plan for patients unless your "
                "bank's policy allows that." + (Message() if named_ones else advice(remedy))
            )
