"""The extras install what they name, and with the core alone a feature says which it needs."""

import ast
import functools
import importlib.metadata
import json
import os
import pathlib
import socket
import subprocess
import sys
import tomllib

import openpyxl
import pytest
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

ROOT = pathlib.Path(__file__).parents[1]
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
PROVIDERS = {
    module: set(map(canonicalize_name, names))
    for module, names in importlib.metadata.packages_distributions().items()
}


@functools.cache
def installed_by(*extras):
    """The distributions that `pip install ".[extras]"` brings."""
    seen, pending = set(), [("pisjax", extra) for extra in ("", *extras)]
    while pending:
        name, extra = item = pending.pop()
        if item in seen:
            continue
        seen.add(item)
        if name == "pisjax":
            lines = PROJECT["optional-dependencies"][extra] if extra else PROJECT["dependencies"]
        else:
            lines = importlib.metadata.requires(name) or []
        for needed in map(Requirement, lines):
            if needed.marker is None or needed.marker.evaluate({"extra": extra}):
                pending += [(canonicalize_name(needed.name), e) for e in ("", *needed.extras)]
    return {name for name, _ in seen}


@functools.cache
def requests():
    """The module and the extra of every call of `require_extra` in the package."""
    return {
        (node.args[0].value.partition(".")[0], node.args[1].value)
        for path in (ROOT / "pisjax").rglob("*.py")
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8")))
        if isinstance(node, ast.Call) and ast.unparse(node.func).endswith("require_extra")
    }


def test_each_extra_brings_the_modules_that_it_is_named_for():
    assert {extra for _, extra in requests()} == {"plot", "excel", "holidays", "sweep", "cluster"}
    for module, extra in requests():
        assert PROVIDERS[module] & installed_by(extra) & installed_by("all"), (module, extra)
        assert not PROVIDERS[module] & installed_by(), f"{module} comes with the core"


CORE_ALONE = """
import importlib, json, pkgutil, sys
sys.modules.update(dict.fromkeys(json.loads(sys.argv[1])))
import pisjax as pj
from click.testing import CliRunner
from pisjax.cli import main

for module in pkgutil.walk_packages(pj.__path__, "pisjax."):
    if not module.name.endswith("__main__"):
        importlib.import_module(module.name)
results = [CliRunner().invoke(main, line, catch_exceptions=False) for line in sys.argv[2:]]
print(json.dumps([(result.exit_code, result.output) for result in results]))
"""
RATES = "--demand-a 6 --demand-b 4 --shelf-life 42"
NEEDS = {
    "fit records.csv": None,
    "fit book.xlsx": "excel",
    "solve book.xlsx": "excel",
    f"optimize {RATES} --max-loss 1% --report plan.html": "plot",
    f"sweep {RATES} --supply-a 6,7 --plot loss.png": "plot",
    f"sweep {RATES} --supply-a 6,7 --output grid.zarr": "sweep",
    f"sweep {RATES} --supply-a 6,7 --scheduler ADDRESS": "cluster",
}


@pytest.fixture(scope="module")
def core_alone(tmp_path_factory):
    """Each command's outcome, in a process that can import only what the core installs."""
    folder = tmp_path_factory.mktemp("core")
    (folder / "records.csv").write_text("date,type,event\n2025-01-01,A,in\n2025-01-02,B,in\n")
    openpyxl.Workbook().save(folder / "book.xlsx")
    core = installed_by()
    absent = [m for m, names in PROVIDERS.items() if not names & core and m.isidentifier()]
    absent = [module for module in absent if module not in sys.stdlib_module_names]
    with socket.socket() as scheduler:  # a port of our own, should the check for Dask ever fail
        scheduler.bind(("127.0.0.1", 0))
        address = "tcp://{}:{}".format(*scheduler.getsockname())
        commands = [command.replace("ADDRESS", address) for command in NEEDS]
        output = subprocess.run(
            [sys.executable, "-c", CORE_ALONE, json.dumps(absent), *commands],
            cwd=folder,
            env=os.environ | {"PYTHONPATH": str(ROOT), "JAX_COMPILATION_CACHE_DIR": ""},
            capture_output=True,
            text=True,
        )
    assert output.returncode == 0, output.stderr
    assert sorted(path.name for path in folder.iterdir()) == ["book.xlsx", "records.csv"]
    return dict(zip(NEEDS, json.loads(output.stdout), strict=True))


@pytest.mark.parametrize("command", NEEDS)
@pytest.mark.slow
def test_with_the_core_alone_a_feature_says_which_extra_it_needs(core_alone, command):
    status, output = core_alone[command]
    if NEEDS[command] is None:
        assert status == 0, output
    else:
        assert status == 1 and f'pip install ".[{NEEDS[command]}]"' in output, output
