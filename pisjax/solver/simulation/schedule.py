"""How long one system's replications warm up, and whether the run can end at all."""

import math
from typing import NamedTuple

import numpy as np

from pisjax._support.errors import InputError
from pisjax._support.messages import named
from pisjax.model.by_type import Shelves
from pisjax.solver.simulation.settling import Settling, settling

_MAX_EVENTS = 1e13  # days of computing, and near where a step is lost in the clock's rounding
_FREE_WARM_UP_EVENTS = 2e8  # a few seconds' worth
_MAX_WARM_UP_RATIO = 20


class Schedule(NamedTuple):
    """One system's run. `event_rate` is per unit of time, over all replications."""

    shelves: Shelves
    settling: Settling
    event_rate: float
    warm_up: float


def events_per_time(shelves: Shelves) -> float:
    """One replication's rate of events. Each is a unit requested, or expired from a surplus."""
    return float(np.maximum(shelves.supply, shelves.demand).sum())


def schedule_of(
    shelves: Shelves, length: float, replications: int, warm_up: float | None
) -> Schedule:
    """The run for replications that are each measured for `length`. None chooses the warm-up.

    Raises:
        InputError: If the run would take days, or the default warm-up far longer than was asked.
    """
    event_rate = replications * events_per_time(shelves)
    scales = settling(shelves)
    if warm_up is None:
        # A large shelf at balance can need hours of warm-up, and a shorter one biases the results.
        warm_up = scales.warm_up
        if event_rate * warm_up > _FREE_WARM_UP_EVENTS and warm_up > _MAX_WARM_UP_RATIO * length:
            enough = math.ceil(warm_up)
            raise InputError(
                "use pisjax solve, or give "
                + named("warm_up", str(enough), keyword=f"warm_up={enough}")
                + f", which takes about {event_rate * enough:.0e} events, or less with fewer "
                + named("replications")
                + ". These shelves take that long to forget that they start empty"
            )
    count = event_rate * (warm_up + length)
    if count > _MAX_EVENTS:
        measured = "a " + named("horizon") + f" of {length * replications:g}"
        warming = "a " + named("warm_up") + f" of {warm_up:g}"
        cost = f" takes about {count:.0e} events, and the limit is {_MAX_EVENTS:.0e}"
        raise InputError(measured + " with " + warming + cost)
    return Schedule(shelves, scales, event_rate, warm_up)
