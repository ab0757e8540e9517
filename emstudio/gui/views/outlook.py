"""How a view is set: its tab, that tab's controls, and the zoom of its plots.

Controls go by their names, and one that is no longer there is passed over.
"""

from collections.abc import Iterator, Mapping
from typing import Any

from PySide6.QtCore import QObject
from PySide6.QtWidgets import QAbstractButton, QComboBox, QPushButton, QSlider, QSpinBox, QWidget

from emstudio.gui.plots.image_grid import ImageGrid
from emstudio.gui.plots.zoom_plot import ZoomPlot
from emstudio.gui.views.base import MethodView

#: These change the model, or set something going.
NO_OUTLOOK = "Bandwidth", "Automatic", "Play"


def _shown(view: MethodView) -> list[QWidget]:
    corner = view.cornerWidget()
    widgets = view.currentWidget().findChildren(QWidget) + corner.findChildren(QWidget)
    return [widget for widget in widgets if widget.isVisibleTo(view)]


def _controls(view: MethodView) -> dict[str, Any]:
    controls: dict[str, Any] = {}
    for widget in _shown(view):
        if isinstance(widget, QAbstractButton) and widget.isCheckable():
            controls[widget.accessibleName() or widget.text()] = widget
        elif isinstance(widget, QComboBox | QSlider | QSpinBox):
            controls[widget.accessibleName()] = widget
    return {name: c for name, c in controls.items() if name and not name.startswith(NO_OUTLOOK)}


def _plots(view: MethodView) -> list[ZoomPlot | ImageGrid]:
    return [widget for widget in _shown(view) if isinstance(widget, ZoomPlot | ImageGrid)]


def _value(control: Any) -> Any:
    if isinstance(control, QComboBox):
        return control.currentText()
    return control.isChecked() if isinstance(control, QAbstractButton) else control.value()


def outlook_of(view: MethodView) -> dict[str, Any]:
    return {
        "tab": view.tabText(view.currentIndex()),
        "controls": {name: _value(control) for name, control in _controls(view).items()},
        "start": view.start,
        "zooms": [plot.zoom for plot in _plots(view)],
    }


def taking_on(view: MethodView, outlook: Mapping[str, Any]) -> Iterator[QObject]:
    """For `Stages`."""
    view.show_tab(outlook.get("tab"))
    yield view
    for _ in range(2):  # one control can bring another into sight, or move it
        for name, value in outlook.get("controls", {}).items():
            control = _controls(view).get(name)
            if control is not None and _value(control) != value:
                _set(control, value)
                yield view
    if outlook.get("start"):
        view.drop_start(outlook["start"])
    for button in _shown(view):
        if isinstance(button, QPushButton) and button.text() == outlook.get("press"):
            button.click()
    for plot, zoom in zip(_plots(view), outlook.get("zooms", ()), strict=False):
        if zoom is not None:
            plot.zoom = zoom
    yield view


def _set(control: Any, value: Any) -> None:
    if isinstance(control, QComboBox):
        control.setCurrentText(value)
        control.activated.emit(control.currentIndex())
    elif isinstance(control, QAbstractButton):
        control.click()
    else:
        control.setValue(value)
