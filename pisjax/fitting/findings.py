"""Where the records are not Poisson, in plain words that say which way the model will err.

Loss and outdating both come from the variability of supply minus demand over a shelf life. Whatever
adds to it makes the model too hopeful, and whatever takes from it makes the model too cautious.
"""

import dataclasses
import math
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from pisjax.errors import named
from pisjax.fields import DEMANDS, FIELDS, SUPPLIES, filled_in
from pisjax.fitting.counts import Summary
from pisjax.fitting.results import Finding
from pisjax.wording import WEEKDAYS, amount, counted, number

FALSE_ALARMS = 0.02
"""The share of Poisson records that may get a finding by chance."""

_LEVEL = FALSE_ALARMS / 22  # five tests on each of four streams, and one on each of two shelves
_LEAST = 0.1  # a smaller departure is real in busy records, but moves the results too little
_TOO_LOW = "The model will understate loss and outdating"
_TOO_HIGH = "This makes the model overstate loss and outdating"


def find(
    summaries: Mapping[str, Summary],
    lives: Sequence[float | None] = (None, None),
    names: Sequence[str] = ("A", "B"),
    sizes: Mapping[str, float] | None = None,
    is_dated: bool = True,
) -> Iterator[Finding]:
    """The findings on the streams, given each shelf's life and type, and the sizes by rate."""
    shelves, names = list(zip(SUPPLIES, DEMANDS, lives, strict=True)), [*names, ""][:2]
    for supply, demand, life in shelves:
        for rate in (supply, demand):
            if rate in summaries:
                subject = filled_in(FIELDS[rate].label, *names)
                size = (sizes or {}).get(rate)
                yield from _in_stream(rate, subject, summaries[rate], life, size, is_dated)
    for supply, demand, _ in shelves:
        if supply in summaries and demand in summaries:
            subject = filled_in(FIELDS[supply].label, *names)
            yield from _ordering(supply, subject, summaries[supply], summaries[demand])


def find_for_type(
    summaries: Mapping[str, Summary],
    life: float | None,
    name: str,
    sizes: Mapping[str, float],
    is_dated: bool,
    types: int,
) -> Iterator[Finding]:
    """`find` for one of so many types, with no more false alarms in all than two types have."""
    as_a = [{f"{rate}_a": x for rate, x in each.items()} for each in (summaries, sizes)]
    for found in find(as_a[0], (life, None), (name,), as_a[1], is_dated):  # type: ignore[arg-type]
        if found.is_modelled or found.p_value < _LEVEL * 2 / types:
            yield dataclasses.replace(found, rate=f"{found.rate.removesuffix('_a')}[{name}]")


def has_bursts(summary: Summary) -> bool:
    return summary.bursts.p_value < _LEVEL and summary.bursts.effect > 1 + _LEAST


def has_swings(summary: Summary) -> bool:
    return summary.swings.p_value < _LEVEL


def _in_stream(
    rate: str,
    subject: str,
    summary: Summary,
    life: float | None,
    size: float | None,
    is_dated: bool,
) -> Iterator[Finding]:
    is_supply, mean = rate in SUPPLIES, summary.units / summary.days
    bursts, regular, weekdays = summary.bursts, summary.regular, summary.weekdays
    trend, swings = summary.trend, summary.swings
    batch = "delivery" if is_supply else "request"
    allowed = f"The fit allows for that with a {batch} size of {number(size, 3)}"
    if has_bursts(summary):
        message = (
            f"{subject} comes in bursts, as with several units a {batch}: its daily variance is "
            f"{bursts.effect:.1f} times that of single units. {allowed if size else _TOO_LOW}."
        )
        yield Finding("bursts", rate, bursts.p_value, message, is_modelled=bool(size))
    if regular.p_value < _LEVEL and regular.effect < 1 - _LEAST:
        message = (
            f"{subject} is steadier than chance, as with a standing order: its daily variance is "
            f"{regular.effect:.2f} of the model's. {_TOO_HIGH}."
        )
        yield Finding("regular", rate, regular.p_value, message)
    by_day = summary.by_weekday
    if by_day is not None and weekdays.p_value < _LEVEL and np.ptp(by_day) > _LEAST * mean:
        if life is None:
            extent = ", the more so the shorter the shelf life"
        elif life > 14:
            extent = f", though a shelf life of {counted(life, 'day')} evens out much of this"
        else:
            extent = f", and a shelf life of {counted(life, 'day')} is too short to even this out"
        quiet, busy = (
            f" on a {WEEKDAYS[day]}" * is_dated for day in (by_day.argmin(), by_day.argmax())
        )
        message = (
            f"{subject} follows the week, from {amount(by_day.min(), 3)} units{quiet} to "
            f"{amount(by_day.max(), 3)}{busy}. {_TOO_LOW}{extent}."
        )
        yield Finding("weekdays", rate, weekdays.p_value, message)
    if trend.p_value < _LEVEL and abs(trend.effect) > _LEAST / 2:
        early, late = (max(mean * (1 + side * trend.effect / 2), 0) for side in (-1, 1))
        worse, better = ("loss", "outdating")[:: -1 if (trend.effect > 0) == is_supply else 1]
        message = (
            f"{subject} {'rose' if trend.effect > 0 else 'fell'} from about {amount(early, 3)} to "
            f"{amount(late, 3)} units a day. The model uses the average, so for the time ahead it "
            f"will understate {worse} and overstate {better}. Fit a recent period with "
            + named("start")
            + "."
        )
        yield Finding("trend", rate, trend.p_value, message)
    if has_swings(summary):
        span = "its totals'" if summary.by_weekday is None else "its weekly"
        effect = f"A size allows for only part of that. {_TOO_LOW}" if size else _TOO_LOW
        message = (
            f"{subject} has busy and quiet spells, as with seasons or holidays: {span} variance is "
            f"{swings.effect:.1f} times that of single units. {effect}."
        )
        yield Finding("swings", rate, swings.p_value, message)


def _ordering(rate: str, subject: str, supply: Summary, demand: Summary) -> Iterator[Finding]:
    """Whether weeks of high demand are weeks of high supply, by Fisher's z."""
    x, y = supply.weekly_residuals, demand.weekly_residuals
    if x is None or y is None:
        return
    x, y = (z[~np.isnan(x + y)] for z in (x, y))
    if len(x) < 8 or min(x @ x, y @ y) < 1e-9:
        return
    correlation = min(max(float(x @ y) / math.sqrt((x @ x) * (y @ y)), -1), 1 - 1e-12)
    z = math.atanh(max(correlation, 0)) * math.sqrt(len(x) - 4)
    p_value = math.erfc(z / math.sqrt(2)) / 2
    if p_value < _LEVEL and correlation > 2 * _LEAST:
        message = (
            f"{subject} follows its demand (weekly correlation {correlation:.2f}), "
            f"as when units are ordered to replace those used. {_TOO_HIGH}."
        )
        yield Finding("ordering", rate, p_value, message)
