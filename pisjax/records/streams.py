"""Records as streams on a calendar: for each type, the units received and those requested."""

import dataclasses
import datetime
from collections.abc import Mapping, Sequence

import numpy as np

from pisjax._support.messages import Message
from pisjax._support.notices import Level, Notice, WithNotices, at_level
from pisjax.model.batches import Batches
from pisjax.model.substitutes import A_FOR_B, MAX_TYPES, Substitutes

DAY_ONE = datetime.date(2001, 1, 1)
"""The date that stands in for day 1, where days are only numbered."""

HOLIDAY = 7
"""The eighth kind of day, after the weekdays from Monday on."""

MAX_STREAMS = 2 * MAX_TYPES
NO_STREAM = MAX_STREAMS
"""In place of the stream of a count that is left out."""

LAYOUT = "layout"
"""The kind of notice that says how a file was read."""


class WithReadingNotices(WithNotices):
    """A result that was read from records, whose notes are without those on the files' layouts."""

    @property
    def notes(self) -> tuple[Message, ...]:
        """The messages on what was assumed or left out."""
        return tuple(x.message for x in at_level(Level.NOTE, self.notices) if x.kind != LAYOUT)

    @property
    def layouts(self) -> tuple[Message, ...]:
        """How each file was read."""
        return tuple(x.message for x in self.notices if x.kind == LAYOUT)


def day_number(ordinal: int) -> int:
    """The number of a day in records that have no dates."""
    return ordinal - DAY_ONE.toordinal() + 1


def day_name(ordinal: int, is_numbered: bool) -> str:
    """A day as its file has it."""
    if is_numbered:
        return f"day {day_number(ordinal)}"
    return str(datetime.date.fromordinal(ordinal))


@dataclasses.dataclass(frozen=True, eq=False)
class DailyUnits:
    """One stream over the whole period.

    Attributes:
        daily: Units on each day. A total over several days is shared evenly among them.
        covered: The days that the records speak for, over which the rate is taken.
        sound: Those of them that lie in no improbable gap, on which patterns are tested.
        starts_count: The days on which a count begins: all, unless counts are weekly or monthly.
        batches: The stream in time, if the records have times of day.
        clumping: Σq²/Σq over the rows' quantities q, where a row is a delivery or a request and
            not a day's total; otherwise 1. It is the dispersion that those batches would cause.
        returned: The units that came back on each day, if that is told. `daily` is without them.
        issued: With `returned`, each day's units before any came back.
        discarded: Beside a demand, the units of its shelf that were thrown away, if that is told.
        emergency: Beside a demand, the units that were fetched urgently, if that is told. They are
            no part of the supply.
        booked: Beside a demand, what was booked for each day, if that is told, with NaN where it is
            unknown. It goes on after the period, to the last day that has bookings.
    """

    daily: np.ndarray
    covered: np.ndarray
    sound: np.ndarray
    starts_count: np.ndarray
    batches: Batches | None = None
    clumping: float = 1.0
    returned: np.ndarray | None = None
    issued: np.ndarray | None = None
    discarded: np.ndarray | None = None
    emergency: np.ndarray | None = None
    booked: np.ndarray | None = None

    @classmethod
    def whole(cls, daily: np.ndarray, batches: Batches | None = None) -> "DailyUnits":
        """Daily counts with no day missing."""
        every = np.ones(len(daily), bool)
        return cls(daily, every, every, every, batches)

    @property
    def span(self) -> float:
        """The mean days that a count covers."""
        return float(self.covered.sum() / max((self.starts_count & self.covered).sum(), 1))

    def on(self, days: np.ndarray) -> "DailyUnits":
        """The stream with the other days cut out."""
        batches = self.batches
        if batches is not None:
            day = batches.times.astype(int)
            times = batches.times - np.cumsum(~days)[day]
            batches = Batches(times[days[day]], batches.units[days[day]])
        starts_count = self.starts_count | ~np.append(False, days[:-1])
        return DailyUnits(
            daily=self.daily[days],
            covered=self.covered[days],
            sound=self.sound[days],
            starts_count=starts_count[days],
            batches=batches,
            clumping=self.clumping,
        )


@dataclasses.dataclass(frozen=True, eq=False)
class Records(WithReadingNotices):
    """The daily units of one bank, site or product, as its files give them.

    Attributes:
        start: The period's first day.
        supply, demand: A stream for each shelf, or None if the records cannot give it.
        types: The names of each shelf's types.
        notices: How each file was read, what was assumed or left out, and what may mislead.
        lives: The life left on arrival on each shelf, if the records tell it.
        group: The value of each column that divides the records into fits.
        is_numbered: Whether the days have numbers, counted from `DAY_ONE`, and no dates.
        ranked: Each type's substitutes, if the user has given those in place of the types A and B.
        life_counts: For each shelf, the bags that came with 0, 1, 2, … days of life, if known.
        components: Those of blood that the records speak of.
        are_groups: Whether the types are plainly blood groups.
        columns, rows: For each file, what each column was read as, and what became of its rows.
    """

    start: datetime.date
    supply: Sequence[DailyUnits | None]
    demand: Sequence[DailyUnits | None]
    types: Sequence[tuple[str, ...]]
    lives: Sequence[float | None]
    notices: Sequence[Notice] = ()
    group: Mapping[str, str] = dataclasses.field(default_factory=dict)
    is_numbered: bool = False
    ranked: Substitutes | None = None
    life_counts: Sequence[np.ndarray] = ()
    components: tuple[str, ...] = ()
    are_groups: bool = False
    columns: Mapping[str, Sequence[tuple[str, str]]] = dataclasses.field(default_factory=dict)
    rows: Mapping[str, Mapping[str, int]] = dataclasses.field(default_factory=dict)

    @property
    def substitutes(self) -> Substitutes:
        """Each shelf's substitutes: the user's, or else A for B."""
        return A_FOR_B[: len(self.types)] if self.ranked is None else self.ranked

    @property
    def names(self) -> tuple[str, ...]:
        """What to call each shelf: by its types, or else by a letter, or if alone by nothing."""
        if len(self.types) == 1:
            return (", ".join(self.types[0]),)
        return tuple(", ".join(names) or "AB"[shelf] for shelf, names in enumerate(self.types))

    @property
    def streams(self) -> list[DailyUnits | None]:
        """Each shelf's supply, and then its demand."""
        return [stream for pair in zip(self.supply, self.demand, strict=True) for stream in pair]

    @property
    def days(self) -> int:
        """The length of the period."""
        return next(len(stream.daily) for stream in self.streams if stream)


def in_whole_units(units: np.ndarray) -> np.ndarray:
    """Counts in order of time, with each one's fraction carried over to the next."""
    if units.dtype.kind != "f":
        return units
    return np.diff(np.floor(np.cumsum(units) + 0.5), prepend=0).astype(np.int64)


def shared_days(streams: Sequence[DailyUnits]) -> np.ndarray:
    """The days that all of these cover."""
    return np.logical_and.reduce([stream.covered for stream in streams])


def true_runs(days: np.ndarray) -> np.ndarray:
    """For each run of true days, the first and the one after the last."""
    return np.flatnonzero(np.diff(days, prepend=False, append=False)).reshape(-1, 2)
