"""What `fit` returns."""

import dataclasses
import datetime
import itertools
import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from pisjax._support.errors import InputError
from pisjax._support.messages import advice, named
from pisjax._support.notices import Notice
from pisjax._support.text import counted, number
from pisjax.model import fields
from pisjax.model.by_type import Key, as_keywords, name_of_type
from pisjax.model.compatibility import policy_for
from pisjax.model.fields import LOAD, MAX_LOAD, RATES, SIZES, in_a_sentence
from pisjax.model.network import Network
from pisjax.model.substitutes import Substitutes, by_name, type_rows
from pisjax.model.system import System
from pisjax.model.type_names import TypeDict
from pisjax.records.fitting import columns
from pisjax.records.streams import Records, WithReadingNotices, day_name

SIZE_OF = {"supply": "delivery_size", "demand": "request_size"}
BOTH_RATES = tuple(SIZE_OF)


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


_NO_UNITS = Estimate(0.0, 0.0, 0.0, 0.0)


@dataclasses.dataclass(frozen=True)
class Finding(Notice):
    """A warning on one way in which the records are not steady streams of single units.

    Its `message` says what was seen, and which way the model will err.

    Args:
        kind: "bursts", "regular", "weekdays", "trend", "swings" or "ordering". Or, of the records
            as a whole, "pooled", "periods", "misread", "incompatible" or "oversized".
        level, text, advice: As in any notice.
        rate: The stream that shows it, such as "demand_a". Empty for the whole.
        p_value: The chance of so strong a sign in Poisson records. NaN for the whole.
        is_modelled: Whether a fitted size allows for it.
    """

    rate: str = ""
    p_value: float = dataclasses.field(default=math.nan, compare=False)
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


@dataclasses.dataclass(frozen=True, kw_only=True)
class Estimates:
    """What a fit of either kind knows of each type. Each tuple has an entry a type.

    Attributes:
        names: What each type is called. A single product may have an empty name.
        substitutes: The places of the types that stand in for each, in order.
        lives: In days: as given, or else as a register of bags has them. None if neither.
        supply, demand: In units a day. An entry is None if the records cannot give it.
        delivery_size, request_size: An entry is None unless the counts call for a size.
        loss: The model's share of each type's demand that is lost, if that was worked out.
    """

    names: tuple[str, ...]
    substitutes: Substitutes
    lives: tuple[float, ...] | None
    supply: tuple[Estimate | None, ...]
    demand: tuple[Estimate | None, ...]
    delivery_size: tuple[Estimate | None, ...]
    request_size: tuple[Estimate | None, ...]
    loss: tuple[float, ...] | None = None

    def values(self, quantities: Iterable[str]) -> dict[Key, float]:
        """The values that are known of these quantities, such as "demand"."""
        return {
            (quantity, type_): estimate.value
            for quantity in quantities
            for type_, estimate in enumerate(getattr(self, quantity))
            if estimate
        }

    def why_oversized(self, rates: Sequence[str] = BOTH_RATES) -> str:
        """Why the model cannot take these rates, and what to do. Empty if it can."""
        life = max(self.lives or [0])
        rate, (name, type_) = max((x, key) for key, x in self.values(rates).items())
        if LOAD.holds(rate * life):
            return ""
        return (
            f"The {in_a_sentence(f'{name}_a', self.names[type_ or 0])} is too large for the model: "
            f"{number(rate)} units a day over a shelf life of {counted(life, 'day')} make "
            f"{rate * life:,.0f}, and the limit is {MAX_LOAD:,.0f}. Check that the records count "
            "units and not millilitres, or count them in packs of ten or a hundred."
            + advice("If the life is not in days, correct " + named("shelf_life") + ".")
        )


@dataclasses.dataclass(frozen=True, kw_only=True)
class _Fitted(WithReadingNotices):
    """What a fit of two types and a fit of a network share. `Fit` describes the fields."""

    by_type: Estimates
    confidence: float
    start: datetime.date
    end: datetime.date
    loss: Estimate | None = None
    outdating: Estimate | None = None
    replay: Replay | None = None
    notices: tuple[Notice, ...] = dataclasses.field(compare=False)
    group: Mapping[str, str] = dataclasses.field(hash=False)
    records: Records = dataclasses.field(repr=False, compare=False)

    @property
    def days(self) -> int:
        """The length of the period."""
        return (self.end - self.start).days + 1

    @property
    def findings(self) -> tuple[Finding, ...]:
        """The warnings: where the records are not Poisson, or may be misread."""
        return tuple(notice for notice in self.notices if isinstance(notice, Finding))

    def _values_for_the_model(
        self, types: Sequence[str] | None, rates: Sequence[str]
    ) -> dict[Key, float]:
        """These rates and all the sizes, or a refusal if no model can be made of them."""
        if self.by_type.lives is None:
            raise InputError(
                "the model needs a shelf life: pass " + named("shelf_life") + ", in days"
            )
        demands = enumerate(self.by_type.demand)
        if missing := [name_of_type(types, "demand", i) for i, x in demands if x is None]:
            raise InputError(
                f"the records do not give {' or '.join(missing)}. Add a file of requests, or if "
                "a column or an event of these stands for them, name it with " + named("requested"),
                "demand" if types else missing[0],
            )
        if excess := self.by_type.why_oversized(rates):
            raise InputError(excess, "shelf_life")
        return self.by_type.values([*rates, *SIZE_OF.values()])


@dataclasses.dataclass(frozen=True, kw_only=True)
class Fit(_Fitted):
    """Rates fitted to the records of one product, or of the types A and B, in units a day.

    Attributes:
        supply_a, demand_a, supply_b, demand_b: Each with `value`, `stderr`, `low` and `high`, or
            None if the records cannot give it. For one product, those of B are 0.
        delivery_size_a, request_size_a, delivery_size_b, request_size_b: The mean units in a batch,
            for each stream whose counts call for one.
        by_type: The same estimates, with an entry for each type in place of its letter.
        confidence: The level of the intervals.
        type_a, type_b: The names of the types.
        start, end: The first and last day of the period. Where days are only numbered, day 1 is
            2001-01-01.
        shelf_life, shelf_life_b: In days: as given, or else as a register of bags has them.
        loss, outdating: The model's fractions at these rates, with the range that the rates'
            uncertainty gives them. None without a shelf life, or if a rate is missing.
        replay: The `loss` and `outdating` of the records themselves. None too if the counts are not
            daily, or the period is under two lives.
        notices: The `findings`, the `notes` on what was assumed, and the files' `layouts`.
        findings: Where the records are not Poisson, each with a `kind`, `rate` and `message`.
        group: With `by`, the value of each such column.
        records: The daily streams, for `backtest`. Their form is not public.
    """

    supply_a: Estimate | None = dataclasses.field(init=False)
    demand_a: Estimate | None = dataclasses.field(init=False)
    supply_b: Estimate | None = dataclasses.field(init=False)
    demand_b: Estimate | None = dataclasses.field(init=False)
    delivery_size_a: Estimate | None = dataclasses.field(init=False)
    request_size_a: Estimate | None = dataclasses.field(init=False)
    delivery_size_b: Estimate | None = dataclasses.field(init=False)
    request_size_b: Estimate | None = dataclasses.field(init=False)
    shelf_life_b: float | None
    by_type: Estimates = dataclasses.field(repr=False)

    def __post_init__(self) -> None:
        """Put the letters on the estimates."""
        for quantity in (*SIZE_OF, *SIZE_OF.values()):
            estimates = list(getattr(self.by_type, quantity))
            if len(estimates) == 1:
                estimates.append(_NO_UNITS if quantity in SIZE_OF else None)
            for type_, estimate in enumerate(estimates):
                object.__setattr__(self, name_of_type(None, quantity, type_), estimate)

    @property
    def type_a(self) -> tuple[str, ...]:
        return self.records.types[0]

    @property
    def type_b(self) -> tuple[str, ...]:
        return self.records.types[1] if len(self.records.types) > 1 else ()

    @property
    def shelf_life(self) -> float | None:
        return self.by_type.lives[0] if self.by_type.lives else None

    @property
    def system(self) -> System:
        """The fitted rates and sizes, for `solve` and `optimize`. A supply that is missing is 0."""
        return self.system_with(BOTH_RATES)

    def system_with(self, rates: Sequence[str]) -> System:
        """The fitted system with only these of "supply" and "demand"."""
        numbers = as_keywords(None, self._values_for_the_model(None, rates))
        numbers |= {"shelf_life": self.shelf_life, "shelf_life_b": self.shelf_life_b}
        numbers.setdefault("demand_b", 0.0)  # of one product
        return System(**numbers)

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

    Attributes:
        types, substitutes: As in a `Network`.
        demand, supply: An `Estimate` for each type whose records give the rate.
        request_size, delivery_size: An `Estimate` for each type whose counts call for a size.
        shelf_life: Each type's, in days: as given, or else as a register of bags has them.
        by_type, confidence, start, end, loss, outdating, replay, notices, group, records: As in
            a `Fit`.
        findings: Likewise. The `rate` of one is named as in "demand[O-]".
    """

    @property
    def types(self) -> tuple[str, ...]:
        return self.by_type.names

    @property
    def substitutes(self) -> Mapping[str, tuple[str, ...]]:
        return by_name(self.types, self.by_type.substitutes)

    @property
    def demand(self) -> Mapping[str, Estimate]:
        return self._by_name(self.by_type.demand)

    @property
    def supply(self) -> Mapping[str, Estimate]:
        return self._by_name(self.by_type.supply)

    @property
    def request_size(self) -> Mapping[str, Estimate]:
        return self._by_name(self.by_type.request_size)

    @property
    def delivery_size(self) -> Mapping[str, Estimate]:
        return self._by_name(self.by_type.delivery_size)

    @property
    def shelf_life(self) -> Mapping[str, float] | None:
        lives = self.by_type.lives
        return TypeDict(zip(self.types, lives, strict=True)) if lives else None

    def _by_name(self, estimates: Sequence[Estimate | None]) -> Mapping[str, Estimate]:
        return TypeDict((name, x) for name, x in zip(self.types, estimates, strict=True) if x)

    @property
    def system(self) -> Network:
        """The fitted rates and sizes, for `solve` and `optimize`. A supply that is missing is 0."""
        return self.system_with(BOTH_RATES)

    def system_with(self, rates: Sequence[str]) -> Network:
        """The fitted network with only these of "supply" and "demand"."""
        numbers = as_keywords(self.types, self._values_for_the_model(self.types, rates))
        numbers["shelf_life"] = self.shelf_life
        policy = policy_for(self.substitutes, self.records.components, self.records.are_groups)
        return Network(types=self.types, substitutes=self.substitutes, **numbers, **policy)

    def as_dict(self) -> dict[str, Any]:
        """What is known of the whole, and under "types" the rows of a network table."""
        rows = type_rows(self.substitutes)
        quantities = "demand", "supply", "request_size", "delivery_size"
        known = [quantity for quantity in quantities if getattr(self, quantity)]
        components = self.records.components
        policy = policy_for(self.substitutes, components, self.records.are_groups)
        for type_, row in enumerate(rows):
            estimates = {name: getattr(self.by_type, name)[type_] for name in quantities}
            for name, estimate in estimates.items():
                if name in known or name in BOTH_RATES:
                    row[name] = estimate.value if estimate else None
            if self.by_type.lives:
                row["shelf_life"] = self.by_type.lives[type_]
            for name, end in itertools.product(known, columns.ENDS):
                row[f"{name}_{end}"] = getattr(estimates[name], end, None)
            if len(components) == 1:
                row["component"] = components[0]
            row |= policy
        return columns.with_leading_columns(self.group, summary_row(self) | {"types": rows})


def summary_row(fit: Fit | NetworkFit) -> dict[str, Any]:
    """The period, the loss, the warnings and the notes, which a fit of any types has."""
    row: dict[str, Any] = {}
    for name, day in (("fit_start", fit.start), ("fit_end", fit.end)):
        row[name] = day_name(day.toordinal(), fit.records.is_numbered)
    row |= {"fit_days": fit.days, "fit_confidence": fit.confidence}
    for name in ("loss", "outdating"):
        if estimate := getattr(fit, name):
            row[f"fit_{name}"] = estimate.value
            row |= {f"fit_{name}_low": estimate.low, f"fit_{name}_high": estimate.high}
        if fit.replay:
            row[f"fit_replayed_{name}"] = getattr(fit.replay, name)

    # Other commands and their reports show the row, and cannot use advice on this one's flags.
    def plain(messages: Iterable[str]) -> str:
        return " ".join(fields.in_plain_words(message, *fit.by_type.names) for message in messages)

    row[columns.WARNINGS] = plain(found.message for found in fit.findings)
    if any(found.is_modelled for found in fit.findings):
        row[columns.UNMODELLED] = plain(x.message for x in fit.findings if not x.is_modelled)
    row["fit_notes"] = plain(fit.notes)
    return row
