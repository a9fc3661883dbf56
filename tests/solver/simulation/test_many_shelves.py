"""Three and eight shelves, against plain loops that keep every unit."""

import collections

import jax
import numpy as np
import pytest

from pisjax.model.batches import Batches
from pisjax.model.by_type import Shelves
from pisjax.solver.simulation import events
from pisjax.solver.simulation.estimates import estimate
from pisjax.solver.simulation.recorded import run_shelves
from pisjax.solver.simulation.settling import settling
from tests.marks import slow
from tests.planning.backtesting.from_bare import replayed

THREE = ((), (2, 0), (0,))
RED_CELLS = ((1, 2, 3, 4, 5, 6, 7), (3, 5, 7), (3, 6, 7), (7,), (5, 6, 7), (7,), (7,), ())
banks = pytest.mark.parametrize("substitutes", [THREE, RED_CELLS], ids=["three", "eight"])


def unit_by_unit(substitutes, lives, happenings, end):
    """Totals by type, from (time, whether a request, type, units) in order of time."""
    shelves = [collections.deque() for _ in substitutes]
    totals = collections.defaultdict(lambda: np.zeros(len(shelves)))
    for time, is_request, type_, units in [*happenings, (end, False, 0, 0)]:
        for index, shelf in enumerate(shelves):
            while shelf and shelf[0] + lives[index] <= time:
                shelf.popleft()
                totals["outdated"][index] += 1
                totals["stock"][index] += lives[index]
        if not is_request:
            shelves[type_].extend([time] * units)
        for _ in range(units * is_request):
            index = next((i for i in (type_, *substitutes[type_]) if shelves[i]), None)
            if index is None:
                totals["lost"][type_] += 1
            else:
                totals["stock"][index] += time - shelves[index].popleft()
                totals["substituted"][type_] += index != type_
    return totals


def random_bank(substitutes, random, has_sizes):
    rates = random.uniform(1, 4, (2, len(substitutes)))
    sizes = random.uniform(1, 2.5, rates.shape) if has_sizes else ()
    return Shelves(substitutes, *rates, random.uniform(0.5, 2, len(substitutes)), *sizes)


def random_streams(bank, random, end):
    """Deliveries and requests, each as a list by type."""

    def stream(rate, size):
        count = random.poisson(rate * end)
        return Batches(np.sort(random.uniform(0, end, count)), random.geometric(1 / size, count))

    return [
        [stream(rate, size) for rate, size in zip(rates, sizes, strict=True)]
        for rates, sizes in zip((bank.deliveries, bank.requests), bank.sizes, strict=True)
    ]


def in_order(streams):
    return sorted(
        (time, is_request, type_, int(units))
        for is_request, by_type in enumerate(streams)
        for type_, batches in enumerate(by_type)
        for time, units in zip(*batches, strict=True)
    )


@pytest.mark.parametrize(
    "substitutes, has_sizes", [slow(THREE, False), slow(RED_CELLS, True)], ids=["three", "eight"]
)
def test_the_event_simulator(substitutes, has_sizes):
    random, runs, length = np.random.default_rng(0), 12, 4800 // len(substitutes)
    bank = random_bank(substitutes, random, has_sizes)
    state = events.start(bank, jax.random.key(0), 0, 64)
    for time in (settling(bank).warm_up, length):
        state = events.advance(bank, events.extend(state, time), 10**9)
    found = estimate(bank, state.tally, length)
    plain = [
        unit_by_unit(substitutes, bank.life, in_order(random_streams(bank, random, length)), length)
        for _ in range(runs)
    ]
    for name in ("lost", "outdated", "stock", "substituted"):
        values = np.array([run[name] for run in plain]) / length
        mean, stderr, _ = np.array([found[name, type_] for type_ in range(len(substitutes))]).T
        error = np.hypot(stderr, np.maximum(values.std(0, ddof=1), stderr * 8) / runs**0.5)
        assert (abs(mean - values.mean(0)) <= 4 * error).all(), name
        assert error.sum() < 0.06 * mean.sum()
        assert found[name, None].mean == pytest.approx(mean.sum())


@banks
def test_recorded_events(substitutes):
    random = np.random.default_rng(1)
    bank = random_bank(substitutes, random, has_sizes=True)
    supply, demand = streams = random_streams(bank, random, 100)
    issues, lost = run_shelves(supply, demand, bank.life, substitutes)
    plain = unit_by_unit(substitutes, bank.life, in_order(streams), 200)
    assert [own.units.sum() for own in lost] == plain["lost"].tolist()
    outdated = [x.units.sum() - own.among(0, 10**6) for x, own in zip(supply, issues, strict=True)]
    assert outdated == plain["outdated"].tolist() and min(outdated) > 0


def day_by_day(substitutes, lives, supply, demand):
    """In rounds: each type tries its own shelf, then its first substitute, and so on."""
    types, days = range(len(lives)), []
    shelves = [collections.deque() for _ in types]
    for day, (arriving, asked) in enumerate(zip(supply, demand, strict=True)):
        unmet, (issued, substituted, outdated) = asked.copy(), np.zeros((3, len(asked)))
        for shelf in types:
            shelves[shelf].extend([day] * arriving[shelf])
        for rank in types:
            for type_ in sorted(types, key=lambda own: len(substitutes[own])):
                for shelf in (type_, *substitutes[type_])[rank : rank + 1]:
                    while unmet[type_] and shelves[shelf]:
                        shelves[shelf].popleft()
                        unmet[type_] -= 1
                        issued[shelf] += 1
                        substituted[type_] += rank > 0
        for shelf in types:
            while shelves[shelf] and shelves[shelf][0] + lives[shelf] - 1 == day:
                shelves[shelf].popleft()
                outdated[shelf] += 1
        days.append([arriving, issued, list(map(len, shelves)), outdated, substituted, unmet])
    return np.array(days).transpose(1, 0, 2)


def random_days(substitutes, random):
    means = random.uniform(1, 3, len(substitutes))
    return random.integers(1, 5, len(means)), *random.poisson(means, (2, 200, len(means)))


@banks
def test_the_step_replay(substitutes):
    random = np.random.default_rng(2)
    lives, supply, demand = random_days(substitutes, random)
    # With one type asking at a time, nobody goes first.
    asking = np.eye(len(lives), dtype=int)[random.integers(len(lives), size=len(demand))]
    demand = demand * asking * len(lives)
    counts = replayed(substitutes, tuple(lives), 1.0 * supply, 1.0 * demand)
    np.testing.assert_array_equal(counts, day_by_day(substitutes, lives, supply, demand)[1:])
    assert all(x.sum() > 20 for x in counts)


def test_a_shortage_is_shared_in_proportion():
    counts = replayed(THREE, (2, 2, 2), np.array([[3.0, 1, 2]]), np.array([[3.0, 4, 3]]))
    # Type 1 passes 3 on. Shelf 2 has 2 for 6, and shelf 0 then has 3 for 3 + 2 + 2.
    np.testing.assert_allclose(counts.stock, [[0, 0, 0]])
    np.testing.assert_allclose(counts.substituted + counts.lost, [[12 / 7, 3, 2]])
    np.testing.assert_allclose(counts.lost, np.array([[3, 2, 2]]) * 4 / 7)


@pytest.mark.slow
@banks
def test_the_replay_s_gradient(substitutes):
    random = np.random.default_rng(3)
    lives, _, demand = random_days(substitutes, random)

    @jax.jit
    @jax.value_and_grad
    def cost(levels):
        arrived = levels[None] * noise
        counts = replayed(substitutes, tuple(lives), arrived, asked)
        return (arrived + 5 * counts.lost + 3 * counts.outdated + counts.substituted).sum()

    asked, noise = 1.0 * demand, random.uniform(0.5, 1.5, demand.shape)
    levels = random.uniform(2, 4, len(lives))
    differences = [
        (cost(levels + step)[0] - cost(levels - step)[0]) / 2e-7
        for step in 1e-7 * np.eye(len(lives))
    ]
    np.testing.assert_allclose(cost(levels)[1], differences, rtol=1e-5, atol=1e-4)
    assert np.abs(differences).min() > 0.1
