"""From files to the streams of each group of rows."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from pisjax.core.errors import FileError, InputError, named
from pisjax.core.substitutes import RED_CELLS, checked_types, numbered, red_cell_substitutes
from pisjax.core.text import fold, listed
from pisjax.core.type_names import name_key, type_key
from pisjax.records import periods
from pisjax.records.assembly import Assembly
from pisjax.records.corrections import heed_marks, leave_out_totals, rescale
from pisjax.records.coverage import period_of
from pisjax.records.options import RecordOptions, as_list, by_is
from pisjax.records.overlaps import Chosen
from pisjax.records.shelving import Shelving
from pisjax.records.sources import Source, Sources, read_sources
from pisjax.records.streams import DailyUnits, Records
from pisjax.records.vocabulary import OTHER, Vocabulary
from pisjax.runtime.progress import progress_bar

MAX_GROUPS = 1000

_APART = "Such a type has a shelf of its own, which serves no other."


def read_groups(files: Sources, options: RecordOptions) -> list[Records]:
    """The records of A and B or, with `options.substitutes`, of every type that the files have."""
    if not options.substitutes:
        return read_records(files, Shelving([options.type_a, options.type_b], "ab"), options)
    for name in (x for x in ("type_a", "type_b", "shelf_life_b") if getattr(options, x, None)):
        raise InputError(
            named(name) + " is for two types. Leave it out, or " + named("substitutes")
        )
    lists = _spelt_alike(options.substitutes)
    numbered(checked_types(list(lists)), lists)  # refuse a circle before the long read
    each = read_records(files, shelving := Shelving(list(lists)), options)
    types, absent = [name for (name,) in shelving.labels], shelving.absent
    others, is_preset = types[len(lists) :], set(lists) == set(RED_CELLS)
    if absent and not is_preset:
        raise FileError(
            named("substitutes") + f" names {listed(absent)}, which the records do not have. "
            f"Their types are {listed(name for name in types if name not in absent)}"
        )
    notes = [f"The records have no {listed(absent)}, whose rates are taken as 0."] * bool(absent)
    doubts = []
    if others and is_preset:
        doubts.append(("misread", f"{listed(others)} is none of the eight blood types. {_APART}"))
    elif others:
        notes.append(f"No substitutes are named for {listed(others)}. {_APART}")

    def completed(data: Records) -> Records:
        changes: dict[str, Any] = {
            "notes": [*data.notes, *notes],
            "doubts": [*data.doubts, *doubts],
        }
        for rate in ("supply", "demand"):
            given, none = getattr(data, rate), DailyUnits.whole(np.zeros(data.days))
            pairs = zip(given, types, strict=True)
            changes[rate] = [none if name in absent and any(given) else x for x, name in pairs]
        return dataclasses.replace(data, **changes, ranked=numbered(types, lists))

    return list(map(completed, each))


def read_records(files: Sources, shelving: Shelving, options: RecordOptions) -> list[Records]:
    """The records as a whole or, with `options.by`, those of each value in those columns."""
    bounds = periods.ordinal("start", options.start), periods.ordinal("end", options.end)
    vocabulary = Vocabulary(shelving, options)
    with progress_bar("Reading the records"):
        reading = read_sources(files, vocabulary, options)
        for source in reading.sources:
            leave_out_totals(source, reading.notes)
            heed_marks(source, vocabulary, reading)
            rescale(source, reading, options.totals is not None)
        period = period_of(reading, bounds, options.skip_gaps)
        return [
            Assembly(reading, chosen, period, options).records(group)
            for group, chosen in _groups(reading.sources, options.group_headings)
        ]


def _groups(sources: Sequence[Source], by: Sequence[str]) -> list[tuple[dict[str, str], Chosen]]:
    """Each fit's values in the columns `by`, in the order of the files, and its entries."""
    kept = {source: np.flatnonzero(source.entries.stream != OTHER) for source in sources}
    if not by:
        return [({}, kept)]
    found: dict[tuple[str, ...], tuple[dict[str, str], Chosen]] = {}
    for source, entries in kept.items():
        splits = [source.entries.splits.get(name_key(heading)) for heading in by]
        codes = np.zeros(len(entries), np.int64)
        for split in filter(None, splits):
            codes = np.unique(
                codes * len(split.values) + split.codes[entries], return_inverse=True
            )[1]
        if any(x is None or x.is_remarks for x in splits) or codes.max(initial=0) >= MAX_GROUPS:
            raise FileError(
                by_is(by[-1]) + f" would make over {MAX_GROUPS:,} fits, which is the limit"
            )
        order = np.argsort(codes, kind="stable")
        for members in np.split(entries[order], np.flatnonzero(np.diff(codes[order])) + 1):
            if len(members):
                label = {s.heading: s.values[s.codes[members[0]]] for s in filter(None, splits)}
                name = tuple(map(fold, label.values()))
                headings = next(iter(found.values()))[0] if found else label
                label = dict(zip(headings, label.values(), strict=True))
                found.setdefault(name, (label, {}))[1][source] = members
    if not found:
        raise FileError("no row is left for " + named("by") + " to divide")
    # A file of several sites would list this one too, had it had any units.
    for source, entries in kept.items():
        if sum(source in chosen for _, chosen in found.values()) > 1:
            for _, chosen in found.values():
                chosen.setdefault(source, entries[:0])
    return [
        (label, {s: chosen[s] for s in sources if s in chosen}) for label, chosen in found.values()
    ]


def _spelt_alike(given: Any) -> dict[str, list[str]]:
    """Every type that is named, in its first spelling, with its substitutes."""
    if isinstance(given, str) and type_key(given).replace("-", "") == "redcells":
        given = red_cell_substitutes()
    if not isinstance(given, Mapping):
        raise InputError(named("substitutes") + f' must be "red-cells" or a dict, got {given!r}')
    spellings: dict[str, str] = {}
    for name in (*given, *(x for others in given.values() for x in as_list(others))):
        spellings.setdefault(type_key(name), name)
    found: dict[str, list[str]] = {name: [] for name in spellings.values()}
    for name, others in given.items():
        found[spellings[type_key(name)]] += (spellings[type_key(x)] for x in as_list(others))
    return found
