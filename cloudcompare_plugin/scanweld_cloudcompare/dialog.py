"""A form as a Qt dialog. Its rows derive from the declared settings, and it remembers them."""

from __future__ import annotations

import json
from contextlib import suppress
from typing import Any

from scanweld import InputError
from scanweld_cloudcompare import console
from scanweld_cloudcompare.editors import ChoiceEditor, PathEditor, SettingEditor, remember_paths
from scanweld_cloudcompare.forms import Answers, Form, Section
from scanweld_cloudcompare.qt import QtCore, QtWidgets, plain_label, preferences

_WIDTH, _ADVANCED_HEIGHT = 520, 260


def show(form: Form) -> Answers | None:
    """The user's answers, or None if the dialog was cancelled."""
    dialog = _Dialog(form)
    dialog.window.exec()
    # Left to the garbage collector, the widgets could be destroyed on a worker thread.
    dialog.window.deleteLater()
    QtCore.QCoreApplication.sendPostedEvents(dialog.window, QtCore.QEvent.Type.DeferredDelete)
    return dialog.answers


def _restore_defaults(editors: list[SettingEditor]) -> None:
    for editor in editors:
        editor.show(editor.declared.default)


class _Dialog:
    def __init__(self, form: Form) -> None:
        self.answers: Answers | None = None
        self.window = QtWidgets.QDialog()  # CloudCompare's window is not an object of this binding
        self.window.setWindowTitle(form.title)
        self.window.setMinimumWidth(_WIDTH)
        self._editors = {section: [SettingEditor(one) for one in section.declared] for section in form.sections}
        self._paths = [PathEditor(asked) for asked in form.paths]
        self._problem = plain_label()
        self._problem.setObjectName("problem")
        self._problem.setStyleSheet("color: #c62828")
        self._problem.hide()
        for section in form.sections:
            if section.remembered:
                self._recall(section)

        layout, rows = QtWidgets.QVBoxLayout(self.window), QtWidgets.QFormLayout()
        if form.note:
            layout.addWidget(plain_label(form.note))
        layout.addLayout(rows)
        self._choice = ChoiceEditor(form.choice, rows) if form.choice else None
        for path in self._paths:
            rows.addRow(path.asked.label, path.layout)
        editors = [editor for editors in self._editors.values() for editor in editors]
        for editor in editors:
            if not editor.declared.advanced:
                rows.addRow(editor.label, editor.widget)
        if advanced := [editor for editor in editors if editor.declared.advanced]:
            self._add_advanced(layout, advanced)
        layout.addStretch()
        layout.addWidget(self._problem)
        layout.addWidget(self._buttons(editors))

    def _add_advanced(self, layout: Any, editors: list[SettingEditor]) -> None:
        page, area, toggle = QtWidgets.QWidget(), QtWidgets.QScrollArea(), QtWidgets.QCheckBox("Advanced settings")
        rows = QtWidgets.QFormLayout(page)
        for editor in editors:
            rows.addRow(editor.label, editor.widget)
        area.setWidget(page)
        area.setWidgetResizable(True)
        area.setMinimumHeight(min(page.sizeHint().height() + 4, _ADVANCED_HEIGHT))
        layout.addWidget(toggle)
        layout.addWidget(area, 1)
        # A remembered value must not act unseen.
        changed = [editor for editor in editors if editor.value() != editor.declared.default]
        if changed:
            toggle.setText("Advanced settings (changed: " + ", ".join(one.declared.label for one in changed) + ")")
        toggle.setObjectName("advanced")
        toggle.setChecked(bool(changed))
        area.setVisible(bool(changed))
        toggle.toggled.connect(area.setVisible)
        toggle.toggled.connect(lambda _: self._fit())

    def _buttons(self, editors: list[SettingEditor]) -> Any:
        kinds = QtWidgets.QDialogButtonBox.StandardButton
        box = QtWidgets.QDialogButtonBox(kinds.Ok | kinds.Cancel)
        box.accepted.connect(self._accept)
        box.rejected.connect(self.window.reject)
        if editors:
            restore = box.addButton(kinds.RestoreDefaults)
            restore.setObjectName("restore")
            restore.clicked.connect(lambda *_: _restore_defaults(editors))
        return box

    def _accept(self) -> None:
        """A bad value keeps the dialog open, with all that was typed."""
        values = {
            section: {editor.declared.name: editor.value() for editor in editors}
            for section, editors in self._editors.items()
        }
        try:
            settings = [section.settings(**given) for section, given in values.items()]
            paths = {editor.asked.name: editor.value() for editor in self._paths}
        except Exception as error:  # PyQt would abort CloudCompare on any that escaped
            self._problem.setText(console.reworded(str(error)))
            self._problem.show()
            return
        for section, given in values.items():
            if section.remembered:
                _remember(section, given)
        for editor in self._paths:
            remember_paths(editor.asked, paths[editor.asked.name])
        self.answers = Answers(settings, paths, self._choice.first if self._choice else 0)
        self.window.accept()

    def _recall(self, section: Section) -> None:
        """Another version may have stored a value that this one refuses."""
        stored = _stored(section)
        for editor in self._editors[section]:
            with suppress(KeyError, InputError):
                editor.declared.check(stored[editor.declared.name])
                editor.show(stored[editor.declared.name])

    def _fit(self) -> None:
        """Growing must not push the buttons off the screen."""
        self.window.adjustSize()
        overhang = self.window.frameGeometry().bottom() - self.window.screen().availableGeometry().bottom()
        if overhang > 0:
            self.window.move(self.window.x(), max(self.window.y() - overhang, 0))


def _stored(section: Section) -> dict[str, Any]:
    with suppress(TypeError, ValueError):
        return dict(json.loads(preferences().value(section.settings.__name__)))
    return {}


def _remember(section: Section, given: dict[str, Any]) -> None:
    """Defaults are not stored, so that a later version's defaults apply. Dialogs share the settings that they share."""
    stored = {name: value for name, value in _stored(section).items() if name not in given}
    for declared in section.declared:
        if given[declared.name] != declared.default and declared.name not in section.forgotten:
            stored[declared.name] = given[declared.name]
    preferences().setValue(section.settings.__name__, json.dumps(stored))
