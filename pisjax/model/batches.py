"""A stream of supply or demand in time."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int


class Batches(NamedTuple):
    """Deliveries or requests in order of time."""

    times: Float[np.ndarray, " batches"]
    units: Int[np.ndarray, " batches"]

    def units_by(self, time: np.ndarray | float) -> np.ndarray:
        """The units that have come up to and at this time."""
        totals = np.append(0, np.cumsum(self.units, dtype=np.int64))
        return totals[np.searchsorted(self.times, time, side="right")]
