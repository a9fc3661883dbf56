"""Named types get a target each, and a limit and a price on substitution."""

import dataclasses
import pickle

import jax
import numpy as np
import pytest

import pisjax as pj
from pisjax.model.defaults import with_safe_defaults

PAIR = ("O-", "B-"), ((), (0,))
THREE = ("O", "A", "B"), ((), (0,), (0,))
EQUAL, ONE_PERCENT = pj.Costs(supply=200), pj.Targets(loss=0.01)


def test_each_type_without_a_target_gets_that_of_all_demand():
    targets = pj.Targets(loss=0.01, type_loss={"a": 1.0, "B": 0.03})
    safe = with_safe_defaults(EQUAL, targets, *THREE)
    assert safe.targets.type_loss == {"O": 0.01, "A": 1.0, "B": 0.03}
    assert (safe.defaulted, safe.targets.substitution) == ((0,), 0.05)
    safe = with_safe_defaults(EQUAL, pj.Targets(loss=0.01, loss_b=1.0), *PAIR, by_letter=True)
    assert (safe.targets.loss_a, safe.targets.loss_b, safe.defaulted) == (0.01, 1.0, (0,))


def test_the_default_follows_an_array_of_targets():
    safe = with_safe_defaults(EQUAL, pj.Targets(loss=[0.01, 0.02]), *THREE)
    np.testing.assert_array_equal(safe.targets.type_loss["B"], [0.01, 0.02])


@pytest.mark.parametrize(
    "costs, price",
    [
        (EQUAL, 20),
        (pj.Costs(supply_a=1, supply_b=1, lost=9), 0.1),
        (dataclasses.replace(EQUAL, holding=1), 20),
        (pickle.loads(pickle.dumps(EQUAL)), 20),
        (jax.tree.map(lambda x: 2 * x, EQUAL), 40),
        (dataclasses.replace(jax.tree.map(np.copy, EQUAL), holding=1), 20),
        (dataclasses.replace(EQUAL, substituted=0), 0),
        (dataclasses.replace(EQUAL, substituted=np.asarray(3.0)), 3),
        (pj.Costs(supply_a=1.3, supply_b=1), 0),
        (pj.Costs(supply={"O-": 1.5, "*": 1}), 0),
        (pj.Costs(supply=1, substituted=0), 0),
        (pj.Costs(supply=1, substituted=0.4), 0.4),
    ],
)
def test_a_substitution_is_priced_where_nothing_else_prices_it(costs, price):
    assert with_safe_defaults(costs, ONE_PERCENT, *PAIR).costs.substituted == price


@pytest.mark.parametrize("types, substitutes", [(None, ((), (0,))), (("O", "A"), ((), ()))])
def test_roles_and_types_without_substitutes_get_no_defaults(types, substitutes):
    safe = with_safe_defaults(EQUAL, ONE_PERCENT, types, substitutes)
    assert safe.costs is EQUAL and safe.targets is ONE_PERCENT and not safe.notes


def test_a_cost_that_is_left_out_has_a_derivative():
    assert jax.grad(lambda costs: 3 * costs.substituted)(pj.Costs()).substituted == 3
