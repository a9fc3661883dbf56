"""The replay against a unit-by-unit shelf, and the model against the replay."""

import collections

import numpy as np
import pytest
from hypothesis import given, strategies as st

import pisjax as pj
from pisjax.model.batches import Batches
from pisjax.model.fields import RATES
from pisjax.records.fitting import replay as module
from pisjax.records.streams import DailyUnits
from tests import synthetic

DAYS = 12
STREAM = st.lists(st.tuples(st.integers(0, 2 * DAYS - 1), st.integers(0, 4)), max_size=25)


def by_hand(streams, lives):
    """Half-day steps: expire, receive, issue."""
    shelves, lost, outdated = [collections.deque(), collections.deque()], 0, 0
    for step in range(2 * DAYS):
        now, counts = step / 2, step / 2 >= max(lives)
        units = [sum(q for t, q in stream if t == step) for stream in streams]
        for shelf, life, received in zip(shelves, lives, units[::2], strict=True):
            while shelf and shelf[0] + life <= now:
                shelf.popleft()
                outdated += counts
            shelf.extend([now] * received)
        for choices in [shelves[:1]] * units[1] + [shelves[::-1]] * units[3]:
            shelf = next((shelf for shelf in choices if shelf), None)
            if shelf:
                shelf.popleft()
            else:
                lost += counts
    return lost, outdated


@given(st.tuples(*[STREAM] * 4), st.tuples(*[st.sampled_from([0.5, 1, 2.5, 6])] * 2))
def test_the_replay_is_two_fifo_shelves(streams, lives):
    arrays = [np.array(sorted(stream), int).reshape(-1, 2).T for stream in streams]
    events = tuple(Batches(steps / 2, units) for steps, units in arrays)
    whole = [DailyUnits.whole(np.zeros(DAYS), own) for own in events]
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("pisjax.solver.simulation.recorded._CHUNK", 7)
        result = module.replay(whole, lives, ((), (0,)))
    assert (result.lost, result.outdated) == by_hand(streams, lives)


def test_large_daily_counts_are_spread_without_losing_units():
    daily = np.array([0, 1, 23, 1_000_003])
    times, units = module._spread(daily, np.random.default_rng(0))
    assert np.bincount(times.astype(int), units).tolist() == daily.tolist()


@pytest.mark.parametrize("timed", [True, False])
@pytest.mark.slow
def test_long_poisson_records_replay_as_the_model_says(timed):
    random = np.random.default_rng(5)
    records = (
        synthetic.log(random, 5000) if timed else synthetic.wide(synthetic.poisson(random, 5000))
    )
    fit = pj.fit(records, shelf_life=1.0, method=pj.SmoothPH())
    exact = pj.solve(fit.system)
    assert fit.replay.loss == pytest.approx(float(exact.loss), rel=0.05)
    assert fit.replay.outdating == pytest.approx(float(exact.outdating), rel=0.05)
    assert fit.loss.value == pytest.approx(
        float(pj.solve(fit.system, pj.SmoothPH()).loss), rel=1e-9
    )


@pytest.mark.slow
def test_bursts_lose_more_than_the_model_says_as_the_warning_has_it():
    records = synthetic.log(np.random.default_rng(6), 2000, [6.4, 2, 3.7, 4], request_sizes=(1, 5))
    with pytest.warns(pj.ModelWarning, match="understate loss and outdating"):
        fit = pj.fit(records, shelf_life=3.0, method=pj.SmoothPH())
    assert fit.replay.loss > 1.2 * fit.loss.value
    assert fit.replay.outdating > 1.2 * fit.outdating.value


@pytest.mark.filterwarnings("ignore::pisjax.ModelWarning")
@pytest.mark.slow
def test_the_interval_of_the_loss_covers():
    rates = dict(zip(RATES, synthetic.RATE_VALUES, strict=True))
    truth = float(pj.solve(pj.System(**rates, shelf_life=20.0), pj.SmoothPH()).loss)
    random = np.random.default_rng(7)
    losses = [
        pj.fit(
            synthetic.wide(synthetic.poisson(random, 39)), shelf_life=20, method=pj.SmoothPH()
        ).loss
        for _ in range(200)
    ]
    assert 0.90 <= np.mean([loss.low <= truth <= loss.high for loss in losses]) <= 0.99


def test_a_short_period_is_not_replayed():
    fit = pj.fit(
        synthetic.wide(synthetic.poisson(np.random.default_rng(0), 60)),
        shelf_life=42,
        method=pj.SmoothPH(),
    )
    assert fit.replay is None and "too short to replay" in fit.notes[-1]
    assert "fit_replayed_loss" not in fit.as_dict()
