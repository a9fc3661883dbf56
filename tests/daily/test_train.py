"""Trained policies against value iteration and published costs, on fresh demand."""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest

import pisjax as pj
from benchmarks.daily_cases import optima, published
from benchmarks.value_iteration import optimal_policy
from pisjax import daily
from tests.marks import full, slow

pytestmark = pytest.mark.filterwarnings("error::pisjax.ModelWarning")

KEY, CASE = jax.random.key(0), optima()[3]
DAYS = CASE.days(256, 1000, 0)
CRAWL = optax.sgd(1e-4)  # one object, so that its tests share a compiled loop


def test_value_iteration_gives_the_reference_s_optimum():
    prices = {name: float(getattr(CASE.costs, name)) for name in ("lost", "outdated", "holding")}
    cost, _ = optimal_policy(3, 1, CASE.laws[0].oldest_first, **prices)
    assert cost == pytest.approx(CASE.best, rel=1e-4)


@pytest.mark.slow
def test_weights_reach_the_optimum():
    gap, error = CASE.gap(CASE.trained(daily.WeightedStock), 256)
    assert -3 * error < gap < 0.01


@pytest.mark.slow
def test_base_stock_does_not_reach_the_optimum():
    gap, _ = CASE.gap(CASE.trained(daily.BaseStock), 256)
    assert 0.02 < gap < 0.2


@pytest.mark.parametrize("case", [full(optima()[9]), slow(published()[56]), full(published()[77])])
def test_a_neural_policy_is_near_the_best_on_the_hardest_cases(case):
    gap, _ = case.gap(case.trained(daily.NeuralPolicy), 256)
    assert gap < 0.02


class Standing(eqx.Module):
    units: jax.Array
    name: str = "mine"

    def __call__(self, morning):
        return self.units * morning.features


def test_a_user_s_policy_and_optimiser_under_vmap_find_the_newsvendor_s_quantiles():
    bank = daily.Bank(shelf_life=1, lead_time=0)
    days = daily.Days(
        np.random.default_rng(0).integers(0, 101, (64, 200, 1)), features=np.ones(200)
    )
    adam = optax.adam(optax.cosine_decay_schedule(2.0, 200))

    def best(lost):
        costs = pj.Costs(lost=lost, outdated=1)
        return daily.train(
            Standing(jnp.array(30.0)), bank, days, costs, key=KEY, optimizer=adam, steps=200
        ).units

    np.testing.assert_allclose(jax.vmap(best)(jnp.array([1.0, 9.0])), [50, 90], atol=2)


@pytest.mark.slow
def test_targets_hold_on_fresh_days_and_a_miss_says_so():
    start, costs = daily.WeightedStock.initial(CASE.bank, DAYS), pj.Costs(supply=1)
    policy = daily.train(start, CASE.bank, DAYS, costs, pj.Targets(loss=0.05), key=KEY)
    fresh = CASE.days(256, 1000, 1)
    lost = daily.rollout(policy, CASE.bank, fresh).lost
    assert 0.035 < lost[:, 20:].sum() / fresh.demand[:, 20:].sum() <= 0.05
    with pytest.warns(pj.ModelWarning, match="misses a target"):
        daily.train(start, CASE.bank, DAYS, costs, pj.Targets(loss=0.01, outdating=0.01), key=KEY)


@pytest.mark.slow
def test_a_neural_policy_learns_from_a_forecast():
    random = np.random.default_rng(0)
    forecast = random.choice([2, 20], (128, 200, 1))
    days = daily.Days(random.poisson(forecast), features=forecast)
    bank = daily.Bank(shelf_life=1, lead_time=0)
    start = daily.NeuralPolicy.initial(bank, days, key=KEY)
    policy = daily.train(start, bank, days, pj.Costs(lost=1, outdated=1), key=KEY, steps=300)
    ordered = np.asarray(daily.rollout(policy, bank, days).ordered)
    assert np.abs(ordered - forecast).max() <= 1


@pytest.mark.parametrize(
    ("level", "words"), [(1.0, "still falling"), (-9.0, "never orders"), (np.nan, "NaN")]
)
def test_a_training_that_did_not_settle_says_so(level, words):
    start = daily.BaseStock(np.array([level], np.float32))
    with pytest.warns(pj.ModelWarning, match=words):
        daily.train(start, CASE.bank, DAYS, CASE.costs, key=KEY, optimizer=CRAWL, steps=150)


def test_a_policy_with_nothing_to_train_is_refused():
    with pytest.raises(pj.InputError, match="no floating-point array"):
        daily.train(lambda morning: 3, CASE.bank, DAYS, CASE.costs, key=KEY)
