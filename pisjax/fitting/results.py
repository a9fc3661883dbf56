"""What `fit` returns."""

import dataclasses
import datetime
from collections.abc import Sequence
from typing import Any

from pisjax.errors import InputError, named, with_flags
from pisjax.fields import RATES
from pisjax.model import System


def type_names(type_a: Sequence[str], type_b: Sequence[str]) -> tuple[str, str]:
    """What to call the two shelves: the user's types, or else A and B."""
    return ", ".join(type_a) or "A", ", ".join(type_b) or "B"


@dataclasses.dataclass(frozen=True)
class Estimate:
    """A value, its standard error, and the ends of its confidence interval.

    Args:
        value: The estimate.
        stderr: Its standard error.
        low, high: The ends of its interval.
    """

    value: float
    stderr: float
    low: float
    high: float


@dataclasses.dataclass(frozen=True)
class Finding:
    """One way in which the records are not Poisson.

    Args:
        kind: "bursts", "regular", "weekdays", "trend", "swings" or "ordering".
        rate: The stream that shows it, such as "demand_a".
        p_value: The chance of so strong a sign in Poisson records.
        message: What was seen, and which way the model will err.
    """

    kind: str
    rate: str
    p_value: float
    message: str


@dataclasses.dataclass(frozen=True)
class Replay:
    """The records run through the two shelves, counted once the shelves have had time to fill.

    Args:
        days: The days counted.
        requested, received, lost, outdated: Units over those days.
    """

    days: float
    requested: int
    received: int
    lost: int
    outdated: int

    @property
    def loss(self) -> float:
        """The fraction of the units requested that were lost."""
        return self.lost / max(self.requested, 1)

    @property
    def outdating(self) -> float:
        """The units outdated, as a fraction of those received."""
        return self.outdated / max(self.received, 1)


@dataclasses.dataclass(frozen=True)
class Fit:
    """Rates fitted to records, in units a day.

    Args:
        supply_a, demand_a, supply_b, demand_b: Each with `value`, `stderr`, `low` and `high`.
        confidence: The level of the intervals.
        type_a, type_b: The names of the types, as given.
        start, end: The first and last day of the period.
        shelf_life, shelf_life_b: As given, in days.
        loss, outdating: The model's fractions at these rates, with the range that the rates'
            uncertainty gives them. None without a shelf life.
        replay: The `loss` and `outdating` of the records themselves. None without a shelf life,
            or if the period is under two of them.
        findings: Where the records are not Poisson, each with a `kind`, `rate` and `message`.
        notes: What was assumed or left out.
    """

    supply_a: Estimate
    demand_a: Estimate
    supply_b: Estimate
    demand_b: Estimate
    confidence: float
    type_a: tuple[str, ...]
    type_b: tuple[str, ...]
    start: datetime.date
    end: datetime.date
    shelf_life: float | None
    shelf_life_b: float | None
    loss: Estimate | None
    outdating: Estimate | None
    replay: Replay | None
    findings: tuple[Finding, ...]
    notes: tuple[str, ...]

    @property
    def days(self) -> int:
        """The length of the period."""
        return (self.end - self.start).days + 1

    @property
    def system(self) -> System:
        """The fitted rates, ready for `solve` and `optimize`."""
        if self.shelf_life is None:
            raise InputError(
                "a system needs a shelf life: pass " + named("shelf_life") + ", in days, to fit"
            )
        return System(
            **{name: rate.value for name, rate in self._rates().items()},
            shelf_life=self.shelf_life,
            shelf_life_b=self.shelf_life_b,
        )

    def _rates(self) -> dict[str, Estimate]:
        return {name: getattr(self, name) for name in RATES}

    def as_dict(self) -> dict[str, Any]:
        """The fit as one flat row of a scenario table."""
        rates = self._rates()
        row: dict[str, Any] = {name: rate.value for name, rate in rates.items()}
        row |= {"shelf_life": self.shelf_life, "shelf_life_b": self.shelf_life_b}
        row |= {f"{name}_stderr": rate.stderr for name, rate in rates.items()}
        for name, rate in rates.items():
            row |= {f"{name}_low": rate.low, f"{name}_high": rate.high}
        row |= {"fit_type_a": ", ".join(self.type_a), "fit_type_b": ", ".join(self.type_b)}
        row |= {"fit_start": str(self.start), "fit_end": str(self.end), "fit_days": self.days}
        row["fit_confidence"] = self.confidence
        for name in ("loss", "outdating"):
            if estimate := getattr(self, name):
                row[f"fit_{name}"] = estimate.value
                row |= {f"fit_{name}_low": estimate.low, f"fit_{name}_high": estimate.high}
            if self.replay:
                row[f"fit_replayed_{name}"] = getattr(self.replay, name)
        # A row is read by the commands, and by whoever reads their reports.
        row["fit_warnings"] = " ".join(with_flags(finding.message) for finding in self.findings)
        row["fit_notes"] = " ".join(map(with_flags, self.notes))
        return {name: value for name, value in row.items() if value is not None}
