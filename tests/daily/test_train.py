"""Trained policies against value iteration and published costs, on fresh demand."""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest

import pisjax as pj
from benchmarks.daily_cases import fees, optima, published, temizoz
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


def test_value_iteration_gives_the_reference_s_optimum_with_a_fee():
    case, names = fees()[0], ("lost", "outdated", "holding", "delivery")
    prices = {name: float(getattr(case.costs, name)) for name in names}
    cost, _ = optimal_policy(2, 1, case.laws[0].oldest_first, **prices)
    assert cost == pytest.approx(case.best, rel=1e-4)


@pytest.mark.slow
def test_weights_reach_the_optimum():
    gap, error = CASE.gap(CASE.trained(daily.WeightedStock), 256)
    assert -3 * error < gap < 0.01


@pytest.mark.slow
def test_base_stock_does_not_reach_the_optimum():
    gap, _ = CASE.gap(CASE.trained(daily.BaseStock), 256)
    assert 0.02 < gap < 0.2


@pytest.mark.parametrize("case", [full(optima()[9]), slow(temizoz()[56]), full(temizoz()[77])])
def test_a_neural_policy_is_near_the_best_on_the_hardest_cases(case):
    gap, _ = case.gap(case.trained(daily.NeuralPolicy), 256)
    assert gap < 0.02


class Standing(eqx.Module):
    units: jax.Array
    name: str = "mine"

    def __call__(self, morning):
        return self.units * morning.features


@pytest.mark.slow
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


def crawled(start, days=DAYS):
    return daily.train(start, CASE.bank, days, CASE.costs, key=KEY, optimizer=CRAWL, steps=150)


def test_a_training_that_did_not_settle_says_so():
    with pytest.warns(pj.ModelWarning, match="still falling"):
        crawled(daily.BaseStock(np.float32([1])))


@pytest.mark.parametrize(("level", "words"), [(-9.0, "never orders"), (np.nan, "NaN")])
def test_a_useless_policy_is_refused(level, words):
    with pytest.raises(pj.InputError, match=words):
        crawled(daily.BaseStock(np.float32([level])))


def test_a_policy_that_no_other_beats_has_settled_though_its_gradient_has_not():
    """With a demand of just 4 a day, any level from 7.5 to 8.5 is the best."""
    days = daily.Days(np.full(DAYS.demand.shape, 4, np.float32), newest_first=0)
    assert crawled(daily.BaseStock(np.float32([7.7])), days).level == pytest.approx(7.7, abs=0.2)


@pytest.mark.slow
def test_never_ordering_is_returned_where_it_is_best():
    start, costs = daily.BaseStock.initial(CASE.bank, DAYS), pj.Costs(supply=3, lost=1)
    assert daily.train(start, CASE.bank, DAYS, costs, key=KEY, steps=400).level < 0.5


class Threshold(eqx.Module):
    numbers: jax.Array
    weights: jax.Array

    def __call__(self, morning):
        position = (self.weights * morning.stock).sum() + morning.on_order.sum()
        return jnp.where(position < self.numbers[0], self.numbers[1] - position, 0)


@pytest.mark.slow
def test_a_number_with_no_gradient_is_named_and_so_is_a_fee_that_none_can_see():
    """The weight of the fresh units has no gradient either, but no morning has such a unit."""
    start = Threshold(jnp.float32([5, 8]), jnp.ones((1, 3), jnp.float32))
    costs = pj.Costs(lost=9, outdated=3, delivery=2)
    with pytest.warns(pj.ModelWarning) as caught:
        daily.train(start, CASE.bank, DAYS, costs, key=KEY, steps=300)
    untrained, fee = (str(x.message) for x in caught)
    assert "always 0 in policy.numbers, so" in untrained and "cannot see the fee" in fee


@pytest.mark.parametrize("length", [14, 28, 50])
def test_runs_that_show_only_their_start_are_refused(length):
    bank, days = daily.Bank(shelf_life=3, lead_time=7), DAYS[:, :length]
    with pytest.raises(pj.InputError, match="runs of 51 days or more"):
        daily.train(daily.BaseStock([9]), bank, days, CASE.costs, key=KEY)


@pytest.mark.slow
@pytest.mark.full
def test_the_shortest_runs_that_are_taken_train_as_well_as_long_ones():
    bank = daily.Bank(shelf_life=3, lead_time=7)
    start = daily.WeightedStock.initial(bank, DAYS)
    short, long = (
        daily.train(start, bank, days, CASE.costs, key=KEY)
        for days in (CASE.days(4096, 51, 0), DAYS)
    )
    fresh = CASE.days(256, 1000, 1)
    more = daily.evaluate(short, bank, fresh, CASE.costs, against=long).mean
    assert more < 0.01 * daily.evaluate(long, bank, fresh, CASE.costs).mean


@pytest.mark.parametrize(
    ("case", "most"),
    [
        slow(fees()[1], 0.015),
        full(published("mirjalili")[1], 0.005),
        full(published("hendrix_two")[0], 0.003),
    ],
)
def test_a_neural_policy_is_near_the_optimum_with_a_fee_or_chance(case, most):
    gap, error = case.gap(case.trained(daily.NeuralPolicy), length=2000)
    assert -3 * error < gap < most


@pytest.mark.slow
def test_a_reorder_point_moves_to_the_best_pair_under_a_user_s_own_objective():
    """The objective is a loss less a large income, so that it is negative."""
    case, days = fees()[1], fees()[1].days(256, 1000, 0)

    def cost(counts, days):
        each = 9 * counts.lost + 3 * counts.outdated + 0.47 * counts.stock - 10 * days.demand
        return each.sum(-1) + 6 * (counts.ordered > 0).any(-1)

    policy = daily.train(daily.ReorderPoint([9.0], [10.0]), case.bank, days, cost, key=KEY)
    pairs = np.float32([(point, level) for point in range(1, 11) for level in range(point, 16)])
    fresh = case.days(64, 1000, 1)

    def true_cost(policy):
        return daily.evaluate(policy, case.bank, fresh, case.costs).mean

    grid = jax.vmap(lambda pair: true_cost(daily.ReorderPoint(*pair)))(pairs)
    assert true_cost(policy) < 1.005 * grid.min()


@pytest.mark.slow
@pytest.mark.full
def test_a_target_holds_for_a_policy_that_decides():
    case, days = fees()[1], fees()[1].days(256, 1000, 0)
    start, costs = daily.ReorderPoint.initial(case.bank, days), pj.Costs(supply=1, delivery=6)
    policy = daily.train(start, case.bank, days, costs, pj.Targets(loss=0.05), key=KEY)
    fresh = case.days(256, 1000, 1)
    counts = daily.rollout(policy, case.bank, fresh)
    assert 0.025 < counts.lost[:, 20:].sum() / fresh.demand[:, 20:].sum() <= 0.05
    assert (counts.ordered > 0).mean() < 0.8


def test_a_policy_with_nothing_to_train_is_refused():
    with pytest.raises(pj.InputError, match="no floating-point array"):
        daily.train(lambda morning: 3, CASE.bank, DAYS, CASE.costs, key=KEY)
