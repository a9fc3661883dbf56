"""The closed forms of one Poisson shelf against the printed ones."""

import jax
import mpmath as mp
import numpy as np
import pytest
from hypothesis import given, strategies as st
from numpy.testing import assert_allclose

from pisjax import shelf
from tests.solver.theory import printed

LIFE = 4.0
CASES = [(0.3, 1.7), (5, 5), (5 + 2**-30, 5), (40, 30), (1200, 800), (800, 1200), (1e5, 1e5 - 3)]
cases = pytest.mark.parametrize(("lam", "mu"), CASES)


@pytest.fixture(autouse=True)
def precision():
    with mp.workdps(60):
        yield


def assert_close(found, wanted, rtol=1e-10):
    assert_allclose(found, [complex(value) for value in wanted], rtol=rtol, atol=1e-290)


@cases
def test_theorem_3(lam, mu):
    x, arguments = np.array([0, 0.125, 0.5, 1]), (lam / LIFE, mu / LIFE, LIFE)
    lam, mu = mp.mpf(lam), mp.mpf(mu)
    p, drift = printed.atom(lam, mu), lam - mu
    density = [p * lam * mp.exp(drift * u) / LIFE for u in x]
    cdf = [p + p * lam * (mp.expm1(drift * u) / drift if drift else u) for u in x]
    assert_close(shelf.age_density(x * LIFE, *arguments), density)
    assert_close(shelf.age_cdf(x * LIFE, *arguments), cdf)


def test_ages_outside_the_life():
    ages = np.array([-np.inf, -1, 2.5, np.inf])
    assert_allclose(shelf.age_density(ages, 3, 2, 2), 0)
    assert_allclose(shelf.age_cdf(ages, 3, 2, 2), [0, 0, 1, 1])


@cases
def test_corollary_4(lam, mu):
    levels = np.round([0, 1, 2, 3, lam / 2, mu, lam, lam + 8 * np.sqrt(lam) + 9])
    z, arguments = np.array([0, 0.5, -1, 0.9999, 0.6 + 0.8j, 0.999 + 0.01j]), (lam / 4, mu / 4, 4)
    lam, mu = mp.mpf(lam), mp.mpf(mu)
    p = printed.atom(lam, mu)

    def tail(k):
        if k > mu:
            return mp.exp(-mu) * mu**k / mp.factorial(k) * mp.hyp1f1(1, k + 1, mu, maxterms=10**6)
        return 1 - mp.gammainc(k, mu, regularized=True) if k else 1

    def h(z):
        return (lam * z - mu) / (lam * z * mp.exp(lam * z - mu) - mu)

    pmf = [p * (lam / mu) ** k * tail(k) for k in map(int, levels)]
    assert_close(shelf.stock_pmf(levels, *arguments), pmf)
    assert_close(shelf.stock_pgf(z, *arguments), [p / h(mp.mpc(each)) for each in z], rtol=1e-9)


@given(st.floats(0, 3000), st.floats(0, 3000), st.booleans())
def test_the_stock_has_mass_one_and_the_mean_of_corollary_5(supply, demand, balanced):
    demand, levels = supply if balanced else demand, np.arange(3700)
    pmf, stock = (
        np.asarray(shelf.stock_pmf(levels, supply, demand)),
        shelf.averages(supply, demand).stock,
    )
    assert_allclose([pmf.sum(), pmf @ levels], [1, stock], rtol=1e-11, atol=1e-90)


@cases
def test_corollary_5(lam, mu):
    result = shelf.averages(lam / LIFE, mu / LIFE, LIFE)
    with mp.workdps(400):
        lam, mu = mp.mpf(lam), mp.mpf(mu)
        if lam == mu:
            rerouted, stock = mu / (mu + 1), mu * (mu + 2) / (2 * (mu + 1))
        else:
            rerouted = mu * (lam - mu) / (lam * mp.exp(lam - mu) - mu)
            stock = lam * (lam + 1) / (lam - mu * mp.exp(mu - lam)) - lam / (lam - mu)
        wanted = [rerouted / mu, (lam - mu + rerouted) / LIFE, stock]
    assert_close([result.empty, result.outdated, result.stock], wanted)


@cases
def test_theorem_7(lam, mu):
    alpha = np.array([1e-12, 0.3, 50, 1e6, 2j * np.pi, 1e-3 - 40j, 3 + 1e4j])
    wanted = [printed.on_transform(mp.mpc(a), mp.mpf(lam), mp.mpf(mu)) for a in alpha]
    assert_close(shelf.on_transform(alpha / LIFE, lam / LIFE, mu / LIFE, LIFE), wanted)
    real = shelf.on_transform(alpha[:4].real / LIFE, lam / LIFE, mu / LIFE, LIFE)
    assert real.dtype == np.float64
    assert_close(real, wanted[:4])


def test_the_transform_at_its_singular_points():
    assert_allclose(shelf.on_transform(0, np.array([0, 5, 1e5, 1]), np.array([0, 5, 1, 1e5])), 1)
    alpha = np.array([0, 1, 30, 2j * np.pi, 4j * np.pi, 1j, 1 + 9j])
    assert_allclose(shelf.on_transform(alpha, 0, 0), np.exp(-alpha), rtol=1e-13)


@pytest.mark.parametrize("order", [1, 2, 3, 8, 30])
def test_moments_are_the_derivatives_of_theorem_7(order):
    lam, mu = np.array([(0, 1e-3), (1e-6, 12), (0.3, 1.7), (5, 5), (9, 0), (1e5, 1e5), (9, 1e5)]).T
    wanted = [printed.on_moment(order, *rates) * LIFE**order for rates in zip(lam, mu, strict=True)]
    assert_allclose(shelf.on_moment(order, lam / LIFE, mu / LIFE, LIFE), wanted, rtol=1e-11)


def test_corollary_8_as_printed():
    for lam, mu in [(mp.mpf(3), mp.mpf(1)), (mp.mpf(100), mp.mpf(101)), (mp.mpf(230), mp.mpf(2))]:
        c31 = 2 * lam**3 + lam**4 - 4 * lam * mu - 6 * lam**2 * mu + 2 * mu**2 + 2 * lam * mu**2
        c = [
            [-1, 1],
            [-mu, mu * (1 + mu) - lam * (1 + lam), lam],
            [
                -2 * mu * (lam + mu),
                c31 - 2 * lam**2 * mu**2 + 2 * mu**3 + mu**4,
                -2 * lam * (lam * (1 + 2 * lam) - mu * (3 + 2 * mu)),
                2 * lam**2,
            ],
        ]
        rates, drift = np.full((2, 7), [[float(lam)], [float(mu)]]), lam - mu
        for i, row in enumerate(c, 1):
            total = sum(term * mp.exp(j * drift) for j, term in enumerate(row))
            assert_close(shelf.on_moment(i, *rates)[:1], [i * total / drift ** (2 * i - 1)])
        top = mp.exp(2 * lam) - mp.exp(2 * mu) - 2 * mp.exp(lam + mu) * drift
        scv = top * (lam + mu) / ((mp.exp(lam) - mp.exp(mu)) ** 2 * drift)
        assert_close(shelf.on_scv(*rates)[:1], [scv])


def test_corollary_8_at_balance():
    mu = np.array([0, 1e-3, 0.5, 1, 7, 1e3, 1e5])
    for order, wanted in enumerate([1, 1 + 2 * mu / 3, 1 + 2 * mu + 4 * mu**2 / 5], 1):
        assert_allclose(shelf.on_moment(order, mu, mu), wanted, rtol=1e-13)
    assert_allclose(shelf.on_scv(mu, mu), 2 * mu / 3, rtol=1e-13)


def test_a_moment_past_the_range_of_floats_is_infinite():
    assert np.isposinf(shelf.on_moment(3, np.geomspace(300, 1e6, 7), np.ones(7))).all()


def summary(x):
    return jax.numpy.array(
        [
            shelf.age_density(0.7, *x),
            shelf.age_cdf(0.7, *x),
            shelf.stock_pmf(2, *x),
            shelf.stock_pgf(0.5, *x),
            shelf.on_transform(0.4, *x),
            shelf.on_moment(3, *x),
        ]
    )


@pytest.mark.slow
def test_gradients():
    value, jacobian = jax.jit(summary), jax.jit(jax.jacrev(summary))
    for x in [(3.0, 3.0, 2.0), (4.0, 2.0, 1.5), (1.0, 6.0, 1.0)]:
        differences = printed.central_differences(value, x)
        assert_allclose(jacobian(np.array(x)), differences, rtol=1e-6, atol=1e-10)
    for x in [(0, 0, 1), (0, 3, 1), (3, 0, 1), (1e5, 1e5, 1), (1, 1e5, 1)]:
        assert np.isfinite(jacobian(np.array(x, float))).all()
    assert np.isnan(value(np.array([-1.0, 1, 1]))).all()
    assert np.isnan(value(np.array([1.0, 1e7, 1]))).all()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: shelf.on_scv(-1, 1), "supply must be finite and 0 or more, got -1"),
        (lambda: shelf.averages(1, 1, 0), "shelf_life must be finite and more than 0"),
        (lambda: shelf.age_cdf(0, 1, 1e6, 2), "demand × shelf_life must be at most"),
        (lambda: shelf.age_density(np.nan, 1, 1), "age must be a number"),
        (lambda: shelf.age_density([0, 1], [1, 2, 3], 1), "shapes do not broadcast"),
        (lambda: shelf.stock_pmf(1.5, 1, 1), "stock must be whole, got 1.5"),
        (lambda: shelf.on_transform(-1 + 1j, 1, 1), "real part of 0 or more"),
        (lambda: shelf.on_moment(1.5, 1, 1), "order must be a whole number"),
        (lambda: shelf.on_moment(0, 1, 1), "order must be a whole number from 1"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(ValueError, match=message):
        call()
