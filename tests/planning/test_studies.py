"""The trade-off curve and the sensitivities, against the independent model."""

import numpy as np
import pytest
from matplotlib.figure import Figure

import pisjax as pj
from benchmarks import planning_reference as reference
from pisjax import plots

BANK = {"demand_a": 25.0, "demand_b": 2.0, "shelf_life": 42.0}
PROBLEM = BANK | {"cost_supply_a": 1.3, "cost_supply_b": 1.0}
COSTS = pj.Costs(supply_a=1.3, supply_b=1)


def test_the_curve_rises_until_another_target_stops_it():
    limit = pj.Targets(outdating=0.005)
    curve = pj.tradeoff(pj.System(**BANK), COSTS, limit, method=pj.SmoothPH())
    met = np.asarray(curve.plans.converged)
    assert met.tolist() == [True] * 8 + [False] * 3
    assert (np.diff(np.asarray(curve.plans.cost)[met]) > 0).all()
    best = reference.best_slsqp(PROBLEM | {"loss": curve.losses[4], "outdating": 0.005})
    assert curve.plans.at(4).cost == pytest.approx(best.cost, rel=1e-7)

    cost, crosses = plots.tradeoff(curve, ax=Figure().subplots()).lines
    np.testing.assert_array_equal(cost.get_ydata()[3:], np.asarray(curve.plans.cost)[met][::-1])
    np.testing.assert_array_equal(crosses.get_xdata(), curve.losses[~met][::-1])


def test_each_of_several_systems_gets_a_curve():
    systems = pj.System(**BANK | {"demand_a": [20, 25]})
    curve = pj.tradeoff(systems, COSTS, losses=[1e-2, 1e-3, 1e-4], method=pj.SmoothPH())
    assert curve.plans.cost.shape == (2, 3)
    assert curve.plans.at((1, 2)).cost == pytest.approx(34.636450, rel=1e-6)
    with pytest.raises(ValueError, match="one system"):
        plots.tradeoff(curve)


def test_sensitivities():
    found = pj.sensitivities(pj.System(**BANK), COSTS, pj.Targets(loss=1e-4), method=pj.SmoothPH())
    planned = PROBLEM | {k: float(v) for k, v in found.plan.system.as_dict().items()}
    for name in found.plan.system.as_dict():
        changed = planned | {name: 43.0 if name == "shelf_life" else 1.01 * planned[name]}
        expected = reference.measures(changed, changed["supply_a"], changed["supply_b"])
        effect = getattr(found, name)
        assert effect.performance.loss == pytest.approx(expected["loss"], rel=1e-7)
        assert effect.cost == pytest.approx(expected["cost"])
        if name.startswith("supply"):
            assert effect.replanned is None
        else:
            best = reference.slsqp(changed | {"loss": 1e-4}, next(reference.starts(changed)))
            assert effect.replanned.cost == pytest.approx(best.cost, rel=1e-7)
