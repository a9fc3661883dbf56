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


def draw(
    source: str, means: np.ndarray, days: int, recorded: int, random: np.random.Generator
) -> np.ndarray:
    """Counts of shape (days, types) from a Monday on. The first `recorded` days are the past."""
    day = np.arange(days)
    level = np.resize(WEEK, days)
    if source == "trend":
        level = level * 1.25 ** (day / 365)
    elif source == "step":
        level = level * np.where(day >= random.integers(recorded, days - 60), 1.3, 1)
    elif source == "season":
        level = level * (1 + 0.25 * np.sin(2 * np.pi * (day / 365 + random.random())))
    elif source == "holidays":
        is_holiday = np.isin(day % 365, random.choice(365, 10, replace=False))
        level = level * np.where(is_holiday, 0.4, np.where(np.roll(is_holiday, 1), 1.6, 1))
    requests = random.poisson(np.outer(level, means) / 1.5)
    counts = requests + random.binomial(requests, 0.5)  # each is for one unit or two
    if source == "large":
        when = np.flatnonzero(random.random(days) < 1 / 40)
        which = random.choice(len(means), len(when), p=means / means.sum())
        counts[when, which] += random.integers(15, 26, len(when))
    return counts
