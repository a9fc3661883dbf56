"""Deliveries and requests of several units, against multiprecision values and closed forms."""

import jax
import jax.numpy as jnp
import mpmath
import numpy as np
import pytest
from hypothesis import given, strategies as st
from numpy.testing import assert_allclose

import pisjax as pj
from pisjax.model.fields import LIVES, RATES, SIZES
from pisjax.model.system import replace_unchecked
from pisjax.solver.numerics.divided import exp_divided
from tests.marks import study
from tests.solver.cases import BATCH, exact_rows, hard_sizes, table

NAMES = [*RATES, *LIVES, *SIZES.values()]
RESULTS = ("stock_a", "lost_a", "lost_b", "outdated_a", "rerouted")
GOOD = {"supply_a": 25, "demand_a": 20, "supply_b": 30, "demand_b": 30}


def batch(rows):
    """Rows of the rates, lives and sizes, repeated to the size that these tests share."""
    return pj.System(
        **dict(zip(NAMES, np.resize(np.array(rows, float), (BATCH, len(NAMES))).T, strict=True))
    )


def reference(name):
    rows = table(name)
    rows = np.resize(rows, BATCH)
    given = {name: rows[name].astype(float) for name in rows.dtype.names if name in NAMES}
    return pj.System(**{"shelf_life": np.ones(BATCH)} | given), rows


@pytest.mark.parametrize("name, rtol", [("batches", 3e-4), ("batches_hard", 1e-2)])
def test_the_default_meets_the_reference(name, rtol):
    """The hard rows are the worst of 61, most with few batches of B in a life far under A's."""
    system, rows = reference(name)
    result = pj.solve(system)
    for field in RESULTS:
        assert_allclose(getattr(result, field), rows[field], rtol=rtol, atol=1e-8, err_msg=field)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["batches", "batches_hard"])
def test_the_default_knows_its_error(name):
    system, rows = reference(name)
    result, estimate = pj.solve(system), pj.estimate_error(system)
    for field in RESULTS:
        true = np.abs(getattr(result, field) - rows[field])
        matters = true > np.maximum(1e-5, 10 * rows["settled_to"]) * rows[field]
        assert (getattr(estimate, field) >= true / 2)[matters].all(), field


def test_sizes_of_1_are_single_units():
    system, rows = exact_rows()
    result = pj.solve(system.replace(**dict.fromkeys(SIZES.values(), np.ones(BATCH))))
    for name in ("stock_a", "lost", "outdated_a"):
        assert_allclose(getattr(result, name), rows[name], rtol=1e-3, err_msg=name)
    for name, value in pj.solve(system).as_dict().items():
        assert_allclose(getattr(result, name), value, rtol=2e-3, atol=1e-12, err_msg=name)


@given(st.lists(st.sampled_from([0, 1e-9, 0.2, 0.49, 0.51, 3, 40, 700]), min_size=4, max_size=4))
def test_divided_differences(gaps):
    nodes = np.random.default_rng(0).permutation(-np.cumsum(gaps) + gaps[0])
    with mpmath.workdps(60):
        bidiagonal = mpmath.matrix(np.diag(nodes) + np.eye(4, k=1))
        expected = mpmath.expm(bidiagonal)
    for k in (2, 3, 4):
        assert_allclose(exp_divided(*nodes[:k]), float(expected[0, k - 1]), rtol=1e-13, atol=1e-300)


@pytest.mark.parametrize("nodes", [(0, 0, 0), (0, -0.2, -0.49), (-0.51, 0, -1.02), (-40, 0, -3)])
def test_divided_differences_have_true_first_and_second_derivatives(nodes):
    def exact(*x):
        return mpmath.expm(mpmath.diag(x) + mpmath.matrix(np.eye(3, k=1)))[0, 2]

    def slope(*axes):
        with mpmath.workdps(40):
            return float(mpmath.diff(exact, nodes, [axes.count(i) for i in range(3)]))

    first, second = _divided_slopes(np.array(nodes, float))
    assert_allclose(first, [slope(i) for i in range(3)], rtol=1e-12)
    assert_allclose(second, [[slope(i, j) for j in range(3)] for i in range(3)], rtol=1e-11)


@jax.jit
def _divided_slopes(nodes):
    gradient = jax.grad(lambda x: exp_divided(*x))
    return gradient(nodes), jax.jacfwd(gradient)(nodes)


rates, sizes = st.floats(0.01, 3000), st.floats(1, 40)


@given(rates, rates, sizes, sizes, st.floats(0.1, 10))
@pytest.mark.slow
def test_shelf_a_alone_is_shelf_b_s_closed_form(supply, demand, delivery, request, life):
    """A is solved by slabs. It meets its own demand, or else all of B's."""
    own = (supply / life, demand / life) * 2 + (life, life, delivery, request, delivery, request)
    alone = (*own[:2], 0, 0, *own[4:])
    rerouted = (own[0], 0, 0, *own[3:7], 1, 1, request)
    r = pj.solve(batch([own, alone, rerouted]))
    for a, b in (
        ("stock_a", "stock_b"),
        ("outdated_a", "outdated_b"),
        ("lost", "rerouted"),
        ("age_a", "age_b"),
    ):
        assert_allclose(getattr(r, a)[1:3], getattr(r, b)[0], rtol=1e-7, atol=1e-200, err_msg=a)


def test_any_rates_may_be_zero():
    keeps = np.indices((2,) * 4).reshape(4, -1).T
    rows = np.array([[*(np.array([3, 2, 5, 4]) * keep), 1, 2, 3, 2, 1, 5] for keep in keeps])
    result, nearly = pj.solve(batch(rows)), pj.solve(batch(rows + 1e-11))
    for name in ("stock_a", "stock_b", "outdated_a", "outdated_b", "lost_a", "lost_b"):
        assert_allclose(getattr(result, name), getattr(nearly, name), atol=1e-9, err_msg=name)
    assert all(value[0] == 0 for value in result.as_dict().values())


def check_sound(system, result):
    for name, value in result.as_dict().items():
        assert np.isfinite(value).all() and (value >= 0).all(), name
    flow = sum(getattr(system, name) for name in RATES)
    for supplied, left in [
        (system.supply_b, system.demand_b - result.rerouted + result.outdated_b),
        (system.supply_a, system.demand_a - result.lost_a + result.substituted + result.outdated_a),
        (result.rerouted, result.substituted + result.lost_b),
    ]:
        assert (np.abs(supplied - left) <= 1e-8 * flow).all()


def test_hard_points_are_sound():
    system = hard_sizes(BATCH)
    check_sound(system, pj.solve(system))


@pytest.mark.slow
def test_ten_thousand_hard_points_have_finite_gradients_and_conserve_units():
    def total(system):
        result = pj.solve(system)
        return sum(x.sum() for x in jax.tree.leaves(result)), result

    system = hard_sizes(study(1000, 10_000))
    gradient, result = jax.jit(jax.grad(total, has_aux=True))(system)
    check_sound(system, result)
    assert all(np.isfinite(x).all() for x in jax.tree.leaves(gradient))


POINTS = [
    (25, 20, 30, 30, 1, 1, 5, 2, 3, 2),  # B at balance
    (25, 25, 30, 30, 1, 1, 2, 2, 2, 2),
    (25.994, 25, 1.885, 2, 42, 42, 5, 2, 3, 2),
    (700, 700, 700, 700, 42, 42, 30, 2, 8, 1.5),
    (2.2, 2, 0.3, 0.4, 5, 11, 1.01, 1.01, 1.01, 1.01),
    (9, 4, 2, 6, 3, 0.5, 30, 1.2, 4, 9),
    *(
        (25, 20, rate, 30, 1, 1, 1.5, 1.5, 1.5, 1.5) for rate in np.linspace(33, 40, 42)
    ),  # a node passes 0
]


@pytest.mark.slow
def test_both_modes_agree_with_differences_in_every_field():
    system = batch(POINTS)

    def outputs(system):
        result = pj.solve(system)
        return jnp.stack([result.stock_a, result.lost, result.outdating, result.age])

    forward = jax.jit(lambda tangent: jax.jvp(outputs, (system,), (tangent,))[1])
    reverse = jax.jit(jax.grad(lambda system, i: outputs(system)[i].sum()))
    gradients, values = [reverse(system, i) for i in range(4)], outputs(system)
    for name in NAMES:
        x = getattr(system, name)
        # A rate matters on the scale of a unit a life, and the others in proportion.
        step = 0.02 / system.shelf_life if name in RATES else 2e-3 * x
        a, b, c, d = (outputs(system.replace(**{name: x + j * step})) for j in (-2, -1, 1, 2))
        found = np.array([getattr(gradient, name) for gradient in gradients])
        expected = (a - 8 * b + 8 * c - d) / (12 * step[None])
        assert (
            np.abs(found - expected) <= 1e-5 * np.abs(expected) + 1e-9 * values / step[None]
        ).all(), name
        tangent = replace_unchecked(jax.tree.map(np.zeros_like, system), **{name: np.ones(BATCH)})
        assert (
            np.abs(forward(tangent) - found) <= 1e-7 * np.abs(found) + 1e-10 * values / step[None]
        ).all()


@pytest.mark.slow
def test_one_point_vmap_and_a_bad_traced_size():
    system = batch(POINTS)
    together = pj.solve(system)
    for index in range(6):
        alone = pj.solve(jax.tree.map(lambda x, i=index: x[i], system))
        assert_allclose(
            jax.tree.leaves(alone), [x[index] for x in jax.tree.leaves(together)], rtol=1e-6
        )
    lost = jax.jit(jax.vmap(lambda size: pj.solve(pj.System(**GOOD, request_size_b=size)).lost))
    found = lost(jnp.array([1, 0.5, 1001, jnp.nan, jnp.inf, 1000]))
    assert np.isnan(found).tolist() == [False, True, True, True, True, False]


@pytest.mark.parametrize("value", [0.99, 1000.5, np.nan, np.inf])
def test_a_bad_size(value):
    with pytest.raises(pj.InputError, match=r"^request_size_b must be from 1 to 1,000, got"):
        pj.System(**GOOD, request_size_b=value)


class Mine(pj.Method):
    def environment(self, system):
        return pj.PA().environment(system)


class Edited(pj.Exact):
    def environment(self, system):
        return pj.PA().environment(pj.System(**GOOD))


SIZED = pj.System(**GOOD, request_size_b=2)
METHODS = [pj.PA(), pj.EA(), pj.SmoothPH(), pj.M3A(), pj.PhaseType([1], [[-1]]), Mine()]


@pytest.mark.parametrize(
    "call",
    [
        *(lambda m=m: pj.solve(SIZED, m) for m in [*METHODS, Edited()]),
        *(lambda m=m: m.environment(SIZED) for m in METHODS),
        lambda: jax.jit(lambda s: pj.solve(s, pj.EA()))(SIZED),
        lambda: pj.M3A.phases_needed(SIZED),
        lambda: pj.estimate_error(SIZED, pj.EA()),
        lambda: pj.optimize(SIZED, pj.Costs(), method=pj.SmoothPH()),
        lambda: pj.sweep(SIZED, {"supply_a": [1]}, pj.PA()),
        lambda: pj.sweep(pj.System(**GOOD), {"request_size_b": [1, 2]}, pj.PA()),
        lambda: pj.distributions.stock_pmf(SIZED, pj.PA()),
        lambda: pj.distributions.on_moment(SIZED),
        lambda: pj.distributions.time_to_empty_moment(SIZED),
    ],
)
def test_what_cannot_honour_a_size_refuses_it_by_name_and_says_what_can(call):
    with pytest.raises(pj.InputError, match=r"cannot honour request_size_b\. Use ") as caught:
        call()
    assert caught.value.field == "request_size_b"


def test_a_size_of_exactly_1_is_no_obstacle_to_an_approximation():
    result = pj.solve(pj.System(**GOOD, request_size_b=1), pj.PA())
    assert result.lost == pytest.approx(0.06088, rel=1e-4)
