"""The columns that could hold counts, and what their headings say. `quantities.py` chooses."""

import dataclasses
from collections.abc import Iterable, Mapping

from pisjax.model.type_names import is_blood_group, type_key
from pisjax.records.columns.headings import Count, read_heading
from pisjax.records.columns.sample import Column
from pisjax.records.columns.shelving import Shelving
from pisjax.records.columns.vocabulary import Vocabulary
from pisjax.records.columns.words import ISSUED
from pisjax.records.options import BOOKED, RECEIVE, REQUEST


def candidate_counts(
    columns: Mapping[int, Column], vocabulary: Vocabulary, has_type: bool, stated: int | None
) -> list[Count]:
    """Those of the columns that could hold counts.

    Args:
        columns: The columns that have no other role, by their places.
        vocabulary: The user's words.
        has_type: Whether another column has the type.
        stated: The event that the user has given for the file.
    """
    is_alone = sum(column.is_numeric for column in columns.values()) < 2

    def read(issues: bool) -> list[Count]:
        found = []
        for index, column in columns.items():
            count = read_heading(index, column.heading, vocabulary, issues=issues)
            is_named = count.is_chosen or count.event == BOOKED
            if is_named or _may_count(count, column, vocabulary, has_type, is_alone):
                found.append(count)
        return found

    counts = read(issues=False)
    if not _has_demand(counts) and stated != RECEIVE:
        counts = read(issues=True)  # they are the nearest thing to demand
    if not _has_demand(counts):
        counts = _with_outflows(counts, columns, vocabulary)
    if _letters_name_shelves(counts, vocabulary.shelving):
        return counts
    return [dataclasses.replace(count, shelf=None) for count in counts]


def is_of_a_wanted_type(count: Count, vocabulary: Vocabulary) -> bool:
    """Whether a count's heading names a shelf, or a type that has one."""
    return count.shelf is not None or vocabulary.shelving.names(count.type)


def _has_demand(counts: Iterable[Count]) -> bool:
    return any(count.event == REQUEST for count in counts)


def _may_count(
    count: Count, column: Column, vocabulary: Vocabulary, has_type: bool, is_alone: bool
) -> bool:
    """Whether a column could hold counts. `is_alone` says that no two columns have numbers.

    One that is plainly headed does even if it holds text, so that its bad cells are reported.
    """
    if column.tells_of_stockouts:
        return False
    if is_of_a_wanted_type(count, vocabulary):
        return not column.is_text or count.event is not None or not has_type
    if column.is_no_count or (column.is_forecast and not is_alone):
        return False
    is_plain = count.type is None and count.event is not None and ISSUED.isdisjoint(column.words)
    return is_plain or not column.is_text


def _with_outflows(
    counts: list[Count], columns: Mapping[int, Column], vocabulary: Vocabulary
) -> list[Count]:
    """The counts, with `Qty out` as the issues if it stands beside a supply called `Qty in`."""
    pairs = {}
    for count in counts:
        inflow = columns[count.column or 0].words
        if count.event != RECEIVE or "in" not in inflow:
            continue
        outflow = ["out" if word == "in" else word for word in inflow]
        type_ = None if count.type == "stock" else count.type
        for index, column in columns.items():
            if column.words == outflow and vocabulary.chosen(column.heading) is None:
                pairs[count.column] = dataclasses.replace(count, type=type_)
                pairs[index] = Count(index, type_, REQUEST)
    return [count for count in counts if count.column not in pairs] + list(pairs.values())


def _letters_name_shelves(counts: Iterable[Count], shelving: Shelving) -> bool:
    """Whether `Demand A` is of the first shelf, and not of a type that is called A.

    It is of the type beside `Demand O`, or if the user has put the type B on the first shelf.
    """
    groups = set(filter(is_blood_group, (type_key(count.type or "") for count in counts)))
    shelves, letters = shelving.shelves, shelving.letters
    is_swapped = shelves.keys() <= set(letters) and any(
        letters[shelf] != type_ for type_, shelf in shelves.items()
    )
    return groups <= set(letters) and not is_swapped
