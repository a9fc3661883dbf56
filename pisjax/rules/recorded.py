"""The recorded days as a rule meets them, and their running mean."""

import dataclasses
import datetime

import numpy as np
from jaxtyping import Float, Int

from pisjax.core.errors import InputError, advice, named
from pisjax.core.substitutes import Substitutes
from pisjax.core.text import counted
from pisjax.records.periods import ordinal
from pisjax.records.streams import Records, day_name, in_whole_units, shared_days
from pisjax.rules.rule import RestockingRule

_FRESH_DAYS = 14


@dataclasses.dataclass(frozen=True, eq=False)
class RecordedDays:
    """Whole units requested on days whose weekdays follow each other.

    Attributes:
        places: Those of the days in the period of the `records`.
    """

    types: tuple[str, ...]
    substitutes: Substitutes
    demand: Float[np.ndarray, "days types"]
    places: Int[np.ndarray, " days"]
    records: Records

    def __len__(self) -> int:
        return len(self.places)

    @property
    def weekdays(self) -> Int[np.ndarray, " days"]:
        return (self.records.start.weekday() + self.places) % 7

    @property
    def after(self) -> datetime.date:
        """The day after the records."""
        return self.records.start + datetime.timedelta(self.records.days)

    def date(self, day: int) -> datetime.date:
        return self.records.start + datetime.timedelta(int(self.places[day]))

    def name(self, day: int) -> str:
        """As the records have it."""
        return day_name(self.date(day).toordinal(), self.records.is_numbered)

    def before(self, date: datetime.date) -> int:
        """How many of the days there are before this one."""
        return int(np.searchsorted(self.places, (date - self.records.start).days))


def recorded_days(records: Records | None) -> RecordedDays:
    """A gap in the records is cut out, with the days after it that make it whole weeks."""
    if records is None or None in records.demand:
        raise InputError(
            "the records do not give the demand. Add a file of requests, or name the column or the "
            "event that is that with " + named("requested"),
            "requested",
        )
    streams = list(filter(None, records.demand))
    if (span := max(stream.span for stream in streams)) > 1:
        kind = {7: "weekly", 30: "monthly", 31: "monthly"}.get(round(span), f"{span:.0f}-day")
        raise InputError(
            f"a rule needs the demand of each day, and the records are {kind} totals. Export daily "
            "counts or a log of requests. From totals, pisjax plan can find a constant supply"
        )
    places: list[int] = []
    for place in np.flatnonzero(shared_days(streams)).tolist():
        if not places or (place - places[-1]) % 7 == 1:
            places.append(place)
    if not places:
        raise InputError("the types' demands were recorded on different days")
    types, substitutes = records.names, records.substitutes
    issues = (
        x.daily if x.issued is None else x.issued for x in streams
    )  # those that came back too
    demand = np.stack([in_whole_units(units[places]) for units in issues], 1)
    return RecordedDays(types, substitutes, demand.astype(float), np.array(places), records)


def today_of(today: object, days: RecordedDays | None) -> datetime.date:
    """The day that is given, or else the one after the records, or else the clock's."""
    if (given := ordinal("today", today)) is None:  # type: ignore[arg-type]
        return days.after if days else datetime.date.today()
    if days and (given[1] != days.records.is_numbered or given[0] < days.date(0).toordinal()):
        raise InputError(
            named("today") + f" must be named as the records name their first day, {days.name(0)}, "
            "and must not come before it"
        )
    return datetime.date.fromordinal(given[0])


def recent_demand(rule: RestockingRule, days: RecordedDays) -> Float[np.ndarray, " days+1"]:
    """The rule's running mean on each morning, and after the last day.

    It starts at the typical demand. Records that begin where the rule's saved mean ends, as a
    filled workbook does, carry on from that.
    """
    recent, totals = [rule.typical_demand or 1.0], days.demand.sum(1).tolist()
    overlap = ((rule.recent_date or datetime.date.max) - days.date(0)).days
    if overlap <= 1 and rule.recent_demand is not None:
        recent = [rule.recent_demand] * (1 + max(overlap, 0))
    for total in totals[len(recent) - 1 :]:
        recent.append(recent[-1] + (total - recent[-1]) / rule.memory_days)
    return np.array(recent)


def out_of_date(known: datetime.date, today: datetime.date, source: str) -> list[str]:
    """A warning if the running mean is that of a morning long before the order."""
    message = (
        f"{source} end {counted((today - known).days, 'day')} before the order, so their recent "
        "demand may be out of date." + advice("Add the days since.")
    )
    return [message] * ((today - known).days > _FRESH_DAYS)
