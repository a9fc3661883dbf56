import functools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import pisjax as pj
from tests.marks import slow
from tests.solver.cases import FIELDS, batch, zero_drift

POINTS = [
    (25, 20, 30, 30),  # B at balance
    (zero_drift(20, 30.0, 30.0), 20, 30, 30),  # and A at zero drift
    (zero_drift(20, 30.0, 30.0) + 1, 20, 30, 30),  # where the other unknown is eliminated
    (zero_drift(3, 5.0, 7.0), 3, 5, 7),  # where shelf B's series give way to closed forms
    *(
        (2, 1.5, rate, rate) for rate in (0.3, 1.5, 18**0.5 / 2, 2.7, 45**0.5 / 2, 4)
    ),  # SmoothPH's blend
    *((25, 20, rate, rate) for rate in (8, 11, 12, 13, 16, 22)),  # Exact's, in the turnover
    (1060, 1050, 400, 400),  # more doublings than the tape holds
    (2.2, 2, 0.3, 0.4, 5, 11),
]
both = pytest.mark.parametrize(
    "method", [slow(pj.SmoothPH()), pj.Exact()], ids=["SmoothPH", "Exact"]
)


def moved(system, name, step):
    return system.replace(**{name: getattr(system, name) + step})


def differences(function, system, name, step=2e-4):
    """Central differences of fourth order."""
    a, b, c, d = (function(moved(system, name, j * step)) for j in (-2, -1, 1, 2))
    return jax.tree.map(lambda a, b, c, d: (a - 8 * b + 8 * c - d) / (12 * step), a, b, c, d)


def stock_and_lost(method, system):
    result = pj.solve(system, method)
    return jnp.stack([result.stock_a, result.lost])


def reverse_slopes(outputs, system):
    """The slopes of both outputs at each point, by field."""
    reverse = jax.jit(jax.grad(lambda system, i: outputs(system)[i].sum()))
    gradients = [reverse(system, i) for i in range(2)]
    return {name: np.array([getattr(x, name) for x in gradients]) for name in FIELDS}


@both
def test_reverse_mode_agrees_with_differences(method):
    system, outputs = batch(POINTS), functools.partial(stock_and_lost, method)
    for name, found in reverse_slopes(outputs, system).items():
        expected = differences(outputs, system, name)
        assert_allclose(found, expected, rtol=1e-5, atol=1e-8, err_msg=name)


@both
@pytest.mark.slow
def test_forward_mode_agrees_with_reverse_mode(method):
    system, outputs = batch(POINTS), functools.partial(stock_and_lost, method)
    forward = jax.jit(lambda tangent: jax.jvp(outputs, (system,), (tangent,))[1])
    expected = reverse_slopes(outputs, system)
    for direction, name in zip(np.eye(6), FIELDS, strict=True):
        tangent = jax.tree.unflatten(jax.tree.structure(system), np.outer(direction, np.ones(48)))
        assert_allclose(forward(tangent), expected[name], rtol=1e-7, atol=1e-10, err_msg=name)


@both
@pytest.mark.slow
def test_the_hessian_is_the_slope_of_the_gradient(method):
    def lost(system):
        return pj.solve(system, method).lost

    gradient, hessian = jax.jit(jax.grad(lost)), jax.jit(jax.hessian(lost))
    for point in POINTS[:2] + POINTS[6:9]:
        system = pj.System(**dict(zip(FIELDS, point, strict=False)))
        second = hessian(system)
        for name in FIELDS[:5]:
            expected = jax.tree.leaves(differences(gradient, system, name, 1e-6))
            assert_allclose(jax.tree.leaves(getattr(second, name)), expected, rtol=1e-4, atol=1e-6)


@pytest.mark.slow
def test_a_shared_life_moves_both_shelves():
    system = pj.System(supply_a=25, demand_a=20, supply_b=30, demand_b=30)

    def lost(system):
        return pj.solve(system, method=pj.PA()).lost

    gradient = jax.grad(lost)(system)
    assert gradient.shelf_life_b is None and gradient.supply_a < 0
    assert_allclose(gradient.shelf_life, differences(lost, system, "shelf_life"), rtol=1e-6)


@both
@pytest.mark.slow
def test_derivatives_at_zero_rates_are_the_one_sided_ones(method):
    system = batch([(0, 2, 5, 4), (3, 0, 5, 4), (3, 2, 0, 4), (3, 2, 5, 0), (0, 0, 0, 0)])

    def total(system):
        result = pj.solve(system, method)
        return result.stock_a + result.lost + result.outdated_a

    gradient = jax.grad(lambda system: total(system).sum())(system)
    for name in FIELDS[:4]:
        a, b, c = (total(moved(system, name, j * 1e-5)) for j in range(3))
        assert_allclose(getattr(gradient, name), (4 * b - 3 * a - c) / 2e-5, rtol=1e-6, atol=1e-8)


def test_vmap_is_the_array_call():
    system = batch(POINTS)
    solve = functools.partial(pj.solve, method=pj.SmoothPH())
    nested = jax.vmap(jax.vmap(solve))(jax.tree.map(lambda x: x.reshape(6, 8), system))
    assert_allclose(nested.lost.ravel(), solve(system).lost, rtol=1e-12)


@pytest.mark.slow
@both
def test_the_batched_value_and_gradient_lower_for_cuda(method):
    function = jax.jit(jax.vmap(jax.value_and_grad(lambda system: pj.solve(system, method).lost)))
    exported = jax.export.export(function, platforms=["cuda"])(batch(POINTS))
    assert exported.platforms == ("cuda",)
    assert "@lapack" not in exported.mlir_module() and "callback" not in exported.mlir_module()


@both
def test_a_gradient_lowers_under_strict_dtype_promotion(method):
    gradient = jax.jit(jax.grad(lambda system: pj.solve(system, method).lost.sum()))
    with jax.numpy_dtype_promotion("strict"):
        assert gradient.lower(batch(POINTS)).out_info.supply_a.dtype == np.float64
