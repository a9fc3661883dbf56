"""What `fit` returns."""

import dataclasses
import datetime
from collections.abc import Mapping, Sequence
from typing import Any

from pisjax.errors import InputError, named, with_flags
from pisjax.fields import DEMANDS, LOAD, MAX_LOAD, RATES, SIZES, in_a_sentence
from pisjax.fitting import columns
from pisjax.model import System
from pisjax.records.streams import Records, day_name
from pisjax.wording import counted, number


def type_names(types: Sequence[Sequence[str]]) -> tuple[str, ...]:
    """What to call each shelf: by its types, or else by a letter, or if it is alone, nothing."""
    unnamed = "AB" if len(types) > 1 else [""]
    return tuple(", ".join(names) or unnamed[shelf] for shelf, names in enumerate(types))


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
    """One way in which the records are not steady streams of single units.

    Args:
        kind: "bursts", "regular", "weekdays", "trend", "swings" or "ordering". Or, of the records
            as a whole, "gaps", "pooled", "periods", "misread" or "oversized".
        rate: The stream that shows it, such as "demand_a". Empty for the whole.
        p_value: The chance of so strong a sign in Poisson records. NaN for the whole.
        message: What was seen, and which way the model will err.
        is_modelled: Whether a fitted size allows for it.
    """

    kind: str
    rate: str
    p_value: float
    message: str
    is_modelled: bool = False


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
        supply_a, demand_a, supply_b, demand_b: Each with `value`, `stderr`, `low` and `high`, or
            None if the records cannot give it.
        confidence: The level of the intervals.
        type_a, type_b: The names of the types.
        start, end: The first and last day of the period. Where days are only numbered, day 1 is
            2001-01-01.
        shelf_life, shelf_life_b: In days: as given, or else as a register of bags has them.
        loss, outdating: The model's fractions at these rates, with the range that the rates'
            uncertainty gives them. None without a shelf life, or if a rate is missing.
        replay: The `loss` and `outdating` of the records themselves. None too if the counts are not
            daily, or the period is under two lives.
        findings: Where the records are not Poisson, each with a `kind`, `rate` and `message`.
        notes: What was assumed or left out.
        delivery_size_a, request_size_a, delivery_size_b, request_size_b: The mean units in a batch,
            for each stream whose counts call for one.
        layouts: How each file was read.
        group: With `by`, the value of each such column.
        records: The daily streams, for `backtest`. Their form is not public.
    """

    supply_a: Estimate | None
    demand_a: Estimate | None
    supply_b: Estimate | None
    demand_b: Estimate | None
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
    delivery_size_a: Estimate | None = None
    request_size_a: Estimate | None = None
    delivery_size_b: Estimate | None = None
    request_size_b: Estimate | None = None
    layouts: tuple[str, ...] = dataclasses.field(default=(), compare=False)
    group: Mapping[str, str] = dataclasses.field(default_factory=dict, hash=False)
    records: Records | None = dataclasses.field(default=None, repr=False, compare=False)

    @property
    def days(self) -> int:
        """The length of the period."""
        return (self.end - self.start).days + 1

    @property
    def system(self) -> System:
        """The fitted rates and sizes, for `solve` and `optimize`. A supply that is missing is 0."""
        if self.shelf_life is None:
            raise InputError(
                "a system needs a shelf life: pass " + named("shelf_life") + ", in days"
            )
        if missing := [name for name in DEMANDS if getattr(self, name) is None]:
            raise InputError(
                f"the records do not give {' or '.join(missing)}. Add a file of requests, or if "
                "a column or an event of these stands for them, name it with " + named("requested"),
                missing[0],
            )
        if excess := oversize_of(self):
            raise InputError(excess, "shelf_life")
        return System(
            **{name: estimate.value for name, estimate in self._estimates().items()},
            shelf_life=self.shelf_life,
            shelf_life_b=self.shelf_life_b,
        )

    def _estimates(self) -> dict[str, Estimate]:
        return {name: x for name in (*RATES, *SIZES.values()) if (x := getattr(self, name))}

    def as_dict(self) -> dict[str, Any]:
        """The fit as one flat row of a scenario table. A rate that is missing is None."""
        found = self._estimates()
        row: dict[str, Any] = dict.fromkeys(RATES) | {name: x.value for name, x in found.items()}
        row |= {"shelf_life": self.shelf_life, "shelf_life_b": self.shelf_life_b}
        row |= {f"{name}_stderr": estimate.stderr for name, estimate in found.items()}
        for name, estimate in found.items():
            row |= {f"{name}_low": estimate.low, f"{name}_high": estimate.high}
        row |= {"fit_type_a": ", ".join(self.type_a), "fit_type_b": ", ".join(self.type_b)}
        row |= summary_row(self)
        row = {name: value for name, value in row.items() if value is not None or name in RATES}
        return columns.led_by(self.group, row)


def summary_row(fit: Any) -> dict[str, Any]:
    """The period, the loss, the warnings and the notes, which a fit of any types has."""
    row: dict[str, Any] = {}
    is_numbered = bool(fit.records and fit.records.is_numbered)
    for name, day in (("fit_start", fit.start), ("fit_end", fit.end)):
        row[name] = day_name(day.toordinal(), is_numbered)
    row |= {"fit_days": fit.days, "fit_confidence": fit.confidence}
    for name in ("loss", "outdating"):
        if estimate := getattr(fit, name):
            row[f"fit_{name}"] = estimate.value
            row |= {f"fit_{name}_low": estimate.low, f"fit_{name}_high": estimate.high}
        if fit.replay:
            row[f"fit_replayed_{name}"] = getattr(fit.replay, name)
    # A row is read by the commands, and by whoever reads their reports.
    row[columns.WARNINGS] = " ".join(with_flags(found.message) for found in fit.findings)
    if any(found.is_modelled for found in fit.findings):
        left = (found.message for found in fit.findings if not found.is_modelled)
        row[columns.UNMODELLED] = " ".join(map(with_flags, left))
    row["fit_notes"] = " ".join(map(with_flags, fit.notes))
    return row


def types_of(fit: Fit) -> tuple[str, ...]:
    """The name of each type that the records have."""
    return type_names([fit.type_a, fit.type_b][: len(fit.records.types) if fit.records else 2])


def oversize_of(fit: Fit) -> str:
    """Why the model cannot take a fit's rates, and what to do. Empty if it can."""
    life = max(fit.shelf_life or 0, fit.shelf_life_b or 0)
    rate, name = max((x.value if (x := getattr(fit, name)) else 0.0, name) for name in RATES)
    if LOAD.holds(rate * life):
        return ""
    return (
        f"The {in_a_sentence(name, *types_of(fit))} is too large for the model: {number(rate)} "
        f"units a day over a shelf life of {counted(life, 'day')} make {rate * life:,.0f}, and the "
        f"limit is {MAX_LOAD:,.0f}. Check that the records count units and not millilitres, or "
        "count them in packs of ten or a hundred. If the life is not in days, correct "
        + named("shelf_life")
        + "."
    )
