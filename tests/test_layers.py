"""Imports point down the list on the architecture page, and never run in a circle."""

import ast
import graphlib
import importlib.util
from pathlib import Path

import pytest

PACKAGE = Path(__file__).parents[1] / "pisjax"
PACKAGES = [
    "cli",
    "reporting",
    "restocking",
    "planning",
    "records",
    "daily",
    "solver",
    "model",
    "_support",
]
# A command calls the public names, and those are the packages' below it.
ORDER = ["__main__", "cli", "__init__", *PACKAGES[1:]]


def statements_of(tree, with_annotations):
    """Every node, or only those that run, which the block under `if TYPE_CHECKING` does not."""
    yield tree
    is_for_annotations = isinstance(tree, ast.If) and ast.unparse(tree.test) == "TYPE_CHECKING"
    if with_annotations or not is_for_annotations:
        for child in ast.iter_child_nodes(tree):
            yield from statements_of(child, with_annotations)


def imports_of(package, with_annotations=True):
    """For each module, the package's modules that it imports, inside functions too."""
    paths = {
        ".".join(path.relative_to(package.parent).with_suffix("").parts): path
        for path in package.rglob("*.py")
    }

    def module(name):
        return next((found for found in (name, f"{name}.__init__") if found in paths), None)

    graph = {name: set() for name in paths}
    for name, path in paths.items():
        for node in statements_of(ast.parse(path.read_text(encoding="utf-8")), with_annotations):
            if isinstance(node, ast.Import):
                graph[name] |= {module(alias.name) for alias in node.names}
            elif isinstance(node, ast.ImportFrom):
                written = "." * node.level + (node.module or "")
                base = importlib.util.resolve_name(written, name.rpartition(".")[0])
                graph[name] |= {module(f"{base}.{x.name}") or module(base) for x in node.names}
    return {name: imported - {None} for name, imported in graph.items()}


def out_of_order(graph):
    def is_allowed(name, other):
        user, used = name.split(".")[1], other.split(".")[1]
        return ORDER.index(user) <= ORDER.index(used)

    return sorted(f"{a} imports {b}" for a in graph for b in graph[a] if not is_allowed(a, b))


def circle_in(graph):
    try:
        graphlib.TopologicalSorter(graph).prepare()
    except graphlib.CycleError as error:
        return set(error.args[1])
    return set()


def test_the_packages_are_those_of_the_list():
    assert {path.parent.name for path in PACKAGE.glob("*/__init__.py")} == set(PACKAGES)


def test_imports_point_down():
    assert out_of_order(imports_of(PACKAGE)) == []


def test_no_imports_run_in_a_circle():
    assert circle_in(imports_of(PACKAGE, with_annotations=False)) == set()


@pytest.fixture
def sample(tmp_path):
    """The imports of a small package in good order, once `line` is added to a function in it."""

    def imports_with(line):
        sources = dict.fromkeys(["__init__", "model", "cli/base", "daily/replay"], "")
        sources["solver/__init__"] = sources["solver/high"] = "from pisjax.solver.middle import x"
        sources["solver/middle"] = "import pisjax.solver.low"
        sources["solver/low"] = f"from pisjax import model\ndef late():\n    {line}"
        for name, source in sources.items():
            path = tmp_path / "pisjax" / f"{name}.py"
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_text(source)
        return imports_of(tmp_path / "pisjax")

    assert not out_of_order(imports_with("pass")) and not circle_in(imports_with("pass"))
    return imports_with


@pytest.mark.parametrize(
    ("line", "imported"),
    [
        ("from pisjax.cli.base import Command", "cli.base"),
        ("import pisjax.cli.base", "cli.base"),
        ("from ..cli import base", "cli.base"),
        ("from pisjax.daily import replay", "daily.replay"),
        ("import pisjax", "__init__"),
        ("from pisjax import optimize", "__init__"),
    ],
)
def test_an_import_out_of_order_is_found(sample, line, imported):
    assert out_of_order(sample(line)) == [f"pisjax.solver.low imports pisjax.{imported}"]


@pytest.mark.parametrize(
    ("line", "top"), [("from . import high", "high"), ("from pisjax.solver import x", "__init__")]
)
def test_a_circle_inside_a_package_is_found(sample, line, top):
    assert circle_in(sample(line)) == {f"pisjax.solver.{x}" for x in (top, "middle", "low")}


def test_only_one_module_reaches_lapack():
    """A batched call can deadlock, and any call is batched under `vmap`."""
    users = {
        path.relative_to(PACKAGE).as_posix()
        for path in PACKAGE.rglob("*.py")
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8")))
        if isinstance(node, ast.Attribute) and node.attr == "linalg"
        if ast.unparse(node.value) != "np"
    }
    assert users == {"solver/numerics/lapack.py"}
