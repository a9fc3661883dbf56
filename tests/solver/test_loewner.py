"""The default method's environment, and its errors beside those of the series."""

import dataclasses

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

import pisjax as pj
from pisjax.solver.methods.loewner import USUAL_PAIRS, Loewner
from tests.solver.cases import BATCH, any_systems, batch, worst_errors


@jax.jit
def generators(systems, pairs):
    return jax.vmap(Loewner(pairs, USUAL_PAIRS).environment)(systems).generator


def test_the_default_has_fourteen_states_and_an_order_keeps_its_own():
    system = pj.System(supply_a=25, demand_a=20, supply_b=30, demand_b=30)
    methods = pj.Exact(), pj.Exact(11)
    assert [jax.eval_shape(x.environment, system).mass.size for x in methods] == [14, 24]
    assert [x.order for x in methods] == [11, 11]
    assert list(map(repr, methods)) == ["Exact()", "Exact(order=11)"]
    assert len({repr(jax.tree.structure(x)) for x in methods}) == 2  # a key of the programs' cache
    assert dataclasses.replace(pj.Exact(), order=5) == pj.Exact(5)


@pytest.mark.parametrize("rates", [(0.5, 2), (4, 4), (14, 11), (30, 30), (380, 400)])
@pytest.mark.parametrize("alpha", [0.3, 3 + 4j])
def test_the_chance_that_b_is_empty_has_the_transform_of_theorem_7(rates, alpha):
    """From empty, B alternates between an exponential OFF period and an ON period."""
    supply, demand = rates
    matrix = np.asarray(generators(batch([(20, 20, supply, demand)]), USUAL_PAIRS)[0])
    found = np.linalg.inv(alpha * np.eye(len(matrix)) - matrix)[0, 0]
    drift = supply - demand
    nu = np.sqrt(alpha**2 + 2 * (supply + demand) * alpha + drift**2)
    h = (alpha - drift) / 2 + nu / 2 / np.tanh(nu / 2)
    assert_allclose(found, 1 / (alpha + supply * alpha / h), rtol=1e-5)


@pytest.mark.parametrize("pairs", [2, 3, 4, USUAL_PAIRS])
def test_no_mode_grows_whatever_the_turnover(pairs):
    rng = np.random.default_rng(pairs)
    for _ in range(60):
        turnover, tilt = rng.uniform(0, 70, BATCH), np.exp(rng.normal(size=BATCH) ** 3 / 2)
        rates_b = turnover / 2 * tilt.clip(1e-3, 1e3) ** np.array([[1], [-1]])
        rows = np.vstack([10 ** rng.uniform(-3, 6, (2, BATCH)), rates_b, np.ones(BATCH)])
        rows = np.vstack([rows, 10 ** rng.uniform(-2, 0, BATCH)]).T
        rows[:, 2:4] /= rows[:, 5:]
        rows[:, 2:4] = rows[:, 2:4].clip(max=1e6)
        modes = np.linalg.eigvals(generators(batch(rows), pairs))
        assert (modes.real.max(1) < 1e-9 * np.abs(modes).max(1)).all()


def test_rounding_adds_little_noise_where_the_loewner_matrix_is_nearly_singular():
    rows = np.array([(25, 20, x, 0.8 * x) for x in np.geomspace(0.05, 40, BATCH)])
    nudged = pj.solve(batch(rows * (1 + 4e-16 * np.array([0, 0, 1, 1]))))
    assert worst_errors(nudged, pj.solve(batch(rows))).max() < 1e-10


@pytest.mark.slow
@pytest.mark.full
def test_the_default_is_about_as_accurate_as_order_11():
    system = any_systems(1000, seed=1)
    truth = pj.solve(system, pj.Exact(24))
    found, series = (
        np.quantile(worst_errors(pj.solve(system, method), truth), [0.5, 0.99, 1])
        for method in (pj.Exact(), pj.Exact(11))
    )
    assert (found <= np.maximum(2 * series, 1e-8)).all()
