"""Some cases of a test are left to `pytest -m slow`."""

import pytest


def slow(*values):
    """One case of a `parametrize`."""
    return pytest.param(*values, marks=pytest.mark.slow)
