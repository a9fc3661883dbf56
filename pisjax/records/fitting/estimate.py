"""Estimate the rates and sizes, test the model and set it beside the replay."""

import dataclasses
import datetime
import functools
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence

import numpy as np

from pisjax._support.errors import InputError
from pisjax._support.messages import in_prose, joined, named
from pisjax._support.notices import Level, Notice, note
from pisjax._support.text import counted
from pisjax.model import checks
from pisjax.model.by_type import name_of_type
from pisjax.model.fields import CHANCE, LIVES, POSITIVE
from pisjax.records.fitting.counts import MIN_DAYS, MIN_UNITS, Summary, summary_of
from pisjax.records.fitting.findings import StreamKey, find
from pisjax.records.fitting.replay import replay
from pisjax.records.fitting.results import (
    BOTH_RATES,
    SIZE_OF,
    Estimate,
    Estimates,
    Finding,
    Fit,
    NetworkFit,
)
from pisjax.records.fitting.shares import Laws, model_shares
from pisjax.records.fitting.sizes import Size, size_of
from pisjax.records.options import RecordOptions
from pisjax.records.streams import DailyUnits, Records
from pisjax.solver.methods.base import Method
from pisjax.solver.solve import checked_method


@dataclasses.dataclass(kw_only=True)
class FitOptions(RecordOptions):
    """The keywords of `pisjax.fit`, checked before the long read."""

    shelf_life: float | None = None
    shelf_life_b: float | None = None
    confidence: float = 0.95
    method: Method | None = None
    single_units: bool = False

    def __post_init__(self) -> None:
        super().__post_init__()
        self.confidence = checks.setting("confidence", self.confidence, CHANCE)
        if self.shelf_life is None and self.shelf_life_b is not None:
            raise InputError(named("shelf_life_b") + " needs " + named("shelf_life") + " as well")
        given = (name for name in LIVES if getattr(self, name) is not None)
        lives = {name: checks.setting(name, getattr(self, name), POSITIVE) for name in given}
        checks.check_values(lives)
        self.shelf_life, self.shelf_life_b = map(lives.get, LIVES)


def fit_records(data: Records, options: FitOptions, with_loss: bool) -> Fit | NetworkFit:
    """The statistics behind `pisjax.fit`: a `NetworkFit` if the records have ranked substitutes.

    `with_loss` adds what today's supply loses and outdates, in the model and in a replay.
    """
    types = None if data.ranked is None else data.names
    notices = [_as_finding(x) if x.level is Level.WARNING else x for x in data.notices]
    lives = _lives(data, options, notices)
    life_of = lives or [None for _ in data.types]
    streams: dict[StreamKey, DailyUnits | None] = {
        (rate, type_): getattr(data, rate)[type_]
        for type_ in range(len(data.types))
        for rate in BOTH_RATES
    }
    summaries: dict[StreamKey, Summary] = {}
    sizes: dict[StreamKey, Size] = {}
    for (rate, type_), stream in streams.items():
        if stream is None:
            continue
        summaries[rate, type_] = summary = summary_of(stream, data.start.weekday())
        size = None if options.single_units else size_of(summary, stream.clumping, life_of[type_])
        if size:
            sizes[rate, type_] = size
    if sizes and not checked_method(options.method)._takes_sizes:
        text = "The counts call for sizes, which only the exact method takes, so none is given."
        notices.append(note("sizes", text))
        sizes = {}
    values = {key: size.value for key, size in sizes.items()}
    for key, found in find(summaries, life_of, data.names, values, not data.is_numbered):
        notices.append(dataclasses.replace(found, rate=name_of_type(types, *key)))
    notices += _missing_data_notes(types, streams, summaries, with_loss)
    laws: Laws = {**summaries, **{(SIZE_OF[rate], i): size for (rate, i), size in sizes.items()}}
    fit = _fit_of(data, _estimates(data, lives, laws, options.confidence), notices, options)
    return _with_loss(fit, laws, options) if with_loss else fit


def _as_finding(notice: Notice) -> Finding:
    """A warning on the records as a whole."""
    return Finding(notice.kind, notice.level, notice.text, notice.advice)


def _estimates(
    data: Records, lives: tuple[float, ...] | None, laws: Laws, confidence: float
) -> Estimates:
    def of(quantity: str) -> tuple[Estimate | None, ...]:
        each = (laws.get((quantity, type_)) for type_ in range(len(data.types)))
        return tuple(law.estimate(confidence) if law else None for law in each)

    return Estimates(
        names=data.names,
        substitutes=data.substitutes,
        lives=lives,
        supply=of("supply"),
        demand=of("demand"),
        delivery_size=of("delivery_size"),
        request_size=of("request_size"),
    )


def _fit_of(
    data: Records, estimates: Estimates, notices: Sequence[Notice], options: FitOptions
) -> Fit | NetworkFit:
    """The kind of fit that the user asked for: by name with `substitutes`, and else by letter."""
    make: Callable[..., Fit | NetworkFit] = NetworkFit
    if data.ranked is None:
        life_b, lives = options.shelf_life_b, estimates.lives
        if life_b is None and lives and lives[-1] != lives[0]:
            life_b = lives[-1]
        make = functools.partial(Fit, shelf_life_b=life_b)
    return make(
        by_type=estimates,
        confidence=options.confidence,
        start=data.start,
        end=data.start + datetime.timedelta(data.days - 1),
        notices=tuple(notices),
        group=data.group,
        records=data,
    )


def _with_loss(fit: Fit | NetworkFit, laws: Laws, options: FitOptions) -> Fit | NetworkFit:
    """The fit with the model's loss and outdating, and the replay, as far as the records allow."""
    lives, streams = fit.by_type.lives, [stream for stream in fit.records.streams if stream]
    if lives is None or None in fit.records.streams:
        return fit
    if fit.group and (excess := fit.by_type.why_oversized()):  # the other groups get their answers
        oversized = Finding("oversized", Level.WARNING, "The loss is not worked out. " + excess)
        return dataclasses.replace(fit, notices=(*fit.notices, oversized))
    shares = model_shares(fit.system, laws, options.confidence, options.method)
    estimates = dataclasses.replace(fit.by_type, loss=shares.loss_by_type[: len(lives)])
    fit = dataclasses.replace(fit, by_type=estimates, loss=shares.loss, outdating=shares.outdating)
    if any(stream.span > 1 for stream in streams):
        return fit
    if replayed := replay(streams, lives, estimates.substitutes):
        return dataclasses.replace(fit, replay=replayed)
    too_short = "The streams share under two shelf lives, which is too short to replay."
    return dataclasses.replace(fit, notices=(*fit.notices, note("replay", too_short)))


def _lives(data: Records, options: FitOptions, notices: list[Notice]) -> tuple[float, ...] | None:
    """Each type's shelf life: as given, or else as a register of bags shows it, if either does."""
    life, seen = options.shelf_life, [life for life in data.lives if life]
    days = in_prose(counted(x, "day") for x in dict.fromkeys(seen))
    on_arrival = f"The bags had a mean of {days} of life left on arrival"
    if life is None:
        if not seen:
            return None
        notices.append(note("life", f"{on_arrival}, which is taken as the shelf life."))
        return tuple(x or float(np.mean(seen)) for x in data.lives)
    given = (life, *(options.shelf_life_b or life for _ in data.types[1:]))
    if any(x and abs(x / y - 1) > 0.02 for x, y in zip(data.lives, given, strict=True)):
        notices.append(note("life", f"{on_arrival}, but the given life is used."))
    return given


def _missing_data_notes(
    types: Sequence[str] | None,
    recorded: Mapping[StreamKey, DailyUnits | None],
    summaries: Mapping[StreamKey, Summary],
    with_supply: bool,
) -> Iterator[Notice]:
    """Notes on the rates that the records lack, and on those that they cannot test."""

    def listing(keys: Iterable[StreamKey]) -> str:
        """These streams by name. A network's rate is named once if it is so for every type."""
        keys = list(keys)
        whole = [x for x in SIZE_OF if types and sum(rate == x for rate, _ in keys) == len(types)]
        names = (f"the {x}" if x in whole else name_of_type(types, x, i) for x, i in keys)
        return joined(", ", (named(name, flag=name) for name in dict.fromkeys(names)))

    needed = ((rate, type_) for rate, type_ in recorded if with_supply or rate == "demand")
    if missing := listing(key for key in needed if not recorded[key]):
        yield note("missing", "The records do not give " + missing + ".")
    if empty := listing(key for key, summary in summaries.items() if not summary.units):
        yield note("no-units", "The records have no units for " + empty + ".")
    if coarse := [key for key, stream in recorded.items() if stream and stream.span > 1]:
        lacking = ", there is no test for bursts or weekdays, no size and no replay."
        yield note("untested", "Without daily counts of " + listing(coarse) + lacking)
    untested = (key for key, x in summaries.items() if x.units and x.by_weekday is None)
    if few := listing(key for key in untested if key not in coarse):
        takes = f" for patterns, which takes {MIN_UNITS} units and {MIN_DAYS} days."
        yield note("untested", "Too few records to test " + few + takes)
