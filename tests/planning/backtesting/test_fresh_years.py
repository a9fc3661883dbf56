"""A plan must hold on average in years that it has not seen, unless it is for the recorded days."""

import json

import numpy as np
import pytest

import pisjax as pj
from examples.make_examples import platelet_counts
from tests.processes import ROOT

pytestmark = [pytest.mark.filterwarnings("ignore::pisjax.ModelWarning"), pytest.mark.slow]

COSTS, TARGETS = pj.Costs(supply_a=1), pj.Targets(loss=0.01)


def fitted(counts):
    return pj.fit({"day": np.arange(1, len(counts) + 1), "requested": counts}, shelf_life=4)


def test_plans_keep_near_their_target_in_the_source_s_own_years():
    def losses(seed):
        random = np.random.default_rng(seed)
        history, fresh = (fitted(platelet_counts(random, 365 * years)) for years in (1, 6))
        plans = (pj.plan(history, COSTS, TARGETS, as_recorded=x).plan for x in (False, True))
        return [pj.backtest(fresh, x.system, pj.Targets(loss=0.1)).mean.loss for x in plans]

    default, as_recorded = np.mean([losses(seed) for seed in range(100, 108)], axis=0)
    assert default < 0.015 < as_recorded


def test_a_steady_demand_pays_little_for_fresh_years():
    fit = fitted(np.random.default_rng(3).poisson(16, 730))
    default, recorded = (pj.plan(fit, COSTS, TARGETS, as_recorded=x) for x in (False, True))
    assert recorded.fresh_years is None and default.fresh_years.mean.loss <= 0.01
    assert 0.99 < default.plan.cost / recorded.plan.cost < 1.03


def test_as_recorded_gives_the_plan_of_the_last_release(pisjax):
    line = f"plan '{ROOT / 'examples/platelets.csv'}' --shelf-life 4 --max-loss 1% --format json"
    default, recorded = (json.loads(pisjax(line + x).stdout) for x in ("", " --as-recorded"))
    assert recorded["supply_a"] == pytest.approx(18.419, abs=5e-4)
    assert recorded["fresh_loss"] is None
    assert default["backtest_loss"] < default["fresh_loss"] <= 0.01 < default["model_fresh_loss"]
