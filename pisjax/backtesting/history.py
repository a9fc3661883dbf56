"""The recorded demand of any number of types, and how much a backtest on it can prove."""

import dataclasses
import functools
import math
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from pisjax.backtesting.demand import SteppedDemand, in_steps
from pisjax.backtesting.demand_process import DemandProcess
from pisjax.fitting.counts import summary_of
from pisjax.fitting.findings import has_bursts
from pisjax.records.streams import DailyUnits, shared_days
from pisjax.simulation.shelves import Shelves
from pisjax.wording import amount, counted

_COUNTS_PER_LIFE = 3  # with fewer, the totals hide most of what empties a shelf
_LIVES, _DAYS, _REQUESTS = 6, 56, 10  # what it takes to test a target


class History(DemandProcess):
    """Recorded demand, for backtests of supplies with the lives and delivery sizes of `shelves`.

    Args:
        streams: Each type's demand.
        first_weekday: That of their first day.
        shelves: Its rates are not used.
        seed, draw_set: Each set of a seed has supplies and times of day of its own.

    Attributes:
        days: The places of the days that all the streams cover.
        why_unproven: Why no backtest can show that a supply holds, if so. One on coarse totals can
            still show a failure.
    """

    def __init__(
        self,
        streams: Sequence[DailyUnits],
        first_weekday: int,
        shelves: Shelves,
        seed: int,
        draw_set: int = 0,
    ) -> None:
        super().__init__(seed, draw_set)
        self.days, self.why_unproven = np.flatnonzero(shared := shared_days(streams)), ""
        if not len(self.days):
            self.why_unproven = "the types' demands were recorded on different days"
            return
        self._streams = [stream.on(shared) for stream in streams]
        summaries = [summary_of(stream, first_weekday) for stream in streams]
        self._shelves = dataclasses.replace(
            shelves,
            demand=np.array([stream.daily.mean() for stream in self._streams]),
            delivery_size=shelves.sizes[0],
            request_size=np.array(
                [(x.bursts.effect + 1) / 2 if has_bursts(x) else 1.0 for x in summaries]
            ),
        )
        self._span = max(stream.span for stream in self._streams)
        if self._span > 1 and shelves.life.min() < _COUNTS_PER_LIFE * self._span:
            self.why_unproven = (
                f"totals over {self._span:.0f} days are too coarse to test a shelf life of "
                + counted(shelves.life.min(), "day")
            )

    @property
    def can_run(self) -> bool:
        return bool(len(self.days))

    @functools.cached_property
    def demand(self) -> SteppedDemand:
        return in_steps(self._streams, self._shelves, np.random.default_rng(self._seeds[0]))

    def weaknesses(self, losses: Mapping[str, tuple[float, Sequence[int]]]) -> Iterator[str]:
        """Why passing proves little, given each loss in words, its target and its types."""
        days, life = len(self.days), self._shelves.life.max()
        if self._span > 1:
            yield (
                f"The records are totals over {self._span:.0f} days, too coarse to show bursts or "
                "weekdays, so the backtest may understate the loss. Daily counts would show them."
            )
        if days < (least := max(_DAYS, math.ceil(_LIVES * life))):
            yield (
                f"The history is too short to test a target: it has {counted(days, 'day')}, and it "
                f"takes {least:,} at a shelf life of {counted(life, 'day')}. The plan rests mostly "
                "on the model."
            )
            return
        for loss, (limit, types) in losses.items():
            allowed = limit * days * self._shelves.demand[list(types)].sum()
            if 0 < allowed < _REQUESTS * self._shelves.sizes[1].max():
                yield (
                    f"The history is too short to test the target for the {loss}: that allows "
                    f"{amount(allowed, 2)} units lost in all its {days:,} days, so a rare peak "
                    "that it lacks could break the target."
                )
