"""Imports run one way, wherever in a file they stand."""

import ast
import graphlib
import shutil
import subprocess
import sys
from importlib.util import resolve_name

import pytest

from problems import ROOT

LIBRARY = ROOT / "lib/dplqr"
#: Each part of the library may import only those before it.
ORDER = [
    "errors",
    "_factors",
    "_labels",
    "promises",
    "_checks",
    "_progress",
    "_windows",
    "paper",
    "output",
    "controllers",
    "tables",
    "forecasting",
    "fusion",
    "mechanisms",
    "curves",
    "source",
    "messages",
    "_exchange",
    "formats",
    "plan",
    "solvers",
    "buyer",
    "vendor",
    "study",
    "reading",
    "experiments",
    "cli",
    "__main__",
]


def imports(library):
    """For each module, all that it imports of the library: in functions and for types too."""
    files = {
        ".".join(file.relative_to(library.parent).with_suffix("").parts): file
        for file in library.rglob("*.py")
    }
    modules = {name.removesuffix(".__init__") for name in files}
    graph = {}
    for name, file in files.items():
        used = set()
        for node in ast.walk(ast.parse(file.read_text())):
            if isinstance(node, ast.Import):
                used |= {alias.name for alias in node.names}
            elif isinstance(node, ast.ImportFrom):
                home = resolve_name("." * node.level + (node.module or ""), name.rpartition(".")[0])
                inside = (f"{home}.{alias.name}" for alias in node.names)
                used |= {module if module in modules else home for module in inside}
        graph[name.removesuffix(".__init__")] = used & (modules - {"dplqr"})
    del graph["dplqr"]
    return graph


def upward(graph):
    """The imports that go against the order."""

    def rank(module):
        return ORDER.index(module.split(".")[1])

    return {(user, used) for user in graph for used in graph[user] if rank(used) > rank(user)}


def test_imports_run_one_way():
    graph = imports(LIBRARY)
    assert not upward(graph)
    graphlib.TopologicalSorter(graph).prepare()  # raises on a circle, also within a folder


def test_an_import_inside_a_function_is_seen(tmp_path):
    library = shutil.copytree(LIBRARY, tmp_path / "dplqr")
    with open(library / "paper/lqr.py", "a") as file:
        file.write("def later():\n    from ..plan import Plan\n")
    with open(library / "buyer/hedge.py", "a") as file:
        file.write("def later():\n    from . import learner\n")
    graph = imports(library)
    assert upward(graph) == {("dplqr.paper.lqr", "dplqr.plan")}
    with pytest.raises(graphlib.CycleError, match="buyer.hedge"):
        graphlib.TopologicalSorter(graph | {"dplqr.paper.lqr": set()}).prepare()


def test_the_vendor_imports_nothing_of_the_buyer():
    for module, used in imports(LIBRARY).items():
        if module.startswith("dplqr.vendor"):
            assert not any(name.startswith("dplqr.buyer") for name in used)


def test_the_core_loads_nothing_heavy():
    code = (
        "import sys; from dplqr import LQR, LinearFusion, Plan, Source, allocate, backtest\n"
        "print(*{'pandas', 'matplotlib', 'cvxpy', 'torch'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "\n"
