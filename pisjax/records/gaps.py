"""Runs of days with no units that chance cannot explain, as when an export has failed.

A day's chance of being empty is taken from the other days. Where empty days are a habit, of one
weekday or of all, it is their share. Where they are not, it is what batches of the records' own
variance would give, exp(-2 mean/(1 + variance/mean)).
"""

import numpy as np

LEAST_ACTIVE = 6
"""With fewer days that have units, nothing is improbable."""

HOLIDAY = 0.02
"""A least chance for one stream to pause for a day while the others go on."""

_FALSE_ALARMS = 1e-4
_HABIT = 0.4  # the share of a weekday that is empty if it is a day off
_WEEKEND = 0.3  # the chance that a weekend is off, if the records show too few others
_SPARSE = 1e-3  # where a day's chance is above this, the active days overstate the rate


def improbable(
    units: np.ndarray,
    covered: np.ndarray,
    weekday: np.ndarray,
    least_chance: float = 0.0,
    least_active: int = LEAST_ACTIVE,
) -> np.ndarray:
    """Whether each of the covered days lies in such a gap."""
    is_empty, is_active = covered & (units == 0), covered & (units > 0)
    edges, found = runs(is_empty), np.zeros(len(units), bool)
    if not len(edges) or is_active.sum() < least_active:
        return found
    active, empty = (np.bincount(weekday[days], minlength=7) for days in (is_active, is_empty))
    overall = units[is_active].mean()
    mean = (np.bincount(weekday[is_active], units[is_active], 7) + overall / 4) / (active + 0.25)
    mean = np.minimum(mean, overall)
    dispersion = max(units[is_active].var() / overall, 1.0)
    modelled = np.exp(-2 * mean / (1 + dispersion))
    is_usual = (modelled > _SPARSE) | (len(edges) > max(5, covered.sum() / 30))

    before = np.vstack([np.zeros(7, int), np.cumsum(weekday[:, None] == np.arange(7), axis=0)])
    within = before[edges[:, 1]] - before[edges[:, 0]]
    others = (active + empty)[None] - within
    share = (empty[None] - within) / np.maximum(others, 1)
    share = np.where(is_usual[None], np.maximum(share, share.mean(1, keepdims=True) / 2), share)
    chance = np.where(is_usual[None] | (share >= _HABIT), share, 0.0)
    chance = np.where(
        (others < 2) & (np.arange(7) >= 5)[None], np.maximum(chance, _WEEKEND), chance
    )
    chance = np.maximum(chance, np.maximum(modelled, max(least_chance, 1e-300))[None])
    surprise = (within * np.log(chance)).sum(1) + np.log(is_active.sum())
    for first, after in edges[surprise < np.log(_FALSE_ALARMS)]:
        found[first:after] = True
    return found


def runs(days: np.ndarray) -> np.ndarray:
    """For each run of true days, the first and the one after the last."""
    return np.flatnonzero(np.diff(days, prepend=False, append=False)).reshape(-1, 2)
