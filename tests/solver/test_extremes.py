import itertools

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

import pisjax as pj
from tests.marks import full, study
from tests.solver.cases import FIELDS, hard_points

ZEROS = [np.multiply((3, 2, 5, 4, 1, 1), (*k, 1, 1)) for k in itertools.product((0, 1), repeat=4)]
LIMITS = [
    (*np.multiply(k, 1e6), 1, ratio)
    for k in itertools.product((1e-9, 1), repeat=4)
    for ratio in (1e-4, 1)
] + [(*np.multiply(k, 100), 1, 1e4) for k in itertools.product((0, 1), repeat=4)]


@pytest.mark.parametrize(
    "method", [full(pj.EA()), pj.SmoothPH(), pj.Exact()], ids=lambda m: type(m).__name__
)
@pytest.mark.slow
def test_ten_thousand_hard_points(method):
    corners = pj.System(**dict(zip(FIELDS, np.transpose(ZEROS + LIMITS), strict=True)))
    system = jax.tree.map(lambda *x: np.concatenate(x), hard_points(study(1000, 10_000)), corners)

    def total(system):  # its gradient is finite only if every field's is
        result = pj.solve(system, method)
        return sum(value.sum() for value in jax.tree.leaves(result)), result

    gradient, r = jax.jit(jax.grad(total, has_aux=True))(system)
    for name, value in r.as_dict().items():
        assert np.isfinite(value).all() and (value >= 0).all(), name
    for name, value in gradient.as_dict().items():
        assert np.isfinite(value).all(), name

    def balances(left, right, scale):
        assert_allclose((left - right) / (scale + 1e-300), 0, atol=1e-8)

    s = system
    flow_a, flow_b = s.supply_a + s.demand_a + r.rerouted, s.supply_b + s.demand_b
    balances(s.supply_b - r.outdated_b, s.demand_b - r.rerouted, flow_b)
    balances(s.supply_a - r.outdated_a, s.demand_a + r.rerouted - r.lost, flow_a)
    balances(r.rerouted, r.substituted + r.lost_b, flow_a)
    # Little's law: a unit stays until it is issued or expires.
    stays = (s.demand_a - r.lost_a + r.substituted) * r.age_a + r.outdated_a * s.shelf_life
    balances(r.stock_a, stays, flow_a * s.shelf_life)
