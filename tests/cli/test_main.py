import json
import os
import subprocess
import sys
import tomllib
from pathlib import Path

import openpyxl
import pytest

from pisjax.cli import COMMANDS
from tests.processes import ROOT

SWEEP = "sweep --supply-a 1,2 --demand-a 1 --demand-b 1 --method pa"


@pytest.mark.parametrize("name", COMMANDS)
def test_every_command_is_listed_and_has_help(pisjax, name):
    assert f"  {name} " in pisjax("--help").stdout
    result = pisjax(f"{name} --help")
    assert result.exit_code == 0 and f"pisjax {name} " in result.stdout.partition("Example")[2]


def test_version(pisjax):
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    assert pisjax("--version").stdout in (f"pisjax {project['version']}\n", "pisjax unknown\n")


def test_an_unknown_command_is_refused(pisjax):
    result = pisjax("options")  # a module of the package, but no command
    assert result.exit_code == 2 and "No such command" in result.stderr


def test_a_missing_extra_is_named(pisjax, monkeypatch):
    openpyxl.Workbook().save("sites.xlsx")
    for module in ("openpyxl", "zarr", "matplotlib", "distributed"):
        monkeypatch.setitem(sys.modules, module, None)
    for line, extra in [
        ("solve sites.xlsx", "excel"),
        (f"{SWEEP} -o grid.zarr", "sweep"),
        (f"{SWEEP} --plot loss.png", "plot"),
        (f"{SWEEP} --scheduler unused", "cluster"),
    ]:
        result = pisjax(line)
        assert result.exit_code == 1 and f"the '{extra}' extra" in result.stderr


def test_an_unwritable_cache_is_only_a_warning(pisjax, monkeypatch):
    Path("file").touch()
    monkeypatch.setenv("JAX_COMPILATION_CACHE_DIR", "file/cache")
    result = pisjax("simulate --demand-a 0 --demand-b 0")
    assert result.exit_code == 0 and "cannot keep compiled code in file/cache" in result.stderr


@pytest.mark.skipif(sys.platform != "linux", reason="XDG_CACHE_HOME moves the cache on Linux")
@pytest.mark.slow
def test_a_new_process_turns_on_x64_and_a_second_compiles_nothing(tmp_path):
    env = {name: value for name, value in os.environ.items() if not name.startswith("JAX_")}
    env |= {"XDG_CACHE_HOME": str(tmp_path), "PYTHONIOENCODING": "ascii"}
    command = [sys.executable, "-m", "pisjax", *SWEEP.split()]

    def run(*flags):
        done = subprocess.run([*command, *flags], env=env, capture_output=True, text=True)
        assert (done.returncode, done.stderr) == (0, "")
        return done.stdout, {p: p.stat().st_mtime_ns for p in tmp_path.glob("pisjax/jax/*-cache")}

    (text, cached), (table, again) = run("--format", "json"), run()
    assert cached and again == cached and table.isascii()
    # Alone at λ = 1 and μ = 2, shelf A loses 1/(1 − e⁻¹/2) requests a life.
    assert json.loads(text)[0]["lost"] == pytest.approx(1.2253996735605641, rel=1e-12)
