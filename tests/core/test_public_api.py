"""The names in `scanweld.__all__`, and those of `scanweld.host`."""

import ast
import inspect
import re
from importlib import import_module
from pathlib import Path

import pytest

import scanweld
from scanweld import host


def written_docstring(thing):
    """From the source, since `dataclass` makes one up."""
    return ast.get_docstring(ast.parse(inspect.getsource(thing)).body[0])


def test_every_public_name_has_a_docstring():
    assert [name for name in scanweld.__all__ if not written_docstring(getattr(scanweld, name))] == []


def test_every_public_name_is_in_the_manual():
    manual = (Path(__file__).parents[2] / "docs" / "api.md").read_text(encoding="utf-8")
    assert [name for name in scanweld.__all__ if not re.search(rf"`{name}\b", manual)] == []


@pytest.mark.parametrize("module", [scanweld, host], ids=lambda module: module.__name__)
def test_each_name_loads_as_what_mypy_is_told(module):
    branches = [node for node in ast.parse(inspect.getsource(module)).body if isinstance(node, ast.If)]
    (imports,) = (branch.body for branch in branches if ast.unparse(branch.test) == "TYPE_CHECKING")
    typed = {alias.name: getattr(import_module(node.module), alias.name) for node in imports for alias in node.names}
    assert {name: getattr(module, name) for name in module.__all__} == typed
    assert not hasattr(module, "no_such_name")
