import pytest

from pisjax.sweeps import run


@pytest.fixture(autouse=True)
def no_disk_cache(monkeypatch):
    monkeypatch.setenv("JAX_COMPILATION_CACHE_DIR", "")


@pytest.fixture
def computed(monkeypatch):
    """The axes of every block that this process computes."""
    calls, compute = [], run.compute

    def counting(job, axes, size):
        calls.append(axes)
        return compute(job, axes, size)

    monkeypatch.setattr(run, "compute", counting)
    return calls
