"""Propositions 2, 6, 9 and 10 against the printed formulas in multiprecision."""

import jax
import mpmath as mp
import numpy as np
import pytest
import scipy.linalg
from numpy.testing import assert_allclose

import pisjax as pj
from pisjax import fluid
from tests.marks import slow
from tests.solver.theory import printed

LIFE, PARTS = 4.0, 5
AGES = np.linspace(0, LIFE, PARTS + 1)
ALPHAS = np.array([2**-30, 0.75, 2 + 9j])
CHAIN = [[-3.0, 1.0, 2.0], [0.5, -0.5, 0.0], [40.0, 8.0, -48.0]]

# Supply, demand and generator, per shelf life.
CASES = {
    "one state": (2.0, [3.0], [[0.0]]),
    "one state, balanced": (1000.0, [1000.0], [[0.0]]),
    "one state, filling": (400.0, [250.0], [[0.0]]),
    "one state, draining": (250.0, [400.0], [[0.0]]),
    "three states": (2.0, [1.0, 0.0, 7.0], CHAIN),
    "three states, near balance": (105.0, [100.0, 100.0, 260.0], CHAIN),
    "three states, filling": (180.0, [100.0, 90.0, 200.0], CHAIN),
    "three states, draining": (60.0, [100.0, 120.0, 260.0], CHAIN),
}
cases = pytest.mark.parametrize("case", CASES)
speeds = pytest.mark.parametrize("r", [0.5, slow(1), slow(10)])


@pytest.fixture(autouse=True)
def precision():
    with mp.workdps(250):
        yield


def model(case):
    return fluid.model(*(np.array(part) / LIFE for part in CASES[case]), shelf_life=LIFE)


@speeds
@pytest.mark.parametrize("case", ["one state", "three states"])
def test_matrices(case, r):
    *generators, rates = (np.array(m.tolist(), float) for m in printed.matrices(*CASES[case], r))
    wanted = [*(generator / LIFE for generator in generators), rates]
    assert_allclose(fluid.matrices(model(case), r), wanted, atol=1e-14)


@speeds
@cases
def test_propositions_2_and_9(case, r):
    atoms, density = printed.stationary(*printed.matrices(*CASES[case], r), PARTS)
    law = fluid.stationary(model(case), r)
    assert_allclose(law.atoms, atoms, rtol=1e-9)
    assert_allclose(law.density(AGES), density / LIFE, rtol=1e-9)


@speeds
@cases
def test_propositions_6_and_10(case, r):
    _, q, _, rates = printed.matrices(*CASES[case], r)
    wanted = np.array([printed.first_passage(q, rates, r, alpha, PARTS) for alpha in ALPHAS])
    assert_allclose(fluid.first_passage(model(case), ALPHAS / LIFE, AGES, r), wanted, rtol=1e-9)


def test_the_printed_form_fails_in_float64_at_these_rates():
    m = jax.tree.map(np.asarray, fluid.matrices(model("three states, near balance")))
    equations = m.q_lower @ scipy.linalg.expm(np.linalg.solve(m.r, m.q) * LIFE) + m.q_upper
    atoms = np.linalg.svd(equations.T)[2][-1]
    right = np.asarray(fluid.stationary(model("three states, near balance"), 1).atoms)
    assert np.abs(atoms / atoms.sum() / (right / right.sum()) - 1).max() > 0.01


@pytest.mark.parametrize("rates", [(2, 3), (0, 3), (3, 0), (1e5, 1e5), (1e5, 9e4), (9e4, 1e5)])
def test_the_limit_is_the_closed_form(rates):
    shelf = (*np.array(rates) / LIFE, LIFE)
    one = fluid.model(shelf[0], [shelf[1]], shelf_life=LIFE)
    law = fluid.stationary(one)
    assert_allclose(law.atoms, [0, pj.shelf.averages(*shelf).empty], rtol=1e-9)
    assert_allclose(law.density(AGES)[:, 0], pj.shelf.age_density(AGES, *shelf), rtol=1e-9)
    assert not law.density(AGES)[:, 1].any()
    alpha = np.array([0, 1e-9, 0.5, 300])
    on_period = fluid.first_passage(one, alpha)[:, 0]
    assert on_period.dtype == np.float64
    assert_allclose(on_period, pj.shelf.on_transform(alpha, *shelf), rtol=1e-9)


def test_the_limit_is_the_law_conditioned_as_in_24():
    atoms, density = printed.stationary(*printed.matrices(*CASES["three states"], 1e30), PARTS)
    law = fluid.stationary(model("three states"))
    assert_allclose(law.atoms, atoms, rtol=1e-9, atol=1e-25)
    assert_allclose(law.density(AGES), density / LIFE, rtol=1e-9, atol=1e-25)


def test_a_methods_environment_gives_what_solve_gives():
    s = printed.system(105, 100, 100, 100, LIFE)
    b = jax.jit(pj.SmoothPH().environment)(s)
    demand = s.demand_a + s.demand_b * b.empty
    atoms = fluid.stationary(fluid.model(s.supply_a, demand, b, LIFE)).atoms
    assert_allclose(atoms[3:] @ demand, 0.1449704665 / LIFE, rtol=1e-6)


@pytest.mark.slow
def test_gradients():
    def summary(x):
        supply, demand, life, age, alpha, r = x
        one = fluid.model(supply, demand, shelf_life=life)
        law = fluid.stationary(one, r)
        return law.atoms + law.density(age) + fluid.first_passage(one, alpha, age, r)

    def from_the_paper(x):
        supply, demand, life, _, alpha, r = map(mp.mpf, x)
        lower, q, upper, rates = printed.matrices(supply * life, [demand * life], [[0]], r)
        atoms, density = printed.stationary(lower, q, upper, rates, 1)
        step = rates**-1 * mp.mpf(x[3]) / life
        row = mp.matrix(density[0]).T * mp.expm(q * step) / life
        start = mp.matrix(printed.first_passage(q, rates, r, alpha * life, 1)[0].real)
        column = mp.expm(step * (alpha * life * mp.eye(2) - q)) * start
        return atoms + np.array(list(row.T + column), float)

    x, jacobian = np.array([3.0, 3.0, 2.0, 0.7, 0.4, 1.5]), jax.jit(jax.jacfwd(summary))
    differences = printed.central_differences(from_the_paper, x)
    assert_allclose(jacobian(x), differences, rtol=1e-6, atol=1e-10)
    for i, bad in [(0, -1.0), (2, 0.0), (3, 2.5), (4, -1.0), (5, 0.0)]:
        assert np.isnan(jacobian(np.where(np.arange(6) == i, bad, x))).all()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: fluid.model(1, [1, 2]), "one for each of the environment's 1 states"),
        (lambda: fluid.model([1, 2], 1), "supply must be one number"),
        (lambda: fluid.model(1, 1, [[-1, 2], [1, -1]]), "row sum of environment must be 0, got 1"),
        (lambda: fluid.model(1, 1, np.zeros((2, 2))), "more than one closed class"),
        (lambda: fluid.matrices(model("one state"), np.inf), "r must be finite"),
        (lambda: fluid.stationary(model("one state"), 0), "r must be more than 0"),
        (lambda: fluid.first_passage(model("one state"), 1, 5), "at most the shelf life, 4"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(ValueError, match=message):
        call()
