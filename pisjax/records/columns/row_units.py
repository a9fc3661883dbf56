"""The column of a row's units, where no heading names a type or an event, as in a log."""

import numpy as np

from pisjax._support.errors import FileError
from pisjax._support.notices import note
from pisjax._support.text import is_typo, listed
from pisjax.records.columns.quantities import UNIT_WORDS, Quantities
from pisjax.records.columns.sample import Column
from pisjax.records.options import column_named

_LIKE_QUANTITY = UNIT_WORDS | {"count", "counts", "amount", "total"}
_PRODUCTS = {"platelets", "plt", "plasma", "ffp", "rbc", "prbc", "cells", "cryo", "blood"}
_FEW_UNITS = 4  # the median row of a log has no more
_ROWS_OF_A_TABLE = 7


def column_of_units(
    search: Quantities, *, is_one_event: bool, is_table: bool, is_register: bool
) -> int | None:
    """The column of a row's units, or None if a row is one unit.

    Args:
        search: The columns that have no other role.
        is_one_event: Whether all rows are of one event, as those of a table of counts may be.
        is_table: Whether each date has the same rows.
        is_register: Whether the dates' headings name the events, so that a row may be a bag.

    Raises:
        FileError: If a column may hold the units, and the user must say whether it does.
    """
    if search.quantity is not None:
        search.refuse_running_total(search.quantity)
        return search.quantity.index
    if "quantity" in search.vocabulary.columns:  # the user has said that there is none
        return None
    columns = list(search.columns.values())
    labels = [x for x in columns if x.is_no_count or x.is_label or (x.is_serial and not is_table)]
    rest = [column for column in columns if column not in labels]
    is_only_choice = len(rest) == 1 and all(column.is_identifier for column in labels)
    if is_one_event and is_only_choice and _is_plainly_units(rest[0], is_table):
        return rest[0].index
    likely = [x for x in rest if _may_be_units(x, is_one_event or is_table, is_register)]
    if is_table and not likely and columns and len(columns[0].cells) >= _ROWS_OF_A_TABLE:
        likely = [x for x in labels if x.is_numeric and not (x.is_serial or x.is_label)]
    if likely:
        raise _question(search, [column.heading for column in likely])
    if shown := [x.heading for x in columns if x.is_numeric or not is_register]:
        remedy = f"If one of {listed(shown)} is the number of units, pass "
        remedy += column_named("quantity") + "."
        search.notices.append(note("unit-rows", "Each row counts as one unit.", remedy))
    return None


def _is_plainly_units(column: Column, is_table: bool) -> bool:
    """Whether the only column left holds the units: in a table, or under a product's name."""
    if not column.is_numeric or column.is_serial or column.is_rising:
        return False
    return is_table or (not _PRODUCTS.isdisjoint(column.words) and "count" not in column.words)


def _may_be_units(column: Column, needs_units: bool, is_register: bool) -> bool:
    """Whether a column may hold the units, by its heading or by its numbers.

    Any numbers will do if the rows need units, and otherwise small whole ones.
    """
    if _LIKE_QUANTITY.intersection(column.words) or is_typo(column.heading, "quantity"):
        return column.is_numeric or not is_register
    if needs_units:
        return column.is_numeric
    if not column.is_whole:
        return False
    return bool(column.values.max() > 1 and 1 <= np.median(column.values) <= _FEW_UNITS)


def _question(search: Quantities, headings: list[str]) -> FileError:
    """The refusal of a file in which these columns may hold the units."""
    which, heading = ("column", headings[0]) if len(headings) == 1 else ("one of", "NAME")
    message = (
        f"{search.name}: {which} {listed(headings)} may be the number of units. If so, pass "
        + column_named("quantity", heading)
        + ". If each row is one unit, pass "
        + column_named("quantity", "")
    )
    if not search.has_type:
        message += ". If the columns are types, name them with "
        message += search.vocabulary.shelving.options
    return FileError(message)
