"""A given rule's days, against a plain loop and published costs."""

import jax
import numpy as np
import pytest
from hypothesis import given, settings, strategies as st

import pisjax as pj
from pisjax.model.compatibility import RED_CELLS, usual_substitutes
from pisjax.model.substitutes import numbered
from pisjax.restocking.following import follow_rates
from pisjax.restocking.outcomes import outcome_of
from tests.restocking.by_hand import de_moor_demand, problem_for, table_of, unit_by_unit

pytestmark = pytest.mark.filterwarnings("ignore::pisjax.ModelWarning")

EIGHT = numbered(RED_CELLS, usual_substitutes("red-cells"))


def check_against_the_loop(seed, types, ranked, life, lead_time, **options):
    random = np.random.default_rng(seed)
    means = random.uniform(0.3, 6, len(types))
    demand = random.negative_binomial(2, 2 / (2 + means), (120, len(types)))
    levels = means * (lead_time + 1) * random.uniform(0.5, 3, (7, len(types)))
    levels[random.choice(7, 2)] = np.nan
    rule = pj.RestockingRule(
        levels=dict(zip(types, levels.T, strict=True)),
        typical_demand=means.sum(),
        memory_days=9,
        wild_day=2 * means.sum(),
        lead_time=lead_time,
    )
    found = pj.restock(table_of(demand, types), rule=rule, shelf_life=life, **options)
    lives, first = [life] * len(types), lead_time + 28
    loop = unit_by_unit(levels, means.sum(), 9, demand, ranked, lives, lead_time, rule.wild_day)
    for name in ("arrived", "issued", "stock", "outdated", "substituted", "lost"):
        np.testing.assert_array_equal(
            getattr(found.walk_forward.counts, name), loop[name][first:], name
        )
    np.testing.assert_array_equal(found.walk_forward.counts.issued_age, loop["age"][first:])
    assert found.heldout.loss.value == loop["lost"][first:].sum() / demand[first:].sum()
    return found, {name: counts[first:] for name, counts in loop.items()}


@settings(max_examples=15)
@given(st.integers(0, 10**6), st.sampled_from([(1, 0), (3, 2)]))
def test_one_type_matches_the_loop_exactly(seed, times):
    check_against_the_loop(seed, ["platelets"], ((),), *times)


def test_eight_types_match_the_loop_exactly():
    for seed in range(3):
        found, loop = check_against_the_loop(seed, RED_CELLS, EIGHT, 3, 1, substitutes="red-cells")
        assert all(loop[name].sum() > 10 for name in ("lost", "outdated", "substituted"))
        whole, own = found.heldout, found.heldout.by_type["A+"]
        assert (
            whole.outdating.value
            == loop["outdated"].sum() / (loop["outdated"] + loop["issued"]).sum()
        )
        assert own.stock.value == pytest.approx(loop["stock"][:, 2].mean())
        # Only the units in stock at the two ends tell these apart.
        assert whole.age.value == pytest.approx(loop["age"].sum() / loop["issued"].sum(), rel=0.03)


def test_de_moor_s_costs():
    """De Moor, Gijsbrechts and Boute (2022), with a life of 2 days and a lead time of 1."""
    demand = de_moor_demand(np.random.default_rng(0), 36_000)
    fit = pj.fit(table_of(demand), shelf_life=2)
    costs = pj.Costs(supply=3, lost=5, outdated=7, holding=1)
    for level, cost in enumerate([15.5783, 15.1803, 15.1316, 15.5061, 16.3472], 5):
        rule = pj.RestockingRule(levels={"": level}, lead_time=1)
        found = pj.restock(fit, costs, rule=rule).heldout
        assert found.cost.stderr < 0.05
        assert found.cost.value == pytest.approx(cost, abs=3 * found.cost.stderr)
        if level == 7:
            for name, value in {"ordered": 3.1087, "lost": 0.9386, "outdated": 0.0472}.items():
                assert found.of(name).value == pytest.approx(value, abs=3 * found.of(name).stderr)


def test_a_constant_order_covers_the_days_to_the_next_delivery():
    bank = {"lead_time": 2, "order_days": "mon,thu", "shelf_life": 9}
    problem = problem_for(table_of(np.ones((28, 1), int)), {"max_loss": 0.01}, **bank)
    arrived = follow_rates(problem, {0: np.array([1.5])}).arrived[:, 0]
    # Wednesday's delivery is for three days and Saturday's for four.
    np.testing.assert_array_equal(arrived[:14], [0, 0, 4, 0, 0, 6, 0, 0, 0, 5, 0, 0, 6, 0])
    assert arrived.sum() == 42


def test_the_intervals_cover_the_long_run_values():
    """Half a year has about four clumps of shortage, and often none of expiry."""
    random, days, runs = np.random.default_rng(1), 182, 190
    demand = random.negative_binomial(6, 0.4, (days * runs + 29, 1))
    fit = pj.fit(table_of(demand), shelf_life=3)
    whole = pj.restock(fit, rule=pj.RestockingRule(levels={"": 32}, lead_time=1))
    problem, counts = whole.problem, whole.walk_forward.counts
    outcomes = [
        outcome_of(
            problem,
            jax.tree.map(lambda x, start=start: x[start:][:days], counts),
            demand[29 + start :][:days].astype(float),
        )
        for start in range(0, days * runs, days)
    ]
    for name in ("loss", "outdating", "stock"):
        truth, found = whole.heldout.of(name).value, [x.of(name) for x in outcomes]
        assert np.mean([x.low <= truth <= x.high for x in found]) > 0.9, name
        assert np.median([x.high for x in found]) < 4 * truth, name
