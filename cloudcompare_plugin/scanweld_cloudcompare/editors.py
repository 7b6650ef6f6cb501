"""The widgets for one setting, one path, and the clouds' parts."""

from __future__ import annotations

import glob
import hashlib
import html
import os
import re
from pathlib import Path
from typing import Any

from scanweld import InputError
from scanweld.host import Setting
from scanweld_cloudcompare.forms import Choice, PathField, free_path
from scanweld_cloudcompare.qt import QtWidgets, plain_label, preferences


class SettingEditor:
    """Numbers are typed as text: a spin box would round them, and cannot be empty for "from the data"."""

    def __init__(self, declared: Setting) -> None:
        self.declared = declared
        self.label = declared.label + (f" ({declared.unit})" if declared.unit else "")
        if declared.choices:
            self.widget = QtWidgets.QComboBox()
            self.widget.addItems(list(declared.choices))
        elif declared.kind is bool:
            self.widget = QtWidgets.QCheckBox()
        else:
            self.widget = QtWidgets.QLineEdit()
            self.widget.setPlaceholderText("from the data" if declared.default is None else "")
        self.widget.setObjectName(declared.name)
        self.widget.setToolTip(f"<p>{html.escape(declared.help)}</p>")  # only HTML tips are wrapped
        self.show(declared.default)

    def show(self, value: Any) -> None:
        if self.declared.choices:
            self.widget.setCurrentText(value)
        elif self.declared.kind is bool:
            self.widget.setChecked(value)
        else:
            self.widget.setText(_as_text(value))

    def value(self) -> Any:
        if self.declared.choices:
            return self.widget.currentText()
        if self.declared.kind is bool:
            return self.widget.isChecked()
        text = self.widget.text().strip()
        if text in ("", _as_text(self.declared.default)):
            return self.declared.default
        try:
            return text if self.declared.kind is str else self.declared.kind(text.replace(",", "."))
        except ValueError:
            return text  # which the settings refuse in their own words


def _as_text(value: Any) -> str:
    return "" if value is None else f"{value:.12g}" if isinstance(value, float) else str(value)


class PathEditor:
    """A line of text and a button. Several files are each in quotes, as Windows copies them."""

    def __init__(self, asked: PathField) -> None:
        self.asked = asked
        self._line = QtWidgets.QLineEdit()
        self._line.setObjectName(asked.name)
        self._line.setPlaceholderText("" if asked.needed else "optional")
        self._show([str(path) for path in _recalled(asked) or asked.default if path])
        self._button = QtWidgets.QToolButton()
        self._button.setObjectName(f"browse_{asked.name}")
        self._button.setText("…")
        self._button.clicked.connect(lambda *_: self._browse())
        self.layout = QtWidgets.QHBoxLayout()
        self.layout.addWidget(self._line)
        self.layout.addWidget(self._button)

    def value(self) -> list[Path]:
        paths = self._typed()
        if self.asked.needed and not paths:
            raise InputError(self.asked.needed)
        if len(paths) > 1 and self.asked.mode != "open-many":
            raise InputError(f"{self.asked.label} takes one name, but has {len(paths)}.")
        if relative := [path for path in paths if not path.is_absolute()]:
            raise InputError(f"{self.asked.label}: give the whole path of {relative[0]}, with its folder.")
        for path in paths:
            self.asked.check(path)
        return paths

    def _typed(self) -> list[Path]:
        text = self._line.text().strip()
        return [Path(os.path.expanduser(name)) for name in re.findall(r'"([^"]+)"', text) or [text] if name]

    def _show(self, names: list[str]) -> None:
        text = names[0] if len(names) == 1 else " ".join(f'"{name}"' for name in names)
        self._line.setMaxLength(max(len(text) * 2, 32767))
        self._line.setText(text)

    def _browse(self) -> None:
        start = str(next(iter(self._typed()), None) or preferences().value("folder") or "")
        picker, arguments = QtWidgets.QFileDialog, (self._line.window(), self.asked.label, start)
        patterns = ";;".join(filter(None, [self.asked.patterns, "All files (*)"]))
        if self.asked.mode.endswith("folder"):
            names = [picker.getExistingDirectory(*arguments)]
        elif self.asked.mode == "open-many":
            names = picker.getOpenFileNames(*arguments, patterns)[0]
        else:
            pick = picker.getOpenFileName if self.asked.mode == "open" else picker.getSaveFileName
            names = [pick(*arguments, patterns)[0]]
        if any(names):
            self._show(names)
            preferences().setValue("folder", str(Path(names[0]).parent))


def remember_paths(asked: PathField, paths: list[Path]) -> None:
    if asked.memory:
        preferences().setValue(_key(asked), "\n".join(map(str, paths)))


def _recalled(asked: PathField) -> list[Path]:
    """Inputs that are still there, or a free name beside the last output."""
    paths = [Path(name) for name in str(preferences().value(_key(asked)) or "").splitlines()] if asked.memory else []
    return (
        [free_path(path) for path in paths]
        if asked.mode == "folder"
        else [p for p in paths if glob.glob(str(p)) or p.exists()]
    )


def _key(asked: PathField) -> str:
    return f"paths/{asked.name}-{hashlib.sha256(os.fsencode(asked.memory)).hexdigest()[:16]}"


class ChoiceEditor:
    """Shows which cloud has which part. `first` is the one with the first role."""

    def __init__(self, choice: Choice, rows: Any) -> None:
        self._choice, self.first = choice, 0
        if len(choice.roles) == 1:
            box = QtWidgets.QComboBox()
            box.setObjectName("first")
            box.addItems(list(choice.names))
            box.currentIndexChanged.connect(lambda index: setattr(self, "first", index))
            rows.addRow(choice.roles[0], box)
            return
        self._labels = [plain_label(name) for name in choice.names]
        swap, grid = QtWidgets.QPushButton("Swap"), QtWidgets.QHBoxLayout()
        swap.setObjectName("swap")
        swap.setAutoDefault(False)
        swap.clicked.connect(lambda *_: self._swap())
        grid.addWidget(self._labels[0], 1)
        grid.addWidget(swap)
        rows.addRow(choice.roles[0], grid)
        rows.addRow(choice.roles[1], self._labels[1])
        self._labels[0].setObjectName("first")

    def _swap(self) -> None:
        self.first = 1 - self.first
        self._labels[0].setText(self._choice.names[self.first])
        self._labels[1].setText(self._choice.names[1 - self.first])
