"""Seeded synthetic records."""

import numpy as np

from pisjax.fields import RATES

START = np.datetime64("2024-01-01")  # a Monday
RATE_VALUES = np.array([6.4, 6.0, 3.7, 4.0])


def wide(counts):
    """Daily counts of shape (4, days) as columns."""
    return {
        "date": START + np.arange(counts.shape[1]).astype("timedelta64[D]"),
        **dict(zip(RATES, counts, strict=True)),
    }


def poisson(random, days=365, rates=RATE_VALUES, demand_a_factor=1.0):
    means = np.outer(rates, np.ones(days))
    means[1] *= demand_a_factor
    return random.poisson(means)


def log(random, days, rates=RATE_VALUES, request_sizes=(1,)):
    """A timestamped log as columns, in no order."""
    stream = np.repeat(np.arange(4), random.poisson(np.asarray(rates) * days))
    seconds = random.integers(days * 86_400, size=len(stream))
    return {
        "timestamp": START + seconds.astype("timedelta64[s]"),
        "type": np.array(["A", "B"])[stream // 2],
        "event": np.array(["received", "requested"])[stream % 2],
        "quantity": np.where(stream == 1, random.choice(request_sizes, len(stream)), 1),
    }
