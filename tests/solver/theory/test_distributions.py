"""Shelf A's distributions against `solve`, the closed forms and sample paths."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import pisjax as pj
from pisjax import distributions as d
from tests.marks import slow
from tests.solver.theory.printed import assert_agrees, central_differences, system

LIFE, BATCHES = 4.0, 25

# Gauss panels that shrink towards both ends of the life.
_half = np.concatenate([[0], np.geomspace(1e-7, 0.1, 16), [0.2, 0.35]])
_edges = LIFE * np.concatenate([_half, [0.5], 1 - _half[::-1]])
_x, _w = np.polynomial.legendre.leggauss(12)
AGES = (_edges[:-1, None] + np.diff(_edges)[:, None] * (1 + _x) / 2).ravel()
WEIGHTS = (np.diff(_edges)[:, None] * _w / 2).ravel()
FEW = np.array([0, 0.1, 0.3, 0.6, 0.9, 1])

SYSTEMS = [
    (25, 20, 25, 30),
    (20, 25, 0, 3),
    slow((30, 0, 4, 4)),
    (3010, 3000, 3000, 3000),
    slow((2800, 1000, 1200, 1200)),
    slow((2500, 4000, 1200, 1200)),
    slow((1e5, 1e5, 2e4, 2e4)),
]
systems = pytest.mark.parametrize("rates", SYSTEMS)


@systems
def test_the_age_has_mass_one_and_the_means_that_solve_reports(rates):
    s = system(*rates, LIFE)
    result, density = pj.solve(s), np.asarray(d.age_density(s, AGES))
    cdf, both = d.age_cdf(s, FEW * LIFE), d.age_cdf(s, FEW * LIFE, b_empty=True)
    assert_allclose([cdf[0] + WEIGHTS @ density, cdf[-1]], 1, rtol=1e-7)
    assert_allclose(WEIGHTS @ ((1 + s.supply_a * AGES) * density), result.stock_a, rtol=1e-7)
    assert_allclose(both[0], result.loss_b, rtol=1e-7)
    assert_allclose(both[-1] * s.demand_b, result.rerouted, rtol=1e-7)
    assert_allclose(both + d.age_cdf(s, FEW * LIFE, b_empty=False), cdf, rtol=1e-12)
    assert_allclose(d.age_density(s, FEW * LIFE)[-1], result.outdated_a, rtol=1e-7)


@systems
def test_the_age_at_issue(rates):
    s = system(*rates, LIFE)
    density, mean = np.asarray(d.issue_age_density(s, AGES)), pj.solve(s).age_a
    assert_allclose([WEIGHTS @ density, WEIGHTS @ (AGES * density)], [1, mean], rtol=1e-7)
    assert_allclose(WEIGHTS @ (1 - d.issue_age_cdf(s, AGES)), mean, rtol=1e-7)
    assert_allclose(d.issue_age_cdf(s, d.issue_age_quantile(s, FEW)), FEW, atol=1e-10)


@systems
def test_the_stock_has_mass_one_and_the_mean_that_solve_reports(rates):
    s = system(*rates, LIFE)
    pmf = np.asarray(d.stock_pmf(s))
    assert (pmf >= 0).all()
    assert_allclose([pmf.sum(), pmf @ np.arange(len(pmf))], [1, pj.solve(s).stock_a], rtol=1e-7)
    assert_allclose(d.stock_pmf(s, max_stock=40), pmf[:41], rtol=1e-7, atol=1e-18)


@pytest.mark.parametrize(
    ("supply", "demand"), [(20, 25), (0, 25), (25, 0), (3000, 3000), (3000, 2900)]
)
@pytest.mark.slow
def test_with_no_supply_of_b_shelf_a_is_a_poisson_shelf(supply, demand):
    s, one = system(supply, demand * 0.75, 0, demand * 0.25, LIFE), (supply / 4, demand / 4, LIFE)
    assert_allclose(d.age_density(s, AGES), pj.shelf.age_density(AGES, *one), rtol=1e-8)
    pmf = d.stock_pmf(s, max_stock=3600)
    assert_allclose(pmf, pj.shelf.stock_pmf(np.arange(3601), *one), rtol=1e-8, atol=1e-18)
    moments = [pj.shelf.on_moment(k, *one) for k in (1, 2, 3)]
    assert_allclose(d.on_moment(s, 3, pj.EA()), moments[2], rtol=1e-7)
    assert_allclose(d.time_to_empty_moment(s, 2, pj.EA()), moments[2] / 3 / moments[0], rtol=1e-7)


def test_when_nothing_is_issued_the_age_at_issue_is_zero():
    for s in (system(0, 1, 1, 1), system(1, 0, 1, 0)):
        assert_allclose(d.issue_age_cdf(s, FEW), 1)
        assert_allclose(d.issue_age_quantile(s, FEW), 0)


@pytest.mark.slow
@pytest.mark.parametrize(
    "rates", [(5, 3, 2, 4), (1e5, 1e5, 2e4, 2e4), (250, 100, 30, 30), (100, 250, 30, 30)]
)
def test_the_mean_on_period_is_that_of_an_alternating_renewal_process(rates):
    s = system(*rates, LIFE)
    empty = d.age_cdf(s, FEW)[0]
    assert_allclose(d.on_moment(s), (1 - empty) / (empty * s.supply_a), rtol=1e-8)


def test_a_shelf_that_never_runs_out():
    assert np.isposinf(d.on_moment(system(5000, 100, 30, 30)))


@pytest.mark.slow
def test_moments_from_any_age_are_the_slopes_of_proposition_10():
    s = system(5, 3, 2, 4, LIFE)
    b = jax.jit(pj.EA().environment)(s)
    shelf = pj.fluid.model(s.supply_a, s.demand_a + s.demand_b * b.empty, b, LIFE)
    h = 1e-5  # on the imaginary axis, the transform is 1 - iαE[τ] - α²E[τ²]/2 + …
    transform = np.asarray(pj.fluid.first_passage(shelf, 1j * h, FEW * LIFE))[:, :2]
    for b_empty, start in [(False, [1, 0]), (True, [0, 1]), (None, np.asarray(b.stationary))]:
        second = d.time_to_empty_moment(s, 2, pj.EA(), age=FEW * LIFE, b_empty=b_empty)
        assert_allclose(second, 2 * (1 - transform.real @ start) / h**2, rtol=1e-6)


@functools.cache
def run(rates, lives):
    s = system(*rates, LIFE)
    times = np.linspace(0.05 * lives * LIFE, 0.99 * lives * LIFE, BATCHES * 4000)
    return (
        s,
        d.sample_path(s, horizon=lives * LIFE, key=jax.random.key(1)),
        times.reshape(BATCHES, -1),
    )


@pytest.mark.parametrize(
    ("rates", "lives"), [((25, 20, 25, 30), 30_000), ((3000, 2400, 500, 1060), 1200)]
)
@pytest.mark.slow
def test_distributions_agree_with_simulation(rates, lives):
    s, path, times = run(rates, lives)
    ages = d.issue_age_quantile(s, FEW)
    young = path.a.age(times)[..., None] <= np.asarray(ages)
    b_empty = path.b.stock(times)[..., None] == 0
    assert_agrees(young.mean(1), d.age_cdf(s, ages), floor=1e-9)
    assert_agrees((young & b_empty).mean(1), d.age_cdf(s, ages, b_empty=True), floor=1e-9)

    issued = (path.a.departure - path.a.arrival)[path.a.issued & (path.a.arrival > times[0, 0])]
    batches = np.array_split(issued, BATCHES)
    assert_agrees([(batch[:, None] <= np.asarray(ages)).mean(0) for batch in batches], FEW)

    cdf = np.asarray(d.stock_pmf(s)).cumsum()
    levels = cdf.searchsorted([0.02, 0.2, 0.5, 0.8, 0.98])
    assert_agrees((path.a.stock(times)[..., None] <= levels).mean(1), cdf[levels])


@pytest.mark.slow
def test_the_time_to_run_out_agrees_with_simulation():
    s, path, times = run((25, 20, 25, 30), 30_000)
    ends = path.a.departure[np.isfinite(path.a.departure)]
    ends = ends[path.a.stock(ends) == 0]
    left = np.where(path.a.stock(times) > 0, ends[ends.searchsorted(times)] - times, np.nan)
    assert_agrees(np.nanmean(left, 1), d.time_to_empty_moment(s))
    starts = path.a.arrival[path.a.stock(path.a.arrival) == 1][: len(ends)]
    assert_agrees(
        [batch.mean() for batch in np.array_split(ends - starts, BATCHES)], d.on_moment(s)
    )


@pytest.mark.parametrize("r", [0.5, 10])
def test_the_fluid_transform_of_a_path_has_the_atoms_of_proposition_2(r):
    s = system(2, 1.5, 0, 0, LIFE)
    path = d.sample_path(s, horizon=2e5, key=jax.random.key(2)).a.fluid(r, jax.random.key(3))
    spans, rises = np.diff(path.time), np.diff(path.level)
    flat = np.abs(rises) < 1e-9
    assert_allclose(rises[~flat], (np.where(path.plus, 1, -r)[:-1] * spans)[~flat], atol=1e-8)
    parts = np.stack([spans * (flat & path.plus[:-1]), spans * (flat & ~path.plus[:-1]), spans], 1)
    sums = np.array([batch.sum(0) for batch in np.array_split(parts, BATCHES)])
    law = pj.fluid.stationary(pj.fluid.model(s.supply_a, [s.demand_a], shelf_life=LIFE), r)
    assert_agrees(sums[:, :2] / sums[:, 2:], law.atoms)


@pytest.mark.slow
def test_gradients_in_all_rates_and_the_life():
    def summary(x):
        s, method = system(*x), pj.EA()
        values = [
            d.issue_age_quantile(s, 0.8, method),
            d.stock_pmf(s, method, max_stock=4)[3],
            d.time_to_empty_moment(s, 2, method, age=0.7),
        ]
        return jnp.log(jnp.array(values)) @ jnp.array([2.0, 3.0, 0.5])

    gradient = jax.jit(jax.value_and_grad(summary))
    for x in [(3.0, 2.2, 4.0, 4.0, 2.0), (9.0, 2.0, 1.0, 4.0, 1.0)]:  # the first has no drift
        differences = central_differences(lambda x: gradient(x)[0], x)
        assert_allclose(gradient(np.array(x))[1], differences, rtol=1e-6)
    for x in [(3, 0, 4, 4, 2), (3, 2, 0, 4, 2), (3, 2, 4, 0, 2)]:
        assert np.isfinite(gradient(np.array(x, float))[1]).all()
    assert np.isnan(gradient(np.array([3.0, -2.0, 4.0, 4.0, 2.0]))[0])


def test_an_array_of_systems_comes_first_in_the_result():
    supply = np.array([[2.0], [30.0]])
    found = d.age_cdf(system(supply, 20, 0, np.array([0.0, 1.0, 5.0])), FEW, pj.PA())
    wanted = pj.shelf.age_cdf(FEW, supply[..., None], np.array([[20.0], [21.0], [25.0]]))
    assert_allclose(found, wanted, rtol=1e-10)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda s: d.age_cdf(s, np.nan), "age must be a number"),
        (lambda s: d.age_cdf(s, 0.5, b_empty="yes"), "b_empty must be True, False or None"),
        (lambda s: d.issue_age_quantile(s, 95), "fraction must be between 0 and 1, got 95"),
        (lambda s: d.stock_pmf(s, max_stock=-1), "max_stock must be a whole number from 0"),
        (lambda s: jax.jit(d.stock_pmf)(s), "needs a max_stock"),
        (lambda s: d.time_to_empty_moment(s, age=2), "age must be at most the shelf life"),
        (lambda s: d.time_to_empty_moment(s, b_empty=True), "needs age too"),
        (lambda s: d.on_moment(s, 0), "order must be a whole number from 1"),
        (lambda s: d.sample_path(s, horizon=1e9, key=jax.random.key(0)), "holds at most"),
        (lambda s: d.sample_path(s, horizon=1, key=0), "key must be"),
        (lambda s: d.sample_path(s, horizon=1, key=jax.random.key(0)).a.age(2), "the horizon, 1"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(ValueError, match=message):
        call(system(1, 1, 1, 1))


@pytest.mark.slow
@pytest.mark.parametrize("rates", [(25, 20, 30, 30), (1092, 1050, 79, 84), (9, 4, 0, 6)])
def test_with_sizes_both_shelves_have_the_means_of_solve_and_the_laws_of_a_path(rates):
    from pisjax.solver.distributions import curves

    sizes = {"delivery_size_a": 5, "request_size_a": 2, "delivery_size_b": 3, "request_size_b": 4}
    s = system(*rates, LIFE).replace(**sizes)
    result, both = pj.solve(s), curves.of_both(s, pj.Exact())
    for found, mean in zip(both, (result.stock_a, result.stock_b), strict=True):
        pmf = found["stock"]
        assert_allclose([pmf.sum(), np.arange(len(pmf)) @ pmf], [1, mean], rtol=1e-7, atol=1e-12)
        assert_allclose(pmf[0], found["age"]["empty"], rtol=1e-7)
    density = np.asarray(d.issue_age_density(s, AGES))
    assert_allclose([WEIGHTS @ density, WEIGHTS @ (AGES * density)], [1, result.age_a], rtol=1e-7)
    if rates[0] < 100:
        path = d.sample_path(s, horizon=60_000 * LIFE, key=jax.random.key(0))
        moments = np.linspace(10, 59_990, 200_000) * LIFE
        for shelf, found in zip((path.a, path.b), both, strict=True):
            seen = np.bincount(shelf.stock(moments).astype(int), minlength=len(found["stock"]))
            assert_allclose(
                np.cumsum(seen)[:40] / len(moments), found["stock"].cumsum()[:40], atol=0.01
            )
        ages = (path.a.departure - path.a.arrival)[path.a.issued]
        assert_allclose(
            [np.mean(ages <= x) for x in FEW * LIFE], d.issue_age_cdf(s, FEW * LIFE), atol=0.01
        )
