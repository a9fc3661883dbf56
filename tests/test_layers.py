"""Imports point down the list on the architecture page."""

import ast
from pathlib import Path

PACKAGE = Path(__file__).parents[1] / "pisjax"
LAYERS = [
    {"cli", "__main__", "__init__"},
    {"files", "plots"},
    {"sweeps", "fitting"},
    {"planning"},
    {"distributions", "markov"},
    {"analysis", "simulation"},
    {"methods"},
    {"fluid", "shelf"},
    {"numerics"},
    {"model"},
    {"checks", "progress", "version"},
]
DEPTH = {name: depth for depth, layer in enumerate(LAYERS) for name in layer}


def test_imports_point_down():
    upward = []
    for path in PACKAGE.rglob("*.py"):
        own = path.relative_to(PACKAGE).parts[0].removesuffix(".py")
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom) and node.module.startswith("pisjax."):
                other = node.module.split(".")[1]
                if other != own and DEPTH[other] <= DEPTH[own] and DEPTH[own] > 0:
                    upward.append(f"{path.relative_to(PACKAGE)} imports {node.module}")
    assert upward == []
