"""One shelf with Markovian supply and demand."""

import collections

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given, strategies as st
from numpy.testing import assert_allclose

import pisjax as pj
from pisjax import markov
from tests.solver.theory.printed import assert_agrees, central_differences, system

LIFE = 4.0
SWITCH = np.array([[-1.0, 1.0], [3.0, -3.0]])


@pytest.mark.parametrize("rates", [(2, 3), (0, 3), (3, 0), (0, 0), (300, 100), (1e5, 1e5)])
def test_poisson_streams_give_the_closed_forms(rates):
    supply, demand = np.array(rates) / LIFE
    wanted = pj.shelf.averages(supply, demand, LIFE)
    # The second pair is Poisson in disguise.
    for streams in [
        (markov.poisson(supply), markov.poisson(demand)),
        (markov.modulated(SWITCH, [supply] * 2), markov.modulated(SWITCH / 7, [demand] * 2)),
    ]:
        found = markov.solve(*streams, LIFE)
        assert_allclose(
            [found.stock, found.outdated, found.empty, found.lost],
            [wanted.stock, wanted.outdated, wanted.empty, wanted.empty * demand],
            rtol=1e-8,
        )
        assert_allclose(found.age, wanted.age if supply and demand else 0, rtol=1e-8)


@pytest.mark.parametrize("rates", [(1, 1, 4, 4), (25, 20, 30, 30), (1000, 800, 1200, 1200)])
@pytest.mark.slow
def test_modulated_demand_gives_ea(rates):
    s = system(*rates, LIFE)
    ends = 1 / float(pj.shelf.on_moment(1, s.supply_b, s.demand_b, LIFE))
    chain = [[-ends, ends], [s.supply_b, -s.supply_b]]
    demand = markov.modulated(chain, [s.demand_a, s.demand_a + s.demand_b])
    found, wanted = markov.solve(markov.poisson(s.supply_a), demand, LIFE), pj.solve(s, pj.EA())
    assert_allclose(
        [found.stock, found.lost, found.outdated, found.age, found.outdating],
        [wanted.stock_a, wanted.lost, wanted.outdated_a, wanted.age_a, wanted.outdating_a],
        rtol=1e-9,
    )


def arrivals(stream, horizon, random):
    leave = -np.diag(stream.d0)
    odds = np.hstack([stream.d0 + np.diag(leave), stream.d1]).cumsum(1) / leave[:, None]
    steps, n = int(1.1 * horizon * leave.max()), len(leave)
    draws = random.random(steps)
    moves = [row.searchsorted(draws).tolist() for row in odds]
    phase, phases, arrived = 0, [], []
    for step in range(steps):
        phases.append(phase)
        arrives, phase = divmod(moves[phase][step], n)
        arrived.append(arrives)
    times = np.cumsum(random.exponential(size=steps) / leave[phases])
    return times[np.array(arrived, bool) & (times < horizon)]


def simulate(supply, demand, horizon, random):
    """A queue of units, which shares nothing with the library."""
    events = [(t, 1) for t in arrivals(supply, horizon, random).tolist()]
    events += [(t, 0) for t in arrivals(demand, horizon, random).tolist()]
    shelf, totals, now = collections.deque(), collections.Counter(), 0.0
    for time, is_unit in sorted(events):
        while True:
            expires = bool(shelf) and shelf[0] + LIFE < time
            until = shelf[0] + LIFE if expires else time
            totals["stock"] += len(shelf) * (until - now)
            totals["empty"] += (not shelf) * (until - now)
            now = until
            if not expires:
                break
            shelf.popleft()
            totals["outdated"] += 1
        if is_unit:
            shelf.append(time)
        elif shelf:
            totals["issued"] += 1
            totals["age"] += time - shelf.popleft()
        else:
            totals["lost"] += 1
    rates = [totals[name] / now for name in ("stock", "empty", "outdated", "lost")]
    loss = totals["lost"] / (totals["lost"] + totals["issued"])
    return [*rates, loss, totals["age"] / totals["issued"]]


@pytest.mark.parametrize(
    ("supply", "demand"),
    [
        (markov.modulated(SWITCH / 4, [0.5, 9]), markov.modulated(SWITCH / 2, [1, 7])),
        (
            markov.renewal([0.9, 0.1], [[-12, 0], [0.1, -0.4]]),
            markov.Stream([[-8, 0.2], [0.1, -1]], [[7, 0.8], [0.3, 0.6]]),
        ),
    ],
)
@pytest.mark.slow
def test_bursty_streams_agree_with_simulation(supply, demand):
    random = np.random.default_rng(0)
    runs = [simulate(supply, demand, 5000, random) for _ in range(25)]
    found = markov.solve(supply, demand, LIFE)
    assert_agrees(
        runs, [found.stock, found.empty, found.outdated, found.lost, found.loss, found.age]
    )
    smooth = markov.solve(markov.poisson(supply.rate), markov.poisson(demand.rate), LIFE)
    assert found.lost > 1.5 * smooth.lost


@given(st.lists(st.floats(-2, 3), min_size=12, max_size=12))
def test_units_and_requests_are_conserved(exponents):
    streams = []
    for rates in 10 ** np.reshape(exponents, (2, 6)):
        d1, silent = rates[:4].reshape(2, 2), np.diag(rates[4:])[:, ::-1]
        streams.append(markov.Stream(silent - np.diag((silent + d1).sum(1)), d1))
    found, (supply, demand) = markov.solve(*streams, LIFE), (stream.rate for stream in streams)
    assert_allclose(supply + found.lost, demand + found.outdated, rtol=1e-9)


@pytest.mark.slow
def test_gradients_in_the_parameters_of_both_streams():
    def lost(x):
        supply = markov.renewal([1, 0], [[-x[0], x[0]], [0.0, -x[1]]])
        demand = markov.modulated(SWITCH * x[2], [x[3], 5.0])
        return markov.solve(supply, demand, x[4]).lost

    x, gradient = np.array([4.0, 4.0, 0.5, 1.0, 2.0]), jax.jit(jax.value_and_grad(lost))
    assert_allclose(gradient(x)[1], central_differences(lost, x), rtol=1e-6)
    for i in range(5):
        assert jnp.isnan(gradient(np.where(np.arange(5) == i, -1.0, x))[0])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: markov.Stream([[-1]], [[2]]), r"row sum of d0 \+ d1 must be 0, got 1"),
        (lambda: markov.Stream([[1]], [[-1]]), "d1 must be finite and 0 or more, got -1"),
        (lambda: markov.Stream(-SWITCH, 0 * SWITCH), "d0 must be finite, and 0 or more off"),
        (lambda: markov.Stream(SWITCH, [[0]]), "must have one shape"),
        (lambda: markov.Stream(-np.eye(2), np.eye(2)), "more than one closed class"),
        (lambda: markov.poisson(np.nan), "rate must be finite"),
        (lambda: markov.poisson([1, 2]), "rate must be one number"),
        (lambda: markov.modulated(SWITCH.T, [1, 2]), "row sum of generator must be 0, got 2"),
        (lambda: markov.modulated(SWITCH, [1]), "rates must have 2 entries"),
        (lambda: markov.renewal([1, 0], SWITCH), "never ends"),
        (lambda: markov.solve(markov.poisson(1e6), markov.poisson(1), 2), "supply × shelf_life"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_a_rate_is_not_a_stream():
    with pytest.raises(TypeError, match="demand must be a Stream"):
        markov.solve(markov.poisson(1), 1.0)
