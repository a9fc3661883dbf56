"""Write the synthetic example files beside this script. No real blood bank is behind them.

Run it as `python examples/make_examples.py`. The seed is fixed.
"""

import csv
import datetime
import pathlib
from collections.abc import Iterable, Sequence

import numpy as np

FOLDER = pathlib.Path(__file__).parent
START, DAYS = datetime.datetime(2025, 1, 1), 365

# Units a day. O- red cells can stand in for A-; the few B- rows show that other types are left out.
RATES = {
    ("O-", "received"): 6.4,
    ("O-", "requested"): 6.0,
    ("A-", "received"): 3.7,
    ("A-", "requested"): 4.0,
    ("B-", "received"): 0.3,
    ("B-", "requested"): 0.3,
}

# Platelets: each weekday's share from Monday on, and the size and memory of the swings in the
# level.
WEEK = (1.13, 1.15, 1.12, 1.12, 1.21, 0.66, 0.61)
REQUEST_SIZE, SWING, SWING_DAYS = 1.22, 0.14, 35
PLATELET_SEED = 106

SCENARIOS = [
    ("site", "supply_a", "demand_a", "supply_b", "demand_b", "shelf_life"),
    ("Rural clinic", 0.6, 0.4, 0.2, 0.2, 42),
    ("District hospital", 6.4, 6, 3.7, 4, 42),
    ("University hospital", 25.5, 25, 2, 2, 42),
    ("University hospital, platelets", 9.5, 7, 5, 5, 5),
]

# A bank of 40 red cells a day: each type's share of the demand, its substitutes and its cost.
RED_CELLS = {
    "AB+": (0.034, "AB- A+ A- B+ B- O+ O-", 1.0),
    "AB-": (0.006, "A- B- O-", 1.2),
    "A+": (0.357, "A- O+ O-", 1.0),
    "A-": (0.063, "O-", 1.2),
    "B+": (0.085, "B- O+ O-", 1.0),
    "B-": (0.015, "O-", 1.2),
    "O+": (0.374, "O-", 1.1),
    "O-": (0.066, "", 1.5),
}
BANK, UNITS_A_REQUEST = 40, 1.6


def eight_types() -> list[tuple[object, ...]]:
    """The bank of `RED_CELLS` as a network table, with 1% more supply than demand."""
    header = "type", "substitutes", "demand", "supply", "shelf_life", "request_size", "cost"
    rows = []
    for name, (share, substitutes, cost) in RED_CELLS.items():
        demand, supply = round(BANK * share, 2), round(1.01 * BANK * share, 2)
        rows.append((name, substitutes, demand, supply, 35, UNITS_A_REQUEST, cost))
    return [header, *rows]


def units_in(random: np.random.Generator, requests: np.ndarray, size: float) -> np.ndarray:
    """The units of each day's requests, whose sizes are geometric with this mean."""
    more = random.negative_binomial(np.maximum(requests, 1), 1 / size)
    return np.where(requests > 0, requests + more, 0)


def red_cells() -> list[tuple[object, ...]]:
    """A year of daily counts for the bank of `RED_CELLS`, with two columns a type."""
    random, columns = np.random.default_rng(8), {}
    for name, (share, _, _) in RED_CELLS.items():
        requests = random.poisson(BANK * share / UNITS_A_REQUEST, DAYS)
        requested = units_in(random, requests, UNITS_A_REQUEST)
        columns[f"{name} received"] = random.poisson(1.01 * BANK * share, DAYS)
        columns[f"{name} requested"] = requested
    days = (START.date() + datetime.timedelta(day) for day in range(DAYS))
    return [("date", *columns), *zip(days, *columns.values(), strict=True)]


def records() -> list[tuple[str, ...]]:
    """A year of independent Poisson streams, a row a unit."""
    random = np.random.default_rng(2025)
    rows = [
        (f"{START + datetime.timedelta(minutes=int(minute)):%Y-%m-%d %H:%M}", type_, event, "1")
        for (type_, event), rate in RATES.items()
        for minute in random.integers(DAYS * 1440, size=random.poisson(rate * DAYS))
    ]
    return [("timestamp", "type", "event", "quantity"), *sorted(rows)]


def platelet_counts(random: np.random.Generator, days: int, mean: float = 16.0) -> np.ndarray:
    """Daily demand from a Wednesday on: weekdays, requests of several units and slow swings.

    Published counts of a university hospital have a mean of 16, and a variance/mean of 2.6, 4.0 and
    8.1 over 1, 7 and 28 days. The example's seed gives 16.2, and 2.8, 3.7 and 8.1.
    """
    keep, level = np.exp(-1 / SWING_DAYS), random.normal(size=days)
    for day in range(1, days):
        level[day] = keep * level[day - 1] + np.sqrt(1 - keep**2) * level[day]
    weekday = np.array(WEEK)[(2 + np.arange(days)) % 7]
    requests = random.poisson(mean * weekday * np.exp(SWING * level - SWING**2 / 2) / REQUEST_SIZE)
    return units_in(random, requests, REQUEST_SIZE)


def platelets() -> list[tuple[object, ...]]:
    """Three years of one product's demand, a row a day."""
    counts = platelet_counts(np.random.default_rng(PLATELET_SEED), 1095)
    first = datetime.date(2022, 12, 28)
    rows = ((first + datetime.timedelta(day), units) for day, units in enumerate(counts))
    return [("date", "platelets requested"), *rows]


def hospital() -> list[tuple[object, ...]]:
    """Three years of a German hospital's platelets, which it orders up to 70 units each morning.

    Units arrive with three to five days left, and not on Sundays or public holidays. A holiday has
    a Sunday's demand, and 8% of the units issued are back by the next morning.
    """
    import holidays

    random, closed = np.random.default_rng(29), holidays.country_holidays("DE", subdiv="NW")
    first, rows = datetime.date(2023, 12, 27), []
    shelf = []  # each unit's days left
    coming, back = 0, 0  # the units that were ordered yesterday, and those that are returned
    for day, asked in enumerate(platelet_counts(random, 1092).tolist()):
        date = first + datetime.timedelta(day)
        if date in closed:
            asked = random.binomial(asked, WEEK[6] / WEEK[date.weekday()])
        tomorrow = date + datetime.timedelta(1)
        is_order_day = tomorrow.weekday() != 6 and tomorrow not in closed
        received = coming
        coming = max(70 - len(shelf) - received, 0) if is_order_day else 0
        shelf = sorted(shelf + [random.integers(3, 6)] * received)
        unused = [life for life in shelf[:asked] if random.random() < 0.08]
        shelf = unused + shelf[asked:]
        rows.append((date, received, asked, back, shelf.count(1)))
        shelf, back = [life - 1 for life in shelf if life > 1], len(unused)
    return [("date", "received", "requested", "returned", "discarded"), *rows]


def surgery() -> list[tuple[object, ...]]:
    """Two years of operations that take three units each, and of five more units a day.

    The last three days are still to come, so they have only their bookings.
    """
    random, days, first = np.random.default_rng(41), 733, datetime.date(2024, 12, 23)
    booked = random.poisson(random.gamma(2, 2, days)) * (np.arange(days) % 7 < 5)
    requested = random.binomial(4 * booked, 0.75) + random.poisson(5, days)
    dates = (first + datetime.timedelta(day) for day in range(days))
    rows = zip(dates, booked, [*requested[:-3], "", "", ""], strict=True)
    return [("date", "operations", "requested"), *rows]


def write(name: str, title: str, rows: Iterable[Sequence[object]]) -> None:
    """Write an example file, whose first line says that it is synthetic."""
    with open(FOLDER / name, "w", encoding="utf-8", newline="") as stream:
        stream.write(f"# Synthetic data from make_examples.py: {title}\n")
        csv.writer(stream, lineterminator="\n").writerows(rows)


if __name__ == "__main__":
    write("records.csv", "a year of red cells received and requested", records())
    write("scenarios.csv", "rates in units a day and shelf lives in days", SCENARIOS)
    write("platelets.csv", "three years of platelets requested each day", platelets())
    write("eight_types.csv", "red cells a day, and the shelf life in days", eight_types())
    write("red_cells.csv", "a year of eight types received and requested each day", red_cells())
    write("hospital.csv", "three years of a hospital's platelets, with holidays", hospital())
    write("surgery.csv", "two years of an operating list and its platelets", surgery())
