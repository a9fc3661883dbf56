"""Which entries go into each fit, and what is pooled within one."""

from collections.abc import Iterator, Sequence

import numpy as np

from pisjax.errors import FileError, named
from pisjax.files.text import fold
from pisjax.records.options import by_is
from pisjax.records.overlaps import Chosen
from pisjax.records.sources import Source
from pisjax.records.splits import Split, numbered_values
from pisjax.records.type_names import name_key
from pisjax.records.vocabulary import OTHER

MAX_GROUPS = 1000


def groups(sources: Sequence[Source], by: Sequence[str]) -> list[tuple[dict[str, str], Chosen]]:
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


def pooled(chosen: Chosen) -> Iterator[Split]:
    """The columns that split these entries, with just the values that they have."""
    for name in dict.fromkeys(name for source in chosen for name in source.entries.splits):
        having = {
            s: entries for s, entries in chosen.items() if name in s.entries.splits and len(entries)
        }
        texts: list[str] = []
        codes = []
        for source, entries in having.items():
            split = source.entries.splits[name]
            present, index = np.unique(split.codes[entries], return_inverse=True)
            codes.append(index + len(texts))
            texts += [split.values[code] for code in present]
        values, same = numbered_values(texts)
        if len(values) > 1 and not any(s.entries.splits[name].is_remarks for s in having):
            whole = Split(
                split.heading, values, np.take(same, np.concatenate(codes)), split.is_named
            )
            stream = np.concatenate([s.entries.stream[entries] for s, entries in having.items()])
            if whole.divides(
                stream, np.concatenate([s.day[entries] for s, entries in having.items()])
            ):
                yield whole
