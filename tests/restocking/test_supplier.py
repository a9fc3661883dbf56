"""A fee for a delivery, short deliveries and a cap on orders."""

import itertools
import json

import numpy as np
import pytest

import pisjax as pj
from benchmarks.demand_sources import ONE_TYPE, draw
from tests.restocking.by_hand import followed, table_of, write

pytestmark = pytest.mark.filterwarnings("ignore::pisjax.ModelWarning")


def order(in_stock, on_order=0, **fields):
    rule = pj.RestockingRule(levels={"": 60}, lead_time=1, **fields)
    return pj.order(rule, in_stock=in_stock, on_order=on_order)


def test_the_morning_s_sum():
    assert order(14, 20, fill_rate=0.8).order[""] == (60 - 14 - 16) / 0.8 + 0.5
    assert [order(x, reorder_gap=25).order[""] for x in (60, 61)] == [25, 0]
    capped = order(14, max_order=30, pack=4)
    assert capped.order[""] == 28 and "at its cap of 28" in capped.notes[0]
    with pytest.raises(pj.InputError, match="at least one pack"):
        order(14, max_order=3, pack=4)


def reorder_point_costs(demand, life, pairs, prices):
    """The mean cost of a day under each (point, level), with a lead time of 1."""
    points, levels = np.array(pairs).T
    shelf, due, cost = np.zeros((life, len(pairs))), np.zeros(len(pairs)), 0
    for asked in demand:
        count = shelf.sum(0) + due
        shelf[-1], due = due, np.where(count <= points, levels - count, 0)
        left = np.diff(np.maximum(shelf.cumsum(0) - asked, 0), axis=0, prepend=0)
        lost = np.maximum(asked - shelf.sum(0), 0)
        cost += np.dot(prices, [shelf[-1], lost, left[0], left[1:].sum(0), due > 0])
        shelf = np.vstack([left[1:], np.zeros(len(pairs))])
    return cost / len(demand)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("mean", "life", "prices"), [(4, 4, (1, 20, 2, 0.2, 10)), (10, 14, (1, 10, 1, 0.1, 25))]
)
def test_with_a_fee_the_rule_is_near_the_best_reorder_point(mean, life, prices):
    """The search has the days that judge both, and the rule only two years before them."""
    demand = np.random.default_rng(0).poisson(mean, (8728, 1))
    costs = dict(zip(("supply", "lost", "outdated", "holding", "delivery"), prices, strict=True))
    rule = pj.restock(table_of(demand[:728]), pj.Costs(**costs), shelf_life=life).rule
    counts = followed(rule, demand)
    priced = *(counts[x] for x in ("arrived", "lost", "outdated", "stock")), counts["ordered"] > 0
    ours = np.dot(prices, [x[728:].mean() for x in priced])
    pairs = [x for x in itertools.product(range(4 * mean), range(12 * mean)) if x[0] < x[1]]
    best = reorder_point_costs(demand[728:, 0], life, pairs, prices).min()
    print(f"{mean} a day: {ours / best:.4f} times the best")
    assert rule.reorder_gap["platelets"] > mean and 0.95 < ours / best < 1.03


@pytest.mark.slow
def test_a_centre_calls_more_donors_than_it_needs_and_no_more_than_it_can(pisjax, tmp_path):
    write(tmp_path / "days.csv", table_of(draw("holidays", ONE_TYPE, 500, 500, 0)))
    line = "restock days.csv --shelf-life 35 --max-loss 1% --fill-rate 70% --format json"
    (row,) = json.loads(pisjax(f"{line} --max-order 32 --daily daily.json").stdout)
    days = json.loads((tmp_path / "daily.json").read_text())
    ordered, arrived = (np.array([x[name] for x in days]) for name in ("ordered", "arrived"))
    assert row["holds"] and ordered.max() == 32
    spread = (arrived[1:] - 0.7 * ordered[:-1]) / np.sqrt(0.21 * np.maximum(ordered[:-1], 1))
    assert abs(spread.mean()) < 0.2 and 0.8 < spread.std() < 1.2  # each donor comes or not
    done = pisjax(f"{line} --max-order 12")
    assert done.exit_code == 1 and "cap on an order may be too low" in done.stderr
