"""The four batch sizes of a system that has them."""

from typing import NamedTuple

from pisjax._support.arrays import Real
from pisjax.model.system import System, sizes_of


class Sizes(NamedTuple):
    """The mean units in a delivery and in a request. Unlike a `System`'s, none is None."""

    delivery_size_a: Real
    request_size_a: Real
    delivery_size_b: Real
    request_size_b: Real

    @classmethod
    def of(cls, system: System) -> "Sizes":
        """The sizes of a system in which all four are set, as `filled` leaves them."""
        return cls(**sizes_of(system))
