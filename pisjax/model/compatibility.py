"""Which blood group may be given for which, by component.

Red cells must carry no antigen that the patient lacks. Plasma must carry no antibody to the
patient's cells, which reverses the ABO rule, and RhD does not matter. Whole blood is both, so it
must be of the patient's own ABO group. Platelets of any ABO group are given where need be, but
RhD-positive ones not to RhD-negative patients.
"""

import itertools
from collections.abc import Collection, Mapping, Sequence
from typing import Any

from pisjax._support.errors import InputError
from pisjax._support.messages import Message, in_prose, named
from pisjax._support.text import for_terminal, listed
from pisjax.model.blood_groups import groups_by_name, is_surely_a_group
from pisjax.model.components import COMPONENTS, UNCLEAR, component_in, in_words
from pisjax.model.type_names import type_key

Lists = Mapping[str, Sequence[str]]
"""For each type, those that may stand in for it, the preferred one first."""

RED_CELLS = ("AB+", "AB-", "A+", "A-", "B+", "B-", "O+", "O-")
ABO = ("AB", "A", "B", "O")

ALLOW_INCOMPATIBLE = named("allow_incompatible", keyword="allow_incompatible=True")

_PLATELET_ORDER = {"O": "O A B AB", "A": "A AB B O", "B": "B AB A O", "AB": "AB A B O"}
_MOST_PAIRS = 4  # in a message


def is_compatible(component: str, patient: str, unit: str) -> bool:
    """For two blood groups. If only one has a sign, the other may be of either RhD."""
    patient, unit = type_key(patient), type_key(unit)
    own, given = (set(group) & set("ab") for group in (patient, unit))
    if component == "plasma":
        return own <= given
    has_rh = patient.endswith(("+", "-")) or unit.endswith(("+", "-"))
    if has_rh and not (patient.endswith("+") or unit.endswith("-")):
        return False
    if component == "whole-blood":
        return given == own
    return component == "platelets" or given <= own


def usual_substitutes(component: str, has_rh: bool = True) -> dict[str, list[str]]:
    """Each group's compatible others, in the order in which banks usually turn to them."""
    types = RED_CELLS if has_rh and component != "plasma" else ABO
    lists = {x: [y for y in types if y != x and is_compatible(component, x, y)] for x in types}
    if component == "plasma":
        return {x: sorted(lists[x], key=("A", "B", "AB").index) for x in ("O", "A", "B", "AB")}
    if component == "platelets":
        for name, others in lists.items():
            order = _PLATELET_ORDER[name.rstrip("+-")].split()
            others.sort(key=lambda other: order.index(other.rstrip("+-")))
    return lists


def component_of(lists: Lists) -> str | None:
    """The component whose usual substitutes these are. Those of whole blood suit any component."""
    given = {type_key(name): [*map(type_key, others)] for name, others in lists.items()}
    for component, has_rh in itertools.product(("red-cells", "platelets", "plasma"), (True, False)):
        usual = usual_substitutes(component, has_rh)
        if all(given.get(type_key(x)) == [*map(type_key, usual[x])] for x in usual):
            return component
    return None


def check_compatible(
    lists: Lists,
    component: str | Collection[str] | None = None,
    allow_incompatible: bool = False,
    *,
    is_blood: bool = False,
) -> list[str]:
    """Refuse substitutes that would give a patient incompatible blood.

    Args:
        lists: Each type's substitutes, by name. Types that are no blood groups pass.
        component: What the units are: one of `COMPONENTS`, several, or `UNCLEAR` for any. By
            default it is the one that the types' names speak of, or else the one whose usual
            substitutes these are, or else red cells.
        allow_incompatible: Whether the substitutes are the bank's own policy.
        is_blood: Whether the types are known to be blood groups. If not, A and B alone are roles.

    Returns:
        A warning for each component for which only `allow_incompatible` lets the lists pass.

    Raises:
        InputError: With the pairs at fault and the remedy.
    """
    stated = [component] if isinstance(component, str) else list(component or ())
    warnings = []
    for unsafe_for, pairs in _incompatible_pairs(lists, stated, is_blood).items():
        given = _in_a_few_words(pairs)
        if unsafe_for == UNCLEAR:
            fault = f"give {given}, which is not compatible for every component"
        else:
            fault = f"give {given}, which is not compatible for {in_words(unsafe_for)}"
        if not allow_incompatible:
            is_known = bool(stated) and unsafe_for != UNCLEAR
            raise InputError(_refusal(fault, is_known), "substitutes" if is_known else "component")
        warnings.append(f"The substitutes {fault}. That is allowed as your bank's own policy.")
    return warnings


def check_for_component(lists: Lists, component: str | None, allow_incompatible: bool) -> None:
    """`check_compatible` for a bank, which surely holds blood if it names a `component`."""
    if component not in (None, *COMPONENTS):
        raise InputError(
            named("component") + f" must be one of {listed(COMPONENTS)}, got {component!r}"
        )
    check_compatible(lists, component, allow_incompatible, is_blood=component is not None)


def policy_for(lists: Lists, components: Sequence[str], is_blood: bool) -> dict[str, Any]:
    """The keywords with which a `Network` takes lists as they are, for these components.

    A network has one component, so it is given none if its types' names tell several apart.
    """
    policy: dict[str, Any] = {}
    known = [x for x in components if x != UNCLEAR]
    has_groups = is_blood or any(groups_by_name(lists).values())
    if known and has_groups and (len(known) == 1 or not any(map(_names_blood, lists))):
        policy["component"] = known[0]
    if _incompatible_pairs(lists, components, is_blood):
        policy["allow_incompatible"] = True
    return policy


def _incompatible_pairs(
    lists: Lists, stated: Sequence[str], is_blood: bool
) -> dict[str, list[tuple[str, str]]]:
    """By component, each patient's type and a substitute that is not compatible with it."""
    names = dict.fromkeys([*lists, *itertools.chain(*lists.values())])
    groups = groups_by_name(names, is_blood or any(map(_names_blood, names)))
    usual = stated or [component_of(lists) or "red-cells"]
    found: dict[str, list[tuple[str, str]]] = {}
    for patient, units in lists.items():
        for unit in units:
            is_read = groups[patient] and groups[unit]
            if not (is_read or is_surely_a_group(patient) or is_surely_a_group(unit)):
                continue
            # Beside a blood group, a name that cannot be read may be any group.
            pairs = [*itertools.product(groups[patient] or RED_CELLS, groups[unit] or RED_CELLS)]
            own = component_in(unit) or component_in(patient)
            components = usual
            if own and (own in stated or not stated):
                components = [own]
            for component in components:
                possible = COMPONENTS if component == UNCLEAR else [component]
                if not all(is_compatible(x, *pair) for x in possible for pair in pairs):
                    found.setdefault(component, []).append((patient, unit))
    return found


def _names_blood(name: str) -> bool:
    return component_in(name) in COMPONENTS


def _in_a_few_words(pairs: Sequence[tuple[str, str]]) -> str:
    texts = [for_terminal(f"{unit} for {patient}") for patient, unit in pairs]
    if len(texts) > _MOST_PAIRS:
        texts[_MOST_PAIRS - 1 :] = [f"{len(texts) - _MOST_PAIRS + 1} more"]
    return in_prose(texts)


def _refusal(fault: str, is_known: bool) -> Message:
    policy = "If that is your bank's own policy, pass " + ALLOW_INCOMPATIBLE
    if is_known:
        return f"change the substitutes: they {fault}. " + policy
    choices = in_prose(COMPONENTS, "or")
    return Message(
        "say what the units are with ",
        named("component"),
        f" ({choices}), or change the substitutes: they {fault}. ",
        policy,
    )
