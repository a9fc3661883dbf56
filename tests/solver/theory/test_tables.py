"""The paper's Tables 1 to 3, and the reference rows of M3A."""

import functools

import numpy as np
import pytest
from numpy.testing import assert_allclose

import pisjax as pj
from pisjax.model.fields import RATES
from tests.solver.cases import batch
from tests.solver.theory.printed import system, table

TABLES = np.concatenate([table("table1"), table("table3").astype(table("table1").dtype)])
SYSTEMS = system(1, 1, TABLES["supply_b"], TABLES["demand_b"])
FIELDS = pytest.mark.parametrize("field", ["stock_a", "lost"])


@functools.cache
def solved(method):
    """In the shape of the solver's tests, whose programs it then shares."""
    rows = [(1, 1, row["supply_b"], row["demand_b"]) for row in TABLES]
    return {name: x[: len(rows)] for name, x in pj.solve(batch(rows), method()).as_dict().items()}


@FIELDS
def test_m3a_gives_its_columns(field):
    assert_allclose(solved(pj.M3A)[field], TABLES[f"{field}_m3a"], atol=1e-4, rtol=0)


@FIELDS
def test_smooth_ph_is_close_to_the_m3a_columns(field):
    assert_allclose(solved(pj.SmoothPH)[field], TABLES[f"{field}_m3a"], rtol=2e-3)


@FIELDS
def test_exact_gives_the_simulated_columns(field):
    assert_allclose(solved(pj.Exact)[field], TABLES[f"{field}_simulated"], atol=1e-3, rtol=0)


def test_exact_gives_the_last_row_where_m3a_is_five_percent_off():
    assert round(float(solved(pj.Exact)["stock_a"][-1]), 4) == 0.7058
    assert round(float(solved(pj.Exact)["lost"][-1]), 4) == 1.4437


@FIELDS
@pytest.mark.parametrize("method", [pj.PA, pj.EA])
def test_errors_are_those_of_table_2(field, method):
    printed = table("table2")[f"{field}_{method.__name__.lower()}"]
    error = 100 * (solved(method)[field] / solved(pj.Exact)[field] - 1)
    assert_allclose(error[: len(printed)], printed, atol=0.08, rtol=0)


def test_shelf_b_columns():
    rates = TABLES["supply_b"], TABLES["demand_b"]
    assert_allclose(rates[1] * pj.shelf.averages(*rates).empty, TABLES["rerouted"], atol=5e-3)
    assert_allclose(pj.shelf.on_scv(*rates), TABLES["scv"], atol=5e-3)


def test_m3a_needs_no_more_phases_than_the_paper_used():
    spare = TABLES["phases"] - pj.M3A.phases_needed(SYSTEMS)
    assert set(spare.tolist()) == {0, 1}


@pytest.mark.slow
def test_m3a_reference_rows():
    rows = table("approximations")
    rows = rows[rows["method"] == "M3A"]
    result = pj.solve(system(*(rows[name] for name in RATES)), pj.M3A())
    assert_allclose(result.stock_a, rows["stock_a"], rtol=1e-6)
    assert_allclose(result.lost, rows["lost"], rtol=1e-6)
