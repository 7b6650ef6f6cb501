"""Scanweld's Processing provider for QGIS. Start with `plugin`.

All that QGIS imports before `packages.check_python` passes must also run on Python 3.9, in order to say what is wrong.
"""

from typing import Any


def classFactory(iface: Any) -> Any:
    from .plugin import Plugin

    return Plugin(iface)
