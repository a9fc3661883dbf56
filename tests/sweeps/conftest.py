import pytest

from pisjax.sweeps import run


@pytest.fixture
def computed(monkeypatch):
    """The axes of every block that this process computes."""
    calls, compute = [], run.compute

    def counting(job, axes, *rest):
        calls.append(axes)
        return compute(job, axes, *rest)

    monkeypatch.setattr(run, "compute", counting)
    return calls
