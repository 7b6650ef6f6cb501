"""Small widgets that both docks use."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from qgis.PyQt.QtCore import Qt
from qgis.PyQt.QtWidgets import QComboBox, QHBoxLayout, QLabel, QPushButton, QSizePolicy


def button(text: str, action: Callable[[], None], tip: str = "") -> Any:
    widget = QPushButton(text)
    widget.setToolTip(tip)
    widget.clicked.connect(lambda *_: action())
    return widget


def choice(items: dict[str, Any], action: Callable[[], None], chosen: int = 0) -> Any:
    """Its `currentData` is the chosen one of the values."""
    widget = QComboBox()
    for text, value in items.items():
        widget.addItem(text, value)
    widget.setCurrentIndex(chosen)
    widget.currentIndexChanged.connect(lambda *_: action())
    return widget


def plain_label(text: str = "", name: str = "") -> Any:
    """It may show users' names, and never widens its dock."""
    label = QLabel(text)
    label.setObjectName(name)
    label.setTextFormat(Qt.TextFormat.PlainText)
    label.setWordWrap(True)
    label.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Preferred)
    return label


def row(*widgets: Any) -> Any:
    """None stands for a stretch."""
    layout = QHBoxLayout()
    for widget in widgets:
        if widget is None:
            layout.addStretch()
        else:
            layout.addWidget(widget, int(widget.sizePolicy().horizontalPolicy() == QSizePolicy.Policy.Ignored))
    return layout
