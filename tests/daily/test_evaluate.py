"""`evaluate` against costs that are added up by hand, and against a law that is known."""

import jax
import numpy as np
import pytest
from scipy import stats

import pisjax as pj
from pisjax import daily

BANK = daily.Bank(shelf_life=2, lead_time=1, types=["A", "B"], substitutes={"B": ["A"]})
DAYS = daily.Days(np.random.default_rng(0).poisson([3, 2], (40, 80, 2)), delivered=0.75)
POLICY = daily.ReorderPoint([5, 2], [12, 6])
COSTS = pj.Costs(
    supply={"A": 2, "B": 1},
    holding=[0.1, 0.2],
    outdated={"B": 3},
    lost={"A": 9, "*": 4},
    substituted={"B": 0.5},
    delivery=7,
)


def by_hand(counts, days):
    each = (
        counts.arrived * np.array([[[2, 1]]])
        + counts.stock * np.array([[[0.1, 0.2]]])
        + counts.outdated * np.array([[[0, 3]]])
        + counts.lost * np.array([[[9, 4]]])
        + counts.substituted * 0.5
    )
    return each.sum(-1) + 7 * (counts.ordered.sum(-1) > 0)


def means_by_hand(policy):
    """Of each run, after a warm-up of 10 days."""
    counts = jax.tree.map(np.asarray, daily.rollout(policy, BANK, DAYS))
    return by_hand(counts, DAYS)[:, 10:].mean(1)


def test_it_charges_the_fee_once_a_day_and_each_type_its_own_costs():
    means = means_by_hand(POLICY)
    found = daily.evaluate(POLICY, BANK, DAYS, COSTS)
    assert found == pytest.approx((means.mean(), stats.sem(means)))


@pytest.mark.slow
def test_a_difference_is_paired_and_takes_a_function():
    other = daily.ReorderPoint([6, 2], [12, 6])
    more = means_by_hand(POLICY) - means_by_hand(other)
    found = daily.evaluate(POLICY, BANK, DAYS, by_hand, against=other)
    assert found == pytest.approx((more.mean(), stats.sem(more)))


@pytest.mark.slow
def test_the_error_of_one_run_is_the_spread_of_many():
    bank, costs = daily.Bank(shelf_life=3), pj.Costs(lost=5, outdated=2, holding=0.1)
    days = daily.Days(np.random.default_rng(0).poisson(4, (400, 2000, 1)))
    found = jax.vmap(lambda x: daily.evaluate(daily.BaseStock([10]), bank, x, costs))(days)
    assert found.stderr.mean() == pytest.approx(float(found.mean.std()), rel=0.12)


@pytest.mark.parametrize(
    ("field", "costs", "days"),
    [
        ("costs", lambda counts, days: counts.lost.sum(), DAYS),
        ("cost_lost", pj.Costs(lost={"C": 1}), DAYS),
        ("cost_lost", pj.Costs(lost=[1, 2, 3]), DAYS),
        ("cost_delivery", pj.Costs(delivery=[1, 2]), DAYS),
        ("days", COSTS, DAYS[:, :11]),
    ],
)
def test_bad_input_names_its_field(field, costs, days):
    with pytest.raises(pj.InputError) as error:
        daily.evaluate(POLICY, BANK, days, costs)
    assert error.value.field == field
