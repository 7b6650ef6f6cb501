"""Runs inside the QGIS application, and answers the calls of `qgis_host.py`: a line of JSON in, a line out."""

import json
import os
import sys
import time
import traceback
from itertools import pairwise

import qgis.utils
from qgis.core import (
    Qgis,
    QgsApplication,
    QgsCoordinateReferenceSystem,
    QgsFeature,
    QgsGeometry,
    QgsPoint,
    QgsPointCloudLayer,
    QgsProcessingAlgRunnerTask,
    QgsProcessingFeatureSourceDefinition,
    QgsProcessingFeedback,
    QgsProcessingOutputLayerDefinition,
    QgsProject,
    QgsRenderContext,
    QgsSettings,
    QgsVectorLayer,
)
from qgis.PyQt.QtCore import QEventLoop, QMetaObject, QThread, QTimer, QVariant
from qgis.PyQt.QtWidgets import QLineEdit, QPushButton, QTextEdit, QToolButton

PLUGIN = "scanweld_qgis"
project, registry = QgsProject.instance(), QgsApplication.processingRegistry()


def install(path):
    """Install from ZIP, as the Plugin Manager does. Returns the modules that this imported."""
    import pyplugin_installer

    installer, before = pyplugin_installer.instance(), set(sys.modules)
    installer.installFromZipFile(path)
    assert PLUGIN in qgis.utils.active_plugins
    return sorted(set(sys.modules) - before)


def restart_plugin():
    """Returns the seconds that starting took, imports included."""
    qgis.utils.unloadPlugin(PLUGIN)
    assert registry.providerById("scanweld") is None
    start = time.perf_counter()
    assert qgis.utils.loadPlugin(PLUGIN) and qgis.utils.startPlugin(PLUGIN)
    return time.perf_counter() - start


def save_settings():
    QgsSettings().sync()


def evaluate(expression):
    return eval(expression)


def execute(statements):
    exec(statements, globals())


def version():
    return Qgis.QGIS_VERSION_INT


def algorithms():
    def parameter(definition):
        flags = type(definition).Flag
        return {
            "label": definition.description(),
            "help": definition.help(),
            "default": definition.defaultValue(),
            "advanced": bool(definition.flags() & flags.FlagAdvanced),
        }

    return {
        algorithm.name(): {
            "group": algorithm.group(),
            "help": algorithm.shortHelpString(),
            "parameters": {each.name(): parameter(each) for each in algorithm.parameterDefinitions()},
            "outputs": [each.name() for each in algorithm.outputDefinitions()],
        }
        for algorithm in registry.providerById("scanweld").algorithms()
    }


class _Feedback(QgsProcessingFeedback):
    def __init__(self, cancel):
        super().__init__()
        self.cancels, self.log, self.warnings, self.errors, self.steps = cancel, [], [], [], []
        self.progressChanged.connect(self.steps.append)

    def setProgressText(self, text):
        assert text.startswith("Loading") or QThread.currentThread() != QgsApplication.instance().thread()
        self.log.append(text)
        if self.cancels:
            self.cancel()

    def pushInfo(self, text):
        self.log.append(text)

    def pushWarning(self, text):
        self.log.append(text)
        self.warnings.append(text)

    def reportError(self, text, fatalError=False):
        self.warnings.append(text)  # a model's "Raise warning" comes this way
        self.errors.append(text)


def run(algorithm_id, parameters, cancel):
    from processing.gui.Postprocessing import handleAlgorithmResults
    from processing.tools.dataobjects import createContext

    algorithm, feedback, results = registry.createAlgorithmById(algorithm_id), _Feedback(cancel), {}
    context = createContext(feedback)
    for name, value in parameters.items():
        definition = algorithm.parameterDefinition(name)
        assert definition is not None, f"{algorithm_id} has no parameter {name}"
        if isinstance(value, dict):
            parameters[name] = QgsProcessingFeatureSourceDefinition(value["selected"], True)
        elif definition.type() in ("vectorDestination", "rasterDestination") and value:
            parameters[name] = QgsProcessingOutputLayerDefinition(value, project)
    accepted, complaint = algorithm.checkParameterValues(parameters, context)
    succeeded = []
    if accepted:
        task, loop = QgsProcessingAlgRunnerTask(algorithm, parameters, context, feedback), QEventLoop()
        task.executed.connect(lambda ok, found: (succeeded.append(ok), results.update(found), loop.quit()))
        QgsApplication.taskManager().addTask(task)
        loop.exec()
        feedback.progressChanged.disconnect(feedback.steps.append)
        if all(succeeded):
            handleAlgorithmResults(algorithm, context, feedback)
            QgsApplication.processEvents()
    errors = [complaint] if not accepted else [] if all(succeeded) else feedback.errors or ["No message"]
    return {
        "results": results,
        "log": feedback.log,
        "warnings": feedback.warnings,
        "errors": errors,
        "progress": feedback.steps,
    }


def longest_deafness(algorithm_id, parameters):
    """The most seconds for which a run does not look whether it was cancelled."""
    looks = [time.perf_counter()]
    _Feedback.isCanceled = lambda feedback: bool(looks.append(time.perf_counter()))
    try:
        assert not run(algorithm_id, parameters, False)["errors"]
    finally:
        del _Feedback.isCanceled
    return max(later - earlier for earlier, later in pairwise(looks))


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


def add_layer(source, provider="ogr", crs=None):
    """Add a layer to the project, and return its id."""
    kind = QgsPointCloudLayer if provider in ("ept", "copc", "vpc") else QgsVectorLayer
    layer = kind(source, os.path.basename(source.partition("?")[0]), provider)
    assert layer.isValid(), source
    if crs:
        layer.setCrs(QgsCoordinateReferenceSystem(crs))
    return project.addMapLayer(layer).id()


def find_layer(path):
    """The id of the loaded layer that shows a file."""
    return next(layer.id() for layer in project.mapLayers().values() if layer.source().partition("|")[0] == path)


def clear_project():
    for layer in project.mapLayers().values():
        if isinstance(layer, QgsVectorLayer):
            layer.rollBack()
    project.clear()


def features(layer_id):
    """Each feature's attributes, with its geometry as `wkt`."""
    layer = project.mapLayer(layer_id)
    names = layer.fields().names()
    return [
        {**dict(zip(names, feature.attributes(), strict=True)), "wkt": feature.geometry().asWkt()}
        for feature in layer.getFeatures()
    ]


def lit_pixels(layer_id):
    """The map coordinates of a raster's pixels that are not zero."""
    layer = project.mapLayer(layer_id)
    extent, size = layer.extent(), layer.rasterUnitsPerPixelX()
    block = layer.dataProvider().block(1, extent, layer.width(), layer.height())
    return [
        (extent.xMinimum() + (column + 0.5) * size, extent.yMaximum() - (row + 0.5) * size)
        for row in range(layer.height())
        for column in range(layer.width())
        if block.value(row, column) > 0
    ]


def select(layer_id, expression):
    project.mapLayer(layer_id).selectByExpression(expression)
    return project.mapLayer(layer_id).selectedFeatureCount()


def delete_features(layer_id, expression):
    """As with the mouse: the edit is not saved."""
    count, layer = select(layer_id, expression), project.mapLayer(layer_id)
    layer.startEditing()
    layer.deleteSelectedFeatures()
    return count


def add_point(layer_id, x, y):
    """As with the mouse: the point has no attributes and no height, and is not saved."""
    layer = project.mapLayer(layer_id)
    feature = QgsFeature(layer.fields())
    feature.setGeometry(QgsGeometry(QgsPoint(x, y, 0)))
    layer.startEditing()
    assert layer.addFeature(feature)


def layers():
    """The layer tree from the top, with each layer's legend and how many of its features the style leaves out."""
    found = []
    for node in project.layerTreeRoot().findLayers():
        layer = node.layer()
        entry = {"id": layer.id(), "name": layer.name(), "group": node.parent().name(), "visible": node.isVisible()}
        entry |= {"crs": layer.crs().authid(), "centre": list(layer.extent().center())}
        found.append(entry | (_style(layer) if isinstance(layer, QgsVectorLayer) else {}))
    return found


def _style(layer):
    renderer, context = layer.renderer().clone(), QgsRenderContext()
    context.expressionContext().appendScope(layer.createExpressionContextScope())
    renderer.startRender(context, layer.fields())
    colours = []
    for feature in layer.getFeatures():
        context.expressionContext().setFeature(feature)
        symbol = renderer.symbolForFeature(feature, context)
        colours.append(symbol and symbol.color().name())
    renderer.stopRender(context)
    return {
        "styled_by": sorted(renderer.usedAttributes(context) & set(layer.fields().names())),
        "legend": [item.label() for item in renderer.legendSymbolItems()],
        "styles": layer.styleManager().styles(),
        "colours": colours,
    }


def _serve():
    sys.excepthook = lambda *error: faults.append("".join(traceback.format_exception(*error)))  # not in a dialog
    qgis.utils.showException = lambda *error, **options: sys.excepthook(*error[:3])
    for line in open(0):  # noqa: SIM115
        function, arguments, options = json.loads(line)
        faults = []
        try:
            reply = {"value": globals()[function](*arguments, **options)}
        except Exception:
            faults.append(traceback.format_exc())
        text = json.dumps({"fault": "\n".join(faults)} if faults else reply, default=_plain)
        with open(1, "w", closefd=False) as output:
            print("scanweld-reply:" + text, file=output)
    os._exit(0)


def _plain(value):
    return None if isinstance(value, QVariant) else str(value)


QTimer.singleShot(0, _serve)
