"""Data flows one way: a part of the package imports only those before it."""

import ast
import subprocess
import sys
from graphlib import TopologicalSorter
from pathlib import Path

import pytest

PACKAGE = Path(__file__).resolve().parents[1] / "ooc_ilu"
FLOW = ["runtime", "kernels", "matrix", "planner", "store", "apply", "krylov", "factorization", "coarse"]
FLOW += ["chooser", "api", "preconditioners", "gallery", "plot", "comparison", "em", "cli"]
EM_FLOW = ["kernels", "geometry", "basis", "fields", "media", "products", "equations", "solving"]


def name_of(path):
    return ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts).removesuffix(".__init__")


MODULES = {name_of(path): path for path in [*PACKAGE.rglob("*.py"), *PACKAGE.rglob("*.pyi")]}


def imports(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import | ast.ImportFrom):
            for alias in node.names:
                names = [alias.name] if isinstance(node, ast.Import) else [f"{node.module}.{alias.name}", node.module]
                yield from [name for name in names if name in MODULES][:1]


GRAPH = {name: set(imports(path)) for name, path in MODULES.items()}


def test_there_is_no_import_cycle():
    assert len(list(TopologicalSorter(GRAPH).static_order())) == len(MODULES) > 100


@pytest.mark.parametrize(("package", "flow"), [("ooc_ilu", FLOW), ("ooc_ilu.em", EM_FLOW)])
def test_no_folder_imports_a_later_one(package, flow):
    def rank(name):
        folder = name.removeprefix(f"{package}.").split(".")[0]
        return flow.index(folder) if folder in flow else None

    backwards = [
        (a, b) for a, used in GRAPH.items() for b in used if None not in (rank(a), rank(b)) and rank(b) > rank(a)
    ]
    assert backwards == []
    assert {path.parent.name for path in MODULES[package].parent.glob("*/__init__.py")} == set(flow)


def test_the_benchmarks_import():
    names = [f"bench.{path.stem}" for path in (PACKAGE.parent / "bench").glob("[a-z]*.py")]
    assert len(names) > 10
    subprocess.run([sys.executable, "-c", f"import {', '.join(names)}"], cwd=PACKAGE.parent, check=True)
