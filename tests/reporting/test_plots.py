"""The pictures show the numbers that they should."""

import subprocess
import sys

import jax
import numpy as np
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

import pisjax as pj
from tests.solver.theory.printed import system

SYSTEM = system(25, 20, 25, 30, life=4)
shelves = pytest.mark.parametrize("shelf", ["a", "b"])


@shelves
def test_the_age_plot_has_the_mass_of_a_stocked_shelf(shelf):
    ax = pj.plots.age_distribution(SYSTEM, shelf=shelf, ax=Figure().subplots())
    result = pj.solve(SYSTEM)
    empty = result.loss_a if shelf == "a" else result.rerouted / SYSTEM.demand_b
    ages, density = ax.lines[0].get_data()
    assert_allclose(np.trapezoid(density, ages), 1 - empty, rtol=1e-3)
    assert f"{100 * empty:.3g}%" in ax.get_title()


@shelves
def test_the_stock_plot_has_the_mean_stock(shelf):
    ax = pj.plots.stock_distribution(SYSTEM, shelf=shelf, ax=Figure().subplots())
    mean = sum(bar.get_center()[0] * bar.get_height() for bar in ax.patches)
    assert_allclose(mean, getattr(pj.solve(SYSTEM), f"stock_{shelf}"), rtol=1e-3)


def test_a_large_stock_is_drawn_as_one_outline():
    ax = pj.plots.stock_distribution(system(1, 1, 500, 500), shelf="b", ax=Figure().subplots())
    (outline,) = ax.patches
    assert_allclose(outline.get_data().values.sum(), 1, atol=1e-4)


def test_the_fluid_path_is_the_age_path_with_time_put_in():
    key = jax.random.key(0)
    upper, lower = pj.plots.sample_path(SYSTEM, horizon=9, key=key, ax=Figure().subplots(2))
    time, age = upper.lines[0].get_data()
    grid = np.linspace(0, 9, 50)
    path = pj.distributions.sample_path(SYSTEM, horizon=9, key=key)
    assert_allclose(np.interp(grid, time, age), path.a.age(grid), atol=1e-12)
    assert np.nanmax(lower.lines[0].get_xdata()) > 9


def test_bad_input():
    with pytest.raises(ValueError, match="shelf must be 'a' or 'b'"):
        pj.plots.age_distribution(SYSTEM, shelf="c")
    with pytest.raises(ValueError, match="one concrete system"):
        pj.plots.stock_distribution(SYSTEM.replace(supply_a=np.ones(2)))
    with pytest.raises(ValueError, match="too many to draw"):
        pj.plots.sample_path(SYSTEM, horizon=1e4, key=jax.random.key(0))


@pytest.mark.slow
def test_matplotlib_is_needed_only_to_plot():
    script = (
        "import sys; sys.modules['matplotlib'] = None\n"
        "import pisjax\n"
        "pisjax.plots.age_distribution(None)"
    )
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert "comes with the 'plot' extra" in done.stderr
