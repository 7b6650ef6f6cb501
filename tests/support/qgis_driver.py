"""Runs inside the QGIS application, and answers the calls of `qgis_host.py`: a line of JSON in, a line out."""

import faulthandler
import json
import os
import sys
import time
import traceback
from importlib import import_module
from itertools import pairwise

import qgis.utils
from qgis.core import (
    QgsApplication,
    QgsProcessingAlgRunnerTask,
    QgsProcessingFeatureSourceDefinition,
    QgsProcessingFeedback,
    QgsProcessingOutputLayerDefinition,
    QgsProject,
    QgsSettings,
)
from qgis.PyQt.QtCore import QEventLoop, QThread, QTimer, QVariant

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


def algorithms():
    def parameter(definition):
        flags = type(definition).Flag
        return {
            "label": definition.description(),
            "help": definition.help(),
            "default": definition.defaultValue(),
            "advanced": bool(definition.flags() & flags.FlagAdvanced),
            "hidden": bool(definition.flags() & flags.FlagHidden),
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


def _serve():
    faulthandler.enable(2)
    qgis.utils.iface.mainWindow().resize(1500, 950)  # or the docks leave the map no room
    sys.path.append(os.path.abspath("tests/support"))
    dialogs, layers, tools = (vars(import_module(f"qgis_{name}")) for name in ("dialogs", "layers", "tools"))
    functions = dialogs | layers | tools | globals()
    sys.excepthook = lambda *error: faults.append("".join(traceback.format_exception(*error)))  # not in a dialog
    qgis.utils.showException = lambda *error, **options: sys.excepthook(*error[:3])
    for line in open(0):  # noqa: SIM115
        function, arguments, options = json.loads(line)
        faults = []
        try:
            reply = {"value": functions[function](*arguments, **options)}
        except Exception:
            faults.append(traceback.format_exc())
        text = json.dumps({"fault": "\n".join(faults)} if faults else reply, default=_plain)
        with open(1, "w", closefd=False) as output:
            print("scanweld-reply:" + text, file=output)
    os._exit(0)


def _plain(value):
    return None if isinstance(value, QVariant) else str(value)


QTimer.singleShot(0, _serve)
