"""Write the synthetic example files beside this script. No real blood bank is behind them.

Run it as `python examples/make_examples.py`. The seed is fixed.
"""

import csv
import datetime
import pathlib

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

SCENARIOS = [
    ("site", "supply_a", "demand_a", "supply_b", "demand_b", "shelf_life"),
    ("Rural clinic", 0.6, 0.4, 0.2, 0.2, 42),
    ("District hospital", 6.4, 6, 3.7, 4, 42),
    ("University hospital", 25.5, 25, 2, 2, 42),
    ("University hospital, platelets", 9.5, 7, 5, 5, 5),
]


def records() -> list[tuple[str, ...]]:
    """A year of independent Poisson streams, a row a unit."""
    random = np.random.default_rng(2025)
    rows = [
        (f"{START + datetime.timedelta(minutes=int(minute)):%Y-%m-%d %H:%M}", type_, event, "1")
        for (type_, event), rate in RATES.items()
        for minute in random.integers(DAYS * 1440, size=random.poisson(rate * DAYS))
    ]
    return [("timestamp", "type", "event", "quantity"), *sorted(rows)]


def write(name: str, title: str, rows: list) -> None:
    with open(FOLDER / name, "w", encoding="utf-8", newline="") as stream:
        stream.write(f"# Synthetic data from make_examples.py: {title}\n")
        csv.writer(stream, lineterminator="\n").writerows(rows)


if __name__ == "__main__":
    write("records.csv", "a year of red cells received and requested", records())
    write("scenarios.csv", "rates in units a day and shelf lives in days", SCENARIOS)
