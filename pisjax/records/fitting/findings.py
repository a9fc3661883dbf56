"""Where the records are not Poisson, in plain words that say which way the model will err.

Loss and outdating both come from the variability of supply minus demand over a shelf life. Whatever
adds to it makes the model too hopeful, and whatever takes from it makes the model too cautious.
"""

import math
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from pisjax._support.messages import named
from pisjax._support.notices import Level
from pisjax._support.text import WEEKDAYS, amount, counted, number
from pisjax.model.fields import FIELDS, filled_in
from pisjax.records.fitting.counts import Summary
from pisjax.records.fitting.results import Finding

StreamKey = tuple[str, int]
"""A quantity such as "demand", and the place of the type that it is of."""

FALSE_ALARMS = 0.02
"""The share of Poisson records that may get a finding by chance."""

_LEVEL = FALSE_ALARMS / 22  # five tests on each of four streams, and one on each of two shelves
_LEAST = 0.1  # a smaller departure is real in busy records, but moves the results too little
_TOO_LOW = "The model will understate loss and outdating"
_TOO_HIGH = "This makes the model overstate loss and outdating"


def find(
    summaries: Mapping[StreamKey, Summary],
    lives: Sequence[float | None] = (None, None),
    names: Sequence[str] = ("A", "B"),
    sizes: Mapping[StreamKey, float] | None = None,
    is_dated: bool = True,
) -> Iterator[tuple[StreamKey, Finding]]:
    """The findings on each stream. Many types have no more false alarms in all than two have.

    Args:
        summaries: What each stream's counts show.
        lives, names: Of each type.
        sizes: The size that is fitted to each stream that has one.
        is_dated: Whether the days have dates, and so weekdays with names.
    """
    found, level = [], _LEVEL * 2 / max(len(names), 2)
    for key, summary in summaries.items():
        rate, type_ = key
        subject = filled_in(FIELDS[f"{rate}_a"].label, names[type_])
        size = sizes.get(key) if sizes else None
        found += [
            (key, x) for x in _in_stream(rate, subject, summary, lives[type_], size, is_dated)
        ]
        if rate == "supply" and (demand := summaries.get(("demand", type_))):
            found += [(key, x) for x in _ordering(subject, summary, demand)]
    return ((key, x) for key, x in found if x.is_modelled or x.p_value < level)


def has_bursts(summary: Summary) -> bool:
    """Whether the daily counts vary clearly more than those of single units would."""
    return summary.bursts.p_value < _LEVEL and summary.bursts.effect > 1 + _LEAST


def has_swings(summary: Summary) -> bool:
    """Whether weekly totals vary clearly more than their days explain."""
    return summary.swings.p_value < _LEVEL


def _finding(
    kind: str, p_value: float, text: str, advice: str = "", is_modelled: bool = False
) -> Finding:
    return Finding(kind, Level.WARNING, text, advice, p_value=p_value, is_modelled=is_modelled)


def _in_stream(
    rate: str,
    subject: str,
    summary: Summary,
    life: float | None,
    size: float | None,
    is_dated: bool,
) -> Iterator[Finding]:
    """The findings on one stream by itself. `subject` opens each message."""
    is_supply, mean = rate == "supply", summary.units / summary.days
    bursts, regular, weekdays = summary.bursts, summary.regular, summary.weekdays
    trend, swings = summary.trend, summary.swings
    batch = "delivery" if is_supply else "request"
    allowed = f"The fit allows for that with a {batch} size of {number(size, 3)}"
    if has_bursts(summary):
        message = (
            f"{subject} comes in bursts, as with several units a {batch}: its daily variance is "
            f"{bursts.effect:.1f} times that of single units. {allowed if size else _TOO_LOW}."
        )
        yield _finding("bursts", bursts.p_value, message, is_modelled=bool(size))
    if regular.p_value < _LEVEL and regular.effect < 1 - _LEAST:
        message = (
            f"{subject} is steadier than chance, as with a standing order: its daily variance is "
            f"{regular.effect:.2f} of the model's. {_TOO_HIGH}."
        )
        yield _finding("regular", regular.p_value, message)
    by_day = summary.by_weekday
    if by_day is not None and weekdays.p_value < _LEVEL and np.ptp(by_day) > _LEAST * mean:
        if life is None:
            extent = ", the more so the shorter the shelf life"
        elif life > 14:
            extent = f", though a shelf life of {counted(life, 'day')} evens out much of this"
        else:
            extent = f", and a shelf life of {counted(life, 'day')} is too short to even this out"
        quiet = f" on a {WEEKDAYS[by_day.argmin()]}" if is_dated else ""
        busy = f" on a {WEEKDAYS[by_day.argmax()]}" if is_dated else ""
        message = (
            f"{subject} follows the week, from {amount(by_day.min(), 3)} units{quiet} to "
            f"{amount(by_day.max(), 3)}{busy}. {_TOO_LOW}{extent}."
        )
        yield _finding("weekdays", weekdays.p_value, message)
    if trend.p_value < _LEVEL and abs(trend.effect) > _LEAST / 2:
        early, late = (max(mean * (1 + side * trend.effect / 2), 0) for side in (-1, 1))
        supply_gains = (trend.effect > 0) == is_supply
        worse, better = ("outdating", "loss") if supply_gains else ("loss", "outdating")
        message = (
            f"{subject} {'rose' if trend.effect > 0 else 'fell'} from about {amount(early, 3)} to "
            f"{amount(late, 3)} units a day. The model uses the average, so for the time ahead it "
            f"will understate {worse} and overstate {better}."
        )
        remedy = "Fit a recent period with " + named("start") + "."
        yield _finding("trend", trend.p_value, message, remedy)
    if has_swings(summary):
        span = "its totals'" if summary.by_weekday is None else "its weekly"
        effect = f"A size allows for only part of that. {_TOO_LOW}" if size else _TOO_LOW
        message = (
            f"{subject} has busy and quiet spells, as with seasons or holidays: {span} variance is "
            f"{swings.effect:.1f} times that of single units. {effect}."
        )
        yield _finding("swings", swings.p_value, message)


def _ordering(subject: str, supply: Summary, demand: Summary) -> Iterator[Finding]:
    """A finding if weeks of high demand are weeks of high supply, by Fisher's z."""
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
        yield _finding("ordering", p_value, message)
