"""Inside QGIS: working the section and picking tools with the mouse and the keyboard."""

import qgis.utils
from qgis.core import QgsPointXY, QgsProject, QgsRectangle
from qgis.PyQt.QtCore import QCoreApplication, QEvent, QEventLoop, QPoint, QPointF, Qt, QTimer
from qgis.PyQt.QtGui import QWheelEvent
from qgis.PyQt.QtTest import QTest
from qgis.PyQt.QtWidgets import QComboBox, QDockWidget, QLabel, QPushButton, QTreeWidget, QWidget

LEFT = Qt.MouseButton.LeftButton


def _window():
    return qgis.utils.iface.mainWindow()


def _pause():
    loop = QEventLoop()
    QTimer.singleShot(40, loop.quit)
    loop.exec()
    QCoreApplication.sendPostedEvents(None, QEvent.Type.DeferredDelete)


def _dock(name):
    return _window().findChild(QDockWidget, f"scanweld{name}Dock")


def _parts(name, kind):
    return [widget for widget in _dock(name).findChildren(QWidget) if type(widget).__name__ == kind]


def settle():
    """Wait for all background work, and return each open dock's title and line of status."""
    for _ in range(3):
        _pause()
        while qgis.core.QgsApplication.taskManager().countActiveTasks() or any(
            _dock(name) and _dock(name)._session.is_busy for name in ("Section", "Picks")
        ):
            _pause()
    docks = filter(None, map(_dock, ("Section", "Picks")))
    return {dock.windowTitle(): dock.findChild(QLabel, "status").text() for dock in docks}


def choose_in_menu(text):
    (menu,) = (action.menu() for action in qgis.utils.iface.pluginMenu().actions() if action.text() == "Scanweld")
    next(action for action in menu.actions() if action.text() == text).trigger()
    return settle()


def press(text):
    next(
        button for button in _window().findChildren(QPushButton) if button.text() == text and button.isVisible()
    ).click()
    return settle()


def choose_in_list(name, text):
    next(box for box in _dock(name).findChildren(QComboBox) if box.findText(text) >= 0).setCurrentText(text)
    return settle()


def message_bar():
    _pause()
    bar = qgis.utils.iface.messageBar()
    while (item := bar.currentItem()).title() == "Task complete":  # which fades by itself
        bar.popWidget(item)
    buttons = [button.text() for button in item.findChildren(QPushButton)]
    return {"title": item.title(), "text": item.text(), "buttons": buttons}


def drag_on_map(start, end):
    """In the map's own CRS. The same two places make a click."""
    canvas = qgis.utils.iface.mapCanvas()
    canvas.setExtent(QgsRectangle(QgsPointXY(*start), QgsPointXY(*end)).buffered(8))
    first, last = (canvas.getCoordinateTransform().transform(QgsPointXY(*place)) for place in (start, end))
    QTest.mousePress(canvas.viewport(), LEFT, pos=QPoint(round(first.x()), round(first.y())))
    QTest.mouseRelease(canvas.viewport(), LEFT, pos=QPoint(round(last.x()), round(last.y())))
    return settle()


def section():
    """What the dock shows: its titles, its line, and for each close-up the rows of pixels in the passes' colours."""
    dock = _dock("Section")
    images = [plot.grab().toImage() for plot in _parts("Section", "Plot") if not plot.view.is_true_to_scale]
    rows = [{}, {}]
    for found, image in zip(rows, images, strict=False):
        for x in range(0, image.width(), 2):
            for y in range(image.height()):
                found.setdefault(image.pixelColor(x, y).name(), []).append(y)
    return {
        "titles": [label.text() for label in dock.findChildren(QLabel, "title")],
        "line": [dock.cut.line.start.tolist(), dock.cut.line.end.tolist()],
        "rows": [{colour: sorted(ys)[len(ys) // 2] for colour, ys in found.items()} for found in rows],
        "half": _parts("Section", "Plot")[1].view.half.tolist(),
    }


def press_key(name):
    QTest.keyClick(_parts("Section", "Plot")[0], getattr(Qt.Key, f"Key_{name}"))
    return settle()


def turn_wheel(notches):
    plot, place = _parts("Section", "Plot")[1], QPointF(100, 50)
    held = Qt.MouseButton.NoButton, Qt.KeyboardModifier.NoModifier, Qt.ScrollPhase.NoScrollPhase, False
    QCoreApplication.sendEvent(plot, QWheelEvent(place, place, QPoint(), QPoint(0, 120 * notches), *held))


def table():
    """Each row's texts, and whether it is ticked as a check point."""
    tree = _dock("Picks").findChild(QTreeWidget)
    items = map(tree.topLevelItem, range(tree.topLevelItemCount()))
    return [[*map(item.text, (0, 2, 3)), item.checkState(1) == Qt.CheckState.Checked] for item in items]


def click_in_table(row, column=0):
    tree = _dock("Picks").findChild(QTreeWidget)
    cell = tree.visualRect(tree.model().index(row, column))
    QTest.mouseClick(tree.viewport(), LEFT, pos=QPoint(cell.left() + 8, cell.center().y()))
    return settle()


def click_in_picture(name, x, y):
    (picture,) = (picture for picture in _parts("Picks", "Picture") if picture.view.name == name)
    (east, north), view = picture.view.centre, picture.view
    column, row = (picture.width() * (0.5 + offset / view.size) for offset in (x - east, north - y))
    QTest.mouseClick(picture, LEFT, pos=QPoint(int(column), int(row)))
    return settle()


def raster_values(layer_id, places):
    provider = QgsProject.instance().mapLayer(layer_id).dataProvider()
    return [provider.sample(QgsPointXY(*place), 1)[0] for place in places]


def labels_on_map():
    canvas = qgis.utils.iface.mapCanvas()
    canvas.zoomToFullExtent()
    _pause()
    canvas.waitWhileRendering()
    _pause()
    return sorted(label.labelText for label in canvas.labelingResults().labelsWithinRect(canvas.extent()))
