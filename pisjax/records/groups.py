"""The records of the types that the user asks for, with their substitutes."""

import dataclasses
import itertools
from collections.abc import Mapping, Sequence
from typing import TypeVar

import numpy as np

from pisjax._support.errors import FileError, InputError
from pisjax._support.messages import message_of, named
from pisjax._support.notices import note, warning
from pisjax._support.text import key, listed, words
from pisjax.model.blood_groups import coded_group, groups_by_name
from pisjax.model.compatibility import (
    ABO,
    ALLOW_INCOMPATIBLE,
    RED_CELLS,
    Lists,
    check_compatible,
    component_of,
    usual_substitutes,
)
from pisjax.model.components import COMPONENTS, UNCLEAR, component_of_product, in_words
from pisjax.model.substitutes import by_name, checked_types, numbered
from pisjax.model.type_names import is_blood_group, type_key
from pisjax.records.columns.shelving import Shelving, TypesError
from pisjax.records.options import GivenSubstitutes, OneOrMore, RecordOptions, as_list
from pisjax.records.read import read_records
from pisjax.records.sources import Sources
from pisjax.records.streams import DailyUnits, Records

T = TypeVar("T")

_OWN_SHELF = "Such a type has a shelf of its own, which serves no other."
_NO_RH = "The groups have no RhD, so it is not checked that a substitute is compatible in that."


def read_groups(
    files: Sources,
    options: RecordOptions,
    allows_circles: bool = False,
    component: str | None = None,
) -> list[Records]:
    """The records of A and B or, with `options.substitutes`, of every type that the files have.

    They are taken to be of `component` if neither they nor the options name one.

    Raises:
        FileError: Also if the substitutes are not compatible, unless the options allow that.
    """
    if options.substitutes:
        each, preset = _of_every_type(files, options.substitutes, options, allows_circles)
    else:
        shelving = Shelving([options.type_a, options.type_b], "ab")
        each, preset = read_records(files, shelving, options), None
    return [_checked_for_compatibility(data, preset, options, component) for data in each]


def _of_every_type(
    files: Sources, given: GivenSubstitutes, options: RecordOptions, allows_circles: bool
) -> tuple[list[Records], str | None]:
    """The records with their substitutes, and the component whose usual ones those are."""
    for name in ("type_a", "type_b", "shelf_life_b"):
        if getattr(options, name, None):
            raise InputError(
                named(name) + " is for two types. Leave it out, or " + named("substitutes")
            )
    preset, own = _preset_and_lists(given)
    if preset == "none" and not own:
        try:
            each = read_records(files, Shelving([None, None], "ab"), options)
        except TypesError as error:  # now their names are known
            own = {x.upper() if is_blood_group(x) and len(x) < 4 else x: [] for x in error.types}
        else:
            return [dataclasses.replace(x, ranked=tuple(() for _ in x.types)) for x in each], None
    if preset == "none":
        preset = None
    usual = usual_substitutes(preset) if preset else {}
    lists = _spelt_alike(usual, own)
    numbered(checked_types(list(lists)), lists, allows_circles)  # before the long read
    preset = component_of(lists) or preset
    each, shelving = _read_onto_shelves(files, options, lists, preset)
    types, absent = [name for (name,) in shelving.labels], shelving.absent
    notices = []
    if preset and not own and {*lists} <= {*absent}:  # the groups have no signs
        lists = usual_substitutes(preset, has_rh=False)
        others = [x for x in types if x not in (*absent, *lists)]
        types, absent = [*lists, *others], [x for x in lists if x not in types]
        notices.append(warning("misread", _NO_RH))
    are_all_groups = preset or set(lists) == set(RED_CELLS)
    if absent and not are_all_groups:
        raise FileError(
            named("substitutes") + f" names {listed(absent)}, which the records do not have. "
            f"Their types are {listed(name for name in types if name not in absent)}"
        )
    if absent:
        notices.append(
            note(
                "absent-types", f"The records have no {listed(absent)}, whose rates are taken as 0."
            )
        )
    others = types[len(lists) :]
    if others and are_all_groups:
        count = "eight" if len(lists) == len(RED_CELLS) else "four"
        notices.append(
            warning("misread", f"{listed(others)} is none of the {count} blood types. {_OWN_SHELF}")
        )
    elif others:
        notices.append(
            note("no-substitutes", f"No substitutes are named for {listed(others)}. {_OWN_SHELF}")
        )
    places = [None if name in absent else shelving.shelf(name) for name in types]
    completed = [
        dataclasses.replace(
            _in_order(data, places),
            types=[(name,) for name in types],
            ranked=numbered(types, lists, allows_circles),
            notices=[*data.notices, *notices],
        )
        for data in each
    ]
    return completed, preset


def _read_onto_shelves(
    files: Sources, options: RecordOptions, lists: Lists, preset: str | None
) -> tuple[list[Records], Shelving]:
    """The records, with a shelf for each type that is named, and then for any other.

    A code such as `0` or `5100` is a blood group only as a type, and not as any cell. So it goes to
    its group's shelf in a second reading, once the first has met it as a type.
    """

    def read(codes: Mapping[str, str]) -> tuple[list[Records], Shelving]:
        shelving = Shelving(list(lists))
        if preset == "plasma":  # RhD does not matter
            for name, sign in itertools.product(ABO, "+-"):
                shelving.add_spelling(name + sign, name)
        for code, group in codes.items():
            shelving.admit(group)
            shelving.add_spelling(code, group)
        return read_records(files, shelving, options), shelving

    each, shelving = read({})
    others = [name for (name,) in shelving.labels[len(lists) :]]
    codes = {name: group for name in others if (group := coded_group(name))}
    if codes and all(map(is_blood_group, lists)):
        return read(codes)
    return each, shelving


def _in_order(data: Records, places: Sequence[int | None]) -> Records:
    """The records with the shelves that are at these places, and an empty one for each None."""
    nothing = DailyUnits.whole(np.zeros(data.days))

    def ordered(values: Sequence[T], empty: T) -> list[T]:
        return [empty if place is None else values[place] for place in places]

    return dataclasses.replace(
        data,
        supply=ordered(data.supply, nothing if any(data.supply) else None),
        demand=ordered(data.demand, nothing if any(data.demand) else None),
        lives=ordered(data.lives, None),
        life_counts=ordered(data.life_counts, np.zeros(0)),
    )


def _preset_and_lists(given: GivenSubstitutes) -> tuple[str | None, Mapping[str, OneOrMore]]:
    """The name of the usual substitutes that are asked for, and the user's own lists."""
    if isinstance(given, tuple):
        preset, own = given
    elif isinstance(given, str):
        preset, own = given, {}
    else:
        preset, own = None, given
    presets = {key(name): name for name in (*COMPONENTS, "none")}
    if (preset is not None and key(preset) not in presets) or not isinstance(own, Mapping):
        raise InputError(
            named("substitutes") + f" must be {listed(presets.values())} or a dict, got {given!r}"
        )
    return (None if preset is None else presets[key(preset)]), own


def _spelt_alike(usual: Lists, own: Mapping[str, OneOrMore]) -> dict[str, list[str]]:
    """Every type that is named, in its first spelling, with its own list or else its usual one."""
    spellings: dict[str, str] = {}
    for name in (*usual, *own, *(x for others in own.values() for x in as_list(others))):
        spellings.setdefault(type_key(name), name)
    found: dict[str, list[str]] = {}
    for name, others in own.items():
        found.setdefault(spellings[type_key(name)], []).extend(
            spellings[type_key(x)] for x in as_list(others)
        )
    return {name: found.get(name, [*usual.get(name, ())]) for name in spellings.values()}


def _checked_for_compatibility(
    data: Records, preset: str | None, options: RecordOptions, usual: str | None
) -> Records:
    """The records with their components, unless the substitutes are not compatible for those."""
    components = _components_of(data, options, usual)
    if preset and not components:
        components = (preset,)
    known = tuple(x for x in components if x != UNCLEAR)
    # Where the user names the types of a blood product, A and B are groups and not roles.
    is_blood = data.are_groups or bool(known and any(data.types) and not usual)
    rows = f"the rows of {', '.join(data.group.values())}" if data.group else "the records"
    doubts = []
    for component in known:
        if preset in (None, component, "whole-blood"):
            continue
        said = f"{rows} are of {in_words(component)}"
        if (preset, component) == ("red-cells", "platelets"):
            doubts.append(
                f"T{said[1:]}, for which the usual substitutes for red cells are not the rule: "
                "which groups are compatible is for your bank's policy to say."
            )
        elif not options.allow_incompatible:
            raise FileError(_other_components_list(said, component, preset))
    lists = by_name(data.names, data.substitutes) if any(data.types) else {}
    try:
        doubts += check_compatible(lists, components, options.allow_incompatible, is_blood=is_blood)
    except InputError as error:
        message = message_of(error)
        if len(components) > 1:
            message = "keep one component's rows with " + named("where") + ", or " + message
        raise FileError(f"for {rows}, " + message if data.group else message, error.field) from None
    return dataclasses.replace(
        data,
        components=known,
        are_groups=data.are_groups or (is_blood and any(groups_by_name(lists, True).values())),
        notices=[*data.notices, *(warning("incompatible", x) for x in doubts)],
    )


def _components_of(data: Records, options: RecordOptions, usual: str | None) -> tuple[str, ...]:
    """The records' components: by the user's word, else by their own, else the `usual` one."""
    if options.component:
        return (options.component,)
    found = set(data.components)
    chosen = {heading: [value] for heading, value in data.group.items()} | options.filters
    for heading, values in chosen.items():
        if not found and {"component", "product"}.intersection(words(heading)):
            found = {x for x in map(component_of_product, values) if x}
    if usual and found <= {UNCLEAR}:
        return (usual,)
    return tuple(sorted(found))


def _other_components_list(said: str, component: str, preset: str) -> str:
    """The refusal of the usual substitutes of a component that the records are not of."""
    return (
        "pass "
        + named("substitutes", component)
        + ", or keep one component's rows with "
        + named("where")
        + f": {said}, and the usual substitutes for {in_words(preset)} are not compatible for "
        "that. If the records mislead, pass "
        + named("component", preset)
        + ". If it is your bank's own policy, pass "
        + ALLOW_INCOMPATIBLE
    )
