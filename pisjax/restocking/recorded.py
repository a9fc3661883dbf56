"""A fit's records as the days that a rule is trained and tested on."""

import dataclasses
import datetime

import numpy as np
from jaxtyping import Float, Int

from pisjax.errors import InputError, named
from pisjax.fitting.network_results import NetworkFit
from pisjax.fitting.results import Fit, type_names
from pisjax.network import numbered
from pisjax.records.streams import Records, day_name, in_whole_units, shared_days
from pisjax.substitutes import A_FOR_B, Substitutes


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

    def date(self, day: int) -> datetime.date:
        return self.records.start + datetime.timedelta(int(self.places[day]))

    def name(self, day: int) -> str:
        """As the records have it."""
        return day_name(self.date(day).toordinal(), self.records.is_numbered)

    def before(self, date: datetime.date) -> int:
        """How many of the days there are before this one."""
        return int(np.searchsorted(self.places, (date - self.records.start).days))


def recorded_days(fit: Fit | NetworkFit) -> RecordedDays:
    """A gap in the records is cut out, with the days after it that make it whole weeks."""
    records = fit.records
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
    if isinstance(fit, NetworkFit):
        types, substitutes = fit.types, numbered(fit.types, fit.substitutes)
    else:
        types, substitutes = type_names(records.types), A_FOR_B[: len(streams)]
    demand = np.stack([in_whole_units(stream.daily[places]) for stream in streams], 1)
    return RecordedDays(types, substitutes, demand.astype(float), np.array(places), records)
