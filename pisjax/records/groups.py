"""The records of the types that the user asks for, with their substitutes."""

import dataclasses
from collections.abc import Mapping
from typing import Any

import numpy as np

from pisjax.core.compatibility import (
    ABO,
    COMPONENTS,
    RED_CELLS,
    Lists,
    component_of,
    incompatible,
    usual_substitutes,
)
from pisjax.core.errors import FileError, InputError, named
from pisjax.core.substitutes import by_name, checked_types, numbered
from pisjax.core.text import key, listed
from pisjax.core.type_names import is_blood_group, type_key
from pisjax.records.options import RecordOptions, as_list
from pisjax.records.read import read_records
from pisjax.records.shelving import Shelving, TypesError
from pisjax.records.sources import Sources
from pisjax.records.streams import DailyUnits, Records

_APART = "Such a type has a shelf of its own, which serves no other."


def read_groups(
    files: Sources,
    options: RecordOptions,
    allows_circles: bool = False,
    component: str | None = None,
) -> list[Records]:
    """The records of A and B or, with `options.substitutes`, of every type that the files have.

    They are taken to be of `component` if neither they nor the options name one.
    """
    if not options.substitutes:
        each = read_records(files, Shelving([options.type_a, options.type_b], "ab"), options)
        return [_judged(data, None, options, component) for data in each]
    for name in (x for x in ("type_a", "type_b", "shelf_life_b") if getattr(options, x, None)):
        raise InputError(
            named(name) + " is for two types. Leave it out, or " + named("substitutes")
        )
    preset, own = _preset_and_lists(options.substitutes)
    if preset == "none" and not own:
        try:
            each = read_records(files, Shelving([None, None], "ab"), options)
        except TypesError as error:  # now their names are known
            own = {x.upper() if is_blood_group(x) and len(x) < 4 else x: [] for x in error.types}
        else:
            return [dataclasses.replace(x, ranked=((),) * len(x.types)) for x in each]
    usual = {} if preset in (None, "none") else usual_substitutes(preset)
    lists = _spelt_alike(usual, own)
    numbered(checked_types(list(lists)), lists, allows_circles)  # before the long read
    shelving = Shelving(list(lists))
    preset = component_of(lists) or (preset if usual else None)
    for shelf, name in enumerate(lists if preset == "plasma" else ()):  # RhD does not matter
        shelving.shelves |= {type_key(name + sign): shelf for sign in "+-" if name in ABO}
    each = read_records(files, shelving, options)
    types, absent = [name for (name,) in shelving.labels], shelving.absent
    notes, doubts = [], []
    if preset and not own and {*lists} <= {*absent}:  # the groups have no signs
        lists = usual_substitutes(preset, has_rh=False)
        types, absent = (
            [*lists, *(x for x in types if x not in (*absent, *lists))],
            [x for x in lists if x not in types],
        )
        doubts.append(
            (
                "misread",
                "The groups have no RhD, so it is not checked that a substitute is compatible in "
                "that.",
            )
        )
    if absent and not (preset or set(lists) == set(RED_CELLS)):
        raise FileError(
            named("substitutes") + f" names {listed(absent)}, which the records do not have. "
            f"Their types are {listed(name for name in types if name not in absent)}"
        )
    notes += [f"The records have no {listed(absent)}, whose rates are taken as 0."] * bool(absent)
    if (others := types[len(lists) :]) and (preset or set(lists) == set(RED_CELLS)):
        count = "eight" if len(lists) == len(RED_CELLS) else "four"
        doubts.append(("misread", f"{listed(others)} is none of the {count} blood types. {_APART}"))
    elif others:
        notes.append(f"No substitutes are named for {listed(others)}. {_APART}")
    ranked = numbered(types, lists, allows_circles)

    def completed(data: Records) -> Records:
        """With these types in this order, and empty streams for those that are absent."""
        places = [None if name in absent else shelving.shelf(name) for name in types]
        changes: dict[str, Any] = {
            "notes": [*data.notes, *notes],
            "doubts": [*data.doubts, *doubts],
        }
        none = DailyUnits.whole(np.zeros(data.days))
        for name, blank in (
            ("supply", none),
            ("demand", none),
            ("lives", None),
            ("life_counts", np.zeros(0)),
        ):
            given = getattr(data, name)
            blank = None if blank is none and not any(given) else blank
            changes[name] = [blank if place is None else given[place] for place in places]
        return dataclasses.replace(data, **changes, types=[(x,) for x in types], ranked=ranked)

    return [_judged(completed(data), preset, options, component) for data in each]


def _preset_and_lists(given: Any) -> tuple[str | None, Mapping[str, Any]]:
    """The name of the usual substitutes that are asked for, and the user's own lists."""
    preset, own = (
        given
        if isinstance(given, tuple)
        else (given, {})
        if isinstance(given, str)
        else (None, given)
    )
    presets = {key(name): name for name in (*COMPONENTS, "none")}
    if (preset is not None and key(preset) not in presets) or not isinstance(own, Mapping):
        raise InputError(
            named("substitutes") + f" must be {listed(presets.values())} or a dict, got {given!r}"
        )
    return preset and presets[key(preset)], own


def _spelt_alike(usual: Lists, own: Mapping[str, Any]) -> dict[str, list[str]]:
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


def _judged(
    data: Records, preset: str | None, options: RecordOptions, usual: str | None
) -> Records:
    """The records, with a doubt for unsafe substitutes. Another component's list is refused."""
    components = (options.component,) if options.component else data.components
    doubts = []
    for other in (x for x in components if preset not in (None, x)):
        said = f"{', '.join(data.group.values()) or 'the records'} are of {other.replace('-', ' ')}"
        said = said if not data.group else f"the rows of {said}"
        if other != "platelets":
            raise FileError(
                f"{said}, and the usual substitutes for {preset} are not compatible for that. Pass "
                + named("substitutes", other)
                + ", or keep one component's rows with "
                + named("where")
                + ". If the records mislead, pass "
                + named("component", preset)
            )
        doubts.append(
            f"T{said[1:]}, for which the usual substitutes for {preset} are not the rule: which "
            "groups are compatible is for your bank's policy to say."
        )
    components = components or tuple(filter(None, [usual or preset]))
    if data.are_groups:
        doubts += incompatible(by_name(data.names, data.substitutes), components)
    return dataclasses.replace(
        data, components=components, doubts=[*data.doubts, *(("incompatible", x) for x in doubts)]
    )
