"""What `daily` takes and refuses, and that the rest of pisjax refuses what only `daily` takes."""

import dataclasses

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest

import pisjax as pj
from pisjax import daily

ONE, NONE = daily.Bank(shelf_life=2), np.zeros((5, 1))
TWO = daily.Bank(shelf_life=[2, 1], types=["A", "B"])
KEY = jax.random.key(0)


def run(policy=lambda _: 1, bank=ONE, state=None, **fields):
    return daily.rollout(policy, bank, daily.Days(np.zeros((5, len(bank.types))), **fields), state)


def neural(bank=ONE, **fields):
    days = daily.Days(np.zeros((5, len(bank.types))), **fields)
    shapes = eqx.filter_eval_shape(daily.NeuralPolicy.initial, bank, days, key=KEY)
    return jax.tree.map(lambda x: np.ones(x.shape), shapes)


def with_chance(chance):
    return daily.Bank(shelf_life=2, types=["A", "B"], substitutes={"B": {"A": chance}})


@pytest.mark.parametrize(
    ("field", "call"),
    [
        ("demand", lambda: daily.Days(NONE - 1)),
        ("demand", lambda: daily.Days(NONE + np.nan)),
        ("demand", lambda: daily.Days([1, 2, 3])),
        ("demand", lambda: daily.rollout(lambda _: 1, ONE, daily.Days(np.zeros((5, 2))))),
        ("newest_first", lambda: daily.Days(NONE, newest_first=1)),
        ("newest_first", lambda: daily.Days(NONE + 4, newest_first=0.5)),
        ("returned", lambda: daily.Days(NONE, returned=1.5)),
        ("returned", lambda: daily.Days(NONE, returned=np.zeros((4, 1)))),
        ("delivered", lambda: daily.Days(NONE, delivered=85)),
        ("life_left", lambda: daily.Days(NONE, life_left=[0.5, 0.4])),
        ("life_left", lambda: run(life_left=[0, 0, 1])),
        ("life_left", lambda: run(bank=TWO, life_left=[0, 1])),
        ("life_left", lambda: run(life_left=lambda order: np.array([0.5, 0.4]))),
        ("life_left", lambda: run(life_left=lambda order: np.ones((2, 1)))),
        ("can_order", lambda: daily.Days(np.zeros((2, 2, 2)), can_order=np.eye(2))),
        ("weekday", lambda: daily.Days(NONE, weekday=7)),
        ("features", lambda: daily.Days(NONE, features=np.zeros(4))),
        ("key", lambda: daily.Days(NONE, key=0)),
        ("policy", lambda: run(lambda _: jnp.ones(2))),
        ("policy", lambda: run(lambda _: daily.Decision(1, jnp.ones(2)))),
        ("policy", lambda: run(daily.BaseStock(np.ones((5, 1))))),
        ("policy", lambda: run(daily.BaseStock([4]), TWO)),
        ("policy", lambda: run(daily.ReorderPoint(np.ones((5, 1)), [4]))),
        ("policy", lambda: run(neural(), daily.Bank(shelf_life=2, lead_time=3))),
        ("policy", lambda: run(neural(), daily.Bank(shelf_life=3, lead_time=0))),
        ("policy", lambda: run(neural(), TWO)),
        ("policy", lambda: run(neural(), features=np.ones(5))),
        ("policy", lambda: run(neural(features=np.ones(5)))),
        ("state", lambda: run(state=daily.State(NONE, NONE))),
        ("state", lambda: run(state=daily.State([[-1, 2]], [[0]]))),
        ("state", lambda: run(state=daily.State([[1, 2]], [[np.nan]]))),
        ("state", lambda: run(state=daily.State([[1, 2]], [[0]], day=0.5))),
        ("state", lambda: run(bank=TWO, state=daily.State([[1, 2], [0, 1]], [[0], [0]]))),
        ("shelf_life", lambda: daily.Bank(shelf_life=0)),
        ("shelf_life", lambda: daily.Bank(shelf_life=2.5)),
        ("lead_time", lambda: daily.Bank(shelf_life=2, lead_time=-1)),
        ("max_order", lambda: daily.Bank(shelf_life=2, max_order=2.5)),
        ("substitutes", lambda: daily.Bank(shelf_life=2, types=["A"], substitutes={"A": ["B"]})),
        ("substitutes", lambda: with_chance(50)),
        ("component", lambda: daily.Bank(shelf_life=2, component="milk")),
        ("cost_lost", lambda: pj.Costs(lost={"A": -1})),
        ("cost_delivery", lambda: pj.Costs(delivery=-1)),
    ],
)
def test_bad_input_names_its_field(field, call):
    with pytest.raises(pj.InputError) as error:
        call()
    assert error.value.field == field


def test_true_stands_for_all_of_the_demand():
    demand = np.arange(12).reshape(2, 3, 2)
    np.testing.assert_array_equal(daily.Days(demand, newest_first=True).newest_first, demand)
    only_b = daily.Days(demand, newest_first=[False, True]).newest_first
    np.testing.assert_array_equal(only_b, demand * [0, 1])


def test_a_calendar_may_end_in_the_days_or_in_the_types():
    demand, calendar = np.ones((4, 3, 2)), np.array([[1, 0], [0, 0], [1, 1]], bool)
    assert (np.asarray(daily.Days(demand, can_order=calendar).can_order) == calendar).all()
    by_day = daily.Days(demand, can_order=calendar[:, 0]).can_order
    assert (np.asarray(by_day) == calendar[:, :1]).all()


def test_days_take_a_traced_index():
    demand = np.arange(12).reshape(4, 3, 1)
    days = daily.Days(demand, weekday=[0, 1, 2], life_left=lambda order: order, key=KEY)
    for pick in (lambda run: days[run], lambda run: jax.tree.map(lambda x: x[run], days)):
        third = jax.jit(pick)(2)
        np.testing.assert_array_equal(third.demand, demand[2])
        assert third.key.shape == third.weekday.shape == (3,)
    with pytest.raises(IndexError):
        days[:, 0]


def test_a_bank_keeps_its_chances_and_caps():
    assert with_chance(0.5).substitutes == {"A": (), "B": {"A": 0.5}}
    assert with_chance(1).substitutes == {"A": (), "B": ("A",)}
    assert daily.Bank(shelf_life=2, types=[*"AB"], max_order={"B": 3}).max_order == (np.inf, 3)


@pytest.mark.parametrize("substitutes", [{"O-": ["A+"]}, {"O-": {"A+": 0.5}}])
def test_a_bank_refuses_incompatible_blood_unless_that_is_its_policy(substitutes):
    bank = {"shelf_life": 5, "types": ["O-", "A+"], "substitutes": substitutes}
    with pytest.raises(pj.InputError, match="not compatible"):
        daily.Bank(**bank)
    assert "A+" in daily.Bank(**bank, allow_incompatible=True).substitutes["O-"]
    assert "A+" in daily.Bank(**bank, component="plasma").substitutes["O-"]


def test_a_saved_policy_comes_back_and_not_without_its_decision(tmp_path):
    policy = neural().deciding()
    eqx.tree_serialise_leaves(tmp_path / "policy.eqx", policy)
    like = jax.tree.map(jnp.zeros_like, policy)
    loaded = eqx.tree_deserialise_leaves(tmp_path / "policy.eqx", like)
    jax.tree.map(np.testing.assert_array_equal, loaded, policy)
    with pytest.raises(RuntimeError, match="shape"):
        eqx.tree_deserialise_leaves(tmp_path / "policy.eqx", neural())


def test_costs_by_type_survive_a_copy_and_a_trace():
    costs = dataclasses.replace(pj.Costs(lost={"A": 2}, delivery=3), holding=1)
    assert (costs.lost, costs.delivery, costs.holding) == ({"A": 2}, 3, 1)
    assert jax.jit(lambda x: pj.Costs(lost={"A": x, "B": 1}))(2.0).lost == {"A": 2, "B": 1}


SYSTEM = pj.System(demand_a=3, demand_b=2)
NETWORK = pj.Network(types=["A", "B"], demand=3)


@pytest.mark.parametrize("costs", [pj.Costs(lost=5, delivery=1), pj.Costs(lost={"A": 5})])
@pytest.mark.parametrize(
    "call",
    [
        lambda costs: pj.optimize(SYSTEM, costs),
        lambda costs: pj.optimize(NETWORK, costs),
        lambda costs: pj.tradeoff(SYSTEM, costs),
        lambda costs: pj.plan(NETWORK, costs),
        lambda costs: pj.sweep(SYSTEM, {"demand_a": [1, 2]}, costs=costs),
        lambda costs: pj.sweep(NETWORK, {"demand[A]": [1, 2]}, costs=costs),
        lambda _: pj.restock("unread.csv", shelf_life=3, costs=pj.Costs(lost={"A": 5})),
    ],
)
def test_what_cannot_price_a_fee_or_an_event_by_type_refuses_it(call, costs):
    with pytest.raises(pj.InputError, match=r"pisjax\.daily"):
        call(costs)


def test_a_network_refuses_the_chance_of_a_substitute():
    with pytest.raises(pj.InputError, match=r"Only pisjax\.daily"):
        pj.Network(types=["A", "B"], substitutes={"B": {"A": 0.5}}, demand=1)
