"""The one loop that pads, threads and unpads."""

import equinox as eqx
import jax
import numpy as np
import pytest

from pisjax._support import cache, programs
from pisjax._support.programs import Effort, Program

LEVEL = {"xla_backend_optimization_level": 1}


def scaled(columns, factor):
    return {"sum": factor * columns["x"].sum(1), "odd": columns["n"] % 2 == 1}


@pytest.mark.parametrize("count", [0, 3, 4, 9])
@pytest.mark.parametrize("transform", [lambda f: f, jax.jit], ids=["concrete", "traced"])
def test_every_point_comes_back_in_its_place(count, transform):
    x, n = np.arange(2.0 * count).reshape(count, 2), np.arange(count)
    run = transform(lambda columns: Program(scaled).map(columns, np.array(3.0), chunk=4))
    found = run({"x": x, "n": n})
    assert found["sum"].tolist() == [3 * (a + b) for a, b in x]
    assert found["odd"].tolist() == [i % 2 == 1 for i in range(count)]


@pytest.mark.parametrize(
    ("is_short_lived", "counts", "effort"),
    [(True, [12, 13], Effort.LOW), (True, [13, 1], Effort.MEDIUM), (False, [1, 13], Effort.MEDIUM)],
)
def test_one_compilation_serves_any_count_and_the_first_sets_its_effort(
    is_short_lived, counts, effort, monkeypatch
):
    efforts, compiled, program = [], cache.compiled, Program(scaled)

    def recording(function, arrays, key, options):
        efforts.append(options)
        return compiled(function, arrays, key, {})

    monkeypatch.setattr(programs, "options_for", lambda effort: effort)
    monkeypatch.setattr(cache, "compiled", recording)
    with programs.short_lived(is_short_lived):
        for count in counts:
            program.map({"x": np.ones((count, 2)), "n": np.arange(count)}, np.array(3.0), chunk=4)
    assert efforts == [effort]


def test_one_concrete_point_takes_the_quick_way_and_every_other_call_the_usual(monkeypatch):
    asked = []

    def options(effort):
        asked.append(effort)
        return LEVEL

    monkeypatch.setattr(programs, "options_for", options)
    double, one = programs.quick_for_one_point(eqx.filter_jit(lambda x: 2 * x)), np.array(3.0)
    # JAX refuses compiler options anywhere but on an outermost `jit`.
    assert jax.jit(lambda: double(one))() == 6
    assert jax.lax.map(lambda x: x + double(one), np.ones(1)).tolist() == [7]
    assert jax.grad(double)(one) == 2
    assert double(np.ones(2)).tolist() == [2, 2]
    assert double(3) == 6
    assert not asked
    assert double(one) == double(one) == 6
    assert jax.grad(lambda x: x * double(one))(1.0) == 6
    assert jax.vmap(lambda x: x * double(one))(np.ones(1)).tolist() == [6]
    assert asked == [Effort.MEDIUM]


def test_an_option_that_the_compiler_lacks_is_left_out_and_logged(caplog):
    with caplog.at_level("INFO", "pisjax"):
        assert dict(programs._known((("xla_no_such_option", 1), *LEVEL.items()))) == LEVEL
    assert "no compiler option xla_no_such_option" in caplog.text
