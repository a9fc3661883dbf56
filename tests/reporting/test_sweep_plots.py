import numpy as np
import pytest
import xarray as xr
from matplotlib.colors import CenteredNorm, LogNorm
from matplotlib.figure import Figure

from pisjax.reporting.plots.sweeps import heatmap, lines
from tests.planning.sweeps.cases import GRID, plain


@pytest.fixture
def ax():
    return Figure().subplots()


def test_a_heat_map_has_the_first_axis_across(ax):
    (mesh,) = heatmap(plain().isel(supply_a=slice(None, None, -1)), "stock_a", ax=ax).collections
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("supply_a", "supply_b")
    assert ax.get_xlim() == (9.5, 40.5)
    np.testing.assert_array_equal(mesh.get_array(), plain().stock_a.T)


def test_scales_follow_the_data(ax):
    x, y = np.geomspace(1, 1000, 4), np.arange(2.0)
    tiny = np.array([[1, 0], [1e-3, 1e-80], [np.nan, 1e-5], [0.1, 0.1]])
    data = xr.Dataset(
        {"loss": (["x", "y"], tiny), "slope": (["x", "y"], tiny - 0.5)}, {"x": x, "y": y}
    )
    (mesh,) = heatmap(data, ax=ax).collections
    assert isinstance(mesh.norm, LogNorm) and mesh.norm.vmin == 1e-12
    assert mesh.get_array().mask.sum() == 1  # a zero is the lowest colour, not a hole
    assert (ax.get_xscale(), ax.get_yscale()) == ("log", "linear")
    assert isinstance(heatmap(data, "slope", ax=ax).collections[1].norm, CenteredNorm)
    ax.figure.draw_without_rendering()


def test_lines_run_along_the_longer_axis(ax):
    lines(plain(), "lost", ax=ax)
    assert [text.get_text() for text in ax.get_legend().texts][:2] == ["0", "5"]
    np.testing.assert_array_equal(ax.lines[6].get_xdata(), GRID["supply_a"])
    np.testing.assert_array_equal(ax.lines[6].get_ydata(), plain().lost.sel(supply_b=30))
    assert ax.get_yscale() == "log"


def test_many_lines_get_a_colour_bar(ax):
    lines(plain(), "stock_a", x="supply_b", ax=ax)
    assert len(ax.lines) == 31 and ax.figure.axes[1].get_ylabel() == "supply_a"


def test_what_cannot_be_drawn_is_refused(ax):
    with pytest.raises(ValueError, match=r"needs two axes .* this sweep has 1"):
        heatmap(plain().sel(supply_b=[30]), ax=ax)
    with pytest.raises(ValueError, match="field must be among stock_a"):
        lines(plain(), "los", ax=ax)
    with pytest.raises(ValueError, match="x must be supply_a or supply_b"):
        lines(plain(), x="demand_a", ax=ax)
    with pytest.raises(ValueError, match="no value to draw"):
        lines(plain() * np.nan, ax=ax)


def test_a_heat_map_takes_matplotlib_s_keywords(ax):
    style = {"vmin": 1e-3, "vmax": 0.5, "cmap": "magma", "alpha": 0.5}
    (mesh,) = heatmap(plain(), log=True, ax=ax, **style).collections
    assert (mesh.get_clim(), mesh.get_cmap().name, mesh.get_alpha()) == ((1e-3, 0.5), "magma", 0.5)
