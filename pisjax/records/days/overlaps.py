"""Files that hold the same stream at the same time, which must not be counted twice unasked."""

import itertools
from collections.abc import Sequence

import numpy as np

from pisjax._support.errors import FileError
from pisjax._support.messages import named
from pisjax._support.notices import Notice, note
from pisjax._support.text import fold
from pisjax.records.files.dates import DAY
from pisjax.records.rows.source import Chosen, Source


def without_overlaps(
    streams: Sequence[Chosen], names: Sequence[str], overlap: str | None, notices: list[Notice]
) -> list[Chosen]:
    """Each stream's entries, without those that repeat an earlier file's.

    Args:
        streams: The entries of each stream.
        names: The name of each, for messages.
        overlap: What the user wants done: "add", "first", or None to be asked if counts differ.
        notices: Gains a note for each pair of files that overlap.
    """
    streams = [dict(chosen) for chosen in streams]
    if overlap == "add":
        return streams
    by_pair: dict[tuple[Source, Source], Notice] = {}
    for chosen, name in zip(streams, names, strict=True):
        for early, late in itertools.combinations(chosen, 2):
            if notice := _drop_overlap(chosen, early, late, name, overlap == "first"):
                by_pair.setdefault((early, late), notice)
    notices += by_pair.values()
    return streams


def _drop_overlap(
    chosen: Chosen, early: Source, late: Source, name: str, believes_first: bool
) -> Notice | None:
    """Take the later file's entries out of `chosen` for the time that the earlier one covers."""
    a, b = (chosen[x][~x.entries.is_blank[chosen[x]]] for x in (early, late))
    if not (len(a) and len(b)) or _are_apart(early, a, late, b):
        return None
    (a_from, a_to), (b_from, b_to) = _spans(early, a), _spans(late, b)
    begin, end = max(a_from.min(), b_from.min()), min(a_to.max(), b_to.max())
    if begin > end:
        return None
    in_a, in_b = (a_to >= begin) & (a_from <= end), (b_to >= begin) & (b_from <= end)
    both = f"{early.name} and {late.name} both have"
    days = f"from {early.day_name(begin)} to {early.day_name(end)}"
    if not believes_first and _daily(early, a[in_a]) != _daily(late, b[in_b]):
        message = (
            f"{both} {name} {days}, with different counts. If they are different units, as of two "
            "sites, pass "
            + named("overlap", "add")
            + ". To believe the earlier file of the two, pass "
            + named("overlap", "first")
        )
        if early.layout.dating.is_numbered:
            message += ". If they are of different months, give each row its whole date"
        raise FileError(message)
    chosen[late] = b[~in_b]
    remedy = "If they are different units, pass " + named("overlap", "add") + "."
    return note("overlap", f"{both} records {days}, which are counted once.", remedy)


def _spans(source: Source, entries: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The first and last moment of each entry, in days."""
    day = source.day[entries]
    if source.seconds is not None:
        moment = day + source.seconds[entries].astype(float) / DAY
        return moment, moment
    if source.edges is None:
        return day, day + 1 - 0.5 / DAY
    after = np.searchsorted(source.edges, day, side="right")
    return source.edges[after - 1], source.edges[after] - 0.5 / DAY


def _daily(source: Source, entries: np.ndarray) -> dict[int, float]:
    """The units of these entries on each day that has any."""
    days, index = np.unique(source.day[entries], return_inverse=True)
    units = np.bincount(index, source.entries.units[entries])
    return {int(day): count for day, count in zip(days, units, strict=True) if count}


def _are_apart(early: Source, a: np.ndarray, late: Source, b: np.ndarray) -> bool:
    """Whether a column says that the two are of different sites or products."""
    for name, split in early.entries.splits.items():
        other = late.entries.splits.get(name)
        if other is None or not split.is_named:
            continue
        if set(map(fold, split.among(a))).isdisjoint(map(fold, other.among(b))):
            return True
    return False
