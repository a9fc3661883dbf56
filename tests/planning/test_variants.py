"""What needs a compilation of its own. `PA` keeps those short: the search is the same for all."""

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest
from scipy.optimize import brentq
from scipy.stats import norm, qmc

import pisjax as pj
from tests.planning.test_optimize import ROWS

METHOD = pj.PA()
BANK = pj.System(demand_a=25, demand_b=2, shelf_life=42)
COSTS = pj.Costs(supply_a=1.3, supply_b=1)
LOSS = pj.Targets(loss=1e-4)


def summary(x):
    plan = pj.optimize(
        pj.System(demand_a=x[0], demand_b=x[1], shelf_life=x[2]),
        pj.Costs(supply_a=x[3], supply_b=1, holding=x[4]),
        pj.Targets(loss=x[5], loss_b=x[6]),
        bounds=pj.Bounds(max_supply_b=x[7]),
        method=METHOD,
    )
    rates = plan.system.supply_a, plan.system.supply_b
    numbers = *rates, plan.cost, plan.performance.stock_a, plan.shadow_prices["loss"]
    return jnp.stack(numbers), plan.status


@pytest.mark.slow
def test_jit_vmap_and_derivatives_against_plans_solved_again():
    points = np.array(
        [
            [25, 2, 42, 1.3, 1e-3, 1e-4, 0.5, 9],  # one target binds
            [25, 2, 42, 1.3, 1e-3, 1e-4, 1e-6, 9],  # two do
            [4, 6, 5, 1.5, 1e-2, 1e-3, 0.5, 5],  # a bound does
            [4, 6, 5, 0.8, 1e-2, 1e-3, 0.5, 9],  # no B is supplied
            [4, 6, 5, 1.5, 1e-2, -1, 0.5, 9],  # not valid
        ]
    )

    def both(x):
        values, pull, status = jax.vjp(summary, x, has_aux=True)
        return values, status, jax.vmap(pull)(jnp.eye(len(values)))[0]

    run = jax.jit(jax.vmap(both))
    values, status, jacobian = map(np.asarray, run(points))
    assert status.tolist() == [pj.Status.CONVERGED] * 4 + [pj.Status.INVALID]
    assert np.isnan(values[4]).all() and np.isnan(jacobian[4]).all()
    assert values[2, 1] == 5 and values[3, 1] == 0

    for i, step in enumerate(1e-4 * np.eye(points.shape[1])):
        up, down = (run(points * (1 + sign * step[None]))[0] for sign in (1, -1))
        elasticity = (jacobian[:, :, i] * points[:, i, None])[:4]
        differences = np.asarray(up - down)[:4] / 2e-4
        assert (abs(elasticity - differences) <= 1e-3 * abs(differences) + 1e-7 * values[:4]).all()
    np.testing.assert_allclose(jacobian[:4, 2, 5], -values[:4, 4], rtol=1e-6, atol=1e-9)


@pytest.mark.slow
def test_lbfgs_reaches_the_plan_of_one_shelf_and_finds_a_conflict():
    optimizer = optax.lbfgs()
    pooled = pj.Costs(supply_a=1, supply_b=1.2)
    plan = pj.optimize(BANK, pooled, LOSS, method=METHOD, optimizer=optimizer)
    supply = brentq(lambda x: 1 + x * np.expm1(42 * (x - 27)) / (x - 27) - 1e4, 27.01, 28)
    assert plan.converged and plan.system.supply_b == 0
    assert plan.cost == pytest.approx(supply, rel=1e-9)

    tight = pj.Targets(loss=1e-6, outdating=1e-3)
    plan = pj.optimize(BANK, COSTS, tight, method=METHOD, optimizer=optimizer)
    assert plan.status == pj.Status.INFEASIBLE


@pytest.mark.slow
def test_an_optimiser_that_gets_nowhere_is_out_of_steps():
    plan = pj.optimize(BANK, COSTS, LOSS, method=METHOD, optimizer=optax.adam(1e-4), max_steps=9)
    assert plan.status == pj.Status.OUT_OF_STEPS and plan.steps == 9
    assert plan.residual > 1e-6 and np.isnan(plan.shadow_prices["loss"])
    assert 0 < np.ptp(plan.path.supply_a) < 1e-3
    assert plan.explain().startswith("Out of steps")
    assert "Your optimiser was not close after 9 steps" in plan.explain()
    assert plan.explain().endswith("No Newton step was taken.")
    assert (plan.handover.steps, plan.handover.close, plan.newton_steps) == (9, False, 0)


@pytest.mark.slow
def test_an_optimiser_that_stands_still_gets_no_credit_for_the_plan():
    plan = pj.optimize(BANK, COSTS, LOSS, method=METHOD, optimizer=optax.sgd(0.0))
    assert "Your optimiser did not move the supply" in plan.explain()
    assert plan.explain().endswith(f" {plan.newton_steps} Newton steps did all the work.")
    end, path = plan.handover, plan.path
    assert plan.converged and not end.close and plan.as_row()["newton_steps"] == plan.newton_steps
    assert (end.supply_a, end.supply_b) == (path.supply_a[0], path.supply_b[0])
    assert end.steps <= np.flatnonzero(path.supply_a != path.supply_a[0])[0] <= end.steps + 3
    left = pj.solve(BANK.replace(supply_a=end.supply_a, supply_b=end.supply_b), METHOD)
    assert end.excess == pytest.approx(float(left.loss) / 1e-4 - 1, rel=1e-6)
    assert end.cost == pytest.approx(1.3 * float(end.supply_a) + float(end.supply_b))


@pytest.mark.slow
def test_an_optimiser_that_works_gets_its_credit():
    targets = pj.Targets(loss=np.array([1e-3, 1e-4]))
    plans = pj.optimize(BANK, COSTS, targets, method=METHOD, optimizer=optax.adam(0.1))
    assert "Your optimiser came close in" in plans.at(1).explain()
    assert plans.handover.close.all() and (plans.handover.steps > 0).all()
    assert (plans.newton_steps > 0).all() and plans.converged.all()
    np.testing.assert_allclose(plans.handover.cost, plans.cost, rtol=1e-3)
    default = pj.optimize(BANK, COSTS, LOSS, method=METHOD)
    assert default.handover is None and default.newton_steps == default.steps
    assert "optimiser" not in default.explain()


@pytest.mark.slow
def test_targets_hold_at_the_stated_confidence():
    errors = norm.ppf(qmc.Sobol(2, rng=0).random(2**14))
    targets = pj.Targets(loss=1e-3, outdating=0.06)
    system = BANK.replace(demand_b=10)
    for stderr, confidence in (((0.26, 0.16), 0.95), ((0.02, 0.2), 0.8), ((0, 0), 0.95)):
        uncertainty = pj.Uncertainty(
            demand_a_stderr=stderr[0], demand_b_stderr=stderr[1], confidence=confidence
        )
        plan = pj.optimize(system, COSTS, targets, uncertainty=uncertainty, method=METHOD)
        demands = np.array([[25, 10]]) + errors * [stderr]
        drawn = pj.solve(
            plan.system.replace(demand_a=demands[:, 0], demand_b=demands[:, 1]), METHOD
        )
        assert plan.converged
        for name, limit in targets.as_dict().items():
            share = np.mean(np.asarray(getattr(drawn, name)) <= limit)
            assert plan.confidence[name] == pytest.approx(share, abs=3e-3)
            assert plan.confidence[name] >= confidence
        assert plan.confidence["loss"] == pytest.approx(confidence if any(stderr) else 1, abs=1e-4)

    doubtful = pj.Uncertainty(demand_a_stderr=2.0)
    plan = pj.optimize(system, COSTS, targets, uncertainty=doubtful, method=METHOD)
    assert plan.status == pj.Status.INFEASIBLE and plan.excess > 0


@pytest.mark.slow
@pytest.mark.parametrize(
    "optimizer",
    [optax.MultiSteps(optax.adam(0.1), 2), optax.lookahead(optax.adam(0.1), 3, 0.5)],
    ids=["MultiSteps", "lookahead"],
)
def test_optimisers_with_states_of_their_own_kind(optimizer):
    plan = pj.optimize(BANK, COSTS, LOSS, method=METHOD, optimizer=optimizer)
    newton = pj.optimize(BANK, COSTS, LOSS, method=METHOD)
    assert plan.converged and plan.cost == pytest.approx(float(newton.cost), rel=1e-8)
    assert plan.steps > newton.steps + 3


@pytest.mark.slow
def test_strict_promotion():
    errors = pj.Uncertainty(demand_a_stderr=0.1)
    with jax.numpy_dtype_promotion("strict"):
        cost = jax.jit(lambda system: pj.optimize(system, COSTS, LOSS).cost)(BANK)
        plan = pj.optimize(BANK, COSTS, LOSS, method=pj.EA(), uncertainty=errors)
    assert cost == pytest.approx(34.636545, rel=1e-7) and plan.converged


@pytest.mark.slow
@pytest.mark.full
def test_plans_with_the_papers_own_method():
    rows = [row for row in ROWS if row["method"] == "M3A"]
    for row in rows:
        x = {name: float(value) for name, value in row.items() if name != "method"}
        system = pj.System(**{name: x[name] for name in ("demand_a", "demand_b", "shelf_life")})
        costs = pj.Costs(supply_a=x["cost_a"], supply_b=x["cost_b"])
        plan = pj.optimize(system, costs, pj.Targets(loss=x["max_loss"]), method=pj.M3A())
        assert plan.converged and plan.cost == pytest.approx(x["cost"], rel=1e-6)


@pytest.mark.slow
def test_more_demand_can_raise_the_pooled_age():
    """B is always old, so the danger lies in more demand for it, and not in less."""
    system = pj.System(demand_a=10, demand_b=5, shelf_life=10, shelf_life_b=40)
    plan = pj.optimize(
        system,
        pj.Costs(supply_a=1, lost=500),
        pj.Targets(age=17),
        bounds=pj.Bounds(fixed_supply_b=8),
        uncertainty=pj.Uncertainty(demand_b_stderr=0.3, confidence=0.9),
        method=METHOD,
    )
    ages = pj.solve(plan.system.replace(demand_b=5 + 0.3 * norm.ppf([0.1, 0.9])), METHOD).age
    assert plan.converged and ages[0] < ages[1] == pytest.approx(17, rel=1e-5)
