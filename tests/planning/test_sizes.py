"""Plans with deliveries and requests of several units."""

import json

import jax
import numpy as np
import pytest

import pisjax as pj
from pisjax.model.fields import SIZES
from tests.marks import study

BANK = "--demand-a 25 --demand-b 2 --shelf-life 42 --cost-a 1.3 --cost-b 1 --max-loss 0.01%"
BOXES = "--delivery-size-a 5 --request-size-a 2 --delivery-size-b 3 --request-size-b 2"


@pytest.mark.slow
def test_the_hospital_with_boxes(pisjax):
    row = json.loads(pisjax(f"optimize {BANK} {BOXES} --format json").stdout)
    assert (row["supply_a"], row["supply_b"]) == pytest.approx((25.994, 1.885), abs=1e-3)
    assert row["cost"] == pytest.approx(35.6772, abs=1e-4) and row["request_size_b"] == 2
    for command in ("tradeoff --losses 0.001%", "sensitivities", "sweep --cost-lost 0,0"):
        first = json.loads(pisjax(f"{command} {BANK} {BOXES} --format json").stdout)[0]
        assert first["cost"] == pytest.approx(row["cost"], rel=1e-7)


@pytest.mark.slow
@pytest.mark.full
def test_the_hospital_with_boxes_and_uncertain_demand(pisjax):
    errors = "--demand-a-stderr 0.26 --confidence 95%"
    hedged = json.loads(pisjax(f"optimize {BANK} {BOXES} {errors} --format json").stdout)
    names = ("supply_a", "supply_b", "demand_b", "shelf_life", *SIZES.values())
    worst = pj.System(demand_a=25 + 1.644854 * 0.26, **{name: hedged[name] for name in names})
    assert pj.solve(worst).loss == pytest.approx(1e-4, rel=2e-3)
    row = json.loads(pisjax(f"optimize {BANK} {BOXES} --report plan.html --format json").stdout)
    with open("plan.html", encoding="utf-8") as page:
        text = page.read()
    assert text.count("<svg") == 5 and f"holds {row['stock_a']:.1f} units" in text


@pytest.mark.slow
def test_fifty_problems_against_a_search_by_brute_force():
    random, shape = np.random.default_rng(0), (study(2, 50), 1)

    def between(low, high):
        return np.exp(random.uniform(np.log(low), np.log(high), shape))

    life, load, share = random.choice([1, 5, 42], shape), between(5, 20_000), between(0.05, 0.95)
    sizes = {k: np.where(random.random(shape) < 0.3, 1, between(1, 30)) for k in SIZES.values()}
    demand_a, demand_b = (1 - share) * load / life, share * load / life
    system = pj.System(demand_a=demand_a, demand_b=demand_b, shelf_life=life, **sizes)
    price, holding = between(0.7, 4), (random.random(shape) < 0.3) * between(0.01, 1) / life
    costs, loss = pj.Costs(supply_a=price, supply_b=1, holding=holding), between(1e-6, 0.1)
    plans = pj.optimize(system, costs, pj.Targets(loss=loss))
    assert plans.converged.all()
    assert (pj.solve(plans.system, pj.Exact(20)).loss <= 1.001 * loss).all()

    def cheapest(supply_b):
        """Loss falls and cost rises with the supply of A, so the least that will do is best."""
        low, high = np.zeros_like(supply_b), 0 * supply_b + (2 * load + 2000) / life
        for _ in range(34):
            middle = (low + high) / 2
            meets = pj.solve(system.replace(supply_a=middle, supply_b=supply_b)).loss <= loss
            low, high = np.where(meets, low, middle), np.where(meets, middle, high)
        found = jax.device_get(pj.solve(system.replace(supply_a=high, supply_b=supply_b)))
        assert (found.loss <= loss).all()
        return price * high + supply_b + holding * (found.stock_a + found.stock_b)

    grain = (sizes["delivery_size_b"] + sizes["request_size_b"]) / life
    ends = np.arcsinh(-demand_b / grain), np.arcsinh(40.0) + 0 * grain
    for _ in range(3):
        drifts = np.linspace(ends[0][:, 0], ends[1][:, 0], 21, axis=1)
        found = cheapest(np.maximum(demand_b + grain * np.sinh(drifts), 0))
        best = found.argmin(1)[:, None]
        ends = [np.take_along_axis(drifts, (best + side).clip(0, 20), 1) for side in (-1, 1)]
    dearer = plans.cost[:, 0] / found.min(1) - 1
    assert dearer.max() <= 1e-5 and np.median(dearer) > -1e-5
