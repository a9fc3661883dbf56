import jax
import jax.numpy as jnp
import mpmath
import numpy as np
import pytest
from jax.test_util import check_grads
from numpy.testing import assert_allclose

from pisjax.solver.numerics import exponential, kernels, loops, special
from pisjax.solver.numerics.cholesky import inverse_root
from pisjax.solver.numerics.pointwise import pointwise
from pisjax.solver.numerics.stack import Stack

layouts = pytest.mark.parametrize(("n", "batch_last"), [(3, True), (6, True), (9, False)])


@layouts
def test_the_tuned_inverse_is_lapacks(n, batch_last):
    rates = np.random.default_rng(0).random((20, n, n))
    matrices = np.eye(n) * (rates.sum(2, keepdims=True) + 1e-3) - rates
    found = jax.jit(lambda x: Stack.of(x, batch_last).inverse().array)(matrices)
    assert_allclose(found, np.linalg.inv(matrices), rtol=1e-10)


@layouts
def test_the_tuned_exponential_is_expm(n, batch_last):
    rng = np.random.default_rng(1)
    a = rng.normal(size=(20, n, n)) * 10 ** rng.uniform(-3, 6, (20, 1, 1))
    c = rng.normal(size=(20, n, 2))
    found = jax.jit(exponential.by_series)(Stack.of(a, batch_last), Stack.of(c, batch_last))
    expected = jax.jit(jax.vmap(exponential.by_expm))(Stack(a), Stack(c))
    assert (found.halvings == expected.halvings).all()
    for ours, theirs in zip(found[2:], expected[2:], strict=True):
        assert_allclose(ours.array, theirs.array, atol=1e-11)


def test_the_inverse_root_is_lapacks():
    factors = np.random.default_rng(3).normal(size=(2, 3, 5, 9))
    matrices = factors @ factors.swapaxes(2, 3)
    expected = np.linalg.cholesky(np.linalg.inv(matrices))
    assert_allclose(jax.vmap(jax.vmap(inverse_root))(matrices), expected, atol=1e-13)
    check_grads(jax.jit(lambda x: inverse_root(x @ x.T)), (factors[0, 0],), order=1)


def test_the_product_and_its_derivatives():
    rng = np.random.default_rng(2)
    a, b = rng.normal(size=(2, 3, 5)), rng.normal(size=(3, 4, 1))
    assert_allclose(kernels.product(a, b), np.einsum("ijp,jk->ikp", a, b[..., 0]), atol=1e-15)
    mapped = jax.vmap(kernels.product, (0, None))(np.stack([a, 2 * a]), b)
    assert_allclose(mapped[1], 2 * kernels.product(a, b))
    check_grads(lambda a, b: kernels.fusion_barrier(kernels.product(a, b)), (a, b), order=2)


def test_the_batch_first_product_and_its_derivatives():
    rng = np.random.default_rng(3)
    a, b = rng.normal(size=(5, 2, 3)), rng.normal(size=(1, 3, 4))
    assert_allclose(jax.vmap(kernels.matmul, (None, 0))(a, np.stack([b, 2 * b]))[1], 2 * a @ b)
    check_grads(kernels.matmul, (a, b), order=2)


def multiply(_, state):
    return state[0], state[0] * state[1]


COUNTS = np.array([0, 1, 6, 7, 20], np.int32)


@pytest.mark.parametrize(
    ("loop", "derivative"),
    [
        (loops.repeat, jax.jacfwd),
        (loops.repeat, jax.jacrev),
        (loops.repeat_forward, jax.jacfwd),
        (loops.repeat_reverse, jax.jacrev),
    ],
)
def test_loops_stop_at_each_points_count(loop, derivative):
    def power(x):
        return loop(multiply, 20, None, (x, x), jnp.asarray(COUNTS))[1]

    x = jnp.linspace(0.9, 1.1, 5)
    assert_allclose(power(x), x ** (COUNTS + 1))
    assert_allclose(derivative(power)(x), np.diag((COUNTS + 1) * x**COUNTS))


def cube_times(loop, x, y):
    return [loop(multiply, 4, None, (x, y), jnp.full(len(x), 3, jnp.int32))[1], x + y]


def chunked(x, y):
    return pointwise(cube_times, [x, y], outputs=2, chunk=4)


def test_pointwise_under_every_pair_of_derivatives():
    x, y = jnp.linspace(1, 2, 11), jnp.linspace(-1, 3, 11)
    assert_allclose(chunked(x, y)[0], x**3 * y)
    for outer in (jax.jacfwd, jax.jacrev):
        for inner in (jax.jacfwd, jax.jacrev):
            found = jax.jit(outer(inner(lambda x: chunked(x, y)[0].sum())))(x)
            assert_allclose(found, np.diag(6 * x * y), atol=1e-13)
    mapped = jax.vmap(chunked, (1, None))(jnp.stack([x, 2 * x], 1), y)
    assert_allclose(mapped[0][1], 8 * x**3 * y)


def test_a_pullback_can_be_transposed_back():
    x = jnp.linspace(1, 2, 5)
    pullback = jax.vjp(lambda x: chunked(x, x)[0], x)[1]
    assert_allclose(jax.linear_transpose(pullback, x)((jnp.ones(5),))[0], 4 * x**3)


@pytest.mark.parametrize("x", [-700, -30, -2.0001, -1.9999, -1e-9, 1e-3, 1.9999, 2.0, 45, 700])
def test_special_functions(x):
    def f(w):
        return mpmath.sqrt(w) / 2 * mpmath.coth(mpmath.sqrt(w) / 2)

    with mpmath.workdps(100):
        z = mpmath.mpf(x)
        expected = [
            z / mpmath.expm1(z),
            -1 / mpmath.expm1(-z) - 1 / z,
            mpmath.diff(f, z**2),
            -mpmath.diff(f, z**2, 2) / 2,
            mpmath.diff(lambda z: z / mpmath.expm1(z), z),
        ]
    found = [special.bernoulli(x), special.tilted_mean(x), *special.coth_slopes(x)]
    found.append(jax.grad(special.bernoulli)(float(x)))
    assert_allclose(found, [float(value) for value in expected], rtol=1e-13)
