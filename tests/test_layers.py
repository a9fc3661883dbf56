"""Imports point down the list on the architecture page."""

import ast
from pathlib import Path

PACKAGE = Path(__file__).parents[1] / "pisjax"
LAYERS = [
    {"cli", "__main__", "__init__"},
    {"report"},
    {"plots"},
    {"sweeps", "fitting"},
    {"planning"},
    {"distributions", "markov"},
    {"analysis", "simulation"},
    {"methods"},
    {"fluid", "shelf"},
    {"model", "chains", "programs"},
    {"checks"},
    {"numerics", "files", "fields", "cores"},
    {"errors", "progress", "version"},
]
DEPTH = {name: depth for depth, layer in enumerate(LAYERS) for name in layer}


def test_imports_point_down():
    upward = []
    for path in PACKAGE.rglob("*.py"):
        own = path.relative_to(PACKAGE).parts[0].removesuffix(".py")
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom) and node.module.split(".")[0] == "pisjax":
                for other in node.module.split(".")[1:2] or [alias.name for alias in node.names]:
                    if other != own and DEPTH[other] <= DEPTH[own] and DEPTH[own] > 0:
                        upward.append(f"{path.relative_to(PACKAGE)} imports {other}")
    assert upward == []


def test_only_one_module_reaches_lapack():
    """A batched call can deadlock, and any call is batched under `vmap`."""
    users = {
        path.relative_to(PACKAGE).as_posix()
        for path in PACKAGE.rglob("*.py")
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8")))
        if isinstance(node, ast.Attribute) and node.attr == "linalg"
        if ast.unparse(node.value) != "np"
    }
    assert users == {"numerics/lapack.py"}
