"""The options for reading records, which `pisjax.fit` describes, and how a message names each."""

import dataclasses
import datetime
import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, Self

from pisjax._support.errors import InputError
from pisjax._support.messages import Message, named
from pisjax._support.text import as_argument, listed, quote
from pisjax.model.components import COMPONENTS
from pisjax.records.files.options import ReadOptions, TextOptions

OneOrMore = str | Iterable[str]
Day = datetime.date | str | int
GivenSubstitutes = str | Mapping[str, OneOrMore] | tuple[str | None, Mapping[str, OneOrMore]]
"""A component, for its usual substitutes; the user's own for each type; or a pair of both."""

RECEIVE, REQUEST, IGNORE, RETURN, DISCARD, EMERGENCY, BOOKED = range(7)
ASIDES = (RETURN, DISCARD, EMERGENCY, BOOKED)
"""The events that are told beside a demand, and are no stream of their own."""

EVENTS = ("received", "requested")
SIGNED = "signed"
"""In place of an event, for a ledger that has receipts with a plus and issues with a minus."""

PERIODS = ("daily", "weekly", "monthly", "quarterly", "yearly")
OVERLAPS = ("add", "first")

PERIOD = named("start") + " and " + named("end")
SKIP_GAPS = named("skip_gaps", keyword="skip_gaps=True")
KEEP_GAPS = named("keep_gaps", keyword="keep_gaps=True")
TRUST_COUNTS = named("trust_counts", keyword="trust_counts=True")


@dataclasses.dataclass(kw_only=True)
class RecordOptions(TextOptions):
    """All that the user can say of the files, and of the types to read from them."""

    sheet: str | int | Sequence[str | int] | None = None
    type_a: OneOrMore | None = None
    type_b: OneOrMore | None = None
    substitutes: GivenSubstitutes | None = None
    component: str | None = None
    allow_incompatible: bool = False
    start: Day | None = None
    end: Day | None = None
    where: Mapping[str, OneOrMore] | None = None
    by: OneOrMore | None = None
    event: OneOrMore | None = None
    received: OneOrMore = ()
    requested: OneOrMore = ()
    ignore_events: OneOrMore = ()
    booked: str | None = None
    columns: Mapping[str, str] | None = None
    totals: str | None = None
    overlap: str | None = None
    ignore_columns: OneOrMore = ()
    units_per: Mapping[str, float] | None = None
    trust_counts: bool = False
    skip_gaps: bool = False
    keep_gaps: bool = False
    skip_days: Day | Iterable[Day] = ()
    skip_bad_rows: bool = False

    def __post_init__(self) -> None:
        super().__post_init__()
        if not isinstance(self.where, Mapping | None):
            raise TypeError(
                f'where must be a dict, such as {{"site": "North"}}, got {self.where!r}'
            )
        if self.skip_gaps and self.keep_gaps:
            raise InputError("pass " + SKIP_GAPS + " or " + KEEP_GAPS + ", not both")
        for name, units in (self.units_per or {}).items():
            if not (isinstance(units, int | float) and 0 < units < math.inf):
                raise InputError(
                    named("units_per") + f" needs a number above 0 for {quote(name)}, got {units!r}"
                )
        for name, choices in (
            ("totals", PERIODS),
            ("overlap", OVERLAPS),
            ("component", [*COMPONENTS]),
        ):
            if (value := getattr(self, name)) not in (None, *choices):
                raise InputError(named(name) + f" must be one of {listed(choices)}, got {value!r}")

    @classmethod
    def of(cls, caller: str, keywords: Mapping[str, Any], **more: Any) -> Self:
        """From the keywords that the function `caller` does not take itself."""
        known = {field.name for field in dataclasses.fields(cls)}
        for name in keywords:
            if name not in known:
                raise TypeError(f"{caller}() got an unexpected keyword argument {name!r}")
        return cls(**keywords, **more)

    @property
    def filters(self) -> dict[str, list[str]]:
        """The values to keep, by heading."""
        return {heading: as_list(values) for heading, values in (self.where or {}).items()}

    @property
    def group_headings(self) -> list[str]:
        """The columns for whose values to make separate results."""
        return as_list(self.by)

    @property
    def sheets(self) -> list[str | int]:
        """The sheets that are asked for."""
        return [self.sheet] if isinstance(self.sheet, str | int) else list(self.sheet or ())

    @property
    def skipped_days(self) -> list[Day]:
        """The days to leave out."""
        days = self.skip_days
        return [days] if isinstance(days, str | int | datetime.date) else list(days)

    def for_sheet(self, sheet: str | int | None, only_if_ambiguous: bool = False) -> ReadOptions:
        """The options for opening one table."""
        return ReadOptions(
            encoding=self.encoding,
            separator=self.separator,
            decimal=self.decimal,
            date_order=self.date_order,
            sheet=sheet,
            only_if_ambiguous=only_if_ambiguous,
        )


def as_list(labels: OneOrMore | None) -> list[str]:
    """None, one name or several, as a list of texts."""
    if labels is None:
        return []
    if isinstance(labels, str) or not isinstance(labels, Iterable):
        return [str(labels)]
    return [str(label) for label in labels]


def column_named(role: str, heading: str = "NAME") -> Message:
    """How the user says which column has a role."""
    return named(
        "columns",
        keyword=f'columns={{"{role}": "{heading}"}}',
        flag=f"--column {role}={as_argument(heading)}",
    )


def event_named(event: int, *headings: str) -> Message:
    """How the user says what some columns, or words, stand for."""
    if event == IGNORE:
        field, flag = "ignore_events", "--ignore-event"
    elif event == BOOKED:
        field, flag = "booked", "--booked"
    else:
        field, flag = EVENTS[event], f"--{EVENTS[event]}"
    if not headings:
        return named(field, flag=flag)
    names = [heading.replace(",", "") for heading in headings]  # on a command line, commas divide
    keyword = f'"{names[0]}"' if len(names) == 1 else str(names).replace("'", '"')
    return named(field, keyword=f"{field}={keyword}", flag=f"{flag} {as_argument(','.join(names))}")


def where_is(heading: str, value: str = "VALUE") -> Message:
    """How the user keeps some rows."""
    flag = "--where " + as_argument(f"{heading}={value}")
    return named("where", keyword=f'where={{"{heading}": "{value}"}}', flag=flag)


def by_is(heading: str) -> Message:
    """How the user asks for a result for each value of a column."""
    return named("by", keyword=f'by="{heading}"', flag=f"--by {as_argument(heading)}")


def column_ignored(heading: str) -> Message:
    """How the user says that a column has no bearing on the counts."""
    flag = f"--ignore-column {as_argument(heading)}"
    return named("ignore_columns", keyword=f'ignore_columns="{heading}"', flag=flag)
