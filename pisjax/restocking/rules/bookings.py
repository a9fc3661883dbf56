"""Demand that is known ahead: an operating list, bookings or a forecast.

A rule expects `booked_factor` units for each one that is booked, and adds them to the goal with a
margin, over the days that the order must last for. All else in the rule is for the rest.
"""

import datetime

import numpy as np
from jaxtyping import Float, Int

from pisjax._support.errors import InputError
from pisjax._support.messages import named
from pisjax.records.streams import day_name
from pisjax.restocking.rules.recorded import RecordedDays
from pisjax.restocking.rules.rule import RestockingRule, each_type

_STANDARD_ERRORS = 3  # by which a factor must be over 0, or chance may have made it
_LATE_START = 28  # days


def has_bookings(rule: RestockingRule) -> bool:
    """Whether the rule's goals depend on what is booked."""
    return any((rule.booked_factor or {}).values())


def fitted_factors(days: RecordedDays, chosen: slice) -> Float[np.ndarray, " types"]:
    """The units that each booked one brings on these days, by least squares within the weekdays.

    It is 0 for a type whose demand does not clearly rise with its bookings.
    """
    assert days.booked is not None
    places, factors = days.places[chosen], []
    for demand, booked in zip(days.units[places].T, days.booked[places].T, strict=True):
        is_known = ~np.isnan(demand + booked)
        y, x = (
            _less_weekday_means(own[is_known], places[is_known] % 7) for own in (demand, booked)
        )
        squares = max(x @ x, 1e-9)
        factor = x @ y / squares
        error = np.sqrt(((y - factor * x) ** 2).sum() / max(len(x) - 8, 1) / squares)
        factors.append(float(f"{factor:.3g}") if factor > _STANDARD_ERRORS * error else 0.0)
    return np.array(factors)


def _less_weekday_means(values: np.ndarray, weekdays: np.ndarray) -> np.ndarray:
    means = np.bincount(weekdays, values, 7) / np.maximum(np.bincount(weekdays, minlength=7), 1)
    return values - means[weekdays]


def require_bookings(rule: RestockingRule, days: RecordedDays | None) -> None:
    """Refuse to follow a rule that adds bookings on records that have none."""
    if has_bookings(rule) and (days is None or days.booked is None):
        raise InputError(
            "the rule adds what is booked to each order. Give it records with those bookings, and "
            "name their column with " + named("booked")
        )


def require_bookings_throughout(days: RecordedDays) -> None:
    """Refuse to train on days that have no bookings because none were kept then."""
    if days.booked is None:
        return
    known = np.flatnonzero(~np.isnan(days.booked[days.places]).any(1))
    first, last = known[[0, -1]] if len(known) else (len(days), 0)
    if first > _LATE_START or last < len(days) - _LATE_START:
        raise InputError(
            "the bookings cover only a part of the records. Choose that part with "
            + named("start")
            + " and "
            + named("end")
            + ", or write 0 on the days that had none"
        )


def expected_units(rule: RestockingRule, days: RecordedDays) -> Float[np.ndarray, "known types"]:
    """The units that the bookings bring on each day, with a weekday's mean where it is unknown."""
    assert days.booked is not None
    booked = days.booked.copy()
    for weekday in range(7):
        own = booked[weekday::7]
        mean = np.nansum(own, 0) / np.maximum((~np.isnan(own)).sum(0), 1)
        booked[weekday::7] = np.where(np.isnan(own), mean, own)
    return each_type(rule, "booked_factor", 0) * booked


def unbooked(rule: RestockingRule, days: RecordedDays) -> Float[np.ndarray, "period types"]:
    """The requests beyond those that the bookings bring, with NaN on a day that is unknown."""
    if not has_bookings(rule):
        return days.units
    assert days.booked is not None
    factors = each_type(rule, "booked_factor", 0)
    expected = np.where(factors > 0, factors * days.booked[: len(days.units)], 0)
    rest = np.maximum(days.units - expected, 0)
    return np.where(np.isnan(rest).any(1, keepdims=True), np.nan, rest)


def with_margin(rule: RestockingRule, units: Float[np.ndarray, "*days types"]) -> np.ndarray:
    """What a goal has for bookings that bring so many units."""
    return units * (1 + each_type(rule, "booked_margin", 0))


def totals_ahead(
    daily: Float[np.ndarray, "known types"],
    first: Int[np.ndarray, "*days"],
    lasts: Int[np.ndarray, "*days"],
) -> Float[np.ndarray, "*days types"]:
    """The sums over so many days from each first one, as far as there are any."""
    totals = np.pad(daily.cumsum(0), [(1, 0), (0, 0)])
    return totals.take(first + lasts, 0, mode="clip") - totals.take(first, 0, mode="clip")


def booked_ahead(
    rule: RestockingRule, days: RecordedDays | None, today: datetime.date, lasts: int
) -> Float[np.ndarray, " types"]:
    """What today's goal has for the bookings of the days that the order must last for."""
    if not has_bookings(rule) or not lasts:
        return np.zeros(len(rule.types))
    assert days is not None and days.booked is not None
    factors, first = each_type(rule, "booked_factor", 0), (today - days.records.start).days
    booked = np.where(factors > 0, days.booked[first : first + lasts], 0)
    if len(booked) < lasts or np.isnan(booked).any():
        begin, end = (
            day_name(today.toordinal() + day, days.records.is_numbered) for day in (0, lasts - 1)
        )
        raise InputError(
            f"what is booked from {begin} to {end}? The order must last for those days. Add a row "
            "to the records for each, with its bookings or 0, and with no requests"
        )
    return with_margin(rule, factors * booked.sum(0))
