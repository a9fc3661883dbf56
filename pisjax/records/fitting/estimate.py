"""Estimate the rates and sizes, test the model and set it beside the replay."""

import dataclasses
import datetime
import functools
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from jaxtyping import Array, Float

from pisjax._support.errors import InputError
from pisjax._support.messages import in_prose, joined, named
from pisjax._support.notices import Level, Notice, note
from pisjax._support.programs import Program
from pisjax._support.text import counted
from pisjax.model import checks
from pisjax.model.by_type import (
    Key,
    as_keywords,
    name_of_type,
    shelves_of,
    type_count,
    types_in,
    value_of,
)
from pisjax.model.fields import CHANCE, LIVES, MAX_LOAD, POSITIVE
from pisjax.model.network import Network, broadcast
from pisjax.model.system import System, filled, raveled
from pisjax.records.fitting.counts import MIN_DAYS, MIN_UNITS, Summary, summary_of
from pisjax.records.fitting.findings import find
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
from pisjax.records.fitting.sizes import Size, size_of
from pisjax.records.options import RecordOptions
from pisjax.records.streams import DailyUnits, Records
from pisjax.solver.methods.base import Method
from pisjax.solver.network import network_method
from pisjax.solver.solve import checked_method, solve

_DRAWS = 1023  # with the estimate itself, they fill whole chunks
_CHUNK = 32  # so few draws would not repay the kernels of a wide batch

Laws = Mapping[Key, Summary | Size]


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
    life_of = lives or [None] * len(data.types)
    streams: dict[Key, DailyUnits | None] = {
        (rate, type_): getattr(data, rate)[type_]
        for type_ in range(len(data.types))
        for rate in BOTH_RATES
    }
    summaries: dict[Key, Summary] = {}
    sizes: dict[Key, Size] = {}
    for key, stream in streams.items():
        if stream is None:
            continue
        summaries[key] = summary_of(stream, data.start.weekday())
        if not options.single_units and (
            size := size_of(summaries[key], stream.clumping, life_of[key[1] or 0])
        ):
            sizes[key] = size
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
    loss, outdating, by_type = _loss_and_outdating(fit.system, laws, options)
    estimates = dataclasses.replace(fit.by_type, loss=by_type[: len(lives)])
    fit = dataclasses.replace(fit, by_type=estimates, loss=loss, outdating=outdating)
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
    given = (life, *[options.shelf_life_b or life] * (len(data.types) - 1))
    if any(x and abs(x / y - 1) > 0.02 for x, y in zip(data.lives, given, strict=True)):
        notices.append(note("life", f"{on_arrival}, but the given life is used."))
    return given


def _missing_data_notes(
    types: Sequence[str] | None,
    recorded: Mapping[Key, DailyUnits | None],
    summaries: Mapping[Key, Summary],
    with_supply: bool,
) -> Iterator[Notice]:
    """What the records cannot tell."""

    def listing(keys: Iterable[Key]) -> str:
        """A network's rate that is concerned for every type is named once."""
        keys = list(keys)
        whole = [x for x in SIZE_OF if types and sum(key[0] == x for key in keys) == len(types)]
        names = (f"the {x}" if x in whole else name_of_type(types, x, i) for x, i in keys)
        return joined(", ", (named(name, flag=name) for name in dict.fromkeys(names)))

    needed = (key for key in recorded if with_supply or key[0] == "demand")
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


def _loss_and_outdating(
    system: System | Network, laws: Laws, options: FitOptions
) -> tuple[Estimate, Estimate, tuple[float, ...]]:
    """The model's loss and outdating with their intervals, and then the loss of each type.

    The intervals are quantiles over a Latin hypercube of plausible systems. The loss can change a
    thousandfold within the rates' intervals, so no linearisation would do.
    """
    random, shelves, draws = np.random.default_rng(0), shelves_of(system), {}
    for key, law in laws.items():
        plausible = law.quantile((random.permutation(_DRAWS) + 0.5) / _DRAWS)
        if isinstance(law, Summary):  # within the model's limit, and 0 for a type that is absent
            is_present = (shelves.supply + shelves.demand)[key[1]] > 0
            largest = np.nextafter(MAX_LOAD / shelves.life.max(), 0)
            plausible = np.minimum(plausible, largest) * is_present
        draws[key] = np.append(value_of(system, *key), plausible)
    drawn: Any = system.replace(**as_keywords(types_in(system), draws))
    points: System | Network
    if isinstance(system, Network):
        points, method = broadcast(drawn, drawn.shape), network_method(system, options.method)
    else:
        points, method = raveled(filled(drawn), drawn.shape), checked_method(options.method)  # type: ignore[assignment]
    loss, outdating, *by_type = _SHARES.map(points, method.specialize(drawn), chunk=_CHUNK)
    return (
        _estimate_from_draws(loss, options.confidence),
        _estimate_from_draws(outdating, options.confidence),
        tuple(float(values[0]) for values in by_type),
    )


def _estimate_from_draws(values: np.ndarray, confidence: float) -> Estimate:
    """The first value is at the estimated rates, and the others are at plausible ones."""
    value, draws = float(values[0]), values[1:]
    low, high = np.quantile(draws, [(1 - confidence) / 2, (1 + confidence) / 2]).tolist()
    return Estimate(value, float(draws.std()), min(low, value), max(high, value))


def _shares(system: System, method: Method) -> tuple[Float[Array, ""], ...]:
    """The loss, the outdating, and the loss of each type."""
    performance = solve(system, method)
    by_type = (value_of(performance, "loss", type_) for type_ in range(type_count(system)))
    return performance.loss, performance.outdating, *by_type


_SHARES = Program(_shares)
