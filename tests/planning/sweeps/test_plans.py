import json

import numpy as np
import pytest
from click.testing import CliRunner
from matplotlib.figure import Figure

import pisjax as pj
from pisjax.cli import main
from pisjax.reporting.plots import lines

BANK = pj.System(demand_a=25, demand_b=2, shelf_life=42)
GRID = {"max_loss": [1e-4, 1e-12, 2], "cost_a": [1.3, 2]}
GOALS = {"costs": pj.Costs(supply_b=1), "targets": pj.Targets(outdating=0.01)}


@pytest.fixture(scope="module")
def plans(tmp_path_factory):
    with pytest.warns(UserWarning) as caught:
        data = pj.sweep(BANK, GRID, pj.SmoothPH(), store=tmp_path_factory.mktemp("plans"), **GOALS)
    invalid, unconverged = (str(warning.message) for warning in caught)
    assert "2 of 6 points are not valid" in invalid and "2 of 6 plans have not" in unconverged
    return data


def test_a_point_is_the_reference_plan(plans):
    plan = plans.sel(max_loss=1e-4, cost_a=1.3)
    assert plan.cost == pytest.approx(34.636450, rel=1e-6)  # tests/data/plans.csv
    assert (plan.supply_a, plan.supply_b) == pytest.approx((25.12943, 1.96820), abs=1e-4)
    assert plan.loss == pytest.approx(1e-4, rel=1e-6)
    assert plans.supply_b.sel(max_loss=1e-4, cost_a=2) > plan.supply_b


def test_infeasible_and_invalid_points_are_told_apart(plans):
    assert plans.valid.values.tolist() == [[True] * 2, [True] * 2, [False] * 2]
    assert plans.converged.values.tolist() == [[True] * 2, [False] * 2, [False] * 2]
    assert (plans.excess[1] > 0).all() and plans.cost[2].isnull().all()
    ax = lines(plans, "cost", ax=Figure().subplots())
    assert np.isfinite(ax.lines[0].get_ydata()).tolist() == [False, True, False]


def test_the_command_gives_the_same_plans(plans):
    flags = (
        "sweep --demand-a 25 --demand-b 2 --shelf-life 42 --method smooth-ph --cost-a 1.3,2 "
        "--cost-b 1 --max-outdating 1% --max-loss 0.01%,1e-12,2"
    )
    result = CliRunner().invoke(main, f"{flags} --format json", catch_exceptions=False)
    costs = np.array([row["cost"] for row in json.loads(result.stdout)], float)
    np.testing.assert_allclose(costs.reshape(2, 3).T, plans.cost, rtol=1e-9)
    table = CliRunner().invoke(main, flags, catch_exceptions=False).stdout
    assert "34.636" in table and table.count("not converged") == table.count("not valid") == 2


@pytest.mark.parametrize(
    ("grid", "goals", "message"),
    [
        (GRID, {}, "max_loss belongs to a grid of plans: pass costs="),
        ({"supply_b": [1]}, GOALS, "sweep fixed_supply_b"),
        (GRID, {"costs": pj.Costs(supply_b=[1, 2])}, "cost_b must be one number"),
    ],
)
def test_bad_input_is_refused(grid, goals, message):
    with pytest.raises(ValueError, match=message):
        pj.sweep(BANK, grid, **goals)


def test_a_standard_error_alone_asks_for_no_confidence(pisjax):
    line = "sweep --demand-a 25 --demand-b 2 --shelf-life 42 --cost-a 1.3 --max-loss 0.01%"
    result = pisjax(f"{line} --demand-a-stderr 0,0.3 --format json")
    assert "no effect without --confidence" in result.stderr
    assert [row["cost"] for row in json.loads(result.stdout)] == pytest.approx([34.636545] * 2)
