"""Given arrivals and requests, run through first-in, first-out shelves in continuous time.

Number a shelf's units in order of arrival. The units that have left are then always the first p.
At a request for q units, let S have arrived and E be past their life. Then

    p ← max(p, E)  outdates units,   p ← min(p + q, S)  issues them,

and what is missing from q is unmet. The shelves go in turn, and each passes its unmet requests on.
A unit can serve a request at the moment it arrives, and not at the moment it expires. For another
type's request, S counts only the units that have reached the shelf's reserve age.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Int

from pisjax.model.batches import Batches
from pisjax.model.substitutes import Substitutes, served_by, shelf_order

_CHUNK = 1 << 16


class Issues(NamedTuple):
    """The requests that reached one shelf. Each got the units from `first` up to `after`."""

    requests: Batches
    first: Int[np.ndarray, " batches"]
    after: Int[np.ndarray, " batches"]

    @property
    def unmet(self) -> Int[np.ndarray, " batches"]:
        return self.requests.units - (self.after - self.first)

    def among(self, first: int, after: int) -> int:
        """How many of the units that are numbered from `first` up to `after` were issued."""
        return int((self.after.clip(first, after) - self.first.clip(first, after)).sum())


def run_shelves(
    supply: Sequence[Batches],
    demand: Sequence[Batches],
    lives: Sequence[float],
    substitutes: Substitutes,
    reserve_ages: Sequence[float] | None = None,
) -> tuple[list[Issues], list[Batches]]:
    """Run the shelves from empty. Returns what each issued, and each type's lost demand."""
    issues: dict[int, Issues] = {}
    unmet = list(demand)
    for shelf in shelf_order(substitutes):
        types = served_by(substitutes, shelf)
        times, units = (np.concatenate(x) for x in zip(*(unmet[t] for t in types), strict=True))
        order = np.argsort(times, kind="stable")
        requests = Batches(times[order], units[order])
        asked_for = np.repeat(types, [len(unmet[type_].times) for type_ in types])[order]
        least_age = np.where(asked_for == shelf, 0.0, reserve_ages[shelf] if reserve_ages else 0.0)
        issues[shelf] = _run_shelf(supply[shelf], requests, lives[shelf], least_age)
        short = issues[shelf].unmet
        for type_ in types:
            is_short = (asked_for == type_) & (short > 0)
            unmet[type_] = Batches(requests.times[is_short], short[is_short])
    return [issues[shelf] for shelf in range(len(substitutes))], unmet


def _run_shelf(supply: Batches, requests: Batches, life: float, least_age: np.ndarray) -> Issues:
    """`least_age` has, for each request, the age of the youngest unit that it may take."""
    expired, arrived = (supply.units_by(requests.times - age) for age in (life, least_age))
    after, gone = np.zeros(len(expired), np.int64), 0
    for start in range(0, len(after), _CHUNK):  # Python's own integers are quick, but large
        columns = (x[start : start + _CHUNK].tolist() for x in (expired, requests.units, arrived))
        ends = []
        for least, units, most in zip(*columns, strict=True):
            gone = gone if gone > least else least
            if gone < most:
                gone = gone + units if gone + units < most else most
            ends.append(gone)
        after[start : start + _CHUNK] = ends
    return Issues(requests, np.maximum(np.append(0, after)[:-1], expired), after)
