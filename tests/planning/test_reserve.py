"""Plans that hold a reserve age or choose it, and every door by which an age comes in."""

import json
import pathlib

import jax
import numpy as np
import optax
import pytest

import pisjax as pj
from pisjax.model.by_type import shelves_of
from pisjax.planning.backtesting.backtest import run_backtest
from pisjax.planning.backtesting.demand_process import ModelDemand
from pisjax.planning.sweeps.job import Job
from pisjax.planning.type_table import read_network
from pisjax.records.files.options import ReadOptions
from tests.marks import study
from tests.planning.backtesting.from_bare import replayed
from tests.processes import ROOT

BANK = pj.System(demand_a=20, demand_b=30)
COSTS, TARGETS = pj.Costs(supply_a=1.3, supply_b=1), pj.Targets(loss_a=1e-4, loss_b=0.01)
IN_DAYS = "--demand-a 2 --demand-b 3 --shelf-life 10 --cost-a 1.3 --cost-b 1"
GOALS = "--max-loss-a 0.01% --max-loss-b 1%"
EIGHT = ROOT / "examples/eight_types.csv"


def long(test):
    """A test that compiles a search of its own, which `.ci/run` has no time for."""
    return pytest.mark.slow(pytest.mark.full(test))


@pytest.mark.slow
def test_the_two_plans_of_an_independent_search():
    plans = pj.optimize(
        pj.System(demand_a=[20, 7], demand_b=[30, 70]),
        pj.Costs(supply_a=[1.3, 1.5], supply_b=1),
        pj.Targets(loss_a=[1e-4, 1e-3], loss_b=0.01),
        reserve=True,
    )
    assert plans.converged.all()
    np.testing.assert_allclose(plans.cost, [65.99, 89.53], rtol=1e-4)
    np.testing.assert_allclose(plans.without_reserve.cost, [70.39, 94.86], rtol=1e-4)
    np.testing.assert_allclose(plans.system.reserve_age, [0.52, 0.68], atol=0.005)
    assert "only in the last 47.6% of its life" in plans.at(0).explain()


@pytest.mark.slow
def test_a_reserve_that_saves_nothing_is_none():
    """One target for all demand, a single product, and a plan that stocks no A."""
    system = pj.System(demand_a=[20, 20, 0], demand_b=[30, 0, 30], reserve_age=0.5)
    costs = pj.Costs(supply_a=[1.3, 1.3, 9], supply_b=1)
    plans = pj.optimize(system, costs, pj.Targets(loss=0.01), reserve=True)
    assert plans.converged.all() and not plans.system.reserve_age.any()
    np.testing.assert_allclose(plans.cost, plans.without_reserve.cost, rtol=1e-9)
    assert plans.at(0).explain().endswith("Keep no reserve: it would save nothing.")


def seeded_problems(count):
    random = np.random.default_rng(0)

    def spread(low, high):
        return 10 ** random.uniform(low, high, (50, 1))[:count]

    life = spread(0, 1.6)
    system = pj.System(demand_a=spread(0, 3) / life, demand_b=spread(0, 3) / life, shelf_life=life)
    costs = pj.Costs(supply_a=spread(-0.05, 0.3), supply_b=1, outdated=spread(-2, 0))
    return system, costs, pj.Targets(loss_a=spread(-5, -1.5), loss_b=spread(-3.5, -1))


@pytest.mark.slow
def test_no_plan_with_a_reserve_is_dearer_than_the_one_without():
    plans = pj.optimize(*seeded_problems(study(10, 50)), reserve=True)
    assert plans.converged.all() and plans.without_reserve.converged.all()
    assert (plans.cost <= plans.without_reserve.cost * (1 + 1e-9)).all()


@long
def test_no_age_on_a_grid_is_cheaper_than_the_chosen_one():
    system, costs, targets = seeded_problems(50)
    chosen = pj.optimize(system, costs, targets, reserve=True)
    ages = system.shelf_life * np.array([[0.003, 0.01, 0.03, *np.linspace(0.1, 1, 10)]])
    held = pj.optimize(system.replace(reserve_age=ages), costs, targets)
    assert held.converged.all()
    np.testing.assert_array_equal(held.system.reserve_age, ages)
    assert (chosen.cost <= held.cost * (1 + 1e-9)).all()


@long
def test_the_plan_has_the_derivatives_of_its_differences():
    def figures(x):
        system = BANK.replace(demand_a=x[0], shelf_life=x[1])
        plan = pj.optimize(system, COSTS, TARGETS, reserve=True)
        return jax.numpy.stack([plan.cost, plan.system.reserve_age, plan.system.supply_b])

    x = np.array([20.0, 1.0])
    differences = [(figures(x * (1 + h)) - figures(x * (1 - h))) / 2e-4 for h in 1e-4 * np.eye(2)]
    np.testing.assert_allclose(jax.jacrev(figures)(x) * x[None], np.transpose(differences), 1e-4)


@long
def test_a_users_optimiser_and_uncertain_demand_choose_it_too():
    guided = pj.optimize(BANK, COSTS, TARGETS, reserve=True, optimizer=optax.adam(0.1))
    assert guided.converged and guided.handover.close
    np.testing.assert_allclose(guided.cost, 65.99, rtol=1e-4)
    errors = pj.Uncertainty(demand_a_stderr=0.5, demand_b_stderr=0.6, confidence=0.9)
    hedged = pj.optimize(BANK, COSTS, TARGETS, reserve=True, uncertainty=errors, method=pj.EA())
    assert hedged.converged and hedged.cost < 0.97 * hedged.without_reserve.cost
    np.testing.assert_allclose(list(hedged.confidence.values()), 0.9, atol=1e-3)


@pytest.mark.slow
def test_the_commands_say_what_to_do(pisjax):
    text = " ".join(pisjax(f"optimize {IN_DAYS} {GOALS} --reserve").stdout.split())
    assert "Give A for B only in its last 4.76 days, which keeps back about 15 units." in text
    assert "saves 6.3% of the cost, and 39% of the supply beyond demand." in text
    line = f"optimize {IN_DAYS} {GOALS} --reserve --time-unit week --format json"
    row = json.loads(pisjax(line).stdout)
    assert [row["reserve_age"], row["reserve_saving"]] == pytest.approx([5.245, 0.4401], rel=1e-3)
    assert "its last 4.76 weeks" in row["message"]
    curve = pisjax(f"tradeoff {IN_DAYS} {GOALS} --losses 5% --reserve")
    assert "Reserve age" in curve.stdout and "5.245" in curve.stdout


@long
@pytest.mark.filterwarnings("ignore::pisjax.ModelWarning")
def test_a_plan_from_records_holds_with_its_reserve_and_not_without(tmp_path):
    fit = pj.fit(ROOT / "examples/records.csv", type_a="O-", type_b="A-", shelf_life=5)
    targets = pj.Targets(loss_a=1e-3, loss_b=0.05, substitution=1)
    found = pj.plan(fit, COSTS, targets, reserve=True)
    assert found.holds and "Give O- for A- only in its last" in found.explain()
    assert not pj.backtest(fit, found.plan.system.replace(reserve_age=0), targets).meets(targets)
    pj.report(found, tmp_path / "plan.html")
    assert "only in its last" in (tmp_path / "plan.html").read_text(encoding="utf-8")


@long
def test_an_eight_type_plan_holds_in_a_fresh_simulation(pisjax):
    goals = "--max-loss 2% --max-type-loss O-=0.05% --reserve"
    done = pisjax(f"optimize --network {EIGHT} {goals} --output plan.csv")
    assert done.exit_code == 0 and "Give O- for other types only in its last" in done.stderr
    network = read_network("plan.csv", None, ReadOptions()).network
    run = pj.simulate(network, horizon=5e6, key=jax.random.key(1))
    low, _ = run.interval(0.95)
    assert (low.by_type.loss <= np.array([0.02] * 7 + [5e-4])).all() and low.substitution <= 0.05


def test_a_reserve_in_steps_by_hand():
    """Three units come at once, with a life of 4 steps. B may have them from their third."""
    supply = np.array([[3.0, 0], [0, 0], [2, 0], [0, 0], [0, 0]])
    demand = np.array([[0.0, 1], [1, 1], [0, 3], [1, 1], [0, 2]])
    counts = replayed(((), (0,)), (4, 4), supply, demand, reserve_ages=(2, 0))
    assert counts.substituted[:, 1].tolist() == [0, 0, 2, 0, 1]
    assert counts.lost.T.tolist() == [[0] * 5, [1, 1, 1, 1, 1]]


@pytest.mark.slow
def test_the_backtests_steps_agree_with_the_multiprecision_values():
    system = pj.System(
        supply_a=20.82 / 7,
        demand_a=18.757 / 7,
        supply_b=2.5992 / 7,
        demand_b=5.3554 / 7,
        shelf_life=7,
        reserve_age=0.87 * 7,
    )
    found = run_backtest(ModelDemand(shelves_of(system), 0), system, {}, 0.95)
    for name, value in {"lost_a": 0.27914, "lost_b": 2.22257, "substituted": 0.62132}.items():
        assert abs(getattr(found.mean, name) - value / 7) < 4 * getattr(found.stderr, name), name


def test_an_age_comes_to_a_network_as_a_column_a_flag_and_an_axis(pisjax, monkeypatch):
    def ages(line):
        def stop(network, **_):
            raise LookupError(network.reserve_age.tolist())

        monkeypatch.setattr("pisjax.simulate", stop)
        with pytest.raises(LookupError) as caught:
            pisjax(f"simulate --network {line}")
        return caught.value.args[0]

    table = "type,substitutes,demand,supply,shelf_life,reserve_age\nX,Y,1,1,5,\nY,,1,2,5,2\n"
    pathlib.Path("two.csv").write_text(table)
    assert ages("two.csv") == ages("two.csv --reserve-age 3") == [0, 2]
    assert ages("two.csv --reserve-age Y=3") == [0, 3]
    for flag in ("10", "O-=10"):
        assert ages(f"{EIGHT} --reserve-age {flag}") == [0] * 7 + [10]
    refused = pisjax(f"solve --network {EIGHT} --reserve-age O+=10")
    assert refused.exit_code == 1 and "can keep no reserve" in refused.stderr
    job = Job({}, pj.Exact(), (), (), (), types=("X", "Y"), substitutes=((1,), ()))
    for axis in ("reserve_age", "reserve_age[Y]"):
        assert job.system_at({"demand": 1.0, axis: 0.3}).reserve_age.tolist() == [0, 0.3]


@pytest.mark.parametrize(
    ("flags", "message"),
    [("--reserve --reserve-age 2", "not both"), ("--reserve-age O-=2", "needs --network")],
)
def test_flags_that_do_not_go_together(pisjax, flags, message):
    result = pisjax(f"optimize {IN_DAYS} {GOALS} {flags}")
    assert result.exit_code == 2 and message in result.stderr


def test_an_age_is_not_taken_for_true():
    with pytest.raises(pj.InputError, match=r"True or False, got 0\.3.*give reserve_age"):
        pj.optimize(BANK, COSTS, TARGETS, reserve=0.3)
