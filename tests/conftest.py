"""The tests' time is compilation, so all workers and commands share one cache of it."""

import atexit
import gc
import os
import re
import shutil
import tempfile

import jax
import pytest
from click.testing import CliRunner
from hypothesis import settings

from pisjax._support import cache, programs
from pisjax.cli import main
from tests import compiler
from tests.marks import IS_FULL
from tests.processes import ROOT


def pytest_configure(config):
    if "PYTEST_XDIST_WORKER" not in os.environ:
        if not (folder := os.environ.get("PISJAX_TEST_CACHE")):
            folder = tempfile.mkdtemp(prefix="pisjax-tests-")
            atexit.register(shutil.rmtree, folder, ignore_errors=True)
        os.environ["JAX_COMPILATION_CACHE_DIR"] = os.path.join(folder, cache.SUBFOLDER)
        os.makedirs(os.environ["JAX_COMPILATION_CACHE_DIR"], mode=0o700, exist_ok=True)
        os.environ["JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS"] = "0.1"
        os.environ["XLA_FLAGS"] = compiler.FLAGS
    os.environ["PISJAX_TRACEBACK"] = "1"
    os.environ["JAX_TRACEBACK_IN_LOCATIONS_LIMIT"] = "0"
    gc.set_threshold(200_000, 20, 20)  # tracing makes many objects and little garbage
    jax.config.update("jax_traceback_in_locations_limit", 0)
    jax.config.update("jax_enable_x64", True)
    jax.config.update("jax_numpy_rank_promotion", "raise")
    jax.config.update("jax_compilation_cache_dir", os.environ["JAX_COMPILATION_CACHE_DIR"])
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.1)


def pytest_sessionfinish():
    gc.freeze()  # or the exit would search all the traced programs for garbage, for seconds


@pytest.fixture(autouse=True, scope="session")
def effort():
    """The tests share the programs that compile soonest. `.ci/full` has a user's."""
    with programs.short_lived(not IS_FULL):
        yield


settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")

# Nearly all of the tests' time is tracing and compiling, so tests that run the same programs stand
# together. xdist gives each worker one half, and a worker that is done takes over the other's end.
ORDER = ["solver", "support", "model", "networks", "plans", "records", "daily", "restocking"]
RUN_PLANS = {"planning", "cli", "reporting", "release", "test_docs.py", "test_entry_points.py"}


def place_of(item):
    name = item.path.relative_to(ROOT / "tests").parts[0]
    if name in RUN_PLANS or item.path.stem in ("test_fields", "test_sizes_from_counts"):
        name = "networks" if re.search("network|by_type|eight", item.nodeid) else "plans"
    return ORDER.index(name) if name in ORDER else 0


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(config, items):
    if not IS_FULL:
        config.hook.pytest_deselected(items=[x for x in items if x.get_closest_marker("full")])
        items[:] = [item for item in items if not item.get_closest_marker("full")]
    items.sort(key=place_of)
    for item in items:
        if item.path.stem in ("test_numerics", "test_programs") or "cuda" in item.name:
            item.add_marker(pytest.mark.internals)


@pytest.fixture
def pisjax(tmp_path, monkeypatch):
    """Runs a command line in an empty folder. A traceback fails the test."""
    monkeypatch.chdir(tmp_path)
    return lambda line: CliRunner().invoke(main, line, catch_exceptions=False)


@pytest.fixture
def with_examples(tmp_path, monkeypatch):
    """That folder with the examples in it, and a terminal as wide as the manual's."""
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    monkeypatch.setenv("COLUMNS", "100")
    return tmp_path
