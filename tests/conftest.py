"""The tests' time is compilation, so all workers and commands share one cache of it."""

import atexit
import gc
import os
import shutil
import tempfile

import jax
import pytest
from click.testing import CliRunner
from hypothesis import settings

from pisjax.cli import main
from pisjax.runtime import programs


def pytest_configure(config):
    if "PYTEST_XDIST_WORKER" not in os.environ:
        os.environ["JAX_COMPILATION_CACHE_DIR"] = folder = tempfile.mkdtemp(prefix="pisjax-tests-")
        atexit.register(shutil.rmtree, folder, ignore_errors=True)
        # Tests compile much and run little, so XLA spares its effort, and most for the quick ones.
        # The package's outermost programs set their own level, and so run as they do for users.
        level = 0 if config.getoption("markexpr") == "not slow" else 1
        flags = [os.environ.get("XLA_FLAGS", ""), f"--xla_backend_optimization_level={level}"]
        if jax.__version__.startswith("0.10."):
            flags.append("--xla_cpu_use_fusion_emitters=false")
        os.environ["XLA_FLAGS"] = " ".join(flags).strip()
    os.environ["PISJAX_TRACEBACK"] = "1"
    gc.set_threshold(200_000, 20, 20)  # tracing makes many objects and little garbage
    jax.config.update("jax_traceback_in_locations_limit", 0)
    jax.config.update("jax_enable_x64", True)
    jax.config.update("jax_numpy_rank_promotion", "raise")
    jax.config.update("jax_compilation_cache_dir", os.environ["JAX_COMPILATION_CACHE_DIR"])
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.2)


@pytest.fixture(autouse=True)
def effort(request):
    """Quick tests share the programs that compile soonest."""
    is_slow = request.node.get_closest_marker("slow")
    with programs.short_lived(not is_slow):
        yield


settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")

# Folders and files whose tests run the same programs go to the same worker. xdist starts the groups
# with the most tests first, and these two are the longest as well.
GROUPS = {
    "restocking": "restocking",
    **dict.fromkeys(["solver", "theory", "test_against_solver"], "solver"),
    **dict.fromkeys(["planning", "backtesting", "cli", "release"], "plans"),
    **dict.fromkeys(["test_plans", "test_fields", "test_sizes_from_counts"], "plans"),
}


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    for item in items:
        if item.path.parent.name == "networks":
            item.add_marker(pytest.mark.xdist_group(f"networks_{item.path.stem}"))
        elif not item.get_closest_marker("slow"):
            group = GROUPS.get(item.path.parent.name) or GROUPS.get(item.path.stem, item.path.stem)
            item.add_marker(pytest.mark.xdist_group(group))


@pytest.fixture
def pisjax(tmp_path, monkeypatch):
    """Runs a command line in an empty folder. A traceback fails the test."""
    monkeypatch.chdir(tmp_path)
    return lambda line: CliRunner().invoke(main, line, catch_exceptions=False)
