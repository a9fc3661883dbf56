import csv
import warnings
from collections import deque

import jax
import numpy as np
import pytest
from hypothesis import given, strategies as st
from scipy import stats

import pisjax as pj
from pisjax.model.fields import LIVES, RATES
from pisjax.model.system import PERFORMANCE_FIELDS
from pisjax.solver.simulation import run as run_module, schedule
from tests.processes import ROOT

KEY = jax.random.key(0)
PAPER = pj.System(supply_a=25, demand_a=20, supply_b=30, demand_b=30)

with (ROOT / "tests" / "data" / "exact.csv").open() as file:
    EXACT = [{name: float(text) for name, text in row.items()} for row in csv.DictReader(file)]


def reference(*rates):
    (row,) = (row for row in EXACT if tuple(row[name] for name in RATES) == rates)
    return pj.System(**{name: row[name] for name in RATES + LIVES}), row


def quietly(system, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", pj.AccuracyWarning)
        return pj.simulate(system, **{"key": KEY, **options})


@pytest.mark.parametrize(
    "rates",
    [
        (1, 1, 0.0625, 0.25),
        (1, 1, 128, 128),
        (25, 20, 30, 30),
        (20.8, 20, 4, 4),
        (53.242, 44.632, 170.14, 174.05),
        (114.46, 117.12, 3.997, 4.3974),
    ],
)
@pytest.mark.slow
def test_meets_the_reference_values(rates):
    system, row = reference(*rates)
    run = pj.simulate(system, horizon=1e7 / sum(rates), key=KEY)
    for name in ("stock_a", "lost", "outdated_a"):
        assert abs(getattr(run.mean, name) - row[name]) < 4 * getattr(run.stderr, name), name
    assert run.stderr.stock_a < 0.03 * row["stock_a"]


def test_stock_is_the_time_average_of_the_units_held():
    # The simulator gets the stock from departing units; here the units themselves are counted.
    supply, demand, life, rng = 3.0, 2.5, 2.0, np.random.default_rng(0)
    times = np.cumsum(rng.exponential(1 / (supply + demand), 200_000))
    shelf, held = deque(), []
    for now, arrives in zip(
        times, rng.random(times.size) < supply / (supply + demand), strict=True
    ):
        while shelf and now - shelf[0] > life:
            shelf.popleft()
        held.append(len(shelf))
        if arrives:
            shelf.append(now)
        elif shelf:
            shelf.popleft()
    system = pj.System(demand_a=0, supply_b=supply, demand_b=demand, shelf_life_b=life)
    run = pj.simulate(system, horizon=1e5, key=KEY)
    noise = stats.sem(np.reshape(held, (50, -1)).mean(axis=1))
    assert abs(run.mean.stock_b - np.mean(held)) < 4 * np.hypot(noise, run.stderr.stock_b)


@pytest.mark.parametrize(
    ("supply", "demand"), [(100, 100), (400, 380), (3000, 2700), (380, 400), (0.5, 0.5)]
)
@pytest.mark.slow
def test_the_warm_up_forgets_the_start(supply, demand):
    # Measured for an instant only, so that nothing but the warm-up can remove the empty start.
    system = pj.System(demand_a=0, supply_b=supply, demand_b=demand)
    ages = np.linspace(0, 1, 100_001)
    truth = np.average(ages, weights=np.exp((supply - demand) * (ages - 1)))
    run = quietly(system, horizon=64 * 20 / demand)
    assert abs(run.mean.age_b - truth) < 4 * run.stderr.age_b
    if supply >= 100:
        cold = quietly(system, horizon=64 * 20 / demand, warm_up=0)
        assert truth - cold.mean.age_b > 2 * run.stderr.age_b


rate = st.one_of(st.just(0.0), st.floats(0.01, 20))
life = st.floats(0.2, 2)


@given(rate, rate, rate, rate, life, life)
def test_the_books_balance(supply_a, demand_a, supply_b, demand_b, life_a, life_b):
    values = (supply_a, demand_a, supply_b, demand_b, life_a, life_b)
    run = quietly(pj.System(**dict(zip(RATES + LIVES, values, strict=True))), horizon=500)
    mean = run.mean
    assert all(0 <= value < np.inf for value in mean.as_dict().values())
    assert all(value >= 0 for value in run.stderr.as_dict().values())
    assert mean.lost == pytest.approx(mean.lost_a + mean.lost_b)
    assert mean.rerouted == pytest.approx(mean.substituted + mean.lost_b)
    assert max(mean.loss, mean.loss_a, mean.loss_b, mean.outdating) <= 1
    assert mean.age_a <= life_a and mean.age_b <= life_b
    gap = supply_a + supply_b - demand_a - demand_b + mean.lost - mean.outdated_a - mean.outdated_b
    assert abs(gap) <= 6 * np.sqrt((sum(values[:4]) + 0.01) / 500)


def test_nothing_happens_without_rates():
    run = pj.simulate(pj.System(demand_a=0, demand_b=-0.0), horizon=1e9, key=KEY)
    for name in PERFORMANCE_FIELDS:
        assert getattr(run.mean, name) == 0 and getattr(run.stderr, name) == 0


def test_the_unit_of_time_is_the_users():
    days = pj.System(
        supply_a=25 / 8, demand_a=20 / 8, supply_b=30 / 8, demand_b=30 / 8, shelf_life=8
    )
    one, other = pj.simulate(PAPER, horizon=1e4, key=KEY), pj.simulate(days, horizon=8e4, key=KEY)
    assert other.warm_up == pytest.approx(8 * one.warm_up)
    assert other.mean.lost == pytest.approx(one.mean.lost / 8)
    assert other.mean.age == pytest.approx(one.mean.age * 8)
    assert other.stderr.stock_a == pytest.approx(one.stderr.stock_a)


def test_the_key_alone_decides_the_result(monkeypatch):
    def stock(key):
        return pj.simulate(PAPER, horizon=1e4, key=key).mean.stock_a

    first = stock(KEY)
    assert first == stock(jax.random.PRNGKey(0)) != stock(jax.random.key(1))
    monkeypatch.setattr(run_module, "_SEGMENT_EVENTS", 10_000)
    assert stock(KEY) == first


@pytest.mark.slow
def test_array_points_are_independent_and_keep_their_shape():
    system = PAPER.replace(supply_a=np.array([[25.0], [5.0]]), supply_b=np.full(3, 30.0))
    run = quietly(system, horizon=1e4)
    assert run.mean.lost.shape == run.stderr.age.shape == run.warm_up.shape == (2, 3)
    assert len(set(run.mean.stock_a[0].tolist())) == 3
    assert run.mean.stock_a[0, 0] == pj.simulate(PAPER, horizon=1e4, key=KEY).mean.stock_a
    assert (run.mean.lost[1] > 14).all()


def test_intervals_use_students_t():
    run = pj.simulate(PAPER, horizon=1e4, key=KEY, replications=4)
    low, high = run.interval(0.9)
    expected = stats.t.interval(0.9, 3, run.mean.stock_a, run.stderr.stock_a)
    assert (low.stock_a, high.stock_a) == pytest.approx(expected)
    with pytest.raises(ValueError, match="confidence must be between 0 and 1, got 95"):
        run.interval(95)


@pytest.mark.slow
def test_a_long_warm_up_must_be_asked_for_and_then_gives_the_true_stock(monkeypatch):
    monkeypatch.setattr(schedule, "_FREE_WARM_UP_EVENTS", 1e4)
    centre = pj.System(supply_a=100, demand_a=100, demand_b=0)
    with pytest.raises(pj.InputError, match=r"give warm_up=\d+") as refusal:
        pj.simulate(centre, horizon=1, key=KEY)
    enough = float(str(refusal.value).split("warm_up=")[1].split(",")[0])
    with pytest.warns(pj.AccuracyWarning, match="horizon of 1 is too short"):
        run = pj.simulate(centre, horizon=1, key=KEY, warm_up=enough)
    assert abs(run.mean.stock_a - pj.solve(centre).stock_a) < 3 * run.stderr.stock_a


def test_warns_of_a_short_warm_up():
    with pytest.warns(pj.AccuracyWarning, match="warm-up of 1 is too short"):
        pj.simulate(PAPER, horizon=1e4, key=KEY, warm_up=1)


def test_an_unseen_event_is_not_declared_impossible():
    system, row = reference(150, 100, 160, 100)
    with pytest.warns(pj.AccuracyWarning, match="lost, .* too rare"):
        run = pj.simulate(system, horizon=1e3, key=KEY)
    assert run.mean.lost == 0 < row["lost"] < run.interval()[1].lost
    assert quietly(system.replace(demand_a=0), horizon=1e3).stderr.age_a == np.inf


def test_progress_goes_to_standard_error(capsys):
    pj.simulate(PAPER, horizon=1e4, key=KEY)
    assert capsys.readouterr() == ("", "")
    pj.simulate(PAPER, horizon=1e4, key=KEY, progress=True)
    out, err = capsys.readouterr()
    assert out == "" and "100%" in err


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"horizon": 0}, "horizon must be finite and more than 0, got 0"),
        ({"horizon": np.nan}, "horizon must be finite"),
        ({"horizon": [1, 2]}, "horizon must be one number"),
        ({"horizon": 1e15}, "events, and the limit is"),
        ({"warm_up": -1}, "warm_up must be finite and 0 or more, got -1"),
        ({"replications": 1}, "replications must be a whole number from 2"),
        ({"replications": 2.5}, "replications must be a whole number"),
        ({"key": 0}, r"jax.random.key\(0\), got 0"),
    ],
)
def test_bad_options_are_named(options, message):
    with pytest.raises(ValueError, match=message):
        pj.simulate(PAPER, **{"horizon": 1e4, "key": KEY, **options})


def test_traced_input_is_refused():
    with pytest.raises(ValueError, match="concrete supply_a"):
        jax.grad(lambda x: pj.simulate(PAPER.replace(supply_a=x), horizon=1, key=KEY).mean.lost)(
            1.0
        )
    with pytest.raises(ValueError, match="concrete key"):
        jax.jit(lambda key: pj.simulate(PAPER, horizon=1, key=key))(KEY)
