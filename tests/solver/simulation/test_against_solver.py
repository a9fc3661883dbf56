import jax
import numpy as np
import pytest

import pisjax as pj
from pisjax.model.fields import LIVES, RATES, SIZES
from pisjax.model.system import PERFORMANCE_FIELDS
from tests.solver.test_sizes import batch

SYSTEMS = np.array(
    [
        (25, 20, 30, 30, 1, 1),
        (1, 1, 128, 128, 1, 1),
        (1, 1, 0.0625, 0.25, 1, 1),
        (20.8, 20, 4, 4, 1, 1),
        (5, 4, 6.4, 6, 2, 0.25),
        (0.3, 0.2, 0.1, 0.15, 14, 42),
        (8, 3, 0, 4, 1, 1),
        (0, 3, 5, 4, 1, 1),
        (2, 0, 9, 10, 3, 1),
        (6, 7, 2, 0, 1, 5),
    ]
)


def system(values):
    return pj.System(**dict(zip(RATES + LIVES, values, strict=True)))


def indices(rows):
    """Each is a run of ten million events, so the quick tests take the first alone."""
    return [0, *(pytest.param(i, marks=pytest.mark.slow) for i in range(1, len(rows)))]


@pytest.fixture(scope="module")
def exact():
    return pj.solve(system(SYSTEMS.T), pj.Exact(order=16))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("index", indices(SYSTEMS))
def test_every_field_agrees_with_exact(exact, index):
    horizon = 1e7 / SYSTEMS[index, :4].sum()
    run = pj.simulate(system(SYSTEMS[index]), horizon=horizon, key=jax.random.key(index))
    for name in PERFORMANCE_FIELDS:
        truth, stderr = getattr(exact, name)[index], getattr(run.stderr, name)
        assert abs(getattr(run.mean, name) - truth) <= 4 * stderr <= 0.2 * truth, name


@pytest.mark.filterwarnings("ignore:The events behind")
@pytest.mark.slow
@pytest.mark.full
def test_intervals_cover_the_truth_as_often_as_they_claim(exact):
    runs = (
        pj.simulate(system(SYSTEMS[0]), horizon=4000, key=jax.random.key(n)) for n in range(200)
    )
    intervals = [run.interval() for run in runs]
    for name in PERFORMANCE_FIELDS:
        truth = getattr(exact, name)[0]
        hits = [getattr(low, name) < truth < getattr(high, name) for low, high in intervals]
        assert 0.90 <= np.mean(hits) <= 0.99, name


SIZED = [  # the four rates, the lives, and the sizes of A's deliveries and requests and of B's
    (25, 20, 30, 30, 1, 1, 5, 2, 3, 2),
    (25, 20, 30, 30, 1, 1, 1, 1, 1, 4),
    (60, 40, 30, 31, 1, 1, 30, 1, 1, 1),
    (40, 30, 50, 40, 2, 1, 2, 3, 1.5, 30),
    (5, 4, 6.4, 6, 2, 0.25, 1.2, 1.5, 2, 1.1),
    (0.3, 0.2, 0.1, 0.15, 14, 42, 2, 1, 3, 2),
    (8, 3, 0, 4, 1, 1, 2, 3, 1, 5),
    (0, 3, 5, 4, 1, 1, 2, 2, 2, 2),
    (2, 0, 9, 10, 3, 1, 1.5, 1, 8, 2),
    (6, 7, 2, 0, 1, 5, 4, 4, 2, 1),
]


@pytest.mark.filterwarnings("error")
@pytest.mark.slow
@pytest.mark.parametrize("index", range(len(SIZED)))
def test_every_field_agrees_with_exact_with_sizes(index):
    own = pj.System(**dict(zip([*RATES, *LIVES, *SIZES.values()], SIZED[index], strict=True)))
    run = pj.simulate(own, horizon=1e7 / sum(SIZED[index][:4]), key=jax.random.key(index))
    for name, values in pj.solve(batch(SIZED)).as_dict().items():
        truth, stderr = values[index], getattr(run.stderr, name)
        assert abs(getattr(run.mean, name) - truth) <= 4 * stderr <= 0.2 * truth, name
