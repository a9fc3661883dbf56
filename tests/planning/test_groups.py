"""One group that is refused stops no other."""

import pytest

from pisjax import InputError
from pisjax.planning.groups import for_each_group


def results_of(*groups):
    def result_of(group):
        if isinstance(group, str):
            raise InputError(group)
        return 2 * group

    return for_each_group(groups, result_of, lambda group, error: f"no: {error}", "Doubling")


def test_a_group_that_is_refused_gets_a_stand_in():
    assert results_of(1, "too large", 3) == [2, "no: too large", 6]
    assert results_of("too large", "too short") == ["no: too large", "no: too short"]


def test_a_fault_that_all_groups_share_is_raised():
    with pytest.raises(InputError, match="no shelf life"):
        results_of("no shelf life", "no shelf life")
