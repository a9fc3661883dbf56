import jax
import jax.numpy as jnp
import mpmath
import numpy as np
import pytest
from numpy.testing import assert_allclose

import pisjax as pj
from pisjax.solver.methods.exact import PaddedExact
from pisjax.solver.methods.loewner import Loewner
from pisjax.solver.methods.series import sum_rule
from tests.solver.cases import exact_rows, hard_points


def theorem_7(lam, mu, alpha):
    nu = mpmath.sqrt((alpha + lam - mu) ** 2 + 4 * mu * alpha)
    up, down = alpha + lam - mu, alpha - lam + mu
    return (nu + up + mpmath.exp(nu) * (nu - up)) / (nu - down + mpmath.exp(nu) * (nu + down))


def environment(method, lam, mu):
    system = pj.System(supply_a=1, demand_a=1, supply_b=lam, demand_b=mu)
    return jax.tree.map(np.asarray, jax.jit(method.environment)(system))


def test_smooth_ph_is_a_markov_chain_with_the_right_share_of_time_off():
    system = hard_points(10_000)
    chain = jax.jit(jax.vmap(pj.SmoothPH().environment))(system)
    rates = np.asarray(chain.generator)
    assert (rates[:, ~np.eye(3, dtype=bool)] >= 0).all() and (chain.stationary >= 0).all()
    size = np.abs(rates).max((1, 2))[:, None]
    assert_allclose(rates.sum(2) / size, 0, atol=1e-15)
    assert_allclose(np.einsum("pi,pij->pj", chain.stationary, rates) / size, 0, atol=1e-15)
    supply, demand = system.supply_b * system.life_b, system.demand_b * system.life_b
    with np.errstate(over="ignore", invalid="ignore"):
        mean_on = np.where(supply == demand, 1, np.expm1(supply - demand) / (supply - demand))
        assert_allclose(chain.stationary[:, 2], 1 / (1 + supply * mean_on), rtol=1e-9, atol=1e-300)


@pytest.mark.parametrize(("lam", "mu"), [(3.5, 3.5001), (8, 4), (4, 16), (30, 31), (60, 30)])
def test_smooth_ph_matches_three_moments(lam, mu):
    on = environment(pj.SmoothPH(), lam, mu).generator[:2, :2]
    with mpmath.workdps(120):
        lam, mu = mpmath.mpf(lam), mpmath.mpf(mu)
        series = mpmath.taylor(lambda alpha: theorem_7(lam, mu, alpha), 0, 3)
        # The diagonal is rebuilt, since rounding it loses a rate of e^-30.
        runs_out = environment(pj.SmoothPH(), float(lam), float(mu)).generator[0, 2]
        deeper, back = mpmath.mpf(on[0, 1]), mpmath.mpf(on[1, 0])
        inverse = mpmath.matrix([[-deeper - runs_out, deeper], [back, -back]]) ** -1
        found = [((inverse**j) * mpmath.ones(2, 1))[0] / series[j] for j in (1, 2, 3)]
    assert_allclose([float(x) for x in found], 1, rtol=1e-10)


@pytest.mark.parametrize("ratio", [1, 0.4, 0.02, 9])
def test_smooth_ph_has_no_kink(ratio):
    """Along a ray through the blend, each slope's largest step halves when the grid does."""

    def rates(total):
        system = pj.System(demand_a=1, supply_b=total * ratio, demand_b=total)
        return pj.SmoothPH().environment(system).generator

    slopes = np.asarray(
        jax.jit(jax.vmap(jax.jacfwd(rates)))(jnp.linspace(0, 14 / max(ratio, 1), 16001))
    )
    fine, coarse = (np.abs(np.diff(slopes[::step], axis=0)).max() for step in (1, 2))
    assert fine < 0.55 * coarse


@pytest.mark.parametrize(("lam", "mu"), [(0.5, 2), (30, 30), (410, 400), (2e4, 2e4 + 3)])
def test_exact_realises_theorem_7(lam, mu):
    """From "off", the transform of being off again is 1/(α + λ - λφ(α))."""
    generator = environment(pj.Exact(order=20), lam, mu).generator
    for alpha in (0.1, 1.0, 10.0):
        found = np.linalg.inv(alpha * np.eye(len(generator)) - generator)[0, 0]
        with mpmath.workdps(40):
            expected = 1 / (alpha + lam * (1 - theorem_7(mpmath.mpf(lam), mu, alpha)))
        assert_allclose(found, float(expected), rtol=1e-7)


@pytest.mark.parametrize("x", [0.1, 7.0, 300.0, 1e5])
def test_the_sum_rule(x):
    nodes, weights = sum_rule()
    expected = (np.pi * x / np.tanh(np.pi * x) - 1) / (2 * x**2)
    assert_allclose(weights @ (1 / (nodes**2 + x**2)), expected, rtol=1e-8)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("padded", "plain"),
    [
        (PaddedExact(np.asarray(11), 20), pj.Exact(11)),
        (Loewner(np.asarray(3), 6), Loewner(np.asarray(3), 3)),
    ],
    ids=["series", "Loewner"],
)
def test_padding_changes_nothing(padded, plain):
    system, _ = exact_rows()
    assert_allclose(*(jax.tree.leaves(pj.solve(system, x)) for x in (padded, plain)), rtol=1e-6)


class OnOff(pj.Method):
    """A user's method, with a parameter."""

    runs_out: jax.Array

    def environment(self, system):
        a, b = self.runs_out, system.supply_b
        return pj.Environment([[-a, a], [b, -b]], jnp.array([b, a]) / (a + b), [1, 1], [0, 1])


@pytest.mark.slow
def test_a_users_method_is_solved_and_differentiated():
    system = pj.System(supply_a=25, demand_a=20, supply_b=30, demand_b=30)

    def lost(runs_out):
        return pj.solve(system, OnOff(jnp.asarray(runs_out, float))).lost

    assert_allclose(lost(1.0), 0.0730265619, rtol=1e-8)  # EA, since the mean ON period is 1
    assert_allclose(jax.grad(lost)(1.0), (lost(1 + 1e-5) - lost(1 - 1e-5)) / 2e-5, rtol=1e-6)


def test_a_misshapen_environment_is_refused():
    class Wrong(pj.Method):
        def environment(self, system):
            return pj.Environment(jnp.zeros((2, 2)), jnp.ones(3), jnp.ones(2), jnp.ones(2))

    with pytest.raises(ValueError, match=r"stationary \(3,\)"):
        pj.solve(pj.System(demand_a=1, demand_b=1), Wrong())
