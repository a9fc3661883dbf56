"""A bank that tells only the last days of a life apart, against one that knows every age."""

import jax
import numpy as np
import pytest
from hypothesis import given, settings, strategies as st

from pisjax import daily
from pisjax.daily import replay
from pisjax.daily.queue import QueueBank
from tests.daily.unit_loop import simulate
from tests.marks import study

LIVES, SUBSTITUTES = [12, 2, 9], [(2,), (0,), ()]
BANK = {"shelf_life": LIVES, "types": [*"ABC"], "substitutes": {"A": ["C"], "B": ["A"]}}


@pytest.mark.parametrize("last_days", [pytest.param(1, marks=pytest.mark.slow), 3])
@settings(max_examples=study(5, 40))
@given(st.integers(0, 10**6))
def test_it_equals_a_loop_over_units(last_days, seed):
    random = np.random.default_rng(seed)
    demand = random.poisson(random.uniform(0.1, 1, 3), (80, 3))
    demand[-14:] = 0  # the shelves end bare, so that every unit has had its whole age
    can_order = (random.random((80, 3)) < 0.6) & (np.arange(80) < 60)[:, None]
    levels, weights = random.integers(3, 12, (7, 3)), random.integers(1, 9, (3, last_days)) / 8
    policy = daily.WeightedStock(1.0 * levels, weights, np.ones((3, 1)))
    bank, days = QueueBank(last_days=last_days, **BANK), {"demand": demand, "can_order": can_order}
    found = daily.rollout(policy, bank, daily.Days(**days))

    def order(day, stock, on_order):
        each = weights.take(range(max(LIVES)), 1, mode="clip")
        return levels[day % 7] - (each * stock).sum(1) - np.sum(on_order, 1)

    loop = simulate(order, LIVES, 1, SUBSTITUTES, days)
    for name in set(loop) - {"issued_age"}:
        np.testing.assert_array_equal(getattr(found, name), loop[name], name)
    np.testing.assert_array_equal(found.issued_age.sum(0), loop["issued_age"].sum(0))
    assert loop["outdated"].any()


@pytest.mark.slow
def test_its_gradient_is_that_of_all_the_ages_away_from_the_kinks(monkeypatch):
    monkeypatch.setattr(replay, "rounded", lambda x, dither=0: x)
    random = np.random.default_rng(0)
    days, orders = daily.Days(random.exponential(0.5, (60, 3))), random.exponential(0.6, (60, 3))

    def cost(orders, bank):
        x = replay.replay(lambda inventory, _: orders[inventory.day], bank, days)
        return (5 * x.lost + 2 * x.outdated + x.substituted + 0.1 * x.stock).sum()

    banks = QueueBank(last_days=1, **BANK), daily.Bank(**BANK)
    found, whole = (jax.jit(jax.grad(cost))(jax.numpy.asarray(orders), x) for x in banks)
    np.testing.assert_allclose(found, whole, atol=1e-9)
    assert whole.min() < -1 and whole.max() > 2  # some units prevent a loss, and some expire


@pytest.mark.slow
def test_with_returns_it_wastes_nearly_as_much():
    random = np.random.default_rng(0)
    demand = random.poisson([1, 0.2, 0.5], (5000, 3))
    days = daily.Days(demand, returned=random.binomial(demand, 0.2) / np.maximum(demand, 1))
    found, whole = (
        daily.rollout(daily.BaseStock([10, 1, 5]), x, days).outdated.sum(0)
        for x in (QueueBank(last_days=1, **BANK), daily.Bank(**BANK))
    )
    np.testing.assert_allclose(found, whole, rtol=0.1)
    assert whole.min() > 500


@pytest.mark.slow
def test_its_work_does_not_grow_with_the_life():
    days = daily.Days(np.ones((8, 100, 1)))

    def memory(life):
        bank = QueueBank(last_days=1, shelf_life=life)
        slope = jax.jit(jax.grad(lambda x: daily.rollout(x, bank, days).outdated.sum()))
        return slope.lower(daily.BaseStock([9])).compile().memory_analysis().temp_size_in_bytes

    assert memory(90) < 1.1 * memory(9)
