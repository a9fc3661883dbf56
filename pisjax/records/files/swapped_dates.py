"""Whether a spreadsheet has swapped day and month in a file's dates.

A spreadsheet that expects the month first reads 04/03 as 3 April, and cannot misread 13/03. So
the dates up to the 12th of each month are scattered over the year, and the later ones stay. Such a
file is known by being far more regular once those early dates are swapped back.
"""

import datetime
import math
from collections.abc import Sequence

import numpy as np

_LEAST_LATE = 5  # dates after the 12th, which show where the file's period really is
_MONTH = 31  # days
_LEAST_STRAYS = 4  # months with dates outside that period
_LEAST_EVIDENCE = 15.0  # the logarithm of the odds for a swap
_BY_CHANCE = 3.0  # times its root, by which the irregularity of sparse dates may differ


def swapped_back(date: datetime.date) -> datetime.date:
    """The date with its day and month exchanged, if that makes a date."""
    return date.replace(month=date.day, day=date.month) if date.day <= 12 else date


def are_swapped(dates: Sequence[datetime.date]) -> bool:
    """Whether a file's distinct dates, in the order of its rows, have day and month swapped."""
    if _are_months_as_days(dates):
        return True
    written = np.array([date.toordinal() for date in dates])
    mended = np.array([swapped_back(date).toordinal() for date in dates])
    is_late, is_moved = np.array([date.day > 12 for date in dates]), written != mended
    if is_late.sum() < _LEAST_LATE or is_moved.sum() < 2:
        return False
    # In the order of its rows, a swapped file leaps to and fro over the year.
    turns = _steps_out_of_order(mended)
    is_in_order = turns < _steps_out_of_order(written) and turns <= len(dates) / 10
    if is_in_order and _days_crossed(written) > 3 * _days_crossed(mended):
        return True
    # The rows may have been sorted after the swap. Then only the dates themselves tell.
    first, last = written[is_late].min() - _MONTH, written[is_late].max() + _MONTH
    stray_months = {(x.year, x.month) for x in dates if not first <= x.toordinal() <= last}
    if len(stray_months) >= _LEAST_STRAYS and first <= mended.min() and mended.max() <= last:
        return True
    as_written, as_mended = _irregularity(written), _irregularity(mended)
    return as_written - as_mended > _LEAST_EVIDENCE + _BY_CHANCE * math.sqrt(as_mended)


def _are_months_as_days(dates: Sequence[datetime.date]) -> bool:
    """Whether monthly dates have become the first twelve days of one month, year after year."""
    return len(dates) > 12 and all(x.month == dates[0].month and x.day <= 12 for x in dates)


def _days_crossed(days: np.ndarray) -> int:
    """The length of the path from each ordinal to the next."""
    return int(np.abs(np.diff(days)).sum())


def _steps_out_of_order(days: np.ndarray) -> int:
    """How many steps go against the others, whether the ordinals rise or fall."""
    steps = np.diff(days)
    return int(min(np.sum(steps > 0), np.sum(steps < 0)))


def _irregularity(days: np.ndarray) -> float:
    """The entropy of the gaps between the sorted ordinals, times their number.

    It is 0 for a file that has every day, or every Monday. One outage or stray date adds little.
    """
    _, counts = np.unique(np.diff(np.sort(days)), return_counts=True)
    return float(np.sum(counts * np.log(counts.sum() / counts)))
