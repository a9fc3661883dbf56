"""The recorded days as a rule meets them."""

import dataclasses
import datetime
import functools
from collections.abc import Sequence

import numpy as np
from jaxtyping import Bool, Float, Int

from pisjax._support.errors import InputError
from pisjax._support.messages import named
from pisjax.model.substitutes import Substitutes
from pisjax.records.options import Day
from pisjax.records.periods import ordinal
from pisjax.records.streams import DailyUnits, Records, day_name, in_whole_units, shared_days

_SHORT_GAP = 3  # days: filling in so few loses less than cutting out the rest of their week


@dataclasses.dataclass(frozen=True, eq=False)
class RecordedDays:
    """Whole units requested on days whose weekdays follow each other.

    So that they do, a gap in the records is cut out with the days after it that make it whole
    weeks. A short one is filled in from the nearest week that has those weekdays.

    Attributes:
        places: Those of the days in the period of the `records`.
        units: The demand on each day of that period, with NaN where it is unknown.
        booked: The bookings on each of those days and on any later ones, if the records have them.
    """

    types: tuple[str, ...]
    substitutes: Substitutes
    demand: Float[np.ndarray, "days types"]
    places: Int[np.ndarray, " days"]
    units: Float[np.ndarray, "period types"]
    booked: Float[np.ndarray, "known types"] | None
    records: Records

    def __len__(self) -> int:
        return len(self.places)

    @functools.cached_property
    def totals(self) -> Float[np.ndarray, " period"]:
        """The `units` of all types together."""
        return self.units.sum(1)

    @property
    def weekdays(self) -> Int[np.ndarray, " days"]:
        return (self.records.start.weekday() + self.places) % 7

    @property
    def is_filled_in(self) -> Bool[np.ndarray, " days"]:
        return np.isnan(self.totals[self.places])

    @property
    def after(self) -> datetime.date:
        """The day after the last one that is known."""
        last = np.flatnonzero(~np.isnan(self.totals))[-1]
        return self.records.start + datetime.timedelta(int(last) + 1)

    def date(self, day: int) -> datetime.date:
        return self.records.start + datetime.timedelta(int(self.places[day]))

    def name(self, day: int) -> str:
        """A day as the records have it."""
        return day_name(self.date(day).toordinal(), self.records.is_numbered)

    def place_of(self, date: datetime.date) -> int:
        """A morning's place in the period. Any before or after that gets the nearest."""
        return min(max((date - self.records.start).days, 0), len(self.totals))

    def before(self, date: datetime.date) -> int:
        """How many of the days there are before this one."""
        return int(np.searchsorted(self.places, self.place_of(date)))


def recorded_days(records: Records) -> RecordedDays:
    """The demand of the records, which must be daily."""
    streams = [stream for stream in records.demand if stream is not None]
    if len(streams) < len(records.demand):
        raise InputError(
            "the records do not give the demand. Add a file of requests, or name the column or the "
            "event that is that with " + named("requested"),
            "requested",
        )
    span = max(stream.span for stream in streams)
    if span > 1:
        kind = {7: "weekly", 30: "monthly", 31: "monthly"}.get(round(span), f"{span:.0f}-day")
        raise InputError(
            f"a rule needs the demand of each day, and the records are {kind} totals. Export daily "
            "counts or a log of requests. From totals, pisjax plan can find a constant supply"
        )
    is_known = shared_days(streams)
    if not is_known.any():
        raise InputError("the types' demands were recorded on different days")
    units = np.full((len(is_known), len(streams)), np.nan)
    for type_, stream in enumerate(streams):
        requested = stream.daily if stream.issued is None else stream.issued  # returns stay in
        units[is_known, type_] = in_whole_units(requested[is_known])
    places, sources = _following_weekdays(np.flatnonzero(is_known))
    return RecordedDays(
        records.names, records.substitutes, units[sources], places, units, _booked(streams), records
    )


def _booked(streams: Sequence[DailyUnits]) -> Float[np.ndarray, "known types"] | None:
    """Every type's bookings. A type that has no column of them has none."""
    length = max(0 if x.booked is None else len(x.booked) for x in streams)
    booked = np.zeros((length, len(streams)))
    for type_, stream in enumerate(streams):
        if stream.booked is not None:
            booked[:, type_] = np.nan
            booked[: len(stream.booked), type_] = stream.booked
    return booked if length else None


def _following_weekdays(known: Int[np.ndarray, " known"]) -> tuple[np.ndarray, np.ndarray]:
    """The places of the days to use, and for each the place whose counts it has."""
    by_weekday = [known[known % 7 == weekday] for weekday in range(7)]
    places, sources = [int(known[0])], [int(known[0])]
    for place in known[1:].tolist():
        gap = range(places[-1] + 1, place)
        if len(gap) <= _SHORT_GAP and all(len(by_weekday[day % 7]) for day in gap):
            for day in gap:
                alike = by_weekday[day % 7]
                places.append(day)
                sources.append(int(alike[np.abs(alike - day).argmin()]))
        if (place - places[-1]) % 7 == 1:
            places.append(place)
            sources.append(place)
    return np.array(places), np.array(sources)


def given_day(today: Day | None, days: RecordedDays | None) -> datetime.date | None:
    """The argument `today`. It is a day's number only where the records' days have numbers."""
    given = ordinal("today", today)
    if given is None:
        return None
    day, is_number = given
    if days is None:
        if is_number:
            raise InputError(named("today") + f" must be a date such as 2025-01-31, got {today}")
    elif is_number != days.records.is_numbered or day < days.date(0).toordinal():
        raise InputError(
            named("today") + f" must be named as the records name their first day, {days.name(0)}, "
            "and must not come before it"
        )
    return datetime.date.fromordinal(day)


def day_of_order(today: Day | None, days: RecordedDays | None) -> datetime.date:
    """The day that is given. Without one it is the clock's, and the records must end yesterday."""
    given, clock = given_day(today, days), datetime.date.today()
    if given is not None:
        return given
    if days is None or days.after == clock:
        return clock
    if days.records.is_numbered:
        return days.after
    raise InputError(
        f"which day is the order for? Today is {clock}, and the records end on "
        f"{days.after - datetime.timedelta(1)}, not yesterday. For today's order, give "
        + named("today", str(clock))
    )
