"""Synthetic demand that is unlike the years on which a restocking rule is trained."""

import numpy as np

from examples.make_examples import WEEK

ONE_TYPE = np.array([16.0])
EIGHT_TYPES = 40 * np.array([0.034, 0.006, 0.357, 0.063, 0.085, 0.015, 0.374, 0.066])
"""Units a day, the second in the order of `RED_CELLS`."""

SOURCES = {
    "trend": "A trend of 25% a year",
    "step": "A step of 30% in the fresh year",
    "season": "A season of ±25%",
    "holidays": "Ten holidays a year, with a busy day after",
    "large": "A request for 15 to 25 units every 40 days",
}
HARDER = {
    "leap": "A step of 100% in the fresh year",
    "epidemic": "Three weeks at double the demand in the fresh year",
    "new large": "Large requests that begin in the fresh year",
    "new week": "Weekends that become as busy as weekdays",
}
"""Changes of which the records give no sign, and that go beyond what training allows for."""


def draw(
    source: str, means: np.ndarray, days: int, recorded: int, seed: int, future: int = 0
) -> np.ndarray:
    """Counts of shape (days, types) from a Monday on.

    The first `recorded` days depend on the seed alone, and the others on `future` too.
    """
    past, later = (_draw(source, means, days, recorded, seed, x) for x in (0, future + 1))
    return np.concatenate([past[:recorded], later[recorded:]])


def _draw(
    source: str, means: np.ndarray, days: int, recorded: int, seed: int, stream: int
) -> np.ndarray:
    calendar, random = np.random.default_rng([seed, 0]), np.random.default_rng([seed, 1, stream])
    day, level = np.arange(days), np.resize(WEEK, days)
    since = day - recorded - random.integers(305)  # a change in the fresh year
    if source == "trend":
        level = level * 1.25 ** (day / 365)
    elif source in ("step", "leap"):
        level = level * np.where(since >= 0, 1.3 if source == "step" else 2, 1)
    elif source == "epidemic":
        level = level * np.where((since >= 0) & (since < 21), 2, 1)
    elif source == "new week":
        level = np.where(day >= recorded, 1, level)
    elif source == "season":
        level = level * (1 + 0.25 * np.sin(2 * np.pi * (day / 365 + calendar.random())))
    elif source == "holidays":
        is_holiday = np.isin(day % 365, calendar.choice(365, 10, replace=False))
        level = level * np.where(is_holiday, 0.4, np.where(np.roll(is_holiday, 1), 1.6, 1))
    requests = random.poisson(np.outer(level, means) / 1.5)
    counts = requests + random.binomial(requests, 0.5)  # each is for one unit or two
    if source in ("large", "new large"):
        is_large = (random.random(days) < 1 / 40) & ((day >= recorded) | (source == "large"))
        which = random.choice(len(means), is_large.sum(), p=means / means.sum())
        counts[is_large, which] += random.integers(15, 26, len(which))
    return counts
