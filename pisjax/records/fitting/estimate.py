"""Estimate the rates and sizes, test the model and set it beside the replay."""

import dataclasses
import datetime
import itertools
import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from pisjax._support.errors import InputError
from pisjax._support.messages import in_prose, joined, named
from pisjax._support.programs import Program
from pisjax._support.text import counted
from pisjax.model import checks
from pisjax.model.by_type import Key, as_keywords, name_of_type, shelves_of, types_in, value_of
from pisjax.model.fields import CHANCE, LIVES, MAX_LOAD, POSITIVE, RATES
from pisjax.model.network import Network, broadcast
from pisjax.model.substitutes import by_name
from pisjax.model.system import System, filled, raveled
from pisjax.model.type_names import TypeDict
from pisjax.records.fitting.counts import MIN_DAYS, MIN_UNITS, Summary, summary_of
from pisjax.records.fitting.findings import find
from pisjax.records.fitting.replay import replay
from pisjax.records.fitting.results import SIZE_OF, Estimate, Finding, Fit, NetworkFit, oversize_of
from pisjax.records.fitting.sizes import Size, size_of
from pisjax.records.options import RecordOptions
from pisjax.records.streams import DailyUnits, Records
from pisjax.solver.methods.base import Method
from pisjax.solver.network import network_method
from pisjax.solver.solve import checked_method, solve

_DRAWS = 1023  # with the estimate itself, they fill whole chunks
_CHUNK = 32  # so few draws would not repay the kernels of a wide batch
_NONE = Estimate(0.0, 0.0, 0.0, 0.0)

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


def fit_records(data: Records, options: FitOptions, with_loss: bool) -> Any:
    """The statistics behind `pisjax.fit`: a `NetworkFit` if the records have ranked substitutes."""
    types, notes = None if data.ranked is None else data.names, list(data.notes)
    lives, keys = _lives(data, options, notes), itertools.product(range(len(data.types)), SIZE_OF)
    recorded: dict[Key, Any] = {(rate, i): getattr(data, rate)[i] for i, rate in keys}
    weekday = data.start.weekday()
    summaries = {key: summary_of(stream, weekday) for key, stream in recorded.items() if stream}
    sizes = {
        key: size
        for key, summary in summaries.items()
        if not options.single_units
        if (size := size_of(summary, recorded[key].clumping, lives[key[1] or 0]))
    }
    if sizes and not checked_method(options.method)._takes_sizes:
        notes.append(
            "The counts call for sizes, which only the exact method takes, so none is given."
        )
        sizes = {}
    values = {key: size.value for key, size in sizes.items()}
    findings = [Finding(kind, "", math.nan, message) for kind, message in data.doubts]
    for key, found in find(summaries, lives, data.names, values, not data.is_numbered):
        findings.append(dataclasses.replace(found, rate=name_of_type(types, *key)))
    notes += _missing_data_notes(types, recorded, summaries, with_loss)
    laws: Laws = {**summaries, **{(SIZE_OF[rate], i): size for (rate, i), size in sizes.items()}}
    shared = as_keywords(
        types, {key: law.estimate(options.confidence) for key, law in laws.items()}
    )
    shared |= {"start": data.start, "end": data.start + datetime.timedelta(data.days - 1)}
    shared |= {"findings": tuple(findings), "notes": tuple(notes), "layouts": tuple(data.layouts)}
    shared |= {"confidence": options.confidence, "group": data.group, "records": data}
    fit = _network_fit(data, lives, shared) if types else _pair_fit(data, lives, options, shared)
    if None in lives or None in data.streams or not with_loss:
        return fit
    if data.group and (excess := oversize_of(fit)):  # the other groups still get their answers
        oversized = Finding("oversized", "", math.nan, "The loss is not worked out. " + excess)
        return dataclasses.replace(fit, findings=(*fit.findings, oversized))
    loss, outdating = _loss_and_outdating(fit.system, laws, options)
    fit = dataclasses.replace(fit, loss=loss, outdating=outdating)
    if any(stream.span > 1 for stream in recorded.values()):
        return fit
    replayed = replay(list(recorded.values()), lives, data.substitutes)
    too_short = "The streams share under two shelf lives, which is too short to replay."
    return dataclasses.replace(
        fit, replay=replayed, notes=fit.notes + (too_short,) * (not replayed)
    )


def _network_fit(data: Records, lives: list[Any], shared: dict[str, Any]) -> NetworkFit:
    none: dict[str, Any] = {name: TypeDict() for pair in SIZE_OF.items() for name in pair}
    return NetworkFit(
        types=data.names,
        substitutes=by_name(data.names, data.substitutes),
        shelf_life=None if None in lives else TypeDict(zip(data.names, lives, strict=True)),
        **none | shared,
    )


def _pair_fit(data: Records, lives: list[Any], options: FitOptions, shared: dict[str, Any]) -> Fit:
    """One product is a system whose B has no supply and no demand."""
    unset: dict[str, Any] = dict.fromkeys([*RATES, "loss", "outdating", "replay"])
    unset |= dict.fromkeys(RATES[2 * len(lives) :], _NONE)
    return Fit(
        type_a=data.types[0],
        type_b=data.types[1] if len(data.types) > 1 else (),
        shelf_life=lives[0],
        shelf_life_b=options.shelf_life_b or (lives[-1] if lives[-1] != lives[0] else None),
        **unset | shared,
    )


def _lives(data: Records, options: FitOptions, notes: list[str]) -> list[Any]:
    """Each type's shelf life: as given, or else as a register of bags shows it, or else None."""
    life, seen = options.shelf_life, [life for life in data.lives if life]
    given: list[Any] = [life, *[options.shelf_life_b or life] * (len(data.types) - 1)]
    pairs = zip(data.lives, given, strict=True)
    if seen and (life is None or any(x and abs(x / y - 1) > 0.02 for x, y in pairs)):
        days = in_prose(counted(x, "day") for x in dict.fromkeys(seen))
        use = "which is taken as the shelf life" if life is None else "but the given life is used"
        notes.append(f"The bags had a mean of {days} of life left on arrival, {use}.")
    return [x or float(np.mean(seen)) for x in data.lives] if seen and life is None else given


def _missing_data_notes(
    types: Sequence[str] | None,
    recorded: Mapping[Key, DailyUnits | None],
    summaries: Mapping[Key, Summary],
    with_supply: bool,
) -> Iterator[str]:
    """What the records cannot tell."""

    def listing(keys: Iterable[Key]) -> str:
        """A network's rate that is concerned for every type is named once."""
        keys = list(keys)
        whole = [x for x in SIZE_OF if types and sum(key[0] == x for key in keys) == len(types)]
        names = (f"the {x}" if x in whole else name_of_type(types, x, i) for x, i in keys)
        return joined(", ", (named(name, flag=name) for name in dict.fromkeys(names)))

    needed = (key for key in recorded if with_supply or key[0] == "demand")
    if missing := listing(key for key in needed if not recorded[key]):
        yield "The records do not give " + missing + "."
    if empty := listing(key for key, summary in summaries.items() if not summary.units):
        yield "The records have no units for " + empty + "."
    if coarse := [key for key, stream in recorded.items() if stream and stream.span > 1]:
        lacking = ", there is no test for bursts or weekdays, no size and no replay."
        yield "Without daily counts of " + listing(coarse) + lacking
    untested = (key for key, x in summaries.items() if x.units and x.by_weekday is None)
    if few := listing(key for key in untested if key not in coarse):
        takes = f" for patterns, which takes {MIN_UNITS} units and {MIN_DAYS} days."
        yield "Too few records to test " + few + takes


def _loss_and_outdating(system: Any, laws: Laws, options: FitOptions) -> Iterator[Estimate]:
    """The model's two shares, with their quantiles over a Latin hypercube of plausible systems.

    The loss can change a thousandfold within the rates' intervals, so no linearisation would do.
    """
    random, shelves, draws = np.random.default_rng(0), shelves_of(system), {}
    for key, law in laws.items():
        plausible = law.quantile((random.permutation(_DRAWS) + 0.5) / _DRAWS)
        if isinstance(law, Summary):  # within the model's limit, and 0 for a type that is absent
            is_present = (shelves.supply + shelves.demand)[key[1]] > 0
            plausible = (
                np.minimum(plausible, np.nextafter(MAX_LOAD / shelves.life.max(), 0)) * is_present
            )
        draws[key] = np.append(value_of(system, *key), plausible)
    drawn = system.replace(**as_keywords(types_in(system), draws))
    points: Any
    if isinstance(system, Network):
        points, method = broadcast(drawn, drawn.shape), network_method(system, options.method)
    else:
        points, method = raveled(filled(drawn), drawn.shape), checked_method(options.method)  # type: ignore[assignment]
    ends = (1 - options.confidence) / 2, (1 + options.confidence) / 2
    for values in _SHARES.map(points, method.specialize(drawn), chunk=_CHUNK):
        value, (low, high) = float(values[0]), np.quantile(values[1:], ends).tolist()
        yield Estimate(value, float(values[1:].std()), min(low, value), max(high, value))


def _shares(system: System, method: Method) -> tuple:
    performance = solve(system, method)
    return performance.loss, performance.outdating


_SHARES = Program(_shares)
