"""One file of records, once its rows are read."""

import dataclasses
import functools

import numpy as np

from pisjax.records.columns.layout import Layout
from pisjax.records.files.table import Table
from pisjax.records.rows.entries import Entries
from pisjax.records.rows.scan import Scan
from pisjax.records.streams import MAX_STREAMS, NO_STREAM, day_name


@dataclasses.dataclass(eq=False)
class Source:
    """One file or sheet of records: its entries, and the days and streams that it covers.

    Attributes:
        day, seconds: Each entry's day, and its time within it if the times say anything.
        edges: If the counts are totals, the first day of each, and the day after the last.
        first, last: The days that it covers.
        streams: Those whose units the file would show.
        is_signed: Whether a count's sign tells its event.
        is_start_trimmed, is_end_trimmed: Whether rows beyond that end were left out.
    """

    table: Table
    layout: Layout
    scan: Scan
    entries: Entries
    day: np.ndarray
    seconds: np.ndarray | None = None
    edges: np.ndarray | None = None
    first: int = 0
    last: int = 0
    streams: frozenset[int] = frozenset()
    is_signed: bool = False
    is_start_trimmed: bool = False
    is_end_trimmed: bool = False

    @property
    def name(self) -> str:
        return self.table.name

    @property
    def types(self) -> dict[str, str]:
        """The types that the file has, by their keys."""
        return self.scan.router.types

    @property
    def events(self) -> set[int]:
        """Those of `RECEIVE` and `REQUEST` that the file has, for any type."""
        return self.scan.router.events

    @property
    def has_requests(self) -> bool:
        """Whether its demand is called requests, and so is not just what was issued."""
        return self.scan.router.has_requests

    def day_name(self, ordinal: int) -> str:
        """A day as the file has it: a date, or a number."""
        return day_name(int(ordinal), self.layout.dating.is_numbered)

    @functools.cached_property
    def is_daily_table(self) -> bool:
        """Whether a row has all of a day's units of its type and site, and is no single order."""
        entries = self.entries
        rows = np.flatnonzero(entries.is_first & entries.is_kept)
        if self.seconds is not None or not self.layout.has_counts or not len(rows):
            return False
        if len(rows) > MAX_STREAMS * (np.ptp(self.day) + 1) and not any(
            split.is_named for split in entries.splits.values()
        ):
            return False  # a long log is not worth sorting
        _, day = np.unique(self.day[rows], return_inverse=True)
        cell = day.astype(np.int64) * MAX_STREAMS + entries.stream[rows]
        for split in entries.splits.values():
            if split.is_named:
                _, cell = np.unique(
                    cell * len(split.values) + split.codes[rows], return_inverse=True
                )
        return bool(day.max() >= 6 and len(np.unique(cell)) >= 0.98 * len(rows))

    def leave_out(self, entries: np.ndarray, why: str) -> None:
        """Take the entries where this mask is true out of their streams."""
        entries = entries & self.entries.is_kept
        self.scan.left_out[why] += int((entries & self.entries.is_first).sum())
        self.entries.stream[entries] = NO_STREAM


Chosen = dict[Source, np.ndarray]
"""The places of some entries in each file."""
