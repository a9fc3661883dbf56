import jax
import numpy as np
import pytest

import pisjax as pj
from tests.solver.cases import exact_rows


@pytest.mark.slow
@pytest.mark.parametrize(
    "method",
    [pj.PA(), pj.EA(), pj.SmoothPH(), pj.M3A(), pj.Exact(order=2), pj.Exact(), pj.Exact(order=24)],
    ids=["PA", "EA", "SmoothPH", "M3A", "Exact2", "Exact", "Exact24"],
)
def test_the_estimate_is_close_to_the_true_error(method):
    system, rows = exact_rows()
    result, estimate = pj.solve(system, method), pj.estimate_error(system, method)
    for name in ("stock_a", "lost", "outdated_a"):
        true, found = np.abs(getattr(result, name) - rows[name]), getattr(estimate, name)
        matters = true > 1e-6 * np.minimum(rows[name], 1)  # absolutely or relatively
        assert (found >= true / 2)[matters].all(), name
        assert (found <= 2 * true + 2e-5 * rows[name]).all(), name


@pytest.mark.slow
def test_the_chosen_order_is_the_least_that_meets_the_tolerance():
    system, rows = exact_rows()
    method = pj.choose_order(system, rtol=1e-2, atol=1e-8)

    def passes(method):
        pairs = zip(
            jax.tree.leaves(pj.estimate_error(system, method)),
            jax.tree.leaves(pj.solve(system, method)),
            strict=True,
        )
        return all((error <= 1e-8 + 1e-2 * value).all() for error, value in pairs)

    assert passes(method) and not passes(pj.Exact(order=method.order - 1))
    np.testing.assert_allclose(pj.solve(system, method).lost, rows["lost"], rtol=1e-2, atol=1e-8)


@pytest.mark.slow
def test_a_tolerance_out_of_reach_warns():
    system = pj.System(supply_a=1, demand_a=1, supply_b=1, demand_b=4)
    with pytest.warns(pj.AccuracyWarning, match="no order meets"):
        assert pj.choose_order(system, rtol=1e-15, atol=0).order > 14


@pytest.mark.slow
def test_a_subclass_of_exact_is_judged_by_its_own_environment():
    class Crude(pj.Exact):
        def environment(self, system):
            return pj.PA().environment(system)

    system, rows = exact_rows()
    true = np.abs(pj.solve(system, pj.PA()).lost - rows["lost"])
    worst = true.argmax()
    assert pj.estimate_error(system, Crude()).lost[worst] == pytest.approx(true[worst], rel=1e-2)


def test_bad_requests():
    system = pj.System(demand_a=1, demand_b=1)
    with pytest.raises(ValueError, match="rtol"):
        pj.choose_order(system, rtol=-1)
    with pytest.raises(TypeError, match="concrete"):
        jax.jit(pj.choose_order)(system)
