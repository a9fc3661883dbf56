"""The subproblem's solver, against a fine grid and the KKT conditions."""

import jax
import numpy as np
from hypothesis import given, strategies as st

from pisjax.planning.search.polygon import minimise

SQUARE = np.vstack([np.eye(2), -np.eye(2)])
GRID = np.stack(np.meshgrid(*[np.linspace(-1, 1, 201)] * 2), axis=-1).reshape(-1, 2)
solve = jax.jit(minimise)


@given(st.integers(0, 2**32))
def test_any_quadratic_reaches_its_global_minimum(seed):
    rng = np.random.default_rng(seed)
    slope, half = rng.normal(size=2), rng.normal(size=(2, 2))
    curvature = half + half.T if seed % 2 else 4 * half @ half.T
    normals = np.vstack([SQUARE, rng.normal(size=(3, 2))])
    offsets = np.append(np.ones(4), rng.normal(0.4, 0.6, size=3))
    point, value, multipliers = map(np.asarray, solve(slope, curvature, normals, offsets))

    inside = GRID[(offsets >= GRID @ normals.T).all(1)]
    values = inside @ slope + np.einsum("ni,ij,nj->n", inside, curvature, inside) / 2
    assert value <= values.min(initial=np.inf) + 1e-12
    if np.isfinite(value):
        slack = offsets - normals @ point
        assert slack.min() > -1e-12
        assert np.abs(slack * multipliers).max() < 1e-10
        np.testing.assert_allclose(slope + curvature @ point, -multipliers @ normals, atol=1e-10)


def test_a_segment_a_repeated_line_and_a_void_one():
    normals = np.vstack([SQUARE, [[-1, 0], [-2, 0], [0, 0]]])
    offsets = np.array([1, 0, 1, 0, -0.5, -1, 0])
    found = solve(np.ones(2), np.zeros((2, 2)), normals, offsets)
    np.testing.assert_allclose(found.point, [0.5, 0])
    np.testing.assert_allclose(found.multipliers[4] + 2 * found.multipliers[5], 1)
    offsets[-1] = -1
    assert np.isinf(solve(np.ones(2), np.zeros((2, 2)), normals, offsets).value)
