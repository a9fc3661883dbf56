"""Each share holds in the long run, and with a key it is a chance for each unit."""

import jax
import numpy as np
import pytest
from scipy import stats

from pisjax import daily
from pisjax.daily.binomial import binomial_quantile
from tests.marks import slow


@pytest.mark.parametrize("dtype", [np.float64, slow(np.float32)])
def test_a_count_is_the_binomial_quantile_of_its_draw(dtype):
    random = np.random.default_rng(0)
    count = np.floor(10 ** random.uniform(-0.3, 5, 20_000))
    chance = random.choice([0, 1e-4, 0.02, 0.3, 0.5, 0.9, 0.9999, 1], count.shape)
    count, chance, uniform = (x.astype(dtype) for x in (count, chance, random.random(count.shape)))
    found = np.asarray(jax.jit(binomial_quantile)(count, chance, uniform), float)
    law = stats.binom(count.astype(float), chance.astype(float))
    is_walked = law.var() < 399
    room = np.where(is_walked, 1e-9 if dtype == np.float64 else 1e-5, 2e-4)
    assert (law.cdf(found - 1) <= uniform + room).all() and (uniform <= law.cdf(found) + room).all()
    assert 0.05 < 1 - is_walked.mean() < 0.5


def small_shares(key):
    """Four units a day of A. B has none, and so all of its four requests turn to A."""
    bank = daily.Bank(
        shelf_life=2, lead_time=0, types=["A", "B"], substitutes={"B": {"A": 0.06}}, max_order=4
    )
    demand = np.broadcast_to([[[0, 4]], [[4, 0]], [[0, 0]], [[0, 0]]], (4, 10_000, 2))
    days = daily.Days(
        demand,
        returned=np.array([0, 0.02, 0, 0])[:, None, None],
        life_left=np.array([[0, 1], [0, 1], [0.1, 0.9], [0, 1]])[:, None, None],
        delivered=np.array([1, 1, 1, 0.9])[:, None, None],
        key=key,
    )
    counts = jax.tree.map(np.asarray, daily.rollout(nine_of_a, bank, days))
    return {
        0.06: counts.substituted[0, :, 1],
        0.02: counts.returned[1, :, 0],
        0.1: 4 - counts.stock[2, :, 0],
        0.9: counts.arrived[3, :, 0],
    }


def nine_of_a(morning):
    return np.array([9, 0])


def test_with_no_key_no_fraction_of_a_share_is_lost():
    for share, units in small_shares(None).items():
        owed = 4 * share * np.arange(1, len(units) + 1)
        assert np.abs(units.cumsum() - owed).max() <= 0.5 + 1e-6


@pytest.mark.slow
def test_with_a_key_each_share_is_a_chance_for_each_unit():
    for share, units in small_shares(jax.random.key(0)).items():
        seen = np.bincount(units.astype(int), minlength=5)
        expected = len(units) * stats.binom.pmf(range(5), 4, share)
        assert (np.abs(seen - expected) < 4 * np.sqrt(expected) + 1).all()
        assert abs(np.corrcoef(units[1:], units[:-1])[0, 1]) < 0.04


@pytest.mark.slow
def test_a_drawn_count_has_the_derivative_of_its_mean():
    bank = daily.Bank(shelf_life=1, lead_time=0)

    def arrived(order, share):
        days = daily.Days(np.ones((9, 1)), delivered=share, key=jax.random.PRNGKey(0))
        return daily.rollout(lambda _: order, bank, days).arrived.mean()

    assert jax.jit(jax.grad(arrived, (0, 1)))(6.0, 0.7) == pytest.approx((0.7, 6))
