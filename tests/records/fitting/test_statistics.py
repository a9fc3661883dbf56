"""Intervals cover, and the warnings fire when they should and seldom otherwise."""

import re
import warnings

import numpy as np
import pytest
from scipy import stats

import pisjax as pj
from pisjax.model.fields import RATES
from pisjax.records.fitting.counts import summarise
from pisjax.records.fitting.findings import FALSE_ALARMS, find
from tests import synthetic

WEEK = np.resize([1.2, 1.2, 1.2, 1.2, 1.2, 0.5, 0.5], 365)
YEAR = np.linspace(0, 1, 365)

STREAMS = [(rate, type_) for type_ in (0, 1) for rate in ("supply", "demand")]


def fit(records, **keywords):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = pj.fit(records, **keywords)
    raised = [str(w.message) for w in caught if w.category is pj.ModelWarning]
    assert raised == [finding.message for finding in result.findings]
    return result


def kinds(result):
    return {(finding.kind, finding.rate) for finding in result.findings}


@pytest.mark.slow
@pytest.mark.full
def test_intervals_from_poisson_logs_cover():
    random = np.random.default_rng(1)
    fits = [fit(synthetic.log(random, 30)) for _ in range(300)]
    for name, rate in zip(RATES, synthetic.RATE_VALUES, strict=True):
        covered = np.mean([getattr(f, name).low <= rate <= getattr(f, name).high for f in fits])
        assert 0.90 <= covered <= 0.99, name


@pytest.mark.parametrize("days", [7, 28, 365])
@pytest.mark.parametrize("rate", [0.3, 6, 700])
def test_intervals_cover_at_any_size(days, rate):
    counts = np.random.default_rng(days).poisson(rate, (600, days))
    estimates = [summarise(y, 0).estimate(0.95) for y in counts]
    assert 0.90 <= np.mean([e.low <= rate <= e.high for e in estimates]) <= 0.99


def test_intervals_widen_for_batches_and_still_cover():
    random = np.random.default_rng(2)
    counts = random.poisson(1, (600, 365)) + 4 * random.poisson(1, (600, 365))
    estimates = [summarise(y, 0).estimate(0.95) for y in counts]
    assert 0.92 <= np.mean([e.low <= 5 <= e.high for e in estimates]) <= 0.98
    assert np.mean([e.stderr for e in estimates]) == pytest.approx((17 / 365) ** 0.5, rel=0.02)


def test_the_interval_is_jeffreys():
    counts = synthetic.poisson(np.random.default_rng(3))
    estimate, total = fit(synthetic.wide(counts), confidence=0.9).demand_a, counts[1].sum()
    assert (estimate.value, estimate.stderr) == pytest.approx((total / 365, total**0.5 / 365))
    ends = stats.gamma(total + 0.5, scale=1 / 365).interval(0.9)
    assert (estimate.low, estimate.high) == pytest.approx(ends)


@pytest.mark.parametrize("days, rate", [(21, 5), (365, 0.12), (365, 6), (1500, 700)])
def test_poisson_records_seldom_get_a_finding(days, rate):
    random, alarms = np.random.default_rng(4), 0
    for _ in range(400):
        summaries = {name: summarise(random.poisson(rate, days), 0) for name in STREAMS}
        alarms += any(find(summaries))
    assert alarms <= stats.binom.ppf(0.99, 400, FALSE_ALARMS)


@pytest.mark.slow
@pytest.mark.parametrize(
    "factor, kind, words",
    [
        (WEEK, "weekdays", "will understate loss and outdating"),
        (0.75 + 0.5 * YEAR, "trend", "rose from .* understate loss and overstate outdating"),
        (1.25 - 0.5 * YEAR, "trend", "fell from .* understate outdating and overstate loss"),
        (1 + 0.4 * np.cos(8 * np.pi * YEAR), "swings", "busy and quiet spells.* understate"),
    ],
)
def test_a_pattern_is_named_with_its_direction(factor, kind, words):
    for seed in range(10):
        counts = synthetic.poisson(np.random.default_rng(seed), demand_a_factor=factor)
        with pytest.warns(pj.ModelWarning) as caught:
            result = pj.fit(synthetic.wide(counts))
        assert (kind, "demand_a") in kinds(result)
        assert kind == "swings" or ("bursts", "demand_a") not in kinds(result)
        assert any(re.search(words, str(warning.message)) for warning in caught)


def test_the_busiest_weekday_is_named_from_the_calendar():
    factor = np.resize([1, 1, 2, 1, 1, 1, 0], 365)
    counts = synthetic.poisson(np.random.default_rng(0), demand_a_factor=factor)
    (finding,) = fit(synthetic.wide(counts), start="2024-01-05").findings
    assert re.search(r"from 0 units on a Sunday to 1\d.\d on a Wednesday", finding.message)


@pytest.mark.slow
@pytest.mark.parametrize("days, sizes", [(30, (1, 1, 1, 2)), (120, (1, 2, 3)), (120, (2,))])
def test_several_units_a_request_fire_the_warning(days, sizes):
    for seed in range(10):
        result = fit(synthetic.log(np.random.default_rng(seed), days, request_sizes=sizes))
        assert ("bursts", "demand_a") in kinds(result)


def test_batches_show_in_daily_counts_too():
    counts = synthetic.poisson(np.random.default_rng(0))
    counts[3] *= 2
    assert kinds(fit(synthetic.wide(counts))) == {("bursts", "demand_b")}


@pytest.mark.parametrize("minutes, mean", [(60, 0.2), (15, 3), (1440, 0.15)])
def test_counts_per_period_are_not_taken_for_batches(minutes, mean):
    period = np.repeat(np.arange(2000), 6)
    quantity = np.random.default_rng(0).poisson(mean, len(period))
    records = {
        "timestamp": synthetic.START + (minutes * period).astype("timedelta64[m]"),
        "type": np.resize(["O", "O", "A", "A", "B", "B"], len(period)),
        "event": np.resize(["received", "requested"], len(period)),
        "quantity": quantity,
    }
    without_zeros = {name: column[quantity > 0] for name, column in records.items()}
    for columns in (records, without_zeros):
        assert "bursts" not in dict(kinds(fit(columns, type_a="O", type_b=["A", "B"])))


def test_standing_orders_and_replacement_make_the_model_too_cautious():
    counts = synthetic.poisson(np.random.default_rng(0))
    counts[0], counts[2] = 6, np.roll(counts[3], 1)
    result = fit(synthetic.wide(counts))
    assert kinds(result) == {("regular", "supply_a"), ("ordering", "supply_b")}
    assert all("overstate loss and outdating" in f.message for f in result.findings)


def test_no_units_give_an_upper_bound_and_a_note():
    counts = synthetic.poisson(np.random.default_rng(0), days=5)
    counts[2] = 0
    result = fit(synthetic.wide(counts))
    assert result.supply_b.low == result.supply_b.value == 0 < result.supply_b.high
    assert "no units for supply_b" in result.notes[0] and "Too few" in result.notes[1]


@pytest.mark.parametrize(
    "keywords, message",
    [
        ({"confidence": 95}, "confidence must be between 0 and 1, got 95"),
        ({"shelf_life": -1}, "shelf_life must be"),
        ({"shelf_life": [1, 2]}, "one number"),
        ({"shelf_life_b": 5}, "needs shelf_life"),
        ({"type_b": "O-"}, "both types"),
        ({"type_a": "O-", "type_b": "o neg"}, "cannot be both"),
        ({"start": "1/2/24"}, "start must be a date"),
        ({"columns": {"colour": "x"}}, "role is one of"),
    ],
)
def test_bad_arguments_are_refused_before_reading(keywords, message):
    with pytest.raises(ValueError, match=message):
        pj.fit("absent.csv", **keywords)


def test_intervals_allow_for_spells_that_outlast_a_week():
    random, mean = np.random.default_rng(0), 16 * np.exp(0.12**2 / 2)
    histories = (synthetic.counted(1092, synthetic.requests(random, 1092, 16)) for _ in range(200))
    estimates = [summarise(columns["demand_a"], 0).estimate(0.95) for columns in histories]
    assert np.mean([e.low <= mean <= e.high for e in estimates]) > 0.8
