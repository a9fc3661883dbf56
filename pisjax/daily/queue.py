"""A bank whose younger units have no ages, so that a long life costs no more than a short one.

With first in, first out, a shelf holds the latest of its arrivals. So its units with more than k
days left are the lesser of two counts: those with more than k − 1, and all the arrivals that are so
young, issued or not. A few tails and that one count of arrivals therefore stand for all the tails.

That is exact where every delivery is fresh, the oldest units go first and none comes back. A unit
that does come back takes the date of the youngest that was issued with it.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from pisjax.daily.bank import Bank
from pisjax.daily.issuing import Units
from pisjax.model.network import ByType


class QueueBank(Bank):
    """A bank that tells apart only the last days of a unit's life. It starts from bare shelves.

    Args:
        last_days: How many days it tells apart. The last entry of `Morning.stock` counts the units
            with so many days left or more.
        shelf_life, lead_time, types, substitutes: As for `Bank`.
    """

    last_days: int = eqx.field(static=True)

    def __init__(
        self,
        *,
        last_days: int,
        shelf_life: ByType,
        lead_time: int = 1,
        types: Sequence[str] | None = None,
        substitutes: Mapping[str, Sequence[str]] | None = None,
    ) -> None:
        super().__init__(
            shelf_life=shelf_life, lead_time=lead_time, types=types, substitutes=substitutes
        )
        self.last_days = last_days

    @property
    def life(self) -> int:
        """The length of an axis by days left."""
        return min(self.last_days, max(self.shelf_life))


class Queue(NamedTuple):
    """The arrivals that have not reached their last days.

    Attributes:
        young: Their number.
        leaving: For each day of the run, the arrivals that stop being young in its night.
        day: How many days of the run have passed.
    """

    young: Units
    leaving: Float[Array, "days types *runs"]
    day: Int[Array, ""]

    @classmethod
    def empty(cls, demand: Float[Array | np.ndarray, "days types *runs"]) -> "Queue":
        """A queue with no arrivals, in the shape and the precision of this demand."""
        return cls(jnp.zeros_like(demand[0]), jnp.zeros_like(demand), jnp.int32(0))

    def next_day(self, bank: Bank, arrived: Units) -> "Queue":
        """The queue after a day with these arrivals."""
        waits = np.maximum(np.array(bank.shelf_life, np.int32) - bank.life, 0)
        # A ring would be shorter, but its gradient would copy all of it on every day.
        places = self.leaving.at[self.day + waits, np.arange(len(waits), dtype=np.int32)]
        leaving = places.add(arrived, mode="drop", unique_indices=True)
        return Queue(self.young + arrived - leaving[self.day], leaving, self.day + 1)
