"""A size is found where there is one, seldom otherwise, and its interval covers."""

import json

import numpy as np
import pytest

import pisjax as pj
from pisjax.model.fields import SIZES
from tests import synthetic
from tests.records.test_layouts import RECORDS

pytestmark = pytest.mark.filterwarnings("ignore::pisjax.ModelWarning")


def covered(estimates, truth):
    return np.mean([bool(x) and x.low <= truth <= x.high for x in estimates])


@pytest.mark.parametrize("days, rates", [(28, [0.5, 2, 9, 400]), (365, [0.1, 2, 9, 400])])
@pytest.mark.slow
def test_poisson_records_seldom_get_a_size(days, rates):
    random = np.random.default_rng(days)
    fits = [pj.fit(synthetic.wide(synthetic.poisson(random, days, rates))) for _ in range(60)]
    assert (
        np.mean([getattr(fit, name) is not None for fit in fits for name in SIZES.values()]) < 0.02
    )


@pytest.mark.parametrize(
    "days, mean, size", [(90, 16, 2), (365, 3, 1.5), (365, 10, 8), (200, 700, 30)]
)
@pytest.mark.slow
def test_the_interval_from_daily_counts_covers(days, mean, size):
    random, found = np.random.default_rng(0), []
    for _ in range(60):
        fit = pj.fit(synthetic.wide(synthetic.batches(random, (4, days), mean, size)))
        found += [getattr(fit, name) for name in SIZES.values()]
    assert 0.90 <= covered(found, size) <= 0.99
    assert np.mean([x.stderr for x in found]) == pytest.approx(
        np.std([x.value for x in found]), rel=0.2
    )


@pytest.mark.parametrize("size", [1.3, 4])
@pytest.mark.slow
def test_the_interval_from_a_logs_quantities_covers(size):
    random, found = np.random.default_rng(1), []
    for _ in range(60):
        log = synthetic.log(random, 40)
        fit = pj.fit(log | {"quantity": random.geometric(1 / size, len(log["quantity"]))})
        found += [getattr(fit, name) for name in SIZES.values()]
    assert 0.90 <= covered(found, size) <= 0.99


def test_always_two_units_are_a_size_of_one_and_a_half():
    fit = pj.fit(synthetic.log(np.random.default_rng(0), 100, request_sizes=(2,)))
    assert fit.request_size_a.value == 1.5 and fit.delivery_size_a is None


def test_with_swings_the_size_is_that_of_one_shelf_life():
    times, units = synthetic.requests(np.random.default_rng(0), 3640, 16)
    columns = synthetic.counted(3640, (times, units))
    daily, week = (pj.fit(columns, shelf_life=life).request_size_a.value for life in (1, 7))
    totals = columns["demand_a"].reshape(-1, 7).sum(1)
    assert 2 * week - 1 == pytest.approx(totals.var() / totals.mean(), rel=0.05)
    assert 1.5 < daily < 0.8 * week


def test_an_approximation_and_single_units_get_no_size():
    bursty = RECORDS / "bursty.csv"
    for fit in (pj.fit(bursty, single_units=True), pj.fit(bursty, shelf_life=4, method=pj.PA())):
        assert fit.request_size_a is None and "understate" in fit.findings[-1].message


@pytest.mark.parametrize("name", ["r.csv", "r.json"])
@pytest.mark.slow
def test_the_sizes_and_the_warnings_that_still_apply_follow_the_file(pisjax, name):
    assert "comes in bursts" in pisjax(f"fit {RECORDS}/bursty.csv --shelf-life 4 -o {name}").stderr
    result = pisjax(f"optimize {name} --max-loss 1% --order 11 --format json")
    (row,) = json.loads(result.stdout)
    assert row["request_size_a"] == pytest.approx(2.67, abs=0.01)
    assert "steadier than chance" in result.stderr and "bursts" not in result.stderr
    (solved,) = json.loads(pisjax(f"solve {name} --order 11 --format json").stdout)
    assert solved["loss"] == pytest.approx(float(solved["fit_loss"]), rel=1e-8)


@pytest.mark.slow
def test_the_warning_of_bursts_is_back_once_the_size_is_gone(pisjax, tmp_path):
    row = pj.fit(RECORDS / "bursty.csv", shelf_life=4).as_dict()
    (tmp_path / "r.json").write_text(json.dumps(row | {"request_size_a": None}))
    assert "comes in bursts" in pisjax("solve r.json").stderr
