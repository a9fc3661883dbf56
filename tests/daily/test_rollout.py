"""`rollout` against a loop over single units, and under JAX's transformations."""

import functools

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given, settings, strategies as st

from pisjax import daily
from pisjax.daily import replay, rollouts, shares
from tests.daily.unit_loop import Carrying, Drawing, simulate
from tests.marks import full, slow, study
from tests.processes import python

ONE = daily.Bank(shelf_life=2)
COUNTS = daily.Rollout._fields[:-1]
OPTIONS = "newest_first", "life_left", "returned", "delivered", "can_order"
BANKS = [  # lives, lead time, substitutes
    ([1], 0, [()]),
    ([4], 2, [()]),
    ([3, 2], 1, [(1,), (0,)]),
    ([2, 5, 3], 0, [(1, 2), (), (0,)]),
]
BY_CHANCE = [  # the same, with the chances of the substitutes
    ([3, 2], 1, [(1,), {0: 0.5}]),
    ([2, 5, 3], 0, [{1: 0.25, 2: 0.75}, (), {0: 1, 1: 0.5}]),
    ([4], 2, [()]),
]


def bank_of(lives, lead_time, substitutes, caps=None):
    def by_name(others):
        if isinstance(others, dict):
            return {"ABC"[x]: chance for x, chance in others.items()}
        return ["ABC"[x] for x in others]

    lists = {"ABC"[k]: by_name(others) for k, others in enumerate(substitutes)}
    return daily.Bank(
        shelf_life=lives, lead_time=lead_time, types=[*lists], substitutes=lists, max_order=caps
    )


def drawn(random, lives, lead_time, options=OPTIONS, runs=2, length=40):
    """A random policy and its days. Shares and weights are eighths, whose products are exact."""
    shape, life = (runs, length, len(lives)), max(lives)
    demand = random.poisson(random.uniform(0.5, 5, len(lives)), shape)
    chances = [(np.arange(life) < x) / x for x in lives]
    days = {
        "newest_first": random.binomial(demand, 0.4),
        "life_left": random.multinomial(8, chances, shape) / 8,
        "returned": random.integers(0, 5, shape) / 8,
        "delivered": random.integers(4, 9, shape) / 8,
        "can_order": random.random(shape) < 0.8,
    }
    weights = (random.integers(0, 9, (len(lives), n)) / 8 for n in (life, lead_time))
    policy = daily.WeightedStock(random.integers(0, 80, (7, len(lives))) / 8, *weights)
    return policy, {"demand": demand} | {name: days[name] for name in options}


@pytest.mark.parametrize("bank", [*map(slow, BANKS[:2]), *BANKS[2:]])
@settings(max_examples=study(5, 40))
@given(st.integers(0, 10**6), st.sets(st.sampled_from(OPTIONS)) | st.just(set(OPTIONS)))
def test_it_equals_a_loop_over_units_and_conserves_them(bank, seed, options):
    policy, days = drawn(np.random.default_rng(seed), *bank[:2], options)
    found = daily.rollout(policy, bank_of(*bank), daily.Days(**days))

    policy = jax.tree.map(np.asarray, policy)

    def order(day, stock, on_order):
        held = (policy.stock_weight * stock).sum(1) + (policy.order_weight * on_order).sum(1)
        return policy.level[day % 7] - held

    assert_equals_the_loop(found, order, bank, days, lambda run: Carrying())


def assert_equals_the_loop(found, order, bank, days, shares_of, caps=None):
    for run in range(2):
        own = {name: x if callable(x) else x[run] for name, x in days.items()}
        loop = simulate(order, *bank, own, shares=shares_of(run), caps=caps)
        for name in COUNTS:
            np.testing.assert_array_equal(getattr(found, name)[run], loop[name], name)
    gains = found.arrived + found.returned - found.issued - found.outdated
    np.testing.assert_array_equal(np.cumsum(gains, 1), found.stock)
    np.testing.assert_array_equal((found.issued + found.lost).sum(2), days["demand"].sum(2))


def older_in_large_orders(order):
    """Shares with 1 and 2 days left, in eighths, for a bank whose longest life is 3."""
    short = jnp.minimum(order, 6) / 8
    return jnp.stack([short, 1 - short, 0 * short], -1)


@pytest.mark.parametrize(
    ("bank", "has_key", "is_by_order"),
    [
        (BY_CHANCE[0], True, True),
        slow(BY_CHANCE[1], True, False),
        slow(BY_CHANCE[1], False, False),
        full(BY_CHANCE[0], False, True),
        full(BY_CHANCE[2], True, False),
    ],
)
@settings(max_examples=study(4, 40))
@given(st.integers(0, 10**6))
def test_with_chances_decisions_and_caps_it_equals_that_loop(bank, has_key, is_by_order, seed):
    random, caps = np.random.default_rng(seed), [7, 5, 9][: len(bank[0])]
    _, days = drawn(random, *bank[:2])
    if is_by_order:
        days["life_left"] = older_in_large_orders
    policy = daily.ReorderPoint(*np.sort(random.integers(0, 30, (2, 7, len(caps))), 0) / 2)
    given = daily.Days(**days, key=jax.random.key(seed) if has_key else None)
    found = daily.rollout(policy, bank_of(*bank, caps), given)
    uniforms = jax.tree.map(np.asarray, shares.uniform_draws(bank_of(*bank, caps), given))
    point, level = np.asarray(policy.point), np.asarray(policy.level)

    def order(day, stock, on_order):
        position = np.sum(stock, 1) + np.sum(on_order, 1)
        return np.where(position < point[day % 7], level[day % 7] - position, 0)

    def shares_of(run):
        return Drawing({name: x[run] for name, x in uniforms.items()}) if has_key else Carrying()

    assert_equals_the_loop(found, order, bank, days, shares_of, caps)


@pytest.fixture
def case():
    policy, days = drawn(np.random.default_rng(0), *BANKS[2][:2])
    return policy, bank_of(*BANKS[2]), daily.Days(**days)


def test_no_order_depends_on_the_demand_of_its_day_or_a_later_one(case):
    policy, bank, days = case
    busier = eqx.tree_at(
        lambda x: x.demand, days, days.demand + 9 * (np.arange(40) >= 20)[None, :, None]
    )
    a, b = (daily.rollout(policy, bank, x).ordered for x in (days, busier))
    assert (a[:, :21] == b[:, :21]).all() and (a[:, 21:] != b[:, 21:]).any()


def test_it_goes_on_from_a_state(case):
    policy, bank, days = case
    first = daily.rollout(policy, bank, days[:, :20])
    rest = daily.rollout(policy, bank, jax.tree.map(lambda x: x[:, 20:], days), first.state)
    np.testing.assert_array_equal(rest.stock, daily.rollout(policy, bank, days).stock[:, 20:])


def test_gradients_agree_with_differences_away_from_the_kinks(case, monkeypatch):
    """Rounding has the derivative of what it rounds, so here nothing is rounded.

    `rollout` has no switch for that, and could find a compiled program that does round.
    """
    monkeypatch.setattr(replay, "rounded", lambda x, dither=0: x)
    monkeypatch.setattr(shares, "_with_derivative_of", lambda mean, count: mean)
    policy, bank, days = case
    random = np.random.default_rng(1)
    days = eqx.tree_at(lambda x: x.demand, days, days.demand + random.random(days.demand.shape))
    policy = jax.tree.map(lambda x: x + random.random(x.shape) / 10, policy)

    @jax.jit
    @jax.value_and_grad
    def cost(policy):
        x = replay.follow(policy, bank, days)[0]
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


@pytest.mark.slow
def test_chunks_of_runs_give_the_same_counts_state_and_gradient(monkeypatch):
    policy, days = drawn(np.random.default_rng(0), [4], 2, ["returned"], runs=14, length=10)
    bank, days = bank_of([4], 2, [()]), daily.Days(**days)
    days = jax.tree.map(lambda x: x.reshape(2, 7, *x.shape[1:]), days)
    state = daily.State(np.ones((1, 4)), np.arange(28.0).reshape(2, 7, 1, 2), day=3)

    def cost(policy):
        found = daily.rollout(policy, bank, days, state)
        return (3 * found.lost + found.outdated).sum(), found

    whole = jax.jit(jax.grad(cost, has_aux=True))(policy)
    monkeypatch.setattr(rollouts, "_CHUNK_NUMBERS", 0)
    monkeypatch.setattr(rollouts, "_FEWEST_RUNS", 4)
    monkeypatch.setattr(rollouts, "_rollout", rollouts._rollout.__wrapped__)  # not yet compiled
    chunked = jax.jit(jax.grad(cost, has_aux=True)).lower(policy)
    assert "tensor<4x4x10x1xf64>" in chunked.as_text()
    jax.tree.map(np.testing.assert_allclose, chunked.compile()(policy), whole)


@pytest.mark.slow
@pytest.mark.parametrize("key", [None, jax.random.key(0)])
def test_many_long_runs_go_in_blocks_of_days_that_change_nothing(key):
    """307 days are four blocks with one day to fill. Two of the runs alone need no blocks."""
    bank, shape = daily.Bank(shelf_life=5, lead_time=2), (800, 307, 1)
    days = daily.Days(np.random.default_rng(0).poisson(4, shape), returned=0.1, key=key)
    policy = daily.WeightedStock.initial(bank, days)

    def cost(policy, days):
        found = jax.tree.map(lambda x: x[:2], daily.rollout(policy, bank, days))
        return (3 * found.lost + found.outdated).sum() + found.state.stock.sum(), found

    gradient = jax.jit(jax.grad(cost, has_aux=True))
    in_blocks = gradient.lower(policy, days)
    assert "tensor<4x77x1x800xf64>" in in_blocks.as_text()
    same = functools.partial(np.testing.assert_allclose, atol=1e-9)
    jax.tree.map(same, in_blocks.compile()(policy, days), gradient(policy, days[:2]))


@pytest.mark.slow
@pytest.mark.internals
@pytest.mark.parametrize("dtype", [np.float32, full(np.float64)])
def test_a_sum_of_squares_in_a_policy_is_right_in_many_runs(dtype):
    """jaxlib 0.10.2 gets this wrong, where it sees all the runs at once."""
    seen = np.random.default_rng(0).integers(0, 9, (40_000, 2, 3)).astype(dtype)
    days, matrix = daily.Days(np.ones((40_000, 2, 1), dtype), features=seen), np.tri(3, dtype=dtype)
    found = daily.rollout(lambda x: jnp.sum((matrix @ x.features) ** 2), ONE, days)
    np.testing.assert_array_equal(found.ordered[..., 0], ((seen @ matrix.T) ** 2).sum(-1))


def test_a_bad_traced_run_is_nan():
    lost = jax.jit(
        lambda x: daily.rollout(lambda _: 1, daily.Bank(shelf_life=2), daily.Days(x)).lost
    )
    bad, good = [[1.0], [-1]], [[1], [1]]
    is_nan = np.isnan(lost(jnp.array([bad, good]))).all((1, 2))
    assert is_nan.tolist() == [True, False]


def test_a_bad_traced_state_is_nan():
    def lost(stock):
        state = daily.State(stock, np.zeros((1, 1)))
        return daily.rollout(lambda _: 1, ONE, daily.Days(np.ones((2, 3, 1))), state).lost

    is_nan = np.isnan(jax.jit(lost)(jnp.array([[[-1.0, 2]], [[1, 2]]]))).all((1, 2))
    assert is_nan.tolist() == [True, False]


@pytest.mark.slow
@pytest.mark.internals
def test_sharded_runs_without_64_bits():
    script = """
import jax, numpy as np, pisjax as pj
from pisjax import daily
jax.config.update("jax_num_cpu_devices", 2)
bank, demand = daily.Bank(shelf_life=3), np.random.default_rng(0).poisson(3, (3002, 60, 1))
start = daily.BaseStock.initial(bank, daily.Days(demand))

@jax.value_and_grad
def mean_lost(level, days):  # of a policy that closes over an array on the mesh
    return daily.rollout(lambda morning: level - morning.stock.sum(-1), bank, days).lost.mean()

unsharded = mean_lost(5.0, daily.Days(demand))
for kind in jax.sharding.AxisType.Auto, jax.sharding.AxisType.Explicit:
    mesh = jax.make_mesh((2,), ("runs",), axis_types=(kind,))
    days = daily.Days(jax.device_put(demand, jax.NamedSharding(mesh, jax.P("runs"))))
    with jax.set_mesh(mesh):
        lost = daily.rollout(start, bank, days).lost
        costs, key = pj.Costs(lost=9, outdated=1), jax.random.key(0)
        best = daily.train(start, bank, days, costs, key=key, steps=100)
        trained = daily.rollout(best, bank, days).lost
        few = daily.Days(jax.device_put(demand[:8], jax.P("runs")), returned=0.1, key=key)
        returned = daily.rollout(best, bank, few).returned
        sharded = jax.device_get(mean_lost(jax.numpy.float32(5), days))
    np.testing.assert_allclose(sharded, unsharded, rtol=1e-4)
    best, few = jax.device_get(best), daily.Days(demand[:8], returned=0.1, key=key)
    assert (np.asarray(trained) == daily.rollout(best, bank, daily.Days(demand)).lost).all()
    assert (np.asarray(returned) == daily.rollout(best, bank, few).returned).all()
    assert lost.dtype == np.float32 and lost.sharding.spec[0] == "runs"
    assert (np.asarray(lost) == daily.rollout(start, bank, daily.Days(demand)).lost).all()
    assert float(np.asarray(best.level)[0]) > float(start.level[0])
"""
    python(script)
