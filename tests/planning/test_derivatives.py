"""A plan's derivatives, against plans that are solved again."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import pisjax as pj
from tests.marks import full

pytestmark = pytest.mark.slow

COSTS = pj.Costs(supply_a=1.3, supply_b=1)


def summary(system, loss, **options):
    plan = pj.optimize(system, COSTS, pj.Targets(loss=loss), **options)
    return jnp.stack([plan.cost, plan.system.supply_b, plan.performance.stock_a])


def plain(x):
    return summary(pj.System(demand_a=x[0], demand_b=2, shelf_life=x[1]), x[2])


def sized(x):
    system = pj.System(
        demand_a=25, demand_b=2, shelf_life=42, delivery_size_a=x[0], request_size_b=x[1]
    )
    return summary(system, x[2])


def hedged(x):
    errors = pj.Uncertainty(demand_a_stderr=x[1], demand_b_stderr=0.07, confidence=x[2])
    system = pj.System(demand_a=x[0], demand_b=2, shelf_life=42)
    return summary(system, 1e-4, uncertainty=errors, method=pj.SmoothPH())


@pytest.mark.parametrize(
    "function, point, step",
    [
        (plain, [25, 42, 1e-4], 1e-4),
        full(sized, [5, 2, 1e-4], 1e-3),
        full(hedged, [25, 0.26, 0.9], 3e-3),
    ],
    ids=["Exact", "sizes", "Uncertainty"],
)
def test_both_modes(function, point, step):
    point = np.array(point, float)
    # The split of the supply is ill conditioned: two compilations round it 1e-9 apart.
    linear, unit = jax.linearize(function, point)[1], np.eye(3)
    (reverse,) = jax.vmap(jax.linear_transpose(linear, point))(unit)
    np.testing.assert_allclose(jax.vmap(linear)(unit).T, reverse, rtol=1e-10)
    forward = jax.jacfwd(function)(point)
    for index, change in enumerate(step * np.diag(point)):
        slope = (function(point + change) - function(point - change)) / 2
        error = np.maximum(*(abs(x[:, index] * change[index] - slope) for x in (forward, reverse)))
        assert (error <= 3e-3 * abs(slope) + 1e-4 * step * function(point)).all(), index


def test_forward_mode_under_jit_and_a_masked_bad_plan():
    def total(life, losses):
        system = pj.System(demand_a=25, demand_b=2, shelf_life=life)
        plans = pj.optimize(system, COSTS, pj.Targets(loss=losses), method=pj.PA())
        return jnp.where(plans.converged, plans.cost, 0).sum()

    losses = jnp.array([1e-4, -1.0])
    value = jax.jit(total)
    slope = (value(42.01, losses) - value(41.99, losses)) / 0.02
    for derivative in (jax.jacfwd, jax.grad):
        assert jax.jit(derivative(total))(42.0, losses) == pytest.approx(float(slope), rel=1e-5)


class Exponential(pj.Method):
    """ON periods of B that end at a given rate."""

    rate: jax.Array

    def environment(self, system):
        down, up = self.rate, system.supply_b
        return pj.Environment(
            generator=jnp.array([[-down, down], [up, -up]]),
            stationary=jnp.array([up, down]) / (up + down),
            mass=jnp.ones(2),
            empty=jnp.array([0.0, 1.0]),
        )


def test_the_derivative_in_a_method_s_own_array():
    def costs(rate):
        system, held = pj.System(demand_a=np.array([3, 5]), demand_b=2), pj.Bounds(fixed_supply_b=2)
        targets = pj.Targets(loss=0.01)
        return pj.optimize(system, COSTS, targets, bounds=held, method=Exponential(rate)).cost

    rate = jnp.asarray(1.5, float)
    slopes = (costs(rate + 1e-3) - costs(rate - 1e-3)) / 2e-3
    assert (slopes > 0.01).all()
    np.testing.assert_allclose(jax.jacrev(costs)(rate), slopes, rtol=1e-5)
