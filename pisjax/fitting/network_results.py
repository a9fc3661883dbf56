"""What `fit` returns for any number of types."""

import dataclasses
import datetime
from collections.abc import Mapping
from typing import Any

from pisjax.errors import InputError, named
from pisjax.files.text import listed
from pisjax.fitting import columns
from pisjax.fitting.results import Estimate, Finding, Replay, summary_row
from pisjax.network import Network, type_rows
from pisjax.records.streams import Records

SIZE_OF = {"demand": "request_size", "supply": "delivery_size"}


@dataclasses.dataclass(frozen=True, kw_only=True)
class NetworkFit:
    """Rates fitted to the records of any number of types, in units a day.

    Args:
        types, substitutes: As in a `Network`.
        demand, supply: An `Estimate` for each type whose records give the rate.
        request_size, delivery_size: An `Estimate` for each type whose counts call for a size.
        shelf_life: Each type's, in days: as given, or else as a register of bags has them.
        confidence, start, end, loss, outdating, replay, notes, layouts, group, records: As in
            a `Fit`.
        findings: Likewise. The `rate` of one is named as in "demand[O-]".
    """

    types: tuple[str, ...]
    substitutes: Mapping[str, tuple[str, ...]]
    demand: Mapping[str, Estimate]
    supply: Mapping[str, Estimate]
    request_size: Mapping[str, Estimate]
    delivery_size: Mapping[str, Estimate]
    shelf_life: Mapping[str, float] | None
    confidence: float
    start: datetime.date
    end: datetime.date
    findings: tuple[Finding, ...]
    notes: tuple[str, ...]
    layouts: tuple[str, ...] = dataclasses.field(compare=False)
    group: Mapping[str, str]
    records: Records = dataclasses.field(repr=False, compare=False)
    loss: Estimate | None = None
    outdating: Estimate | None = None
    replay: Replay | None = None

    @property
    def days(self) -> int:
        """The length of the period."""
        return (self.end - self.start).days + 1

    @property
    def system(self) -> Network:
        """The fitted rates and sizes, for `solve` and `optimize`. A supply that is missing is 0."""
        if self.shelf_life is None:
            raise InputError(
                "a network needs a shelf life: pass " + named("shelf_life") + ", in days"
            )
        if missing := [name for name in self.types if name not in self.demand]:
            raise InputError(
                f"the records do not give the demand for {listed(missing)}. Add a file of "
                "requests, or name the column or the event that is that with " + named("requested"),
                "demand",
            )
        values = {
            field: {name: x.value for name, x in found.items()}
            for field, found in self._estimates().items()
            if found
        }
        return Network(
            types=self.types, substitutes=self.substitutes, shelf_life=self.shelf_life, **values
        )

    def _estimates(self) -> dict[str, Mapping[str, Estimate]]:
        return {field: getattr(self, field) for field in (*SIZE_OF, *SIZE_OF.values())}

    def as_dict(self) -> dict[str, Any]:
        """What is known of the whole, and under "types" the rows of a network table."""
        rows = type_rows(self.substitutes)
        estimates = {k: x for k, x in self._estimates().items() if x or k in SIZE_OF}
        for name, row in zip(self.types, rows, strict=True):
            row |= {k: x[name].value if name in x else None for k, x in estimates.items()}
            row |= {"shelf_life": self.shelf_life[name]} if self.shelf_life else {}
            for field, found in estimates.items():
                ends = columns.ENDS if found else ()
                row |= {f"{field}_{end}": getattr(found.get(name), end, None) for end in ends}
        return columns.led_by(self.group, summary_row(self) | {"types": rows})
