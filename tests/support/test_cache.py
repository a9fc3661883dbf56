"""The commands' cache, through the real command."""

import gc
import hashlib
import json
import os
import pathlib
import shutil
import time
import weakref

import click
import jax
import numpy as np
import optax
import pytest

from pisjax import _support
from pisjax._support import cache, programs
from tests import processes

SOLVE = "solve --supply-a 25 --demand-a 20 --supply-b 30 --demand-b 30 --format json"
LOST = 0.159794842686  # tests/data/exact.csv
TRACES = []


def double(x):
    TRACES.append(x)
    return {"y": 2 * x}


def test_a_program_is_reused_unless_it_is_damaged_or_may_be_out_of_date(tmp_path, monkeypatch):
    def new_process():
        assert programs.Program(double)(np.arange(3.0))["y"].tolist() == [0, 2, 4]
        return len(TRACES)

    monkeypatch.setattr(cache, "_folder", tmp_path)
    assert (new_process(), new_process()) == (1, 1)
    (path,) = tmp_path.iterdir()
    path.write_bytes(path.read_bytes()[:-9])
    assert (new_process(), new_process()) == (2, 2)
    path.write_bytes(hashlib.sha256(b"nonsense").digest() + b"nonsense")  # will not load
    assert (new_process(), new_process()) == (3, 3)
    with jax.default_device(jax.devices()[0]):
        assert (new_process(), new_process()) == (4, 4)
    monkeypatch.setattr(jax, "__version__", "another release")
    assert new_process() == 5
    kept = sorted(tmp_path.iterdir())
    monkeypatch.setattr(_support, "IMPORTED_AT", 0.0)  # the files are newer than what is running
    assert (new_process(), new_process()) == (6, 7) and sorted(tmp_path.iterdir()) == kept


def test_the_oldest_files_go_when_the_folder_is_full(tmp_path, monkeypatch):
    names = [
        "pisjax-new.program",
        "jit_f-1-cache",
        "pisjax-old.program",
        "mine",
        ".pisjax-1.partial",
    ]
    for age, name in enumerate(names):
        (tmp_path / name).write_bytes(bytes(10))
        os.utime(tmp_path / name, (time.time() - 9999 * age,) * 2)
    monkeypatch.setattr(cache, "MAX_BYTES", 25)
    cache.prune(tmp_path)
    assert sorted(os.listdir(tmp_path)) == ["jit_f-1-cache", "mine", "pisjax-new.program"]


@pytest.fixture
def settings(monkeypatch):
    """What a command asks of JAX, which is not done, so that the other tests keep their cache."""
    asked = {}
    monkeypatch.setattr(jax.config, "update", asked.__setitem__)
    return asked


@pytest.mark.parametrize("is_chosen", [False, True])
def test_only_what_pisjax_kept_is_pruned(is_chosen, tmp_path, monkeypatch, settings):
    monkeypatch.setattr(cache.platformdirs, "user_cache_dir", lambda *_, **__: str(tmp_path))
    monkeypatch.setenv("JAX_COMPILATION_CACHE_DIR", str(tmp_path))
    if not is_chosen:
        monkeypatch.delenv("JAX_COMPILATION_CACHE_DIR")
    monkeypatch.setattr(cache, "MAX_BYTES", 15)
    with cache.in_use():
        folder = pathlib.Path(settings["jax_compilation_cache_dir"])
        tuned = folder / "xla_gpu_per_fusion_autotune_cache_dir"
        (tuned / "tmp").mkdir(parents=True)
        ours = [tuned / "new.textproto", tuned / "old.textproto", tuned / "tmp/left"]
        ours += [folder / "xla_gpu_kernel_cache_file", folder / "jit_f-1-cache"]
        others = [tmp_path / "jit_train-1-cache", tmp_path / "xla_gpu_kernel_cache_file"]
        for age, path in enumerate(ours + others):
            path.write_bytes(bytes(10))
            os.utime(path, (time.time() - 9999 * age,) * 2)
    assert [path for path in ours + others if path.exists()] == ours[:1] + others


@pytest.mark.skipif(os.name != "posix", reason="needs POSIX permissions")
@pytest.mark.parametrize(
    ("chosen_mode", "own_mode", "is_owner"),
    [(0o777, 0o700, True), (0o700, 0o777, True), (0o700, 0o770, True), (0o1777, 0o755, False)],
)
def test_no_code_is_loaded_from_a_folder_that_others_can_write_to(
    chosen_mode, own_mode, is_owner, tmp_path, monkeypatch, settings
):
    own = tmp_path / "open" / cache.SUBFOLDER
    own.mkdir(parents=True)
    own.chmod(own_mode)
    own.parent.chmod(chosen_mode)
    monkeypatch.setenv("JAX_COMPILATION_CACHE_DIR", str(own.parent))
    with monkeypatch.context() as patch:
        if not is_owner:
            patch.setattr(os, "geteuid", lambda: own.stat().st_uid + 1)
        with pytest.warns(UserWarning, match="other user.*a new folder"), cache.in_use():
            assert settings == {"jax_compilation_cache_dir": None}
    monkeypatch.setenv("JAX_COMPILATION_CACHE_DIR", str(tmp_path / "new"))
    with cache.in_use():
        assert settings["jax_compilation_cache_dir"] == str(tmp_path / "new" / cache.SUBFOLDER)


def test_a_program_keeps_only_the_compilations_that_were_used_lately():
    traced = []

    def descend(optimizer, x):
        traced.append(None)
        return optimizer.update(x, optimizer.init(x))[0]

    program, reused, others = programs.Program(descend), optax.sgd(0.5), []
    for rate in range(20):
        fresh = optax.sgd(rate)
        others.append(weakref.ref(fresh.update))
        assert program(fresh, np.ones(())) == -rate and program(reused, np.ones(())) == -0.5
    gc.collect()
    assert len(traced) == 21
    assert [other() is None for other in others] == [True] * 5 + [False] * 15


def test_programs_are_kept_only_while_a_command_runs(pisjax):
    assert pisjax("simulate --demand-a 0 --demand-b 0").exit_code == 0
    assert cache._folder is None


@pytest.mark.parametrize(
    ("line", "is_short"),
    [("optimize", True), ("optimize --report page.html", False), ("plan records.csv", False)],
)
def test_only_commands_that_make_few_plans_compile_with_low_effort(
    line, is_short, pisjax, monkeypatch
):
    asked = []

    def stop(cores, traceback, is_short):
        asked.append(is_short)
        raise click.Abort

    monkeypatch.setattr("pisjax.cli.base.for_a_command", stop)
    pathlib.Path("records.csv").touch()
    pisjax(line)
    assert asked == [is_short]


def solve(folder, **changes):
    done = processes.run(
        [*processes.PISJAX, *SOLVE.split()], JAX_COMPILATION_CACHE_DIR=folder, **changes
    )
    assert (done.returncode, done.stderr) == (0, "")
    return json.loads(done.stdout)["lost"]


def stamps(folder):
    return {path.name: path.stat().st_size for path in folder.rglob("*") if path.is_file()}


@pytest.mark.slow
def test_entries_cut_short_heal_and_a_run_under_a_mesh_spoils_nothing(tmp_path):
    under_a_mesh = f"""
from pisjax.cli import main
with jax.set_mesh(jax.make_mesh((2,), ("x",))):
    main({SOLVE.split()})
"""
    processes.python(
        processes.X64 + under_a_mesh, JAX_NUM_CPU_DEVICES=2, JAX_COMPILATION_CACHE_DIR=tmp_path
    )
    assert solve(tmp_path) == pytest.approx(LOST, rel=1e-4)
    whole = stamps(tmp_path)
    assert solve(tmp_path) == pytest.approx(LOST, rel=1e-4) and stamps(tmp_path) == whole
    for path in (tmp_path / cache.SUBFOLDER).iterdir():
        os.truncate(path, path.stat().st_size // 2)
    assert solve(tmp_path) == pytest.approx(LOST, rel=1e-4)
    largest = max(whole, key=whole.get)
    healed = [size for name, size in stamps(tmp_path).items() if name[:10] == largest[:10]]
    assert min(healed) > 0.9 * whole[largest]


@pytest.mark.slow
def test_nothing_is_written_if_jax_s_cache_is_off_or_by_the_library(tmp_path):
    solve(tmp_path, JAX_ENABLE_COMPILATION_CACHE="false")
    assert not stamps(tmp_path)
    program = """
import pisjax as pj
pj.optimize(pj.System(demand_a=2, demand_b=1), pj.Costs(), pj.Targets(loss=0.1), method=pj.PA())
"""
    processes.python(processes.X64 + program, JAX_COMPILATION_CACHE_DIR=tmp_path)
    assert not list(tmp_path.glob("pisjax*"))


@pytest.mark.slow
def test_an_upgrade_during_a_process_leaves_no_old_program_under_the_new_name(tmp_path):
    shutil.copytree(processes.ROOT / "pisjax", tmp_path / "pisjax")
    source = tmp_path / "pisjax/solver/performance.py"
    upgraded_midway = f"""
import pathlib
import pisjax.solver.orders
from pisjax.cli import main
source = pathlib.Path({str(source)!r})
source.write_text(source.read_text().replace("lost=a.lost_a +", "lost=a.lost_a * 2 + a.lost_b +"))
main({SOLVE.split()})
"""
    own = {"PYTHONPATH": tmp_path, "cwd": tmp_path}
    old = processes.python(upgraded_midway, JAX_COMPILATION_CACHE_DIR=tmp_path / "cache", **own)
    assert json.loads(old)["lost"] == pytest.approx(LOST, rel=1e-4)
    assert solve(tmp_path / "cache", **own) == pytest.approx(2 * LOST, rel=1e-4)
