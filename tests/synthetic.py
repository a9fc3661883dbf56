"""Seeded synthetic records."""

import numpy as np

from pisjax.model.fields import RATES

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


WEEK = np.array([1.13, 1.15, 1.12, 1.12, 1.21, 0.66, 0.61])


def requests(random, days, mean, size=1.5, swing=0.12, memory=35):
    """The times and units of requests with weekdays, bursts and slow swings."""
    keep, level = np.exp(-1 / memory), random.normal(size=days)
    for day in range(1, days):
        level[day] = keep * level[day - 1] + np.sqrt(1 - keep**2) * level[day]
    counts = random.poisson(mean / size * np.resize(WEEK, days) * np.exp(swing * level))
    times = np.sort(np.repeat(np.arange(days), counts) + random.random(counts.sum()))
    return times, random.geometric(1 / size, len(times))


def counted(days, *demands):
    """One or two streams of requests as a table of daily demand."""
    counts = (np.bincount(t.astype(int), units, days).astype(int) for t, units in demands)
    dates = START + np.arange(days).astype("timedelta64[D]")
    return {"date": dates, **dict(zip(["demand_a", "demand_b"], counts, strict=False))}


def batches(random, days, mean, size):
    """Daily counts of geometric batches."""
    count = random.poisson(mean / size, days)
    return count + random.negative_binomial(np.maximum(count, 1), 1 / size) * (count > 0)


def logged(*demands):
    """The same as a log, to the second."""
    times, units = map(np.concatenate, zip(*demands, strict=True))
    types = np.repeat(["A", "B"][: len(demands)], [len(own) for own, _ in demands])
    stamps = START + (times * 86_400).astype("timedelta64[s]")
    return {"timestamp": stamps, "type": types, "event": ["requested"] * len(times), "units": units}
