"""Trained rules, judged by a plain loop on demand that they have not seen."""

import concurrent.futures
import itertools
import re

import jax
import numpy as np
import pytest

import pisjax as pj
from benchmarks.demand_sources import EIGHT_TYPES, ONE_TYPE, SOURCES, draw
from benchmarks.restocking import FEATURES, fresh_years
from pisjax._support import cores
from pisjax.model.compatibility import RED_CELLS, usual_substitutes
from pisjax.model.resolved import Limit
from pisjax.model.substitutes import numbered
from pisjax.records.fitting.years import YEAR, Changes, draw_years, fit_demand
from pisjax.restocking import ages, following, replays
from pisjax.restocking.constant_order import train_constants
from pisjax.restocking.shocks import changes_for
from pisjax.restocking.training import train_rule
from tests.marks import study
from tests.restocking.by_hand import de_moor_demand, followed, goals_by_hand, problem_for, table_of

pytestmark = pytest.mark.filterwarnings("ignore::pisjax.ModelWarning")

UNCHANGED = Changes(np.ones((1, 1, 1)), np.ones((1, 1, 1)))
ONE_PERCENT = pj.Targets(loss=0.01)


def drawn(source, days, seed=0, means=ONE_TYPE):
    return draw(source, means, days, 365, seed)


def trained(demand, costs=None, targets=ONE_PERCENT, types=("platelets",), **options):
    options = {"shelf_life": 4, "lead_time": 1} | options
    return pj.restock(table_of(demand, types), costs, targets, **options)


def test_synthetic_years_are_like_the_records():
    random, week = np.random.default_rng(0), np.array([1.4, 1.2, 1, 1, 1.4, 1, 0])
    means, dispersion = np.outer(np.resize(week, 728), [30, 0.5, 0]), 3
    demand = random.poisson(random.gamma(means / (dispersion - 1), dispersion - 1))
    model = fit_demand(demand.astype(float), np.arange(728) % 7, np.zeros(728, bool))
    np.testing.assert_allclose(model.means, means[:7], rtol=0.25)
    np.testing.assert_allclose(model.dispersion, [3, 3, 0], rtol=0.25)
    years = draw_years(model, UNCHANGED, np.zeros((YEAR, 400), bool), random)
    assert (years == np.round(years)).all() and not years[6::7].any() and not years[:, 2].any()
    for half in np.split(years[:28, 0], 2, axis=1):
        assert half.mean() == pytest.approx(30, rel=0.05)
        scatter = half[::7].var(0, ddof=1).mean() / half[::7].mean()
        assert scatter == pytest.approx(dispersion, rel=0.3)
    assert np.log(years[:, 0].sum(0)).std() < 0.04
    level = changes_for(model, YEAR, 400, random).level[:, 0]
    assert 0.15 < np.log(level.mean(0)).std() < 0.3


def test_only_the_resampled_years_keep_a_rare_large_request():
    demand = np.random.default_rng(0).poisson(10, (YEAR, 1)).astype(float)
    demand[::92] += 50
    none = np.zeros((YEAR, 200), bool)
    years = draw_years(
        fit_demand(demand, np.arange(YEAR) % 7, none[:, 0]),
        UNCHANGED,
        none,
        np.random.default_rng(1),
    )
    fitted, resampled = ((x > 45).sum() / 100 for x in np.split(years, 2, axis=2))
    assert fitted < 1.5 and 2 < resampled < 5


@pytest.mark.slow
def test_a_rule_holds_as_demand_grows_and_a_constant_does_not():
    demand = drawn("trend", 1095)
    found = trained(demand[:730])
    fresh = followed(found.rule, demand)
    assert (fresh["lost"] + fresh["outdated"])[730:].sum() / demand[730:].sum() < 0.01
    assert found.holds and found.feasible and not found.doubts
    assert found.heldout.loss.value < 0.01 < found.constant.loss.value


@pytest.mark.slow
def test_no_day_of_the_test_has_shaped_its_rule():
    demand = drawn("season", 168)
    changed = np.concatenate([demand[:84], 3 * demand[84:]])
    found, earlier = trained(changed), trained(demand[:84])
    assert found.walk_forward.first == 84
    counts = followed(earlier.rule, changed)
    np.testing.assert_array_equal(found.walk_forward.counts.lost, counts["lost"][84:])
    assert found.holds is False and found.feasible
    assert any("misses the target of 1%" in doubt for doubt in found.doubts)
    assert "(over its target)" in found.explain()


@pytest.mark.slow
def test_the_same_seed_gives_the_same_rule_in_any_thread():
    demand = drawn("season", 70)
    with concurrent.futures.ThreadPoolExecutor(3) as pool:
        a, b, c = pool.map(lambda seed: trained(demand, seed=seed).rule, [5, 5, 6])
    assert a == b != c
    np.testing.assert_allclose(a.table, c.table, rtol=0.06)


@pytest.mark.slow
def test_each_cost_and_target_moves_the_rule_its_way():
    demand = drawn("holidays", 70)

    def stock(costs=None, **targets):
        return followed(trained(demand, costs, pj.Targets(**targets)).rule, demand)["stock"].mean()

    usual = stock(loss=0.01)
    assert stock(loss=0.001) > 1.2 * usual > 1.5 * stock(loss=0.05)
    assert stock(type_loss=0.01) == pytest.approx(usual, rel=0.02)
    assert stock(pj.Costs(supply=500), loss=0.01) == pytest.approx(usual, rel=0.1)
    for costs in (pj.Costs(), pj.Costs(holding=1)):  # where waste is free, adjustments do the work
        assert 0.7 * usual < stock(costs, loss=0.01) < usual
    dear = pj.Costs(supply=1, lost=1000)
    assert stock(dear, loss=0.01) > 1.3 * usual
    assert stock(dear, outdating=0.002) < 0.8 * stock(dear) > stock(dear, age=1.0)
    assert stock(pj.Costs(supply=2, lost=1)) == 0


def test_with_orders_too_far_apart_the_nearest_rule_serves_the_days_that_it_can():
    demand = drawn("holidays", 70)
    found = trained(demand, order_days="mon")
    assert not found.feasible
    assert re.search("7 days apart.*empty every Monday, Saturday and Sunday", found.explain())
    by_weekday = followed(found.rule, demand)["lost"].reshape(-1, 7)
    assert not by_weekday[:, 1:5].any() and by_weekday[:, [0, 5, 6]].sum() > 300


def test_the_nearest_rule_to_targets_in_conflict_misses_both_alike():
    found = trained(drawn("holidays", 70), targets=pj.Targets(loss=1e-4, outdating=1e-4))
    assert not found.feasible and "more than the other targets allow" in found.explain()
    loss, outdating = (found.walk_forward.fresh[Limit(x)].mean() for x in ("loss", "outdating"))
    assert 1e-4 < loss < 3 * outdating < 9 * loss


def test_rare_demand_is_served_on_every_weekday():
    demand = np.random.default_rng(0).poisson(0.1, (3000, 1))
    found = trained(demand[:70], shelf_life=4)
    assert found.feasible and found.rule.memory_days > 365
    assert found.rule.table.min() > 1
    assert followed(found.rule, demand)["lost"].sum() < 0.01 * demand.sum()


@pytest.mark.slow
@pytest.mark.parametrize(("life", "lead_time"), [(1, 0), (1, 1), (35, 60)])
def test_a_lead_time_may_be_as_long_as_the_life(life, lead_time):
    demand = drawn("holidays", 700)
    found = trained(
        demand[:83], targets=pj.Targets(loss=0.03), shelf_life=life, lead_time=lead_time
    )
    assert found.feasible
    assert followed(found.rule, demand)["lost"][83:].sum() < 0.03 * demand[83:].sum()


def mean_cost(bank, costs, goals, demand):
    """Of a day, by the replay that `test_days.py` holds to the loop."""
    run = replays.Runs(demand, goals[..., 0] > 0)
    counts = replays.order_up_to(bank, run, goals, None, replays.Supplier())
    priced = counts.arrived, counts.lost, counts.outdated, counts.stock
    return sum(price * x[0, 28:].mean() for price, x in zip(costs, priced, strict=True))


@pytest.mark.slow
@pytest.mark.parametrize("case", ["De Moor's", "two orders a week"])
def test_with_costs_alone_the_rule_is_near_that_of_a_direct_search(case):
    random = np.random.default_rng(2)
    if case == "De Moor's":
        demand, prices, life, days = de_moor_demand(random, 70_000), (3, 5, 7, 1), 2, "mon-sun"
        candidates = [np.full(7, level) for level in range(3, 12)]
    else:
        means = np.resize([3, 3, 2, 2, 4, 1, 1], 70_000)[:, None]
        demand, prices, life, days = random.poisson(means), (1, 8, 1, 0.1), 5, "mon,thu"
        pairs = itertools.product(range(8, 22), repeat=2)
        candidates = [np.array([a, 0, 0, b, 0, 0, 0]) for a, b in pairs]
    costs = pj.Costs(**dict(zip(("supply", "lost", "outdated", "holding"), prices, strict=True)))
    found = trained(demand[:728], costs, None, shelf_life=life, order_days=days, weights=False)
    cost, fresh = jax.jit(mean_cost), demand[None, 728:].astype(float)
    bank, rule = pj.daily.Bank(shelf_life=life), found.rule
    best = min(cost(bank, prices, np.resize(1.0 * x, fresh.shape), fresh) for x in candidates)
    ratio = cost(bank, prices, goals_by_hand(rule, demand)[None, 728:], fresh) / best
    print(f"{case}: {ratio:.4f} times the best")
    assert 0.99 < ratio < 1.02


@pytest.mark.slow
@pytest.mark.parametrize("life", [4, 35])
def test_rules_hold_in_fresh_years_of_other_sources(life):
    """The benchmark has more of each source, with other seeds."""
    losses = []
    for seed, source in enumerate(study(1, 2) * list(SOURCES), 1000):
        demand = drawn(source, 730, seed)
        lost = followed(trained(demand[:365], shelf_life=life).rule, demand)["lost"]
        losses.append(lost[365:].sum() / demand[365:].sum() / 0.01)
    assert 0.2 < np.mean(losses) <= 1 and np.mean(np.array(losses) <= 1) >= 0.75


@pytest.mark.slow
def test_eight_types_hold_their_targets_in_fresh_years():
    targets = pj.Targets(loss=0.01, type_loss={"O neg": 0.002})
    options = {"shelf_life": 35, "order_days": "mon-fri", "substitutes": "red-cells"}
    costs, lists = pj.Costs(supply=1, substituted=0), usual_substitutes("red-cells")

    def fresh_year(seed):
        demand = drawn("trend", 448, seed, EIGHT_TYPES)
        found = trained(demand[:83], costs, targets, RED_CELLS, **options)
        assert "At most 5% of demand" in " ".join(found.notes) and found.feasible
        fresh = followed(found.rule, demand, numbered(RED_CELLS, lists))
        return [x[83:].sum(0) for x in (fresh["lost"], fresh["substituted"], demand)]

    lost, substituted, asked = np.sum([fresh_year(seed) for seed in range(2)], axis=0)
    assert lost.sum() <= 0.01 * asked.sum() and lost[-1] <= 0.002 * asked[-1]
    assert 0.02 < substituted.sum() / asked.sum() <= 0.05


@pytest.mark.slow
def test_a_small_bank_keeps_the_levels_that_stock_a_rare_type_in_its_busy_years():
    means = [0.07, 0.02, 0.7, 0.13, 0.17, 0.03, 0.75, 0.13]
    demand = np.random.default_rng(0).poisson(means, (400, 8))
    goals = {"max_loss": 0.01, "max_type_loss": 1, "cost_substituted": 0}
    problem = problem_for(table_of(demand, RED_CELLS), goals, None, "red-cells", shelf_life=35)
    rule = train_rule(problem, len(demand))
    years = following.fresh_years(problem, rule, len(demand))
    assert all(years.measures[x].mean() < 0.9 * most for x, most in problem.limits.items())


@pytest.mark.slow
def test_with_a_life_and_a_lead_time_of_one_the_figures_are_those_of_any_start():
    demand = drawn("holidays", 700)
    found = trained(demand, shelf_life=1)
    assert found.holds and found.rule.order_weight["platelets"] < 0.9
    assert followed(found.rule, demand)["lost"][28:].sum() < 0.01 * demand[28:].sum()
    lumpy = pj.RestockingRule(levels={"": 75}, lead_time=1)
    found = pj.restock(table_of(demand), rule=lumpy, shelf_life=1)
    assert found.heldout.loss.value > 0.4 and any("in lumps" in x for x in found.doubts)


@pytest.mark.slow
def test_closed_days_mixed_lives_returns_packs_and_a_least_stock_hold_in_a_fresh_year():
    held = fresh_years("season", ONE_TYPE, 4, 0, study(3, 8), **FEATURES["All of these"])
    assert held[:, 0].mean() < 0.8 and held[:, 2].mean() < 1


@pytest.mark.slow
def test_what_if_and_a_pool(tmp_path):
    demand = np.concatenate([drawn("season", 168, seed) // 4 for seed in (0, 1)])
    days = table_of(demand) | {"site": np.repeat(["North", "South"], 168)}
    days["date"] = np.tile(days["date"][:168], 2)
    options = {"shelf_life": 4, "by": "site", "what_if": ["pool", {"shelf_life": 3}]}
    sites = pj.restock(days, None, ONE_PERCENT, **options)
    north, pooled = sites["North"], sites["South"].what_if["pool"]
    assert north.what_if["shelf_life=3"].heldout.outdated.value > 1.3 * north.heldout.outdated.value
    assert pooled.heldout.outdated.value < sum(x.heldout.outdated.value for x in sites.values()) / 2
    alone = trained(demand[:168], shelf_life=3)
    assert north.what_if["shelf_life=3"].heldout == alone.heldout
    assert "2 sites apart" in pj.report(sites)


def test_a_register_gives_the_mix_of_lives_and_a_log_the_returns():
    received = np.datetime64("2024-01-01") + np.arange(400) // 4
    bags = {
        "received": received,
        "expiry": received + np.resize([1, 3, 3, 3], 400),
        "issued": received + 1,
    }
    rule = pj.RestockingRule(levels={"": 12})
    assert problem_for(bags, rule=rule).rule.life_mix == {"": {2: 0.25, 4: 0.75}}
    counts = {"date": received[::4], "issued": [10] * 100, "returned": [0, 2] * 50}
    problem = problem_for(counts, rule=rule, shelf_life=4)
    assert problem.rule.returns == {"": 0.1} and (problem.days.demand == 10).all()


def test_a_least_stock_for_all_is_not_for_groups_that_the_records_lack():
    table = table_of(np.ones((28, 2), int), ["O+", "A+"])
    for given, kept in ((2, {"A+", "O+"}), ({"*": 2, "o neg": 1}, {"A+", "O+", "O-"})):
        bank = {"shelf_life": 4, "substitutes": "red-cells", "min_stock": given}
        assert set(problem_for(table, {"max_loss": 0.01}, **bank).rule.min_stock) == kept


@pytest.mark.slow
def test_a_small_bank_gets_the_same_answer_on_one_core_as_on_several():
    """With a spare core, weights are tried before it is known whether they are needed."""
    demand, found = np.random.default_rng(0).poisson(0.3, (70, 1)), []
    for count in (1, 3):
        with cores.limited(count):
            found.append(trained(demand))
    assert found[0].rule == found[1].rule
    assert found[0].walk_forward.saving == found[1].walk_forward.saving is not None


@pytest.mark.slow
def test_each_date_s_constant_order_is_trained_on_its_own_year():
    demand = np.random.default_rng(0).poisson(np.repeat([5, 20], 400))[:, None]
    problem = problem_for(table_of(demand), {"max_loss": 0.01}, shelf_life=10)
    together = train_constants(problem, [400, 800])
    for day, mean in ((400, 5), (800, 20)):
        assert together[day] == pytest.approx(train_constants(problem, [day])[day], rel=0.01)
        assert together[day] == pytest.approx(mean, rel=0.06)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("options", "age"), [({}, 2), ({"returns": 0.3}, 3), ({"shelf_life": {18: 0.5, 21: 0.5}}, 3.5)]
)
def test_a_limit_on_the_age_gives_the_rule_of_a_bank_that_knows_every_age(
    options, age, monkeypatch
):
    """Nights on the shelf give the age at issue only if each unit comes fresh, and once."""
    demand = np.random.default_rng(0).poisson(2, (400, 1))
    goals = {"max_age": age, "cost_lost": 99}
    problem = problem_for(table_of(demand), goals, **{"shelf_life": 21} | options)
    rule = train_rule(problem, 400)
    years = following.fresh_years(problem, rule, 400).measures[Limit("age")]
    assert years.mean() < age < years.max()
    monkeypatch.setattr(ages, "bank_of", lambda *given: replays.bank_of(*given[:3]))
    np.testing.assert_allclose(rule.table, train_rule(problem, 400).table, atol=0.11)


@pytest.mark.slow
def test_by_default_the_type_with_no_substitute_gets_the_target_too():
    """With a target on all demand alone, it is cheapest to fail the rare O- patients."""
    demand = drawn("season", 83, means=EIGHT_TYPES)
    options = {"shelf_life": 35, "order_days": "mon-fri", "substitutes": "red-cells"}
    fresh = draw("season", EIGHT_TYPES, 3650, 83, 1)
    substitutes, losses = numbered(RED_CELLS, usual_substitutes("red-cells")), {}
    for own in (None, 1):
        found = trained(demand, None, pj.Targets(loss=0.01, type_loss=own), RED_CELLS, **options)
        losses[own] = followed(found.rule, fresh, substitutes)["lost"].sum(0) / fresh.sum(0)
        assert found.feasible and ("max_type_loss" in found.rule.goals) == bool(own)
    assert losses[None].max() < 0.01 < losses[1].max()


@pytest.mark.slow
def test_a_rule_for_two_groups_does_not_stock_one_in_place_of_the_other():
    demand = drawn("season", 168, means=np.array([3.0, 14.0]))
    found = trained(demand, types=["O-", "O+"], type_a="O-", type_b="O+")
    counts = followed(found.rule, demand, ((), (0,)))
    assert counts["substituted"].sum() < 0.05 * demand.sum()
    assert found.rule.goals["cost_substituted"] == pytest.approx(0.1)
    worst = max(["O-", "O+"], key=lambda type_: found.heldout.of("loss", type_).value)
    assert f", of {worst})" in found.explain()


def test_a_long_mix_of_lives_is_trained_on_few_ages_and_tested_on_all():
    problem = problem_for(table_of(drawn("season", 70)), {"max_loss": 0.01}, shelf_life="2-365")
    cut, bank = ages.for_training(problem, 1, 7)
    assert bank.life == ages.MOST_AGES and problem.lives == (365,)
    mix = cut.rule.life_mix["platelets"]
    assert (mix[2], mix[ages.MOST_AGES]) == pytest.approx((1 / 364, 303 / 364), abs=1e-3)
    with pytest.raises(pj.InputError, match="up to 63 days"):
        trained(drawn("season", 70), None, pj.Targets(loss=0.01, age=99), shelf_life="2-365")
