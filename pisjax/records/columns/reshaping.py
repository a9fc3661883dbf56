"""Tables laid out for the eye, made plain: one row of headings, and dates going down."""

import itertools
import re
from collections.abc import Iterable, Iterator

from pisjax._support.text import key
from pisjax.records.columns.words import HEADINGS
from pisjax.records.files import dates
from pisjax.records.files.delimited import Line
from pisjax.records.files.table import is_total

_DATE_HEADINGS = set(" ".join(HEADINGS["date"]).split())
_TITLE_ROWS = 10  # within which a header is looked for
_LEAST_PERIODS = 3
_MOST_LABELS = 4  # columns of a wide table that are no period
_HALF_A_YEAR = 6  # months


def with_dates_down(rows: Iterable[Line]) -> Iterator[Line]:
    """A table whose dates run across its columns, with a row for each count. Any other as it is."""
    rows = iter(rows)
    top = _with_one_header(list(itertools.islice(rows, _TITLE_ROWS)))
    for index, ((line, header), (_, below)) in enumerate(itertools.pairwise(top)):
        if periods := _columns_of_periods(header, below):
            yield from top[:index]
            yield from _unpivoted(line, header, periods, itertools.chain(top[index + 1 :], rows))
            return
        if sum(map(bool, header)) > 1 and _has_date_heading(header):
            break
    yield from itertools.chain(top, rows)


def _has_date_heading(cells: list[str]) -> bool:
    return any(key(cell) in _DATE_HEADINGS for cell in cells)


def _columns_of_periods(header: list[str], below: list[str]) -> list[int]:
    """The columns that are headed by a day, a week or a month, if nearly all of them are."""
    # To look for months in every language is slow, so the row below must look like counts.
    counts = sum(bool(re.fullmatch(r"[\d.,]{1,4}", cell.strip())) for cell in below)
    is_dated = _has_date_heading(header) or any(map(dates.is_date, below))
    in_any_language = counts >= _HALF_A_YEAR and not is_dated
    periods = [i for i, cell in enumerate(header) if dates.is_period(cell, in_any_language)]
    if len(periods) < max(_LEAST_PERIODS, sum(map(bool, header)) - _MOST_LABELS):
        return []
    if any(dates.is_period(below[i]) for i in periods if i < len(below)):
        return []
    return periods


def _unpivoted(
    header_line: int, header: list[str], periods: list[int], rows: Iterable[Line]
) -> Iterator[Line]:
    """A new header, and for each count in the columns `periods` a row of labels, date and count."""
    # A first column without a heading holds the types.
    named = (i for i, heading in enumerate(header) if heading or i == 0)
    labels = [i for i in named if i not in periods and not is_total([header[i]])]
    is_monthly = not any(map(dates.is_date, header)) and "w" not in header[periods[0]].lower()
    headings = [header[i] or "type" for i in labels]
    yield header_line, [*headings, "month" if is_monthly else "date", "units"]
    for line, cells in rows:
        lead = [cells[i] if i < len(cells) else "" for i in labels]
        for column in periods:
            if column < len(cells) and cells[column].strip():
                yield line, [*lead, header[column], cells[column]]


def _with_one_header(top: list[Line]) -> list[Line]:
    """The first rows of a table, with two rows of headings made one if it has such."""
    for index, ((_, upper), (line, lower)) in enumerate(itertools.pairwise(top)):
        if any(map(dates.is_date, lower)):
            break
        if header := _joined_headings(upper, lower):
            return [*top[:index], (line, header), *top[index + 2 :]]
    return top


def _joined_headings(upper: list[str], lower: list[str]) -> list[str] | None:
    """One header, where `O+` and `A+` each stand over `Received` and `Issued`. Otherwise None."""
    if "" not in upper[1:]:
        return None
    header, repeated = [], []
    group = ""  # the upper heading that reaches over this column
    for index, heading in enumerate(lower):
        above = upper[index] if index < len(upper) else ""
        group = above or group
        if re.search(r"[^\W\d]", heading) and lower.count(heading) > 1:
            header.append(f"{group} {heading}")
            repeated.append(header[-1])
        else:
            header.append(heading or above)
    are_told_apart = bool(repeated) and len(set(repeated)) == len(repeated)
    return header if are_told_apart and _has_date_heading(header) else None
