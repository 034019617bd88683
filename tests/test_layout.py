"""The package's structure: no import circles, and one name for one thing.

`lint-imports` checks the layers.
"""

import ast
from collections import Counter
from graphlib import TopologicalSorter
from pathlib import Path

import grimp

import fwdint

PACKAGE = Path(fwdint.__file__).parent


def test_no_module_imports_itself_through_others():
    graph = grimp.build_graph("fwdint", cache_dir=None)
    # The top package names its exports for type checkers only, and imports each on first use.
    imports = {
        module: graph.find_modules_directly_imported_by(module)
        for module in graph.modules - {"fwdint"}
    }
    # A circle raises CycleError, which lists its modules.
    assert set(TopologicalSorter(imports).static_order()) == graph.modules


def test_no_two_classes_share_a_name():
    names = Counter(
        node.name
        for file in PACKAGE.rglob("*.py")
        for node in ast.parse(file.read_text(encoding="utf-8")).body
        if isinstance(node, ast.ClassDef)
    )
    assert [name for name, count in names.items() if count > 1] == []
