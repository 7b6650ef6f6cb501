"""The result window. It stays open while the user turns and zooms the clouds."""

from __future__ import annotations

import html
import shutil
from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path
from typing import Any

from scanweld.host import ALERT, SERIES
from scanweld_cloudcompare import console
from scanweld_cloudcompare.forms import free_path
from scanweld_cloudcompare.qt import QtCore, QtGui, QtWidgets, plain_label
from scanweld_cloudcompare.result import Result

_WIDTH, _MOST_ROWS, _MOST_NAMES, _MOST_REASONS = 440, 8, 16, 4
_GOOD = "#1b7a3d"
_SAVING = {"Save the matrix…": "Save the alignment as a matrix", "Apply to files…": "Apply the alignment to a file"}


class ResultWindow:
    def __init__(self, result: Result, menu: Mapping[str, Callable[[], None]]) -> None:
        self._result, verdict = result, result.verdict
        self.window = QtWidgets.QDialog(None, QtCore.Qt.WindowType.WindowStaysOnTopHint)
        self.window.setObjectName("result")
        self.window.setAttribute(QtCore.Qt.WidgetAttribute.WA_QuitOnClose, False)  # or it would keep CloudCompare alive
        self.window.setWindowTitle(result.title)
        self.window.setMinimumWidth(_WIDTH)
        layout = QtWidgets.QVBoxLayout(self.window)
        title = _label("verdict", verdict.title)
        title.setStyleSheet(f"font-size: 14pt; font-weight: bold; color: {_GOOD if verdict.grade == 'good' else ALERT}")
        layout.addWidget(title)
        reasons = [f"\N{BULLET} {reason}" for reason in verdict.reasons[:_MOST_REASONS]]
        reasons += ["The report has more."] * (len(verdict.reasons) > _MOST_REASONS)
        layout.addWidget(_label("findings", "\n".join(filter(None, [verdict.headline, *reasons, verdict.scope]))))
        layout.addWidget(self._table())
        layout.addWidget(_label("weak", "\n".join(result.weak[:_MOST_REASONS]) or "The scene fixes every direction."))
        layout.addLayout(self._switches())
        layout.addWidget(self._legend())

        buttons: dict[str, Callable[[], None]] = {"Open the report": self._open_report}
        if result.is_rigid:
            buttons["Save the report…"] = self._save_report
            buttons |= {
                text: partial(_later, menu[name], menu["Show the last result"]) for text, name in _SAVING.items()
            }
        grid = QtWidgets.QGridLayout()
        for place, (text, action) in enumerate(buttons.items()):
            button = QtWidgets.QPushButton(text)
            button.setObjectName(text)
            button.setAutoDefault(False)
            button.clicked.connect(lambda *_, action=action: _guarded(action))
            grid.addWidget(button, *divmod(place, 2))
        layout.addLayout(grid)
        self.window.finished.connect(lambda *_: _guarded(lambda: result.colour(False)))
        self._show_state(True)
        result.colour(True)
        self.window.show()
        corner = self.window.screen().availableGeometry()  # the clouds are in the middle
        self.window.move(corner.right() - self.window.frameGeometry().width() - 50, corner.top() + 80)

    def discard(self) -> None:
        """Left to the garbage collector, the widgets could be destroyed on a worker thread."""
        self.window.close()
        self.window.deleteLater()
        QtCore.QCoreApplication.sendPostedEvents(self.window, QtCore.QEvent.Type.DeferredDelete)

    def _table(self) -> Any:
        head, *rows = self._result.table
        table = QtWidgets.QTreeWidget()
        table.setObjectName("residuals")
        table.setHeaderLabels(list(head))
        table.setRootIsDecorated(False)
        for row in rows:
            QtWidgets.QTreeWidgetItem(table, list(row))
        for column in range(len(head)):
            table.resizeColumnToContents(column)
        table.setFixedHeight(
            table.header().sizeHint().height() + table.sizeHintForRow(0) * min(len(rows), _MOST_ROWS) + 24
        )
        return table

    def _switches(self) -> Any:
        before, after = QtWidgets.QRadioButton("Before"), QtWidgets.QRadioButton("After")
        colours = QtWidgets.QCheckBox(f"A colour for each {'scan' if self._result.is_rigid else 'pass'}")
        row = QtWidgets.QHBoxLayout()
        for name, switch in (("before", before), ("after", after), ("colours", colours)):
            switch.setObjectName(name)
            switch.setChecked(switch is not before)
            row.addWidget(switch)
        after.toggled.connect(lambda is_on: _guarded(lambda: self._show_state(is_on)))
        colours.toggled.connect(lambda is_on: _guarded(lambda: self._result.colour(is_on)))
        return row

    def _show_state(self, is_after: bool) -> None:
        self._result.show_state(is_after)
        for widget in QtWidgets.QApplication.allWidgets():
            if widget.objectName() == "dbTreeView":  # which does not notice that its ticks have changed
                for part in widget.findChildren(QtWidgets.QWidget):
                    part.update()

    def _legend(self) -> Any:
        names = [html.escape(name[-30:]).replace(" ", "&nbsp;") for name in self._result.names[:_MOST_NAMES]]
        dots = [f'<span style="color: {SERIES[n % len(SERIES)]}">■</span>&nbsp;{name}' for n, name in enumerate(names)]
        legend = QtWidgets.QLabel(" ".join(dots))
        legend.setWordWrap(True)
        return legend

    def _open_report(self) -> None:
        QtGui.QDesktopServices.openUrl(QtCore.QUrl.fromLocalFile(str(self._result.report)))

    def _save_report(self) -> None:
        if path := QtWidgets.QFileDialog.getSaveFileName(self.window, "Save the report", "report.html", "*.html")[0]:
            path = path if path.lower().endswith((".html", ".htm")) else str(free_path(Path(f"{path}.html")))
            console.say(f"Wrote {shutil.copyfile(self._result.report, path)}")


def _label(name: str, text: str) -> Any:
    label = plain_label(console.reworded(text))
    label.setObjectName(name)
    return label


def _later(*actions: Callable[[], None]) -> None:
    """An action of the menu closes this window, and so must not run inside one of its buttons."""
    QtCore.QTimer.singleShot(0, lambda: _guarded(lambda: [action() for action in actions]))


def _guarded(action: Callable[[], object]) -> None:
    """PyQt would abort CloudCompare on any error that escaped."""
    try:
        action()
    except Exception as error:
        console.fail("Result", str(error) or type(error).__name__)
