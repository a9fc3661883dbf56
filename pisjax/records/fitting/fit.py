"""`fit`: read the records, and hand them to the statistics."""

from collections.abc import Mapping, Sequence
from typing import Any, TypedDict, TypeVar, Unpack, overload

from pisjax._support.errors import InputError
from pisjax._support.messages import named
from pisjax._support.notices import raise_warnings
from pisjax._support.progress import progress_bar
from pisjax.records.days.plausibility import refuse_lone_wild_days
from pisjax.records.fitting.estimate import FitOptions, fit_records
from pisjax.records.fitting.results import Fit, NetworkFit
from pisjax.records.groups import read_groups
from pisjax.records.options import Day, GivenSubstitutes, OneOrMore
from pisjax.records.sources import Sources
from pisjax.solver.methods.base import Method

R = TypeVar("R")
_Headings = list[str] | tuple[str, ...]


class FitKeywords(TypedDict, total=False):
    """The keywords of `fit` that do not change the type of its result, for type checkers."""

    type_a: OneOrMore | None
    type_b: OneOrMore | None
    shelf_life: float | None
    shelf_life_b: float | None
    confidence: float
    method: Method | None
    single_units: bool
    start: Day | None
    end: Day | None
    where: Mapping[str, OneOrMore] | None
    event: OneOrMore | None
    received: OneOrMore
    requested: OneOrMore
    ignore_events: OneOrMore
    columns: Mapping[str, str] | None
    totals: str | None
    overlap: str | None
    skip_gaps: bool
    skip_bad_rows: bool
    encoding: str | None
    separator: str | None
    decimal: str | None
    date_order: str | None
    sheet: str | int | Sequence[str | int] | None
    component: str | None
    skip_days: Day | Sequence[Day]
    allow_incompatible: bool
    keep_gaps: bool
    ignore_columns: OneOrMore
    units_per: Mapping[str, float] | None
    trust_counts: bool


@overload
def fit(
    records: Sources, *, by: None = None, substitutes: None = None, **options: Unpack[FitKeywords]
) -> Fit: ...
@overload
def fit(
    records: Sources,
    *,
    by: None = None,
    substitutes: GivenSubstitutes,
    **options: Unpack[FitKeywords],
) -> NetworkFit: ...
@overload
def fit(
    records: Sources, *, by: str, substitutes: None = None, **options: Unpack[FitKeywords]
) -> dict[str, Fit]: ...
@overload
def fit(
    records: Sources, *, by: str, substitutes: GivenSubstitutes, **options: Unpack[FitKeywords]
) -> dict[str, NetworkFit]: ...
@overload
def fit(
    records: Sources, *, by: _Headings, substitutes: None = None, **options: Unpack[FitKeywords]
) -> dict[tuple[str, ...], Fit]: ...
@overload
def fit(
    records: Sources,
    *,
    by: _Headings,
    substitutes: GivenSubstitutes,
    **options: Unpack[FitKeywords],
) -> dict[tuple[str, ...], NetworkFit]: ...
def fit(
    records: Sources,
    *,
    type_a: OneOrMore | None = None,
    type_b: OneOrMore | None = None,
    shelf_life: float | None = None,
    shelf_life_b: float | None = None,
    confidence: float = 0.95,
    method: Method | None = None,
    single_units: bool = False,
    start: Day | None = None,
    end: Day | None = None,
    where: Mapping[str, OneOrMore] | None = None,
    by: OneOrMore | None = None,
    event: OneOrMore | None = None,
    received: OneOrMore = (),
    requested: OneOrMore = (),
    ignore_events: OneOrMore = (),
    columns: Mapping[str, str] | None = None,
    totals: str | None = None,
    overlap: str | None = None,
    skip_gaps: bool = False,
    skip_bad_rows: bool = False,
    encoding: str | None = None,
    separator: str | None = None,
    decimal: str | None = None,
    date_order: str | None = None,
    sheet: str | int | Sequence[str | int] | None = None,
    substitutes: GivenSubstitutes | None = None,
    component: str | None = None,
    skip_days: Day | Sequence[Day] = (),
    allow_incompatible: bool = False,
    keep_gaps: bool = False,
    ignore_columns: OneOrMore = (),
    units_per: Mapping[str, float] | None = None,
    trust_counts: bool = False,
) -> Fit | NetworkFit | Mapping[str, Fit | NetworkFit] | Mapping[tuple[str, ...], Fit | NetworkFit]:
    """Estimate the rates, in units a day, and the sizes, from a blood bank's records.

    Args:
        records: A CSV or xlsx file, columns by name (a dict or a DataFrame), or a list of those:
            a log, a table of counts, or a register of bags.
        type_a: The type, or types, that can stand in for the other, such as "O-".
        type_b: The type, or types, that A stands in for. Without it, B's rates are 0. Neither is
            needed if the records have one type, or A and B.
        shelf_life: In days. With it, the result has the model's loss and outdating, and the replay.
        shelf_life_b: B's own shelf life.
        confidence: The level of the intervals.
        method: How the model is solved. The default is `Exact()`, and only that takes sizes.
        single_units: Estimate no sizes.
        start, end: The period's first and last day. The default is the records' own.
        where: Keep the rows with this value, or one of these, in each column: {"site": "North"}.
        by: A column, or a list of them, for whose values to make separate fits.
        event: "received" or "requested", for records that do not say, or "signed" for a ledger
            of both; or a list, one a file.
        received, requested: More words that the records use for those events.
        ignore_events: Events to leave out, such as "discarded".
        columns: Column names by role: "date", "year", "time", "type", "rh", "event", "quantity",
            "multiplier", "stock", "stockout".
        totals: The time that a count covers, if the dates mislead: "daily", "weekly", "monthly",
            "quarterly" or "yearly".
        overlap: For files or rows with the same stream at the same time: "add" them, or believe
            the "first".
        skip_gaps: Runs of empty days that chance cannot explain are left out. With this, so are
            a few days that are given as 0, and a gap of half the period is not refused.
        skip_bad_rows: Leave unreadable rows out, with a note, and do not raise.
        encoding, separator, decimal, date_order: Settle what a file leaves ambiguous, as in
            "cp1252", ";", "comma" and "dmy".
        sheet: A workbook's sheet by name or position, a list of them, or "all" that have records.
        substitutes: In place of `type_a` and `type_b`, to fit every type in the records:
            "red-cells", "plasma", "none", or a dict as for a `Network`.
        component: "red-cells", "plasma", "platelets" or "whole-blood", if the records do not say or
            mislead. The substitutes are checked for compatibility with it.
        skip_days: Days to leave out, as for a count that is wrong.
        allow_incompatible: Accept substitutes that are not compatible, as your bank's own policy.
        keep_gaps: Count gaps and empty cells as days with no units.
        ignore_columns: Columns that have no bearing on the counts.
        units_per: The units in each kind of pack that the records name: {"Box": 10}.
        trust_counts: Take counts as written, though they look like slips, codes or running totals.

    Returns:
        A `Fit`. With `by`, a dict of them by the column's value, or by tuples for a list.
        With `substitutes`, a `NetworkFit` takes its place.

    Raises:
        FileError: If the records are unreadable or ambiguous, with the line, column and remedy.

    Warns:
        ModelWarning: For each of the `findings`.
    """
    options = FitOptions(**{name: x for name, x in locals().items() if name != "records"})
    each = fit_groups(records, options, with_loss=True)
    raise_warnings(notice.of_group(x.group) for x in each for notice in x.notices)
    return keyed_by_group([(x.group, x) for x in each], by)


def keyed_by_group(
    each: Sequence[tuple[Mapping[str, str], R]], by: OneOrMore | None
) -> R | dict[str, R] | dict[tuple[str, ...], R]:
    """What a function with the keyword `by` returns, from each group and its result.

    That is the only result, or a dict by one column's value, or by the values of a list of them.
    """
    if not by:
        _, result = each[-1]
        return result
    if isinstance(by, str):
        return {next(iter(group.values())): result for group, result in each}
    return {tuple(group.values()): result for group, result in each}


def require_no_reading(options: Mapping[str, Any]) -> None:
    """Refuse the options for reading records, where a fit is given in their place."""
    if options:
        raise InputError(named(next(iter(options))) + " is for reading records, not for a Fit")


def fit_groups(records: Sources, options: FitOptions, with_loss: bool) -> list[Fit | NetworkFit]:
    """A fit for each group of rows. `with_loss` adds what today's supply loses and outdates."""
    each = read_groups(records, options)
    for data in each:
        refuse_lone_wild_days(data)
    with progress_bar("Fitting"):
        return [fit_records(data, options, with_loss) for data in each]
