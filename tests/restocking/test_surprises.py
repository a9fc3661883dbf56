"""Goals that follow the surprises: the manual's sum by hand, and what a rule makes of it."""

import dataclasses
import datetime

import numpy as np
import pytest
from hypothesis import given, settings, strategies as st

import pisjax as pj
from benchmarks.demand_sources import ONE_TYPE, draw
from benchmarks.restocking import fresh_years
from tests.marks import study
from tests.restocking.by_hand import goals_by_hand, table_of, write
from tests.synthetic import START

pytestmark = pytest.mark.filterwarnings("ignore::pisjax.ModelWarning")

MONDAY, DAY = START.astype(datetime.date), datetime.timedelta(1)
DEMAND = np.random.default_rng(0).poisson(16, (140, 1))
RULE = pj.RestockingRule(
    levels={"": 50},
    typical_demand=16,
    wild_day=48,
    usual_demand={"": [16] * 7},
    usual_scatter={"": 3.2},
    adjustments={"": [0.6, 0.5, 1.5, 3]},
    lead_time=1,
    shelf_life={"": 4},
)


def morning(demand, rule=RULE, later=0):
    today = MONDAY + (len(demand) + later) * DAY
    names = rule.types if len(rule.types) > 1 else ["platelets"]
    return pj.order(rule, table_of(demand, names), in_stock=0, on_order=0, today=today)


def goal(*arguments, **keywords):
    return sum(morning(*arguments, **keywords).goal.values())


@settings(max_examples=10)
@given(st.integers(0, 10**6), st.integers(0, 9))
def test_the_goal_is_the_manual_s_sum(seed, lead_time):
    random = np.random.default_rng(seed)
    usual = random.uniform(0.5, 12, (2, 7))
    demand = random.poisson(np.resize(usual.T, (60, 2)) * random.gamma(8, 1 / 8, (60, 2)))
    demand[random.integers(30, 59) + np.arange(random.integers(1, 3)), 0] += 40
    levels = np.where(np.arange(7) < random.integers(1, 8), (lead_time + 2) * usual, np.nan)
    rule = pj.RestockingRule(
        levels={"north": levels[0], "south": levels[1]},
        typical_demand=usual.mean(1).sum(),
        wild_day=39,
        usual_demand={"north": usual[0], "south": usual[1]},
        usual_scatter=random.uniform(1, 3, 2),
        adjustments=dict(zip(["north", "south"], random.uniform(0, 3, (2, 4)), strict=True)),
        lead_time=lead_time,
    )
    expected = goals_by_hand(rule, demand)
    for day in range(49, 60):
        assert [*morning(demand[:day], rule).goal.values()] == expected[day].tolist()


def test_with_weights_of_0_the_rule_is_its_levels_at_the_recent_demand():
    found = morning(DEMAND, dataclasses.replace(RULE, adjustments={"": [0] * 4}))
    assert found.goal["platelets"] == round(50 * found.recent_demand / 16)


def test_one_wild_day_is_shrugged_off_and_two_are_a_new_demand():
    plain = dataclasses.replace(RULE, adjustments=None)
    usual, one, two = (np.vstack([DEMAND, x]) for x in ([[16], [16]], [[16], [160]], [[160]] * 2))
    assert goal(one) - goal(usual) <= goal(one, plain) - goal(usual, plain) <= 4
    assert goal(two) - goal(usual) > goal(two, plain) - goal(usual, plain) + 3


def test_a_rise_fades_where_no_later_day_is_known():
    surge = np.vstack([DEMAND, [[32]] * 5])
    fresh, old = (morning(surge, later=x).adjustment["platelets"] for x in (0, 70))
    assert old < fresh - 5


def test_later_records_carry_on_from_the_saved_surprises(tmp_path):
    demand = np.vstack([DEMAND, [[30]] * 9])
    pj.restock(table_of(demand[:143]), rule=RULE).save(tmp_path / "rule.csv")
    later = {name: column[143:] for name, column in table_of(demand).items()}
    for days, records in ((143, None), (149, later)):
        counts = {"in_stock": 0, "on_order": 0, "today": MONDAY + days * DAY}
        found = pj.order(tmp_path / "rule.csv", records, **counts)
        assert found.adjustment == pytest.approx(morning(demand[:days]).adjustment)
        assert found.adjustment["platelets"] > 3


def test_adjustments_with_no_usual_demand_are_refused(pisjax, tmp_path):
    write(tmp_path / "rule.csv", {"level": [50], "adjustments": ["1 1 1 1"]})
    done = pisjax("order rule.csv --in-stock 0 --on-order 0")
    assert done.exit_code == 1 and "usual_demand for every type" in done.stderr


@pytest.mark.slow
def test_a_rise_in_one_type_reaches_that_one_s_order():
    random, types = np.random.default_rng(0), ["O-", "O+"]
    demand = random.poisson([4, 14], (83, 2))
    options = {"type_a": "O-", "type_b": "O+", "shelf_life": 4, "weights": False}
    rule = pj.restock(table_of(demand, types), targets=pj.Targets(loss=0.01), **options).rule
    usual, risen = (morning(np.vstack([demand, [[x, 14]] * 14]), rule).goal for x in (4, 12))
    assert risen["O-"] - usual["O-"] > 0.75 * 2 * (12 - 4)  # a goal is for two days
    assert risen["O-"] - usual["O-"] > 2 * abs(risen["O+"] - usual["O+"])


@pytest.mark.slow
@pytest.mark.parametrize("source", ["leap", "epidemic", "new week"])
def test_rules_hold_through_changes_that_their_records_gave_no_sign_of(source):
    years = np.vstack([fresh_years(source, ONE_TYPE, 4, seed) for seed in range(study(2, 8))])
    assert np.mean(years[:, 0] <= 1) >= 0.8 and years[:, 1].mean() < 0.02


@pytest.mark.slow
def test_a_slip_in_the_records_hardly_moves_the_trained_levels():
    demand = draw("holidays", ONE_TYPE, 83, 83, 0)
    slipped = demand.copy()
    slipped[42] *= 10
    clean, other = (
        pj.restock(table_of(x), targets=pj.Targets(loss=0.01), shelf_life=4, weights=False)
        for x in (demand, slipped)
    )
    assert other.rule.table.mean() < 1.3 * clean.rule.table.mean()
    assert any("a very busy one" in doubt for doubt in other.doubts)
