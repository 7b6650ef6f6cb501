"""Inside QGIS: working the real dialogs."""

import os

import qgis.utils
from qgis.core import (
    QgsApplication,
)
from qgis.PyQt.QtCore import QEventLoop, QMetaObject, QTimer
from qgis.PyQt.QtWidgets import QLineEdit, QPushButton, QTextEdit, QToolButton

registry = QgsApplication.processingRegistry()


def dialog_values(algorithm_id, parameters):
    """Fill in the algorithm's real dialog, and return what it would pass on."""
    import processing

    lists = {name: value for name, value in parameters.items() if isinstance(value, list)}
    dialog = processing.createAlgorithmDialog(algorithm_id, {k: v for k, v in parameters.items() if k not in lists})
    dialog.show()
    for name, paths in lists.items():
        _pick(dialog, name, paths)
    values = dialog.createProcessingParameters()
    dialog.close()
    return {name: value.sink.staticValue() if hasattr(value, "sink") else value for name, value in values.items()}


def check_in_dialog(algorithm_id, parameters):
    """Fill in the real dialog, and check it as Run does. Returns the complaint, and each input as the work gets it."""
    import processing
    from processing.tools.dataobjects import createContext
    from scanweld_qgis.lookup import look_up

    dialog, context = processing.createAlgorithmDialog(algorithm_id, parameters), createContext()
    dialog.show()
    values, algorithm = dialog.createProcessingParameters(), dialog.algorithm()
    algorithm.validateInputCrs(values, context)
    complaint = algorithm.checkParameterValues(values, context)[1]
    given = look_up(algorithm, values, context)
    dialog.close()
    return complaint, {name: [each.layer_name or each.path for each in found] for name, found in given.items()}


def _pick(dialog, name, paths):
    """Click through the list's "Add File(s)"."""

    def choose():
        chooser = QgsApplication.activeModalWidget()
        chooser.setDirectory(os.path.dirname(paths[0]))
        names = [os.path.basename(path) for path in paths]
        chooser.findChild(QLineEdit).setText(names[0] if len(names) == 1 else " ".join(f'"{each}"' for each in names))
        QMetaObject.invokeMethod(chooser, "accept")

    dialog.mainWidget().wrappers[name].wrappedWidget().findChild(QToolButton).click()
    QgsApplication.processEvents()
    (add,) = (each for each in dialog.findChildren(QPushButton) if each.text() == "Add File(s)…" and each.isVisible())
    QTimer.singleShot(0, choose)
    add.click()
    add.parent().accepted.emit()


def changed_settings(algorithm_id, parameters, class_name):
    """The settings that differ from their defaults, as the plugin reads them from these parameters."""
    from processing.tools.dataobjects import createContext
    from scanweld_qgis.settings import read_settings

    import scanweld

    algorithm, changed = registry.createAlgorithmById(algorithm_id), {}
    for kind in (getattr(scanweld, class_name), scanweld.InputSettings):
        found = vars(read_settings(kind, algorithm, parameters, createContext()))
        changed |= {name: value for name, value in found.items() if value != getattr(kind(), name)}
    return changed


def open_models():
    """Open each model from the plugin's menu, and return what the Model Designer finds wrong with it."""
    from processing.modeler.ModelerDialog import ModelerDialog

    (menu,) = (action.menu() for action in qgis.utils.iface.pluginMenu().actions() if action.text() == "Scanweld")
    for action in menu.actions():
        if "model" in action.text():
            action.trigger()
    windows = [window for window in QgsApplication.topLevelWidgets() if isinstance(window, ModelerDialog)]
    issues = {window.model().name(): window.model().validate()[1] for window in windows}
    for window in windows:
        window.close()
    return issues


def run_batch(algorithm_id, rows):
    """Run the real batch dialog on rows of parameters, and return its log."""
    from processing.gui.BatchAlgorithmDialog import BatchAlgorithmDialog

    algorithm = registry.createAlgorithmById(algorithm_id)
    dialog = BatchAlgorithmDialog(algorithm)
    dialog.show()
    panel = dialog.mainWidget()
    while panel.batchRowCount() < len(rows):
        panel.addRow()
    for number, row in enumerate(rows):
        for name, value in row.items():
            column = panel.parameter_to_column[name]
            if algorithm.parameterDefinition(name).isDestination():
                panel.tblParameters.cellWidget(number + 1, column).setValue(value)
            else:
                panel.wrappers[number][column].setParameterValue(value, panel.processing_context)
    dialog.runAlgorithm()
    loop = QEventLoop()
    while not dialog.runButton().isEnabled():
        QTimer.singleShot(50, loop.quit)
        loop.exec()
    log = dialog.findChild(QTextEdit, "txtLog").toPlainText()
    dialog.close()
    return log
