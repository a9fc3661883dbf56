"""What `fit` returns."""

import dataclasses
import datetime
import itertools
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from pisjax._support.errors import InputError
from pisjax._support.messages import advice, named
from pisjax._support.text import counted, number
from pisjax.model import fields
from pisjax.model.by_type import Key, as_keywords, name_of_type, type_count, types_in, value_of
from pisjax.model.compatibility import policy_for
from pisjax.model.fields import LOAD, MAX_LOAD, RATES, SIZES, in_a_sentence
from pisjax.model.network import Network
from pisjax.model.substitutes import type_rows
from pisjax.model.system import System
from pisjax.records.fitting import columns
from pisjax.records.streams import Records, day_name

SIZE_OF = {"supply": "delivery_size", "demand": "request_size"}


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
            as a whole, "pooled", "periods", "misread", "incompatible" or "oversized".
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


class _Fitted:
    """What a fit of two types and a fit of a network share."""

    @property
    def days(self: Any) -> int:
        """The length of the period."""
        return (self.end - self.start).days + 1


@dataclasses.dataclass(frozen=True)
class Fit(_Fitted):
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
    def system(self) -> System:
        """The fitted rates and sizes, for `solve` and `optimize`. A supply that is missing is 0."""
        return system_of(self)

    def as_dict(self) -> dict[str, Any]:
        """The fit as one flat row of a scenario table. A rate that is missing is None."""
        found = {name: x for name in (*RATES, *SIZES.values()) if (x := getattr(self, name))}
        row: dict[str, Any] = dict.fromkeys(RATES) | {name: x.value for name, x in found.items()}
        row |= {"shelf_life": self.shelf_life, "shelf_life_b": self.shelf_life_b}
        row |= {f"{name}_stderr": estimate.stderr for name, estimate in found.items()}
        for name, estimate in found.items():
            row |= {f"{name}_low": estimate.low, f"{name}_high": estimate.high}
        row |= {"fit_type_a": ", ".join(self.type_a), "fit_type_b": ", ".join(self.type_b)}
        row |= summary_row(self)
        row = {name: value for name, value in row.items() if value is not None or name in RATES}
        return columns.with_leading_columns(self.group, row)


@dataclasses.dataclass(frozen=True, kw_only=True)
class NetworkFit(_Fitted):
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
    def system(self) -> Network:
        """The fitted rates and sizes, for `solve` and `optimize`. A supply that is missing is 0."""
        return system_of(self)

    def as_dict(self) -> dict[str, Any]:
        """What is known of the whole, and under "types" the rows of a network table."""
        rows = type_rows(self.substitutes)
        names = "demand", "supply", "request_size", "delivery_size"
        estimates = {k: x for k in names if (x := getattr(self, k)) or k in SIZE_OF}
        for name, row in zip(self.types, rows, strict=True):
            row |= {k: x[name].value if name in x else None for k, x in estimates.items()}
            row |= {"shelf_life": self.shelf_life[name]} if self.shelf_life else {}
            for field, found in estimates.items():
                ends = columns.ENDS if found else ()
                row |= {f"{field}_{end}": getattr(found.get(name), end, None) for end in ends}
        if len(components := self.records.components) == 1:
            rows = [row | {"component": components[0]} for row in rows]
        policy = policy_for(self.substitutes, components, self.records.are_groups)
        rows = [row | policy for row in rows]
        return columns.with_leading_columns(self.group, summary_row(self) | {"types": rows})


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

    # Other commands and their reports show the row, and cannot use advice on this one's flags.
    def plain(messages: Iterable[str]) -> str:
        return " ".join(fields.in_plain_words(message, *types_of(fit)) for message in messages)

    row[columns.WARNINGS] = plain(found.message for found in fit.findings)
    if any(found.is_modelled for found in fit.findings):
        row[columns.UNMODELLED] = plain(x.message for x in fit.findings if not x.is_modelled)
    row["fit_notes"] = plain(fit.notes)
    return row


def types_of(fit: Any) -> tuple[str, ...]:
    """The name of each type that the records have."""
    if fit.records:
        return fit.records.names
    return ", ".join(fit.type_a) or "A", ", ".join(fit.type_b) or "B"


def lives_of(fit: Any) -> list[float] | None:
    """Each type's shelf life, if it is known."""
    if isinstance(fit.shelf_life, Mapping):
        return list(fit.shelf_life.values())
    return fit.shelf_life and [fit.shelf_life, fit.shelf_life_b or fit.shelf_life]


def _values_of(fit: Any, quantities: Iterable[str]) -> dict[Key, float]:
    """The estimates that a fit has of these quantities."""
    types, found = types_in(fit), {}
    for quantity, i in itertools.product(quantities, range(type_count(fit))):
        found[quantity, i] = (
            getattr(fit, quantity).get(types[i]) if types else value_of(fit, quantity, i)
        )
    return {key: estimate.value for key, estimate in found.items() if estimate}


def system_of(fit: Any, rates: Sequence[str] = ("supply", "demand")) -> Any:
    """The fitted `System` or `Network`, with these of its rates."""
    types, values = types_in(fit), _values_of(fit, [*rates, *SIZE_OF.values()])
    if fit.shelf_life is None:
        raise InputError("the model needs a shelf life: pass " + named("shelf_life") + ", in days")
    keys = (("demand", type_) for type_ in range(type_count(fit)))
    if missing := [name_of_type(types, *key) for key in keys if key not in values]:
        raise InputError(
            f"the records do not give {' or '.join(missing)}. Add a file of requests, or if "
            "a column or an event of these stands for them, name it with " + named("requested"),
            "demand" if types else missing[0],
        )
    if excess := oversize_of(fit, rates):
        raise InputError(excess, "shelf_life")
    numbers = as_keywords(types, values) | {"shelf_life": fit.shelf_life}
    if types:
        policy = policy_for(fit.substitutes, fit.records.components, fit.records.are_groups)
        return Network(types=types, substitutes=fit.substitutes, **numbers, **policy)
    return System(**numbers, shelf_life_b=fit.shelf_life_b)


def oversize_of(fit: Any, rates: Sequence[str] = ("supply", "demand")) -> str:
    """Why the model cannot take these rates of a fit, and what to do. Empty if it can."""
    life = max(lives_of(fit) or [0])
    rate, (name, type_) = max((x, key) for key, x in _values_of(fit, rates).items())
    if LOAD.holds(rate * life):
        return ""
    return (
        f"The {in_a_sentence(f'{name}_a', types_of(fit)[type_ or 0])} is too large for the model: "
        f"{number(rate)} units a day over a shelf life of {counted(life, 'day')} make "
        f"{rate * life:,.0f}, and the limit is {MAX_LOAD:,.0f}. Check that the records count units "
        "and not millilitres, or count them in packs of ten or a hundred."
        + advice("If the life is not in days, correct " + named("shelf_life") + ".")
    )
