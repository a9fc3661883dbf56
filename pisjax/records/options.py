"""How to read a bank's records. `pisjax.fit` describes each option."""

import dataclasses
import datetime
from collections.abc import Iterable, Mapping, Sequence

from pisjax.errors import InputError, named
from pisjax.files.text import listed

Labels = str | Iterable[str]
Day = datetime.date | str | int

TOTALS = ("daily", "weekly", "monthly", "quarterly", "yearly")
OVERLAPS = ("add", "first")


@dataclasses.dataclass(frozen=True, kw_only=True)
class RecordOptions:
    """All that the user can say of the files, apart from which types they want."""

    start: Day | None = None
    end: Day | None = None
    where: Mapping[str, Labels] | None = None
    by: Labels | None = None
    event: Labels | None = None
    received: Labels = ()
    requested: Labels = ()
    ignore_events: Labels = ()
    columns: Mapping[str, str] | None = None
    totals: str | None = None
    overlap: str | None = None
    skip_gaps: bool = False
    skip_bad_rows: bool = False
    encoding: str | None = None
    separator: str | None = None
    decimal: str | None = None
    date_order: str | None = None
    sheet: str | int | Sequence[str | int] | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.where, Mapping | None):
            raise TypeError(
                f'where must be a dict, such as {{"site": "North"}}, got {self.where!r}'
            )
        for name, choices in (("totals", TOTALS), ("overlap", OVERLAPS)):
            if (value := getattr(self, name)) not in (None, *choices):
                raise InputError(named(name) + f" must be one of {listed(choices)}, got {value!r}")

    @property
    def filters(self) -> dict[str, list[str]]:
        """The values to keep, by heading."""
        return {heading: as_list(values) for heading, values in (self.where or {}).items()}

    @property
    def group_headings(self) -> list[str]:
        return as_list(self.by)

    @property
    def sheets(self) -> list[str | int]:
        return [self.sheet] if isinstance(self.sheet, str | int) else list(self.sheet or ())


def as_list(labels: Labels | None) -> list[str]:
    if labels is None or isinstance(labels, str) or not isinstance(labels, Iterable):
        return [] if labels is None else [str(labels)]
    return [str(label) for label in labels]
