"""The shape of the package. import-linter holds the layers; these hold what it cannot."""

import ast
from graphlib import TopologicalSorter

import grimp
import pytest

from tests.support import ROOT


def test_no_modules_import_each_other_in_a_circle():
    graph = grimp.build_graph("arr_core", cache_dir=None)
    imports = {m: graph.find_modules_directly_imported_by(m) - {m} for m in graph.modules}
    assert set(TopologicalSorter(imports).static_order()) == graph.modules


@pytest.mark.parametrize("market", ["isone", "tcc", "icap", "portfolio"])
def test_every_market_has_the_same_rooms(market):
    rooms = {path.name for path in (ROOT / "arr_core" / market).glob("[!_]*")}
    public_calls = {"core.py"} if market == "icap" else set()
    assert rooms == {
        "tables.py",
        "market.py",
        "rules",
        "inputs",
        "checks",
        "exhibits",
        *public_calls,
    }


def test_no_module_reaches_into_a_private_name_of_another():
    defined, used = {}, {}
    for path in (ROOT / "arr_core").rglob("*.py"):
        defined[path], used[path] = set(), set()
        for node in ast.walk(ast.parse(path.read_bytes())):
            if isinstance(node, ast.Attribute):
                (defined if isinstance(node.ctx, ast.Store) else used)[path].add(node.attr)
            elif isinstance(node, ast.FunctionDef | ast.ClassDef):
                defined[path].add(node.name)
            elif isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store):
                defined[path].add(node.id)
            elif isinstance(node, ast.ImportFrom):
                used[path].update(alias.name for alias in node.names)
    ours = {name for names in defined.values() for name in names}
    private = {name for name in ours if name.startswith("_") and not name.endswith("_")}
    reached = {path.name: (used[path] & private) - defined[path] for path in used}
    assert {name: found for name, found in reached.items() if found} == {}
