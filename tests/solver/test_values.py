import itertools

import mpmath
import numpy as np
import pytest
from hypothesis import given, strategies as st
from numpy.testing import assert_allclose

import pisjax as pj
from tests.marks import slow
from tests.solver.cases import FIELDS, batch, exact_rows, table

METHODS = [pj.PA(), pj.EA(), pj.SmoothPH(), pj.Exact()]
every_method = pytest.mark.parametrize("method", METHODS, ids=lambda m: type(m).__name__)
# For tests that solve many times: unoptimised, a batch of `Exact` takes a tenth of a second.
with_exact_slow = pytest.mark.parametrize(
    "method", [*METHODS[:-1], slow(pj.Exact())], ids=lambda m: type(m).__name__
)


def one_shelf(supply, demand):
    """Stock, outdating, unmet demand and mean age from Theorem 3, by quadrature."""
    with mpmath.workdps(40):
        drift = mpmath.mpf(supply) - demand
        cuts = [0, 0.01, 0.1, 0.5, 0.9, 0.99, 1]
        peak = max(drift, 0)
        w0, w1 = (
            mpmath.quad(lambda x, j=j: x**j * mpmath.exp(drift * x - peak), cuts) for j in (0, 1)
        )
        total = mpmath.exp(-peak) + supply * w0
        stock = supply * (w0 + supply * w1) / total
        outdated = supply * mpmath.exp(drift - peak) / total
        return [float(x) for x in (stock, outdated, demand * mpmath.exp(-peak) / total, w1 / w0)]


@pytest.mark.parametrize(
    ("method", "rtol", "atol"), [(None, 1e-4, 1e-8), slow(pj.Exact(order=24), 1e-6, 0)]
)
def test_exact_meets_the_reference(method, rtol, atol):
    system, rows = exact_rows()
    result = pj.solve(system, method=method)
    for name in ("stock_a", "lost", "outdated_a"):
        assert_allclose(getattr(result, name), rows[name], rtol=rtol, atol=atol, err_msg=name)


@pytest.mark.parametrize(
    ("method", "label", "least"), [(pj.EA(), "EA", 0), (pj.SmoothPH(), "M3A", 30)]
)
def test_approximations_meet_their_rows(method, label, least):
    rows = table("approximations")
    rows = rows[(rows["method"] == label) & (rows["supply_b"] >= least)]
    assert len(rows) == 4
    result = pj.solve(batch(rows[list(FIELDS[:4])].tolist()), method)
    assert_allclose(result.stock_a[:4], rows["stock_a"], rtol=1e-6)
    assert_allclose(result.lost[:4], rows["lost"], rtol=1e-6)


SHELVES = [(0.001, 0.002), (1, 1), (3, 1.0001), (30, 30 + 1e-9), (20, 25), (300, 100), (90, 400)]


def test_shelf_b_is_theorem_3():
    result = pj.solve(batch([(1, 1, *rates) for rates in SHELVES]), pj.PA())
    found = np.transpose([result.stock_b, result.outdated_b, result.rerouted, result.age_b])
    assert_allclose(found[: len(SHELVES)], [one_shelf(*rates) for rates in SHELVES], rtol=1e-12)


@every_method
@pytest.mark.parametrize("share_b", [0, 0.3, 1])
def test_with_no_supply_of_b_shelf_a_meets_both_streams(method, share_b):
    rows = [(supply, demand * (1 - share_b), 0, demand * share_b) for supply, demand in SHELVES]
    result = pj.solve(batch(rows), method)
    found = np.transpose([result.stock_a, result.outdated_a, result.lost, result.age_a])
    assert_allclose(found[: len(SHELVES)], [one_shelf(*rates) for rates in SHELVES], rtol=1e-8)
    assert_allclose(result.lost_b, share_b * result.lost, rtol=1e-8)


@every_method
def test_any_rates_may_be_zero(method):
    rows = [np.multiply((3, 2, 5, 4), keep) for keep in itertools.product((0, 1), repeat=4)]
    system, result = batch(rows), pj.solve(batch(rows), method)
    no_a, unused_a = system.supply_a == 0, (system.demand_a == 0) & (system.demand_b == 0)
    assert_allclose(result.stock_a[no_a], 0, atol=1e-14)
    assert_allclose(result.lost[no_a], (system.demand_a + result.rerouted)[no_a], rtol=1e-12)
    assert_allclose(result.stock_a[unused_a], system.supply_a[unused_a], rtol=1e-12, atol=1e-14)
    assert_allclose(result.outdated_a[unused_a], system.supply_a[unused_a], rtol=1e-12, atol=1e-14)
    nearly = pj.solve(batch([row + 1e-11 for row in rows]), method)
    for name in ("stock_a", "stock_b", "outdated_a", "outdated_b", "lost_a", "lost_b"):
        assert_allclose(getattr(result, name), getattr(nearly, name), atol=1e-9, err_msg=name)
    assert all(value[0] == 0 for value in result.as_dict().values())


rates = st.floats(0.01, 300)


@with_exact_slow
@given(rates, rates, rates, rates, st.floats(0.25, 4), st.floats(1e-3, 1e3))
def test_results_come_back_in_the_users_unit(method, la, ma, lb, mb, life_b, unit):
    rescaled = (la / unit, ma / unit, lb / unit, mb / unit, unit, life_b * unit)
    result = pj.solve(batch([(la, ma, lb, mb, 1, life_b), rescaled]), method)
    for name, value in result.as_dict().items():
        is_rate = name.startswith(("outdated", "rerouted", "substituted", "lost"))
        power = -1 if is_rate else name.startswith("age")
        assert_allclose(value[1] / unit**power, value[0], rtol=1e-7, atol=1e-10, err_msg=name)


@with_exact_slow
@given(rates, rates, rates, rates)
def test_more_supply_of_a_means_more_stock_and_less_loss(method, la, ma, lb, mb):
    result = pj.solve(batch([(la, ma, lb, mb), (1.05 * la, ma, lb, mb)]), method)
    assert result.stock_a[1] > result.stock_a[0]
    assert result.lost[1] <= result.lost[0] + 1e-12


@pytest.mark.parametrize(
    "method", [*map(slow, METHODS[:-1]), pj.Exact()], ids=lambda m: type(m).__name__
)
def test_one_point_equals_its_place_in_a_batch(method):
    """One point runs `expm` and LAPACK, and a batch runs the tuned kernels."""
    system, rows = exact_rows()
    together = pj.solve(system, method).as_dict()
    for i, row in enumerate(rows):
        alone = pj.solve(pj.System(**{name: row[name] for name in FIELDS}), method)
        for name, value in alone.as_dict().items():
            assert_allclose(value, together[name][i], rtol=2e-7, err_msg=f"{name} in row {i}")


def test_fields_broadcast_and_take_ints():
    supply_a, supply_b = np.arange(20, 26)[:, None], list(range(28, 36))
    system = pj.System(supply_a=supply_a, demand_a=20, supply_b=supply_b, demand_b=30)
    result = pj.solve(system, pj.SmoothPH())
    assert {value.shape for value in result.as_dict().values()} == {(6, 8)}
    assert_allclose(result.lost[5, 2], 0.1426917672, rtol=1e-8)
    assert pj.solve(system.replace(supply_b=np.zeros((6, 0))), pj.PA()).lost.shape == (6, 0)
