"""Names that load on first use, so that `--help` and the hosts' start-up do not wait for numpy."""

from collections.abc import Callable, Mapping
from importlib import import_module
from typing import Any


def load_on_use(module: str, homes: Mapping[str, str]) -> Callable[[str], Any]:
    """The `__getattr__` of `module`. `homes` gives each name's submodule of `scanweld`.

    Assign it only `if not TYPE_CHECKING`, or mypy would accept any misspelt name.
    """

    def load(name: str) -> Any:
        if name not in homes:
            raise AttributeError(f"module {module!r} has no attribute {name!r}")
        return getattr(import_module(f"scanweld.{homes[name]}"), name)

    return load
