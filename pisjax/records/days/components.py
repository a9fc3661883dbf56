"""The components of blood that records are of, as far as they say."""

import itertools
from collections.abc import Iterable

import numpy as np

from pisjax.model.components import UNCLEAR, component_in
from pisjax.records.columns.description import NOT_COUNTED, column_roles
from pisjax.records.rows.source import Chosen

_MOST_PRODUCTS = 50  # a column with more holds the numbers of bags


def components_in(chosen: Chosen, types: Iterable[tuple[str, ...]]) -> tuple[str, ...]:
    """The components that the rows name, or else the headings, or else the titles and files' names.

    A product that the rows name, and that none of those explains, is `UNCLEAR`.
    """
    in_rows, headings, titles = list(itertools.chain(*types)), [], []
    has_unknown = has_unknown_beside_known = False
    for source, entries in chosen.items():
        for split in source.entries.splits.values():
            rows = np.bincount(split.codes[entries], minlength=len(split.values))
            of_blood = [code for code in np.flatnonzero(rows) if component_in(split.values[code])]
            if split.is_product or 2 * rows[of_blood].sum() > len(entries):  # and not a remark
                in_rows += [split.values[code] for code in of_blood]
            others = [x for x in split.among(entries) if x and not component_in(x)]
            if split.is_product and not split.is_numeric and 0 < len(others) <= _MOST_PRODUCTS:
                has_unknown = True
                # What names the column's other products does not name these.
                has_unknown_beside_known |= bool(of_blood)
        roles = column_roles(source.layout, source.table)
        headings += [heading for heading, role in roles if role != NOT_COUNTED]
        titles += [source.table.title, source.name]
    found = _named_by(in_rows) or _named_by(headings) or _named_by(titles)
    if has_unknown_beside_known or (has_unknown and not found):
        found.add(UNCLEAR)
    return tuple(sorted(found))


def _named_by(texts: Iterable[str]) -> set[str]:
    return set(filter(None, map(component_in, texts)))
