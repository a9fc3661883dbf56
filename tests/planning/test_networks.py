"""A network's plans against SLSQP's, and against simulations that did not shape them."""

import csv
import dataclasses
import io
import json
from pathlib import Path

import jax
import numpy as np
import optax
import pytest
from hypothesis import given, strategies
from scipy import optimize

import pisjax as pj
from pisjax.planning.optimize import optimize_near
from pisjax.planning.search import active_set
from tests.marks import study
from tests.processes import ROOT
from tests.solver.reference_networks import PLANS, goals_of, network_of

GRADES = next(case for case in PLANS if case["graph"] == "grades")
BANK, (COSTS, TARGETS) = network_of(GRADES), goals_of(GRADES)
minimise = jax.jit(active_set.minimise)


@given(strategies.integers(0, 10**6), strategies.booleans())
def test_the_active_set_method_meets_the_conditions_for_a_minimum(seed, is_convex):
    random = np.random.default_rng(seed)
    root, slope = random.normal(size=(5, 5)), random.normal(size=5)
    curvature = root @ root.T if is_convex else root + root.T
    normals = np.vstack([random.normal(size=(4, 5)), np.eye(5), -np.eye(5)])
    offsets = random.random(14) * (random.random(14) > 0.2)
    point, prices = map(np.asarray, minimise(slope, curvature, normals, offsets, np.zeros(5)))
    slack = offsets - normals @ point
    assert slack.min() > -1e-10 and prices.min() >= 0 and abs(prices @ slack) < 1e-9
    np.testing.assert_allclose(slope + curvature @ point + prices @ normals, 0, atol=1e-8)

    def value(p):
        return slope @ p + p @ curvature @ p / 2

    limits = optimize.LinearConstraint(normals, ub=offsets)
    best = optimize.minimize(value, np.zeros(5), constraints=limits, method="SLSQP").fun
    assert value(point) <= (best + 1e-5 if is_convex else 1e-12)


@pytest.mark.slow
@pytest.mark.parametrize("graph", ["red-cells", "grades"])
def test_the_reference_plans(graph):
    for case in [case for case in PLANS if case["graph"] == graph][: study(1, None)]:
        plan = pj.optimize(network_of(case), *goals_of(case))
        assert plan.converged and plan.cost <= 1.02 * np.dot(case["cost"], case["supply"])
        assert plan.performance.loss <= case["max_loss"] * (1 + 1e-9)
        assert "approximation" in plan.explain()


@pytest.mark.slow
def test_goals_by_type_bind_and_their_prices_are_the_savings():
    first, middle, last = BANK.types

    def planned(type_loss=0.004, most=0.9 * BANK.demand[0]):
        targets = pj.Targets(loss=0.01, type_loss={last: type_loss})
        bounds = pj.Bounds(max_supply={first: most}, fixed_supply={middle: BANK.demand[1]})
        return pj.optimize(BANK, COSTS, targets, bounds=bounds)

    plan, most = planned(), 0.9 * BANK.demand[0]
    assert plan.converged and plan.system.supply[:2].tolist() == [most, BANK.demand[1]]
    assert plan.performance.by_type.loss[2] == pytest.approx(0.004) and not plan.binding["loss"]
    savings = plan.cost - planned(0.004 + 1e-7).cost, plan.cost - planned(most=most + 1e-4).cost
    prices = plan.shadow_prices["type_loss"][2], plan.shadow_prices["max_supply"][0]
    np.testing.assert_allclose(np.divide(savings, [1e-7, 1e-4]), prices, rtol=1e-3)


@pytest.mark.slow
def test_a_search_from_a_nearby_plan_ends_where_one_from_the_guesses_does():
    tighter = dataclasses.replace(TARGETS, loss=TARGETS.loss / 3)
    with jax.debug_nans():
        near = optimize_near(pj.optimize(BANK, COSTS, TARGETS), tighter, pj.Bounds(), None)
    afresh = pj.optimize(BANK, COSTS, tighter)
    assert near.converged and near.performance.loss == pytest.approx(tighter.loss)
    np.testing.assert_allclose(near.system.supply, afresh.system.supply, rtol=1e-5)


@pytest.mark.slow
def test_an_array_of_requests_with_one_that_is_infeasible():
    plans = pj.optimize(BANK, COSTS, pj.Targets(loss=0.003, outdating=[0.9, 1e-3]))
    assert plans.status.tolist() == [pj.Status.CONVERGED, pj.Status.INFEASIBLE]
    assert "Infeasible: the loss target, the outdating target" in plans.at(1).explain()


@pytest.mark.slow
def test_a_type_with_no_demand_gets_no_supply():
    plan = pj.optimize(BANK.replace(demand=BANK.demand * [0, 1, 1]), pj.Costs(), TARGETS)
    assert plan.converged and plan.system.supply[0] == 0 and plan.cost == 0


@pytest.mark.slow
@pytest.mark.full
def test_a_users_optimiser_and_a_plans_derivative():
    def cost(loss, **options):
        targets = pj.Targets(loss=loss, substitution=TARGETS.substitution)
        return pj.optimize(BANK, COSTS, targets, **options).cost

    plan = pj.optimize(BANK, COSTS, TARGETS)
    assert jax.grad(cost)(TARGETS.loss) == pytest.approx(
        -float(plan.shadow_prices["loss"]), rel=1e-6
    )
    assert cost(TARGETS.loss, optimizer=optax.adam(0.1)) == pytest.approx(
        float(plan.cost), rel=1e-8
    )


def write_table(case):
    names = "demand", "delivery_size", "request_size", "cost"
    lists = (" ".join(others) for others in case["substitutes"].values())
    rows = zip(case["substitutes"], lists, *(case[name] for name in names), strict=True)
    with open("bank.csv", "w", newline="") as file:
        csv.writer(file).writerows([("type", "substitutes", *names), *rows])


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::pisjax.AccuracyWarning")
def test_the_commands_plan_holds_in_a_fresh_simulation(pisjax):
    write_table(GRADES)
    line = "optimize --network bank.csv --shelf-life 1 --max-loss 0.3%"
    result = pisjax(f"{line} --max-type-loss 100% -o plan.json --report plan.html")
    plan = json.loads(Path("plan.json").read_text())
    assert result.exit_code == 0 and plan["holds"] and plan["approximate"]
    assert plan["max_substitution"] == 0.05 and "At most 5%" in result.stderr
    assert plan["tightened"] and plan["loss"] < plan["simulated_loss"] <= 0.003
    fresh = json.loads(pisjax("simulate --network plan.json --horizon 3e5 --format json").stdout)
    assert 0.7 * 0.003 < fresh["loss"] < 1.1 * 0.003 and fresh["loss_stderr"] < 1e-4
    solved = list(
        csv.DictReader(io.StringIO(pisjax("solve --network plan.json --format csv").stdout))
    )
    assert [float(x["lost"]) for x in solved] == pytest.approx([x["lost"] for x in plan["types"]])
    assert "Who serves whom" in Path("plan.html").read_text(encoding="utf-8")

    failed = pisjax(f"{line} --max-supply 5")
    assert failed.exit_code == 1 and "NOT A PLAN" in failed.stdout and "Infeasible" in failed.stderr


@pytest.mark.slow
def test_every_type_gets_the_target_and_a_saved_plan_does_not_fix_it(pisjax):
    write_table(GRADES)
    result = pisjax("optimize --network bank.csv --shelf-life 1 --max-loss 1% -o plan.csv")
    assert result.exit_code == 0 and "also applies to each type" in result.stderr
    plan = json.loads(pisjax("optimize --network plan.csv --max-loss 2% --format json").stdout)
    assert {(x["max_type_loss"], x["loss_target"]) for x in plan["types"]} == {(None, 0.02)}
    assert 0.01 < max(x["simulated_loss"] for x in plan["types"]) <= 0.02


@pytest.mark.slow
def test_goals_by_type_are_shown_and_saved_as_they_were_given(pisjax):
    write_table(GRADES)
    first, middle, last = BANK.types
    line = f"optimize --network bank.csv --shelf-life 1 --max-type-loss {last}=0.4%"
    line += f" --fixed-supply {first}={BANK.demand[0]} --max-substitution 100%"
    pisjax(f"{line} -o plan.json")
    plan = json.loads(Path("plan.json").read_text())
    rows = plan["types"]
    assert plan["binding"] == "max_type_loss fixed_supply" and "(target 0.4%)" in plan["message"]
    assert [x["fixed_supply"] for x in rows] == [BANK.demand[0], None, None]
    assert not {"min_supply", "max_supply"} & set(rows[0])

    # A target that is 1% looser is tightened to one that is about 1% looser too.
    def cost(factor):
        targets = pj.Targets(type_loss={last: factor * rows[2]["loss"]})
        return pj.optimize(BANK, COSTS, targets, bounds=bounds).cost

    bounds, saving = pj.Bounds(fixed_supply={first: BANK.demand[0]}), rows[2]["price_max_type_loss"]
    assert saving * 0.004 * 1e-4 == pytest.approx(float(cost(1) - cost(1.0001)), rel=1e-3)
    assert f"{saving * 0.004 / 100:.3g}" in pisjax(line).stdout

    least = 1.5 * BANK.demand[1]
    flags = f"--max-type-loss 5% --fixed-supply {first}={least} --min-supply {least}"
    again = pisjax(f"optimize --network plan.json {flags} --max-substitution 100% --format json")
    assert f"--max-type-loss has no effect on '{last}'" in again.stderr
    supplies = {x["type"]: x["supply"] for x in json.loads(again.stdout)["types"]}
    assert supplies[first] == least <= supplies[middle]


@pytest.mark.slow
def test_a_plan_from_records_holds_on_them_and_in_simulation(pisjax):
    records = ROOT / "examples/red_cells.csv"
    line = f"plan '{records}' --substitutes red-cells --shelf-life 5 --max-loss 1% --cost O-=1.5"
    result = pisjax(f"{line} --max-type-loss O-=3% --format json --report plan.html")
    plan = json.loads(result.stdout)
    assert result.exit_code == 0 and plan["holds"] and len(plan["types"]) == 8
    assert max(plan["backtest_loss"], plan["simulated_loss"]) <= 0.01
    assert plan["types"][-1]["backtest_loss"] <= plan["types"][-1]["max_type_loss"] == 0.03
    assert Path("plan.html").read_text(encoding="utf-8").count("<svg") == 3
