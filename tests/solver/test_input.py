import subprocess
import sys

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import pisjax as pj
from tests.marks import slow

GOOD = {"supply_a": 25, "demand_a": 20, "supply_b": 30, "demand_b": 30}


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"supply_a": -1}, "supply_a must be .* got -1"),
        ({"demand_a": np.nan}, "demand_a must be .* got nan"),
        ({"supply_b": [1, np.inf]}, "supply_b must be .* got inf at index 1"),
        ({"demand_b": jnp.array([[1, -2.5]])}, r"demand_b must be .* got -2.5 at index \(0, 1\)"),
        ({"shelf_life": 0}, "shelf_life must be .* got 0"),
        ({"shelf_life_b": -3}, "shelf_life_b must be .* got -3"),
        ({"demand_a": "many"}, "demand_a must be a real number"),
        ({"demand_a": None}, "demand_a must be a real number"),
        ({"demand_a": 1j}, "demand_a must be a real number"),
        ({"supply_a": [1, 2], "demand_b": [1, 2, 3]}, r"supply_a has shape \(2,\), demand_b"),
        ({"demand_a": 3e4, "shelf_life": 42}, "demand_a × shelf_life must be at most 1,000,000"),
        ({"shelf_life_b": 1e-5}, "shelf_life_b / shelf_life must be between"),
    ],
)
def test_bad_concrete_input_names_the_field(changes, message):
    with pytest.raises(ValueError, match=message):
        pj.System(**GOOD | changes)


def test_solve_checks_a_system_that_was_built_as_a_pytree():
    with pytest.raises(ValueError, match="supply_a"):
        pj.solve(jax.tree.map(jnp.negative, pj.System(**GOOD)))


def test_a_concrete_field_is_checked_beside_traced_ones():
    with pytest.raises(ValueError, match="demand_a"):
        jax.jit(lambda x: pj.System(supply_a=x, demand_a=-1, demand_b=1))(1.0)


def test_bad_traced_input_is_nan_at_that_point_alone():
    def total(supply_a):
        result = pj.solve(pj.System(**GOOD | {"supply_a": supply_a}), pj.PA())
        return result.lost, result

    supplies = jnp.array([25.0, -1.0, jnp.nan, jnp.inf, 2e6, 26.0])
    gradient, result = jax.jit(jax.vmap(jax.grad(total, has_aux=True)))(supplies)
    for value in (gradient, *jax.tree.leaves(result)):
        assert np.isnan(value).tolist() == [False, True, True, True, True, False]


@pytest.mark.parametrize("order", [0, 49, 2.5, True, "8"])
def test_a_bad_order(order):
    with pytest.raises(ValueError, match="order must be a whole number"):
        pj.Exact(order=order)


@pytest.mark.parametrize("method", ["exact", pj.Exact])
def test_a_method_must_be_an_instance(method):
    with pytest.raises(TypeError, match=r"pisjax.Exact\(\)"):
        pj.solve(pj.System(**GOOD), method=method)


@pytest.mark.slow
def test_importing_changes_nothing_and_x64_off_gives_the_line_to_add():
    program = """
import jax
before = dict(jax.config.values)
import pisjax
assert {name: jax.config.values[name] for name in before} == before and not jax.live_arrays()
pisjax.solve(pisjax.System(demand_a=1, demand_b=1))
"""
    run = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert run.stderr.strip().endswith('jax.config.update("jax_enable_x64", True)')


@pytest.mark.parametrize(
    "function",
    [
        lambda x, life: (
            pj.solve(pj.System(**GOOD | {"supply_a": x}, shelf_life=life), pj.PA()).lost
        ),
        lambda x, life: pj.shelf.averages(x, 20.0, life).stock,
        slow(
            lambda x, life: pj.distributions.age_cdf(
                pj.System(**GOOD | {"supply_a": x}, shelf_life=life), 0.5, pj.PA()
            )
        ),
    ],
    ids=["solve", "shelf", "distributions"],
)
def test_a_bad_point_that_the_caller_masks_adds_nothing_to_a_shared_gradient(function):
    @jax.jit
    def slope(supplies, keep):
        return jax.grad(lambda life: jnp.where(keep, function(supplies, life), 0).sum())(1.0)

    good, bad = jnp.array([25.0, 25, 25, 26]), jnp.array([25.0, -1, jnp.nan, 26])
    ends = jnp.array([True, False, False, True])
    assert slope(bad, ends) == pytest.approx(float(slope(good, ends)), rel=1e-12) != 0
    assert np.isnan(slope(bad, ends.at[1].set(True)))


@pytest.mark.filterwarnings("error")
def test_numpy_s_whole_numbers_are_whole_numbers():
    assert pj.Exact(order=np.int64(11)) == pj.Exact(11) and pj.M3A(np.int32(5)) == pj.M3A(5)
    assert type(pj.Exact(jnp.array(11)).order) is int
