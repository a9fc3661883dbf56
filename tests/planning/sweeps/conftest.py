import pytest

from pisjax.planning.sweeps import run


@pytest.fixture
def computed(monkeypatch):
    """The axes of every block that this process computes."""
    from tests.planning.sweeps.cases import plain  # only once JAX is configured

    plain()  # whichever test comes first makes it, and its blocks are not that test's
    calls, compute = [], run.compute

    def counting(job, axes, *rest):
        calls.append(axes)
        return compute(job, axes, *rest)

    monkeypatch.setattr(run, "compute", counting)
    return calls
