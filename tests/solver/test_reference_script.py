"""The multiprecision values can be made again from the repository."""

import csv

import pytest

from benchmarks.reference.__main__ import is_confirmed, regenerated
from tests.processes import ROOT


@pytest.mark.slow
@pytest.mark.parametrize("name, line", [("exact", 8), ("batches", 1)])
@pytest.mark.full
def test_a_row_is_regenerated(name, line):
    with open(ROOT / "tests" / "data" / f"{name}.csv", newline="") as stream:
        row = {k: float(x) for k, x in list(csv.DictReader(stream))[line].items()}
    fresh = regenerated(row)
    assert is_confirmed(row, fresh)
    assert not is_confirmed(row | {"stock_a": row["stock_a"] * (1 + 1e-6)}, fresh)
