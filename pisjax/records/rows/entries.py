"""A file's counts as arrays, with an entry for each count of each row.

A stream is the units of one shelf that were received, or those that were requested. Its number is
2 × shelf + event, where the event is `RECEIVE` or `REQUEST`.
"""

import dataclasses

import numpy as np

from pisjax.records.rows.splits import Split
from pisjax.records.streams import NO_STREAM


@dataclasses.dataclass(frozen=True)
class Entries:
    """Every count of a file, in its order.

    Attributes:
        stream: Its number, or `NO_STREAM`.
        day: The ordinal of its date as written.
        seconds: Its time of day as written, or 0.
        offset: The minutes by which that is ahead of UTC, or `NO_OFFSET`.
        units: The count, as an integer if all are whole. That of a void or a return is negative.
        is_blank: Whether its cell has no count.
        is_unknown, is_closed: Whether its cell says that the count is not known, and whether it
            leaves no doubt that there were no units.
        is_first: Whether it is the first of its row.
        aside: Its event if that is one of `ASIDES`, or else 0. Its stream is then the demand's.
        aside_units: The units of a discard, an emergency delivery or a booking, whose `units` are
            0. None if the file has none.
        life: In a register, the days on which a received bag can be used, or else NaN.
        splits: The columns that may split the rows, by their keys.
        lines: The first line that has each date, by ordinal.
    """

    stream: np.ndarray
    day: np.ndarray
    seconds: np.ndarray
    offset: np.ndarray
    units: np.ndarray
    is_blank: np.ndarray
    is_unknown: np.ndarray
    is_closed: np.ndarray
    is_first: np.ndarray
    aside: np.ndarray
    aside_units: np.ndarray | None
    life: np.ndarray | None
    splits: dict[str, Split]
    lines: dict[int, int]

    @property
    def is_kept(self) -> np.ndarray:
        """Whether each entry is in a stream, and not left out."""
        return self.stream != NO_STREAM

    @property
    def is_aside(self) -> np.ndarray:
        """Whether each entry is one of `ASIDES`."""
        return self.aside != 0
