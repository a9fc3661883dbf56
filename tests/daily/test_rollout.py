"""`rollout` against a loop over single units, and under JAX's transformations."""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given, settings, strategies as st

import pisjax as pj
from pisjax import daily
from pisjax.daily import replay
from tests.daily.unit_loop import simulate
from tests.marks import study
from tests.processes import python

COUNTS = daily.Rollout._fields[:-1]
OPTIONS = "newest_first", "life_left", "returned", "can_order"
BANKS = [  # lives, lead time, substitutes
    ([1], 0, [()]),
    ([4], 2, [()]),
    ([3, 2], 1, [(1,), (0,)]),
    ([2, 5, 3], 0, [(1, 2), (), (0,)]),
]


def bank_of(lives, lead_time, substitutes):
    lists = {"ABC"[k]: ["ABC"[x] for x in others] for k, others in enumerate(substitutes)}
    return daily.Bank(shelf_life=lives, lead_time=lead_time, types=[*lists], substitutes=lists)


def drawn(random, lives, lead_time, options=OPTIONS, runs=2, length=40):
    """A random policy and its days. Shares and weights are eighths, whose products are exact."""
    shape, life = (runs, length, len(lives)), max(lives)
    demand = random.poisson(random.uniform(0.5, 5, len(lives)), shape)
    chances = [(np.arange(life) < x) / x for x in lives]
    days = {
        "newest_first": random.binomial(demand, 0.4),
        "life_left": random.multinomial(8, chances, shape) / 8,
        "returned": random.integers(0, 5, shape) / 8,
        "can_order": random.random(shape) < 0.8,
    }
    weights = (random.integers(0, 9, (len(lives), n)) / 8 for n in (life, lead_time))
    policy = daily.WeightedStock(random.integers(0, 80, (7, len(lives))) / 8, *weights)
    return policy, {"demand": demand} | {name: days[name] for name in options}


@pytest.mark.parametrize("bank", BANKS)
@settings(max_examples=study(5, 40))
@given(st.integers(0, 10**6), st.sets(st.sampled_from(OPTIONS)) | st.just(set(OPTIONS)))
def test_it_equals_a_loop_over_units_and_conserves_them(bank, seed, options):
    policy, days = drawn(np.random.default_rng(seed), *bank[:2], options)
    found = daily.rollout(policy, bank_of(*bank), daily.Days(**days))

    def order(day, stock, on_order):
        held = (policy.stock_weight * stock).sum(1) + (policy.order_weight * on_order).sum(1)
        return policy.level[day % 7] - held

    for run in range(2):
        loop = simulate(order, *bank, {name: x[run] for name, x in days.items()})
        for name in COUNTS:
            np.testing.assert_array_equal(getattr(found, name)[run], loop[name], name)
    gains = found.arrived + found.returned - found.issued - found.outdated
    np.testing.assert_array_equal(np.cumsum(gains, 1), found.stock)
    np.testing.assert_array_equal((found.issued + found.lost).sum(2), days["demand"].sum(2))


@pytest.fixture
def case():
    policy, days = drawn(np.random.default_rng(0), *BANKS[2][:2])
    return policy, bank_of(*BANKS[2]), daily.Days(**days)


def test_no_order_depends_on_the_demand_of_its_day_or_a_later_one(case):
    policy, bank, days = case
    busier = eqx.tree_at(lambda x: x.demand, days, days.demand + 9 * (np.arange(40) >= 20)[:, None])
    a, b = (daily.rollout(policy, bank, x).ordered for x in (days, busier))
    assert (a[:, :21] == b[:, :21]).all() and (a[:, 21:] != b[:, 21:]).any()


def test_it_goes_on_from_a_state(case):
    policy, bank, days = case
    first = daily.rollout(policy, bank, jax.tree.map(lambda x: x[:, :20], days))
    rest = daily.rollout(policy, bank, jax.tree.map(lambda x: x[:, 20:], days), first.state)
    np.testing.assert_array_equal(rest.stock, daily.rollout(policy, bank, days).stock[:, 20:])


def test_gradients_agree_with_differences_away_from_the_kinks(case, monkeypatch):
    """Rounding has the derivative of what it rounds, so here nothing is rounded.

    `rollout` has no switch for that, and could find a compiled program that does round.
    """
    monkeypatch.setattr(replay, "rounded", lambda x, dither=0: x)
    policy, bank, days = case
    random = np.random.default_rng(1)
    days = eqx.tree_at(lambda x: x.demand, days, days.demand + random.random(days.demand.shape))
    policy = jax.tree.map(lambda x: x + random.random(x.shape) / 10, policy)

    @jax.jit
    @jax.value_and_grad
    def cost(policy):
        x = replay.replay(replay.ordering_of(policy), bank, days)
        return (x.ordered + 5 * x.lost + 2 * x.outdated + x.substituted + x.issued_age).sum()

    for _ in range(5):
        way = jax.tree.map(lambda x: random.normal(size=x.shape), policy)
        up, down = (
            cost(jax.tree.map(lambda x, y, h=h: x + h * y, policy, way))[0] for h in (1e-7, -1e-7)
        )
        _, gradient = cost(policy)
        slope = sum(jax.tree.leaves(jax.tree.map(np.vdot, gradient, way)))
        assert slope == pytest.approx(float(up - down) / 2e-7, rel=1e-5) and abs(slope) > 1


def test_one_more_unit_that_is_never_asked_for_expires_once_and_is_never_issued():
    def counts(more):
        orders = np.eye(6)[:, :1] * (2 + more)
        days = daily.Days(np.zeros((6, 1)), features=orders)
        found = daily.rollout(lambda x: x.features, daily.Bank(shelf_life=3, lead_time=0), days)
        return found.outdated[:, 0], found.lost.sum(), found.issued.sum()

    outdated, lost, issued = jax.jacfwd(counts)(0.0)
    assert outdated.tolist() == [0, 0, 1, 0, 0, 0] and lost == issued == 0


def test_vmap_single_precision_and_no_host_code(case):
    policy, bank, days = case
    whole = daily.rollout(policy, bank, days)
    single = jax.tree.map(lambda x: x.astype(np.float32) if x.dtype == float else x, (policy, days))
    each = jax.jit(jax.vmap(lambda policy, x: daily.rollout(policy, bank, x), (None, 0)))
    assert "callback" not in each.lower(*single).as_text()
    assert each(*single).lost.dtype == np.float32
    np.testing.assert_array_equal(each(*single).lost, whole.lost)


def test_a_bad_traced_run_is_nan():
    lost = jax.jit(
        lambda x: daily.rollout(lambda _: 1, daily.Bank(shelf_life=2), daily.Days(x)).lost
    )
    bad, good = [[1.0], [-1]], [[1], [1]]
    is_nan = np.isnan(lost(jnp.array([bad, good]))).all((1, 2))
    assert is_nan.tolist() == [True, False]


@pytest.mark.slow
@pytest.mark.internals
def test_sharded_runs_without_64_bits():
    script = """
import jax, numpy as np, pisjax as pj
from pisjax import daily
jax.config.update("jax_num_cpu_devices", 2)
bank, demand = daily.Bank(shelf_life=3), np.random.default_rng(0).poisson(3, (8, 60, 1))
start = daily.BaseStock.initial(bank, daily.Days(demand))
for kind in jax.sharding.AxisType.Auto, jax.sharding.AxisType.Explicit:
    mesh = jax.make_mesh((2,), ("runs",), axis_types=(kind,))
    days = daily.Days(jax.device_put(demand, jax.NamedSharding(mesh, jax.P("runs"))))
    with jax.set_mesh(mesh):
        lost = daily.rollout(start, bank, days).lost
        costs, key = pj.Costs(lost=9, outdated=1), jax.random.key(0)
        best = daily.train(start, bank, days, costs, key=key, steps=100)
    assert lost.dtype == np.float32 and lost.sharding.spec[0] == "runs"
    assert (np.asarray(lost) == daily.rollout(start, bank, daily.Days(demand)).lost).all()
    assert float(np.asarray(best.level)[0]) > float(start.level[0])
"""
    python(script)


ONE, NONE = daily.Bank(shelf_life=2), np.zeros((5, 1))


@pytest.mark.parametrize(
    ("field", "call"),
    [
        ("demand", lambda: daily.Days(NONE - 1)),
        ("demand", lambda: daily.Days(NONE + np.nan)),
        ("demand", lambda: daily.Days([1, 2, 3])),
        ("demand", lambda: daily.rollout(lambda _: 1, ONE, daily.Days(np.zeros((5, 2))))),
        ("newest_first", lambda: daily.Days(NONE, newest_first=1)),
        ("returned", lambda: daily.Days(NONE, returned=1.5)),
        ("returned", lambda: daily.Days(NONE, returned=np.zeros((4, 1)))),
        ("life_left", lambda: daily.Days(NONE, life_left=[0.5, 0.4])),
        (
            "life_left",
            lambda: daily.rollout(lambda _: 1, ONE, daily.Days(NONE, life_left=[0, 0, 1])),
        ),
        ("weekday", lambda: daily.Days(NONE, weekday=7)),
        ("features", lambda: daily.Days(NONE, features=np.zeros(4))),
        ("policy", lambda: daily.rollout(lambda _: jnp.ones(2), ONE, daily.Days(NONE))),
        (
            "state",
            lambda: daily.rollout(lambda _: 1, ONE, daily.Days(NONE), daily.State(NONE, NONE)),
        ),
        ("shelf_life", lambda: daily.Bank(shelf_life=0)),
        ("shelf_life", lambda: daily.Bank(shelf_life=2.5)),
        ("lead_time", lambda: daily.Bank(shelf_life=2, lead_time=-1)),
        ("substitutes", lambda: daily.Bank(shelf_life=2, types=["A"], substitutes={"A": ["B"]})),
    ],
)
def test_bad_input_names_its_field(field, call):
    with pytest.raises(pj.InputError) as error:
        call()
    assert error.value.field == field
