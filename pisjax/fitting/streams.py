"""Records as four streams on a calendar: A and B, received and requested."""

import dataclasses
import datetime

import numpy as np


@dataclasses.dataclass(frozen=True)
class Events:
    """One stream in order of time: days since the period began, and the units at each."""

    times: np.ndarray
    units: np.ndarray


@dataclasses.dataclass(frozen=True)
class Records:
    """The streams of `RATES`, in that order.

    Attributes:
        start: The period's first day.
        daily: Units on each day of the period, of shape (4, days).
        events: The streams in time, if the records have times of day.
        clumping: Σq²/Σq over the rows' quantities q, where a row is a delivery or a request and
            not a day's total; otherwise 1. It is the dispersion that those batches would cause.
        notes: What was assumed or left out.
        types: The names that the user gave for A and for B.
    """

    start: datetime.date
    daily: np.ndarray
    events: tuple[Events, ...] | None
    clumping: tuple[float, ...]
    notes: list[str]
    types: tuple[tuple[str, ...], ...] = ((), ())

    @property
    def days(self) -> int:
        """The length of the period."""
        return self.daily.shape[1]
