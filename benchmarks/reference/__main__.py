"""Compute a reference table anew from its inputs, and say how far it is from the stored one.

    python -m benchmarks.reference tests/data/exact.csv [--output NEW.csv]

It exits non-zero if a stored value is further off than the two tables' stated uncertainties allow.
"""

import argparse
import csv
import sys
from collections.abc import Mapping
from concurrent.futures import ProcessPoolExecutor

from benchmarks.reference.model import solve

ORDERS = (18, 24, 30, 36, 42)
SETTLED = 1e-7
_RESULTS = ("stock_a", "lost", "lost_a", "lost_b", "outdated_a", "rerouted")
_UNCERTAINTIES = ("uncertainty", "settled_to")


def _distance(row: Mapping[str, float], other: Mapping[str, float]) -> float:
    return max(abs(other[k] - row[k]) / abs(row[k] or 1.0) for k in _RESULTS if k in row)


def regenerated(row: Mapping[str, float]) -> dict[str, float]:
    """The row with new results. Its uncertainty is their change from the order before."""
    best: dict[str, float] = {}
    least_change = float("inf")
    before = None
    for order in ORDERS:
        try:
            found = {name: x for name, x in solve(row, order).items() if name in row}
        except ZeroDivisionError:  # a spurious pole
            continue
        change = _distance(found, before) if before else float("inf")
        if change < least_change:
            best, least_change = found, change
        if least_change < SETTLED:
            break
        before = found
    return {**row, **best, **{name: least_change for name in _UNCERTAINTIES if name in row}}


def is_confirmed(stored: Mapping[str, float], new: Mapping[str, float]) -> bool:
    """Whether two rows agree within their stated uncertainties."""
    uncertainty = sum(row.get(name, 0.0) for row in (stored, new) for name in _UNCERTAINTIES)
    return _distance(stored, new) <= 2e-9 + 2 * uncertainty  # the tables have ten digits or more


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("table")
    parser.add_argument("--output", help="write the new table here")
    arguments = parser.parse_args()
    with open(arguments.table, newline="") as stream:
        rows = [{k: float(x) for k, x in row.items()} for row in csv.DictReader(stream)]
    with ProcessPoolExecutor() as pool:
        fresh = list(pool.map(regenerated, rows))
    if arguments.output:
        with open(arguments.output, "w", newline="") as stream:
            writer = csv.DictWriter(stream, list(rows[0]), lineterminator="\n")
            writer.writeheader()
            for row in fresh:
                writer.writerow(
                    {k: f"{x:.0e}" if k in _UNCERTAINTIES else f"{x:.12g}" for k, x in row.items()}
                )
    pairs = list(zip(rows, fresh, strict=True))
    print(
        f"{len(rows)} rows, at most {max(_distance(*pair) for pair in pairs):.1e} from the stored"
    )
    wrong = [str(line) for line, pair in enumerate(pairs, 2) if not is_confirmed(*pair)]
    if wrong:
        sys.exit(f"Not confirmed: lines {', '.join(wrong)}")


if __name__ == "__main__":
    main()
