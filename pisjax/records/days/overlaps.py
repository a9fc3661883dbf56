"""Files that hold the same stream at the same time, which must not be counted twice unasked."""

import itertools

import numpy as np

from pisjax._support.errors import FileError
from pisjax._support.messages import named
from pisjax._support.notices import Notice, note
from pisjax._support.text import fold
from pisjax.records.files.dates import DAY
from pisjax.records.sources import Source
from pisjax.records.streams import day_name

Chosen = dict[Source, np.ndarray]
"""The places of some entries in each file."""


def without_overlap(
    chosen: Chosen,
    name: str,
    overlap: str | None,
    notices: list[Notice],
    told: set[tuple[Source, Source]],
) -> Chosen:
    """One stream's entries, without those that repeat an earlier file's.

    `told` has the pairs of files that have a notice already, and gains any that gets one.
    """
    chosen = dict(chosen)
    for early, late in itertools.combinations(chosen if overlap != "add" else (), 2):
        blanks = [s.entries.is_blank[chosen[s]] for s in (early, late)]
        a, b = (chosen[s][~blank] for s, blank in zip((early, late), blanks, strict=True))
        if not (len(a) and len(b)) or _are_apart(early, a, late, b):
            continue
        (a_from, a_to), (b_from, b_to) = _spans(early, a), _spans(late, b)
        begin, end = max(a_from.min(), b_from.min()), min(a_to.max(), b_to.max())
        if begin > end:
            continue
        in_a, in_b = (a_to >= begin) & (a_from <= end), (b_to >= begin) & (b_from <= end)
        first, last = (day_name(int(x), early.layout.dating.is_numbered) for x in (begin, end))
        both = f"{early.name} and {late.name} both have"
        if overlap is None and _daily(early, a[in_a]) != _daily(late, b[in_b]):
            raise FileError(
                f"{both} {name} from {first} to {last}, with different counts. If they "
                "are different units, as of two sites, pass "
                + named("overlap", "add")
                + ". To believe the earlier file of the two, pass "
                + named("overlap", "first")
                + ". If they are of different months, give each row its whole date"
                * early.layout.dating.is_numbered
            )
        chosen[late] = b[~in_b]
        if (early, late) not in told:
            told.add((early, late))
            text = f"{both} records from {first} to {last}, which are counted once."
            remedy = "If they are different units, pass " + named("overlap", "add") + "."
            notices.append(note("overlap", text, remedy))
    return chosen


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
    days, index = np.unique(source.day[entries], return_inverse=True)
    units = np.bincount(index, source.entries.units[entries])
    return {int(day): count for day, count in zip(days, units, strict=True) if count}


def _are_apart(early: Source, a: np.ndarray, late: Source, b: np.ndarray) -> bool:
    """Whether a column says that the two are of different sites or products."""
    for name, split in early.entries.splits.items():
        if split.is_named and (other := late.entries.splits.get(name)):  # noqa: SIM102
            if set(map(fold, split.among(a))).isdisjoint(map(fold, other.among(b))):
                return True
    return False
