"""Some cases are left to `pytest -m slow`, and some to `.ci/full`."""

import os

import pytest

IS_FULL = bool(os.environ.get("PISJAX_FULL"))


def slow(*values):
    """One case of a `parametrize`."""
    return pytest.param(*values, marks=pytest.mark.slow)


def full(*values):
    """One case of a `parametrize` that only varies another, and that `.ci/run` leaves out."""
    return pytest.param(*values, marks=[pytest.mark.slow, pytest.mark.full])


def study(few, all_):
    """The size of a study of many seeds or points: `all_` in `.ci/full`, and otherwise `few`."""
    return all_ if IS_FULL else few
