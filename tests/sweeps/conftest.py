import pytest

from pisjax.sweeps import run


@pytest.fixture
def computed(monkeypatch):
    """The axes of every block that this process computes."""
    calls, compute = [], run.compute

    def counting(job, axes, size):
        calls.append(axes)
        return compute(job, axes, size)

    monkeypatch.setattr(run, "compute", counting)
    return calls
