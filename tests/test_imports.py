"""No file imports one that leads back to it, whether at its top, in a function or for types."""

import ast
from graphlib import CycleError, TopologicalSorter
from pathlib import Path

import pytest

PACKAGE = Path(__file__).resolve().parents[1] / "structlight"


def imports_in(package):
    """What each module imports. A package's ``__init__`` counts only for its own names."""
    files = {
        ".".join(file.relative_to(package.parent).with_suffix("").parts).removesuffix(
            ".__init__"
        ): file
        for file in package.rglob("*.py")
    }
    graph = {name: set() for name in files}
    for name, file in files.items():
        for node in ast.walk(ast.parse(file.read_bytes())):
            if isinstance(node, ast.Import):
                graph[name] |= {alias.name for alias in node.names}
            elif isinstance(node, ast.ImportFrom):
                assert not node.level, f"{file} has a relative import"
                inner = (f"{node.module}.{alias.name}" for alias in node.names)
                graph[name] |= {each if each in files else node.module for each in inner}
    return graph


def test_imports_form_no_circle():
    order = list(TopologicalSorter(imports_in(PACKAGE)).static_order())
    assert order.index("structlight.errors") < order.index("structlight.cli.main")


def test_a_circle_through_a_function_is_noticed(tmp_path):
    (package := tmp_path / "pair").mkdir()
    (package / "driver.py").write_text("def emulator():\n    from pair import emulator")
    (package / "emulator.py").write_text("from pair.driver import Driver")
    with pytest.raises(CycleError):
        TopologicalSorter(imports_in(package)).prepare()
