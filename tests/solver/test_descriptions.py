"""A method as text, and back."""

import jax
import numpy as np
import pytest

import pisjax as pj
from pisjax.solver.methods.base import name_of
from pisjax.solver.methods.by_name import describe, method_described, method_named

DESCRIBED = {
    "Exact()": pj.Exact(),
    "Exact(order=11)": pj.Exact(11),
    "Exact(order=3)": pj.Exact(3),
    "M3A(phases=None)": pj.M3A(),
    "M3A(phases=24)": pj.M3A(24),
    "SmoothPH()": pj.SmoothPH(),
    "EA()": pj.EA(),
    "PA()": pj.PA(),
}


class EA(pj.Method):
    """A user's own method, with the name of a built-in one."""

    def environment(self, system):
        return pj.PA().environment(system)


@pytest.mark.parametrize("description", DESCRIBED)
def test_a_description_gives_its_own_method_and_no_other(description):
    assert describe(DESCRIBED[description]) == description
    rebuilt = method_described(description)
    assert [text for text, method in DESCRIBED.items() if method == rebuilt] == [description]


def test_a_phase_type_law_comes_back_with_every_digit():
    random = np.random.default_rng(0)
    for phases in random.integers(1, 8, 50):
        rates = -np.diag(random.uniform(1, 9, phases))
        law = pj.PhaseType(random.dirichlet(np.ones(phases)), rates, match_mean=phases > 3)
        rebuilt = method_described(describe(law))
        assert jax.tree.structure(rebuilt) == jax.tree.structure(law)
        np.testing.assert_equal(jax.tree.leaves(rebuilt), jax.tree.leaves(law))


@pytest.mark.parametrize("name", ["exact", "smooth-ph", "m3a", "ea", "pa"])
def test_a_name_gives_a_method_of_that_name(name):
    assert name_of(method_named(name)) == name


def test_a_users_method_is_not_taken_for_the_built_in_one_of_its_name():
    assert name_of(EA()) == "EA"
    with pytest.raises(pj.InputError, match=r"pass the \S+\.EA that made this result as method"):
        method_described(describe(EA()))
