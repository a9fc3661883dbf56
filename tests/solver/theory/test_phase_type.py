"""M3A's fit, and a user's own ON period."""

import functools
import itertools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import example, given, strategies as st
from numpy.testing import assert_allclose

import pisjax as pj
from tests.solver.theory import printed
from tests.solver.theory.printed import system

rates = st.floats(-2, 1.3).map(lambda exponent: 10**exponent)


@jax.jit
def environment(s):
    return pj.M3A(phases=24).environment(s)


def fitted_moments(s):
    generator = np.asarray(environment(s).generator)
    start, inverse = -generator[-1, :-1] / generator[-1, -1], np.linalg.inv(-generator[:-1, :-1])
    return [
        f * start @ np.linalg.matrix_power(inverse, k).sum(1) for k, f in enumerate([1, 2, 6], 1)
    ]


@given(rates, rates)
@example(1.0, 0.25)  # above the gamma line
@example(1.0, 1.0)  # below it
@example(0.75, 0.7)  # a mixture
@example(2.0, 0.5)  # two phases in series
@example(4.0, 4.0)  # two phases with an SCV above 1
def test_the_fit_is_a_markov_chain_with_three_moments(supply, demand):
    s = system(1, 1, supply, demand)
    chain = jax.tree.map(np.asarray, environment(s))
    assert (chain.generator - np.diag(np.diag(chain.generator)) >= 0).all()
    assert_allclose(
        chain.stationary @ chain.generator, 0, atol=1e-12 * np.abs(chain.generator).max()
    )
    if pj.M3A.phases_needed(s) <= 24:
        kept = 3
    elif pj.shelf.on_scv(supply, demand) >= 1 / 24:
        kept = 2
    else:
        kept = 1
    wanted = [printed.on_moment(k + 1, supply, demand) for k in range(kept)]
    assert_allclose(fitted_moments(s)[:kept], wanted, rtol=1e-6)


@pytest.mark.slow
def test_the_fit_holds_on_both_sides_of_every_change_in_its_size():
    @functools.cache
    def needed(supply, demand):
        return int(pj.M3A.phases_needed(system(1, 1, supply, demand)))

    crossings = 0
    for supply in (0.05, 0.75, 2.5):
        grid = np.geomspace(0.2, 12, 25)
        for low, high in itertools.pairwise(grid):
            if needed(supply, low) == needed(supply, high):
                continue
            for _ in range(45):
                middle = (low + high) / 2
                same = needed(supply, middle) == needed(supply, low)
                low, high = (middle, high) if same else (low, middle)
            crossings += 1
            wanted = [printed.on_moment(k, supply, low) for k in (1, 2, 3)]
            for demand in (low, high):
                s = system(3, 2, supply, demand)
                assert_allclose(fitted_moments(s), wanted, rtol=1e-5)
                assert_allclose(pj.solve(s, pj.M3A(phases=24)).lost, pj.solve(s).lost, rtol=5e-3)
    assert crossings > 12


@pytest.mark.slow
@pytest.mark.parametrize(
    "b", [(0, 0), (0, 3), (3, 0), (0, 1e5), (1e5, 1e-3), (1e-9, 1e-9), (0.01, 0.02)]
)
def test_m3a_is_right_where_the_fit_degenerates(b):
    s = system(3, 2, *b)
    result, reference = pj.solve(s, pj.M3A(phases=24)), pj.solve(s, pj.EA())
    assert_allclose([result.stock_a, result.lost], [reference.stock_a, reference.lost], rtol=1e-6)


@pytest.mark.slow
def test_spare_phases_change_nothing_and_gradients_are_right():
    def lost(x, phases):
        return pj.solve(system(*x), pj.M3A(phases)).lost

    slopes = jax.jit(jax.jacfwd(lambda x: lost(x, 5)))
    for b in [(1.0, 1.5), (1.0, 0.3), (4.0, 4.0)]:
        x = np.array([3.0, 2.0, *b, 2.0])
        assert_allclose(slopes(x), printed.central_differences(lambda x: lost(x, 24), x), rtol=1e-6)


@pytest.mark.slow
def test_reverse_derivatives_of_the_fit_are_finite_in_every_case():
    def total(x):
        chain = pj.M3A(phases=5).environment(system(1, 1, *x))
        return chain.generator[0, 0] + chain.generator[-2, -2] + chain.stationary[0]

    gradient = jax.jit(jax.grad(total))
    for b in [(0, 1.5), (1.5, 0), (0, 0), (900, 1), (0, 900), (1, 0.3), (0.75, 0.7), (4, 4)]:
        assert np.isfinite(gradient(np.array(b, float))).all()


def test_the_number_of_phases_comes_from_concrete_rates():
    s = system(1, 1, np.array([4.0, 1.0, 1.0]), np.array([4.0, 1.0, 0.0]))
    method = pj.M3A().specialize(s)
    assert method.phases == 5
    assert method.specialize(system(1, 1, 1e-3, 1e-3)) == method
    with pytest.warns(pj.AccuracyWarning, match="stops at 64 phases"):
        assert pj.M3A().specialize(system(1, 1, 1e-3, 1e-3)).phases == 64
    assert jax.jit(lambda x: pj.M3A().specialize(s.replace(supply_a=x)).phases)(1.0) == 5
    assert jax.grad(lambda x: x * pj.M3A().specialize(system(1, 1, x, x)).phases)(1.0) == 5
    with pytest.raises(ValueError, match=r"traced here.*M3A\(phases="):
        jax.jit(lambda s: pj.solve(s, pj.M3A()))(s)


@pytest.mark.parametrize("phases", [1, 257, 2.0, True, "4"])
def test_bad_phases(phases):
    with pytest.raises(ValueError, match="phases must be a whole number"):
        pj.M3A(phases=phases)


def test_a_users_law_gives_what_m3a_gives_with_the_same_law():
    s = system(25, 20, 30, 30, life=21)
    law = np.asarray(environment(s).generator)[-3:-1, -3:-1]
    mine, theirs = pj.solve(s, pj.PhaseType([1, 0], law)), pj.solve(s, pj.M3A(phases=24))
    assert_allclose(jax.tree.leaves(mine), jax.tree.leaves(theirs), rtol=1e-9)


@pytest.mark.parametrize("b", [(30, 30), (0, 2), (60, 20), (5000, 30)])
@pytest.mark.slow
def test_an_exponential_shape_with_the_true_mean_is_ea(b):
    s = system(25, 20, *b, life=21)
    method = pj.PhaseType([0.3, 0.7], [[-7, 2], [1, -6]], match_mean=True)
    mine, theirs = pj.solve(s, method), pj.solve(s, pj.EA())
    for name in ("stock_a", "outdated_a", "lost", "age_a"):
        assert_allclose(getattr(mine, name), getattr(theirs, name), rtol=1e-7)


@pytest.mark.slow
def test_gradients_in_a_users_law():
    def lost(x):
        law = pj.PhaseType([x[0], 1 - x[0]], [[-x[1], x[1]], [0.0, -x[2]]])
        return pj.solve(system(3, 2, 2, 2), law).lost

    x = np.array([0.6, 2.0, 1.5])
    assert_allclose(jax.jit(jax.jacfwd(lost))(x), printed.central_differences(lost, x), rtol=1e-6)


@pytest.mark.parametrize(
    ("initial", "subgenerator", "message"),
    [
        ([0.5, 0.4], -np.eye(2), "sum of initial must be 1, got 0.9"),
        ([1.5, -0.5], -np.eye(2), "initial must be finite and 0 or more"),
        ([1], -np.eye(2), "initial must have 2 entries"),
        ([1, 0], [[-1, 2], [0, -1]], "row sum of subgenerator must be 0 or less, got 1"),
        ([1, 0], [[-1, -1], [0, -1]], "0 or more off the diagonal"),
        ([1, 0], [[-1, 1], [1, -1]], "never ends"),
        ([1, 0], [-1, -1], "square matrix"),
    ],
)
def test_bad_laws(initial, subgenerator, message):
    with pytest.raises(ValueError, match=message):
        pj.PhaseType(initial, subgenerator)


def test_a_bad_traced_law_is_nan():
    def stationary(rate):
        law = pj.PhaseType([1.0], -rate.reshape(1, 1))
        return law.environment(system(1, 1, 1, 1)).stationary[0]

    assert_allclose(jax.jit(jax.vmap(stationary))(jnp.array([3.0, -1, 0])), [0.25, np.nan, np.nan])
