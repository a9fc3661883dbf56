"""Columns such as the site or the product, over whose values the rows are added up."""

from collections.abc import Iterable, Iterator

import numpy as np

from pisjax._support.errors import FileError
from pisjax._support.notices import Notice, note, warning
from pisjax._support.text import quote
from pisjax.model.components import component_in
from pisjax.records.columns.words import is_harmless
from pisjax.records.options import column_ignored
from pisjax.records.privacy import names_people, shown
from pisjax.records.rows.source import Chosen, Source
from pisjax.records.rows.splits import Split, numbered_values

_MOST_NUMBERED_SITES = 200


def pooling_notice(split: Split, sources: Iterable[Source]) -> Notice:
    """A warning if the rows that are added up may be of several sites, and else a note.

    Products never share a shelf, and sites seldom do. Wards and patients do.

    Raises:
        FileError: If they are of several products.
    """
    components = {component_in(value) for value in split.values} - {None}
    is_of_blood = all(map(component_in, filter(None, split.values)))
    has_other_products = split.is_product and not components
    if has_other_products or ((split.is_product or is_of_blood) and len(components) > 1):
        raise FileError(
            f"column {quote(split.heading)} splits the rows into different products, "
            f"{shown(split.heading, split.values)}. "
            + split.remedy()
            + ". If any of them serves for any other, pass "
            + column_ignored(split.heading)
        )
    has_types = all(source.layout.type is not None or source.types for source in sources)
    are_wards = all(map(is_harmless, split.values))
    may_be_sites = split.is_named or not (has_types or is_harmless(split.heading))
    text = (
        f"Column {quote(split.heading)} splits the rows into "
        f"{shown(split.heading, split.values)}, which are added up as if they shared the shelves."
    )
    say = warning if may_be_sites and not are_wards else note
    return say("pooled", text, split.remedy() + ".")


def _may_be_shelves(split: Split) -> bool:
    """Whether a column's values could be sites or products, as statuses and people are not."""
    if split.is_remarks or names_people(split.heading):
        return False
    is_amount = split.is_numeric and len(split.values) > _MOST_NUMBERED_SITES
    return split.is_named or not (split.is_status or is_amount)


def pooled_splits(chosen: Chosen) -> Iterator[Split]:
    """The columns that split these entries, with just the values that they have."""
    for name in dict.fromkeys(name for source in chosen for name in source.entries.splits):
        having = {
            s: entries[s.entries.units[entries] != 0]
            for s, entries in chosen.items()
            if name in s.entries.splits and _may_be_shelves(s.entries.splits[name])
        }
        texts: list[str] = []
        codes = []
        for source, entries in having.items():
            split = source.entries.splits[name]
            present, index = np.unique(split.codes[entries], return_inverse=True)
            codes.append(index + len(texts))
            texts += [split.values[code] for code in present]
        values, same = numbered_values(texts)
        if len(values) < 2:
            continue
        whole = Split(split.heading, values, np.take(same, np.concatenate(codes)), split.is_named)
        stream = np.concatenate([s.entries.stream[entries] for s, entries in having.items()])
        day = np.concatenate([s.day[entries] for s, entries in having.items()])
        if whole.divides(stream, day):
            yield whole
