"""Plans against the reference table, an independent model, and plans solved again."""

import csv

import jax
import numpy as np
import pytest
import scipy.optimize
from hypothesis import given, strategies as st

import pisjax as pj
from benchmarks import planning as benchmark, planning_reference as reference
from tests.marks import slow, study
from tests.processes import ROOT

SMOOTH = pj.SmoothPH()
BANK = pj.System(demand_a=25, demand_b=2, shelf_life=42)
COSTS = pj.Costs(supply_a=1.3, supply_b=1)
LOSS = pj.Targets(loss=1e-4)

with (ROOT / "tests" / "data" / "plans.csv").open() as file:
    ROWS = list(csv.DictReader(file))


def plan_for(system=BANK, costs=COSTS, targets=LOSS, **bounds):
    return pj.optimize(system, costs, targets, bounds=pj.Bounds(**bounds), method=SMOOTH)


def binding(plan):
    return {name for name, binds in plan.binding.items() if binds}


@pytest.mark.parametrize("row", ROWS, ids=lambda row: "-".join(list(row.values())[:5]))
def test_reference_plans(row):
    x = {name: float(value) for name, value in row.items() if name != "method"}
    plan = pj.optimize(
        pj.System(demand_a=x["demand_a"], demand_b=x["demand_b"], shelf_life=x["shelf_life"]),
        pj.Costs(supply_a=x["cost_a"], supply_b=x["cost_b"]),
        pj.Targets(loss=x["max_loss"]),
        method=SMOOTH if row["method"] == "M3A" else None,
    )
    assert plan.converged
    assert plan.cost == pytest.approx(x["cost"], rel=1e-6)
    assert 1 - 1e-6 < plan.performance.loss / x["max_loss"] <= 1
    assert plan.system.supply_a == pytest.approx(x["supply_a"], abs=1e-3)
    assert (plan.system.supply_b == 0) == (x["supply_b"] == 0)
    assert plan.residual < 1e-6


@pytest.mark.slow
def test_seeded_problems_against_slsqp():
    verdicts = benchmark.quality(study(8, 16), seed=1)
    assert [verdict.fault for verdict in verdicts if verdict.fault] == []
    assert {verdict.feasible for verdict in verdicts} == {True, False}


@given(st.integers(0, 2**32))
@pytest.mark.slow
def test_no_nearby_supply_is_better_in_the_independent_model(seed):
    (problem,) = benchmark.problems(1, seed)
    plan = benchmark.optimize([problem], SMOOTH).at(0)
    rates = np.array([plan.system.supply_a, plan.system.supply_b])
    found = reference.measures(problem, *rates)
    missed = max(reference.excess(problem, found), 0)
    assert plan.status == (pj.Status.INFEASIBLE if missed > 1e-6 else pj.Status.CONVERGED)
    assert plan.cost == pytest.approx(found["cost"], rel=1e-6)
    assert plan.excess == pytest.approx(missed, rel=1e-5, abs=1e-6)
    for move in np.random.default_rng(seed).normal(size=(10, 2)) * 0.3 / problem["shelf_life"]:
        other = reference.measures(problem, *np.clip(rates + move, *reference.box(problem)))
        if plan.converged:
            assert reference.excess(problem, other) > 0 or other["cost"] > found["cost"] * (
                1 - 1e-7
            )
        else:
            assert reference.excess(problem, other) > missed * (1 - 1e-5)


@pytest.mark.parametrize("method", [SMOOTH, slow(None)])
def test_one_shelf_against_its_closed_form(method):
    def loss(supply):
        return 1 / (1 + supply * np.expm1(5 * (supply - 4)) / (supply - 4))

    supply = scipy.optimize.brentq(lambda x: loss(x) - 1e-3, 4.1, 10, xtol=1e-13)
    system = pj.System(demand_a=4, demand_b=0, shelf_life=5)
    plan = pj.optimize(system, COSTS, pj.Targets(loss=1e-3), method=method)
    assert plan.converged and plan.system.supply_b == 0
    assert plan.system.supply_a == pytest.approx(supply, rel=1e-9)
    # With no demand for A, and A dear, B stands alone.
    system = system.replace(demand_a=0, demand_b=4)
    plan = pj.optimize(
        system, pj.Costs(supply_a=50, supply_b=1), pj.Targets(loss=1e-3), method=method
    )
    assert plan.converged and plan.system.supply_a == 0
    assert plan.system.supply_b == pytest.approx(supply, rel=1e-9)


def test_a_is_given_up_if_only_b_has_a_target():
    # Pooling on A is locally best, at 3.29. B alone is one Poisson shelf.
    system = pj.System(demand_a=3.44, demand_b=0.665, shelf_life=5, shelf_life_b=3.29)
    plan = plan_for(system, pj.Costs(supply_a=0.648, supply_b=1), pj.Targets(loss_b=1.5e-3))
    supply = scipy.optimize.brentq(
        lambda x: 1 + x * np.expm1(3.29 * (x - 0.665)) / (x - 0.665) - 1 / 1.5e-3, 1, 5
    )
    assert plan.converged and plan.system.supply_a == 0
    assert plan.cost == pytest.approx(supply, rel=1e-9)


def test_zeros_are_ordinary():
    idle = plan_for(BANK.replace(demand_a=0, demand_b=0))
    assert idle.converged and idle.cost == idle.system.supply_a == idle.system.supply_b == 0
    aimless = plan_for(targets=None)
    assert aimless.converged and aimless.cost == 0 and aimless.performance.loss == 1

    free, equal = plan_for(costs=pj.Costs()), plan_for(costs=pj.Costs(supply_a=1, supply_b=1))
    assert free.converged and free.cost == free.shadow_prices["loss"] == 0
    assert free.system.supply_a + free.system.supply_b == equal.cost

    free_b = plan_for(costs=pj.Costs(supply_a=1))
    alone = plan_for(
        BANK.replace(demand_b=0), pj.Costs(supply_a=1), pj.Targets(loss=1e-4 * 27 / 25)
    )
    assert free_b.converged and free_b.cost == pytest.approx(float(alone.cost), rel=1e-7)


@pytest.mark.parametrize("least", [0, 1])
@pytest.mark.parametrize("costs", [{"supply_a": 1}, {"supply_a": 1, "lost": 5}, {"lost": 5}])
def test_a_free_supply_that_nobody_asks_for_is_the_least_allowed(costs, least):
    one = pj.System(demand_a=6.3, demand_b=0, shelf_life=4)
    goals = one, pj.Costs(**costs), pj.Targets(loss=0.01, outdating=0.5)
    plan = plan_for(*goals, min_supply_b=least, max_supply_a=8)
    held = plan_for(*goals, fixed_supply_b=least, max_supply_a=8)
    assert plan.converged and plan.system.supply_b == least
    assert plan.cost == pytest.approx(float(held.cost), rel=1e-9)
    assert not binding(plan) & {"min_supply_b", "max_supply_b"}


def test_a_free_supply_that_costs_something_to_hold_has_a_price_on_its_least():
    one = pj.System(demand_a=6.3, demand_b=0, shelf_life=4)
    plan = plan_for(one, pj.Costs(supply_a=1, holding=0.5), min_supply_b=1)
    assert plan.system.supply_b == 1  # and each unit is held for its whole life
    assert plan.shadow_prices["min_supply_b"] == pytest.approx(0.5 * 4)


@pytest.mark.parametrize("unit", [1e-6, 1e6])
def test_the_units_of_time_and_money_do_not_matter(unit):
    system = pj.System(demand_a=25 * unit, demand_b=2 * unit, shelf_life=42 / unit)
    plan = plan_for(system, pj.Costs(supply_a=1.3 * unit, supply_b=unit))
    assert plan.converged
    assert plan.cost / unit**2 == pytest.approx(float(plan_for().cost), rel=1e-10)


def test_rates_land_exactly_on_their_bounds():
    for name, limit in (("max_supply_b", 1.7), ("min_supply_b", 2.3), ("min_supply_a", 25.3)):
        plan = plan_for(**{name: limit})
        assert plan.converged and binding(plan) == {"loss", name}
        assert getattr(plan.system, name[4:]) == limit
    assert plan_for(fixed_supply_b=0.1).system.supply_b == 0.1
    held = plan_for(fixed_supply_a=26, fixed_supply_b=2)
    assert held.converged and held.cost == pytest.approx(26 * 1.3 + 2)


@pytest.mark.parametrize(
    ("targets", "bounds", "names"),
    [
        ({"loss": 1e-4}, {"max_supply_b": 1.9}, {"loss", "max_supply_b"}),
        ({"loss_a": 1e-3, "loss_b": 1e-7}, {}, {"loss_a", "loss_b"}),
        ({"loss": 1e-4, "outdating": 3.6e-3}, {}, {"loss", "outdating"}),
        ({"loss": 1e-3, "age": 20.0}, {}, {"loss", "age"}),
        ({"loss": 1e-4}, {"min_supply_a": 25.2}, {"loss", "min_supply_a"}),
    ],
)
def test_shadow_prices_are_the_slopes_of_the_best_cost(targets, bounds, names):
    def solved(name=None, factor=1.0):
        own, box = (
            {k: v * factor if k == name else v for k, v in d.items()} for d in (targets, bounds)
        )
        return plan_for(targets=pj.Targets(**own), **box)

    plan = solved()
    assert plan.converged and binding(plan) == names
    for name, limit in (targets | bounds).items():
        saving = (solved(name, 1 - 1e-5).cost - solved(name, 1 + 1e-5).cost) / (2e-5 * limit)
        looser = -1 if name.startswith("min") else 1
        assert plan.shadow_prices[name] == pytest.approx(looser * float(saving), rel=1e-3)


def test_conflicting_targets_say_how_near_one_can_get():
    def loosened(factor):
        return plan_for(targets=pj.Targets(loss=1e-6 * factor, outdating=1e-3 * factor))

    plan = loosened(1)
    assert plan.status == pj.Status.INFEASIBLE and not plan.converged
    assert {"loss", "outdating"} <= binding(plan)
    assert np.isnan(plan.shadow_prices["loss"])
    assert "the loss target, the outdating target" in plan.explain()
    assert loosened(1.001 * (1 + plan.excess)).converged
    assert loosened(0.999 * (1 + plan.excess)).status == pj.Status.INFEASIBLE


def test_scarce_supply_is_named_as_the_cause():
    plan = plan_for(max_supply_a=20, max_supply_b=1)
    assert plan.status == pj.Status.INFEASIBLE
    assert binding(plan) == {"loss", "max_supply_a", "max_supply_b"}
    assert plan.performance.loss == pytest.approx(6 / 27)
    assert "supply_a ≤ 20 and supply_b ≤ 1 conflict" in plan.explain()


def test_the_path_ends_at_the_plan():
    plan = plan_for()
    assert 0 < plan.steps < 30
    assert plan.path.cost[0] != plan.cost
    np.testing.assert_allclose(plan.path.cost[plan.steps :], plan.cost, rtol=1e-14)
    np.testing.assert_array_equal(plan.path.supply_b[plan.steps :], plan.system.supply_b)


def test_arrays_broadcast_and_compile_nothing(caplog):
    demands, losses = np.array([[20.0], [25.0]]), np.array([1e-2, 1e-3, 1e-4])
    single = plan_for()
    with jax.log_compiles():
        plans = plan_for(BANK.replace(demand_a=demands), targets=pj.Targets(loss=losses))
    assert "_search" not in caplog.text
    assert plans.cost.shape == plans.system.shape == plans.binding["loss"].shape == (2, 3)
    assert plans.at((1, 2)).cost == single.cost
    with pytest.raises(ValueError, match=r"plan\.at"):
        plans.explain()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: pj.Targets(loss=0), "Targets.loss must be a fraction above 0 and below 1, got 0"),
        (lambda: pj.Targets(outdating=[0.1, 5]), "Targets.outdating .* got 5 at index 1"),
        (lambda: pj.Targets(age=np.nan), "Targets.age"),
        (lambda: pj.Costs(lost=-1), "Costs.lost .* got -1"),
        (lambda: pj.Costs(supply_a="1"), "Costs.supply_a must be a real number"),
        (lambda: pj.Costs(supply_a=None), "Costs.supply_a"),
        (lambda: pj.Bounds(min_supply_a=3, max_supply_a=2), "max_supply_a - min_supply_a"),
        (lambda: pj.Bounds(fixed_supply_b=3, max_supply_b=2), "max_supply_b - fixed_supply_b"),
        (lambda: pj.Uncertainty(confidence=95), "Uncertainty.confidence .* got 95"),
        (lambda: plan_for(min_supply_a=1e5), "min_supply_a × shelf_life must be at most"),
        (lambda: plan_for(costs=pj.Costs(lost=[1, 2]), max_supply_a=[1, 2, 3]), "Costs.lost has"),
        (lambda: pj.optimize(BANK, COSTS, LOSS, max_steps=0), "max_steps"),
        (lambda: pj.optimize(BANK, COSTS, uncertainty=pj.Uncertainty()), "no target"),
        (lambda: pj.optimize(BANK, LOSS, COSTS), "costs must be a pisjax.Costs"),
        (lambda: pj.optimize(BANK, COSTS, LOSS, method="exact"), "method must be"),
        (lambda: pj.optimize(BANK, COSTS, LOSS, optimizer="adam"), "optimizer must be"),
        (lambda: pj.tradeoff(BANK, COSTS, losses=[]), "losses must be"),
    ],
)
def test_bad_input_names_its_cause(call, message):
    with pytest.raises((ValueError, TypeError), match=message):
        call()
