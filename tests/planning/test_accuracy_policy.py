"""One policy for tolerances and orders, whichever door a plan is asked for at."""

import json

import jax
import numpy as np
import pytest
from scipy.stats import norm, qmc

import pisjax as pj
from benchmarks import planning as benchmark
from pisjax.planning import batch
from pisjax.planning.plan import method_of
from tests.marks import IS_FULL, full

pytestmark = pytest.mark.slow

CENTRE = pj.System(demand_a=700, demand_b=700, shelf_life=42)
FLAGS = "--demand-a 700 --demand-b 700 --shelf-life 42 --cost-a 1.3 --max-loss 0.001%"
COSTS, TARGETS = pj.Costs(supply_a=1.3, supply_b=1), pj.Targets(loss=1e-5)


def test_the_order_is_raised_until_the_tolerance_holds_at_every_door(pisjax):
    plain, plan = (pj.optimize(CENTRE, COSTS, TARGETS, tolerance=x) for x in (None, 1e-4))
    assert plain.order == 11 < plan.order and plain.error is None
    assert (method_of(plain), method_of(plan)) == (pj.Exact(), pj.Exact(int(plan.order)))
    for found, holds in ((plain, False), (plan, True)):
        truth = pj.solve(found.system, pj.Exact(24))
        errors = [abs(getattr(found.performance, k) / x - 1) for k, x in truth.as_dict().items()]
        assert (max(errors) <= 1e-4) == holds

    def rows(command):
        return json.loads(pisjax(f"{command} {FLAGS} --tolerance 1e-4 --format json").stdout)

    grid = {"cost_a": [1.3, 1.3]}
    supplies = [
        pj.tradeoff(CENTRE, COSTS, losses=[1e-5], tolerance=1e-4).plans.system.supply_a[0],
        pj.sensitivities(CENTRE, COSTS, TARGETS, tolerance=1e-4).plan.system.supply_a,
        pj.sweep(CENTRE, grid, costs=COSTS, targets=TARGETS, tolerance=1e-4).supply_a[0],
        rows("optimize")["supply_a"],
        rows("tradeoff --losses 1%")[1]["supply_a"],
        rows("sensitivities")[0]["supply_a"],
        rows("sweep --cost-b 1,1")[0]["supply_a"],
    ]
    np.testing.assert_allclose(list(map(float, supplies)), plan.system.supply_a, rtol=1e-12)
    assert abs(plain.system.supply_a / plan.system.supply_a - 1) > 1e-11
    assert rows("optimize").keys() == plan.as_row().keys()


@pytest.mark.full
def test_a_plan_tells_order_11_from_the_default():
    assert method_of(pj.optimize(CENTRE, COSTS, TARGETS, method=pj.Exact(11))) == pj.Exact(11)


@pytest.mark.full
def test_the_report_on_a_users_own_method_asks_for_it():
    class Mine(pj.PA):
        pass

    plan = pj.optimize(pj.System(demand_a=6, demand_b=4), COSTS, TARGETS, method=Mine())
    with pytest.raises(pj.InputError, match="pass the Mine that made the plan as method"):
        pj.report(plan)
    assert method_of(plan, Mine()) == Mine()


def test_the_studies_of_a_plan_keep_its_method(monkeypatch):
    """Order 11 differs from the default here, and its search would be a second one to compile."""
    methods, search = set(), batch._SEARCH.map

    def recorded(requests, settings, **options):
        methods.add(settings.method)
        return search(requests, settings, **options)

    monkeypatch.setattr(batch._SEARCH, "map", recorded)
    study = pj.sensitivities(CENTRE, COSTS, TARGETS, rate_change=0)
    unchanged, planned = study.supply_a.performance, study.plan.performance
    assert unchanged.lost_a == pytest.approx(float(planned.lost_a), rel=1e-6)
    pj.report(study.plan)
    assert methods == {pj.Exact()}


@pytest.mark.parametrize("uncertainty", [None, full(pj.Uncertainty(demand_a_stderr=1.0))])
def test_each_effect_is_what_solve_gives_though_it_misses_the_targets(uncertainty):
    study = pj.sensitivities(CENTRE, COSTS, TARGETS, rate_change=0.2, uncertainty=uncertainty)
    assert study.demand_a.performance.loss > 100 * TARGETS.loss
    for name in study.plan.system.as_dict():
        effect = getattr(study, name)
        found, expected = map(jax.tree.leaves, (effect.performance, pj.solve(effect.system)))
        np.testing.assert_allclose(found, expected, rtol=1e-6, atol=1e-12)


def test_the_commands_confidence_is_the_chance_over_drawn_demands(pisjax):
    line = "optimize --demand-a 25 --demand-b 2 --shelf-life 42 --cost-a 1.3 --max-loss 0.01%"
    line += " --demand-a-stderr 0.26 --demand-b-stderr 0.07 --confidence"
    row = json.loads(pisjax(f"{line} 95% --format json").stdout)
    demands = [[25, 2]] + norm.ppf(qmc.Sobol(2, rng=0).random(2**12)) * [[0.26, 0.07]]
    system = pj.System(
        **{name: row[name] for name in ("supply_a", "supply_b", "shelf_life")},
        demand_a=demands[:, 0],
        demand_b=demands[:, 1],
    )
    assert np.mean(pj.solve(system).loss <= 1e-4) == pytest.approx(0.95, abs=3e-3)
    assert row["confidence_loss"] == pytest.approx(0.95, abs=1e-4)
    table = pisjax(f"{line} 99.99%").stdout
    assert "99.99" in table and "100%" not in table


def test_an_approximation_can_call_a_problem_feasible_that_is_not():
    """SmoothPH understates this problem's loss of A a hundredfold, which simulation confirms."""
    problem = benchmark.problems(57)[56:]
    rough, exact = (benchmark.optimize(problem, m).at(0) for m in (pj.SmoothPH(), pj.Exact()))
    assert rough.converged and exact.status == pj.Status.INFEASIBLE
    true = pj.solve(rough.system).loss_a
    assert true > 100 * rough.performance.loss_a and true > problem[0]["loss_a"]
    if not IS_FULL:
        return
    rate = float(rough.system.demand_a + rough.system.demand_b)
    run = pj.simulate(rough.system, horizon=4e8 / rate, key=jax.random.key(0))
    assert abs(run.mean.loss_a - true) < 4 * run.stderr.loss_a
    assert run.mean.loss_a > 10 * problem[0]["loss_a"]
