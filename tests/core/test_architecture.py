"""The order of imports."""

import ast
from pathlib import Path

import scanweld

LAYERS = ["geometry", "io", "simulate", "align", "adjust", "quality", "jobs", "cli"]


def test_imports_run_one_way():
    root, backwards = Path(scanweld.__file__).parent, []
    for rank, layer in enumerate(LAYERS):
        for path in (root / layer).rglob("*.py"):
            for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
                parts = (node.module or "").split(".") if isinstance(node, ast.ImportFrom) else []
                if parts[:1] == ["scanweld"] and set(parts[1:2]) & set(LAYERS[rank + 1 :]):
                    backwards.append(f"{path.relative_to(root)} imports {node.module}")
    assert backwards == []
