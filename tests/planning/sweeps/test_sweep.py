import math
import sys

import jax
import numpy as np
import pytest
import xarray as xr
from hypothesis import given, strategies as st

import pisjax as pj
from pisjax._support.errors import MissingExtraError
from pisjax.model.system import PERFORMANCE_FIELDS
from pisjax.planning.sweeps.grid import Grid
from tests.marks import full
from tests.planning.sweeps.cases import GRID, SYSTEM, plain, sweep


def test_every_field_equals_solve():
    data = plain()
    system = SYSTEM.replace(supply_a=GRID["supply_a"][:, None], supply_b=GRID["supply_b"][None])
    expected = pj.solve(system, pj.PA())
    assert list(data) == [*PERFORMANCE_FIELDS, "valid"] and data.valid.all()
    assert data.lost.dims == ("supply_a", "supply_b") and data.attrs["method"] == "PA()"
    for name, value in expected.as_dict().items():
        np.testing.assert_allclose(data[name], value, rtol=1e-10, err_msg=name)
    assert data.lost.sel(supply_a=25, supply_b=30) == pytest.approx(0.06088, abs=5e-6)


def test_the_default_method_is_exact_and_b_can_have_its_own_life():
    system = pj.System(supply_a=53.242, demand_a=44.632, supply_b=170.14, demand_b=174.05)
    data = pj.sweep(system, {"shelf_life_b": [0.5]}, fields="lost")
    assert data.lost.item() == pytest.approx(0.853331209972, rel=1e-4)  # tests/data/exact.csv


def test_all_blocks_and_later_sweeps_share_one_compilation(caplog):
    plain()
    with jax.log_compiles():
        sweep({"supply_a": np.arange(7.0), "supply_b": np.arange(10.0)}, SYSTEM.replace(demand_a=3))
        assert not caplog.records
        jax.jit(lambda x: x + 1)(1.0)
        assert caplog.records


def test_an_invalid_point_is_marked_and_spoils_no_neighbour():
    supply = GRID["supply_a"].copy()
    supply[[0, 3, 6, 9]] = -1, np.nan, np.inf, 2e6
    with pytest.warns(UserWarning, match="40 of 310 points are not valid"):
        data = sweep(GRID | {"supply_a": supply})
    good = supply == GRID["supply_a"]
    np.testing.assert_array_equal(data.valid.all("supply_b"), good)
    assert data.drop_vars("valid").isel(supply_a=~good).to_dataarray().isnull().all()
    xr.testing.assert_allclose(data.isel(supply_a=good), plain().isel(supply_a=good), 1e-12, 0)


@pytest.mark.parametrize(
    ("gradients", "wrt"), [("lost", ["supply_a", "demand_b"]), (["lost", "stock_a"], None)]
)
@pytest.mark.slow
def test_gradients_equal_central_differences(gradients, wrt):
    grid = {"supply_a": np.array([-1.0, 24.0]), "supply_b": GRID["supply_b"] + 1}
    with pytest.warns(UserWarning, match="10 of 20 points"):
        data = sweep(grid, gradients=gradients, wrt=wrt, fields=())
    slopes = [name for name in data if name != "valid"]
    assert len(slopes) == (2 if wrt else 4)

    def at(x, step):
        point = {"supply_a": np.array([24.0, 24.0]), "supply_b": grid["supply_b"]}
        if x in point:
            return sweep(point | {x: point[x] + step})
        return sweep(point, SYSTEM.replace(**{x: getattr(SYSTEM, x) + step}))

    for name in slopes:
        y, x = name.removeprefix("d_").split("_d_")
        expected = (at(x, 1e-4)[y].values - at(x, -1e-4)[y].values)[1] / 2e-4
        np.testing.assert_allclose(data[name][1], expected, rtol=1e-5, atol=1e-9, err_msg=name)
        assert data[name][0].isnull().all()


@given(st.lists(st.integers(1, 7), min_size=1, max_size=4), st.integers(1, 300))
def test_blocks_cover_the_grid_once_and_in_row_major_order(shape, most):
    grid = Grid.divided({f"x{i}": np.arange(n) for i, n in enumerate(shape)}, most)
    numbers = np.arange(grid.size).reshape(shape)
    pieces = [numbers[grid.region(block)].ravel() for block in grid.blocks()]
    np.testing.assert_array_equal(np.concatenate(pieces), numbers.ravel())
    assert [piece.size for piece in pieces] == [grid.count(block) for block in grid.blocks()]
    assert min(most, grid.size) / 4 < math.prod(grid.block_shape) <= most


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"grid": {"suply_a": [1]}}, "cannot sweep 'suply_a': the fields are supply_a, "),
        ({"grid": {"supply_a": []}}, "the axis supply_a is empty"),
        ({"grid": {"supply_a": 3}}, "supply_a must be a list of values"),
        ({"grid": {"supply_a": ["x"]}}, "supply_a must be a real number"),
        ({"grid": {}}, "grid must map one or more field names"),
        ({"system": SYSTEM.replace(demand_a=[1, 2])}, "demand_a must be one number"),
        ({"fields": "los"}, "fields must be among stock_a, .* got 'los'"),
        ({"fields": []}, "nothing to compute"),
        ({"gradients": ["valid"]}, "gradients must be among"),
        ({"gradients": True, "wrt": "x"}, "wrt must be among"),
        ({"wrt": "supply_a"}, "wrt needs gradients"),
        ({"chunk_size": 0}, "chunk_size must be a whole number"),
        ({"client": 8786}, "client must be a Dask client"),
        ({"store": "out.csv"}, "For CSV, call"),
        ({"grid": dict.fromkeys(GRID, np.ones(10**6))}, "1,000,000,000,000 points .* to Zarr"),
    ],
)
def test_bad_input_is_refused_before_any_computing(options, message, computed):
    with pytest.raises(ValueError, match=message):
        sweep(**options)
    assert not computed


def test_a_missing_extra_is_named(monkeypatch, computed):
    monkeypatch.setitem(sys.modules, "xarray", None)
    with pytest.raises(MissingExtraError, match="'sweep' extra"):
        sweep()
    assert not computed


def test_progress_goes_to_standard_error(capsys):
    sweep(progress=True)
    out, err = capsys.readouterr()
    assert out == "" and "100%" in err


@pytest.mark.slow
@pytest.mark.parametrize("sizes", [{}, full({"delivery_size_a": 5, "request_size_b": 2})])
def test_a_tolerance_holds_at_every_point_of_a_wide_grid(sizes):
    system = pj.System(demand_a=25, demand_b=20, **sizes)
    grid = {
        "supply_a": np.linspace(20, 32, 13),
        "supply_b": np.linspace(17, 23, 25),
        "shelf_life": [0.5, 5, 42],
    }
    found, truth = pj.sweep(system, grid, tolerance=1e-4), pj.sweep(system, grid, pj.Exact(20))
    for name in set(found) - {"valid"}:
        np.testing.assert_allclose(found[name], truth[name], rtol=1e-4, atol=1e-8, err_msg=name)
