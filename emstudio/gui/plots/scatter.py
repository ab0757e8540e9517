"""A table's rows in a plane, with a model over them. Scenes are made off the GUI thread."""

from functools import partial
from typing import Any

from PySide6.QtCore import QRect, QRectF
from PySide6.QtGui import QPainter, QShowEvent

from emstudio.gui.jobs import Errand
from emstudio.gui.plots.scene_item import SceneItem
from emstudio.gui.plots.zoom_plot import ZoomPlot
from emstudio.study.plane import Box, Plane
from emstudio.study.scene import Stage

#: The room below and above a histogram, as multiples of its height.
BELOW, ABOVE = 0.09, 1.35


class ScatterPlot(ZoomPlot):
    item: SceneItem

    def __init__(self, stage: Stage, moment: Any, item: type[SceneItem] = SceneItem) -> None:
        """The stage makes scenes of moments like this one, and the item paints them."""
        super().__init__(item)
        self.plane: Plane | None = None
        self.moment = moment
        self._stage, self._errand = stage, Errand(self, lasting=True)
        view = self.getViewBox()
        self._errand.done.connect(self.item.show_scene)
        view.sigRangeChanged.connect(self._request)
        view.sigResized.connect(self._resized)
        self._home: Plane | None = None  # whose points the view frames, until the user moves it
        self.restyle()

    def show_plane(self, plane: Plane | None, frame: Plane | None = None) -> None:
        """Show all of the plane's rows, or of those of another plane with the same axes."""
        self.plane, self._home = plane, frame or plane
        self._errand.cancel()
        self.item.show_scene(None)
        self.set_titles(() if plane is None else plane.titles)
        if plane is not None:
            self.setMouseEnabled(True, not plane.flat)
            self.reset_zoom()

    def show_repainted(self, plane: Plane) -> None:
        """The same axes with other rows, without moving the view."""
        self.plane = self._home = plane
        self.framing = False
        self._request()

    def show_moment(self, moment: Any) -> None:
        self.moment = moment
        self._request()

    def reset_zoom(self) -> None:
        if (home := self._home) is None:
            return
        left, right, bottom, top = self.frame(home)
        self.framing = True
        self.setAspectLocked(home.square)
        self.setRange(xRange=(left, right), yRange=(bottom, top), padding=0)
        self._request()

    def frame(self, home: Plane) -> Box:
        """What the view shows until the user moves it."""
        if not home.flat:
            return home.bounds
        room = 1 + 2 / max(len(home.table.values), 2)  # over a few rows, bells stand taller
        height = room * home.histogram[1].max() or 0.4
        return *home.bounds[:2], -BELOW * height, ABOVE * height

    def view_now(self) -> tuple[Box, tuple[int, int]]:
        """What the view shows, and its width and height in pixels."""
        view = self.getViewBox()
        (left, right), (bottom, top) = view.viewRange()
        return (left, right, bottom, top), (max(int(view.width()), 1), max(int(view.height()), 1))

    def paint_overlay(self, painter: QPainter) -> None:
        """Subclasses paint here, over the scene and in the view's pixels."""

    def drawForeground(self, painter: QPainter, _: QRectF | QRect) -> None:
        painter.setRenderHint(QPainter.RenderHint.Antialiasing)
        painter.translate(self.item.scenePos())
        painter.setClipRect(self.item.rect())
        self.paint_overlay(painter)

    def showEvent(self, event: QShowEvent) -> None:
        super().showEvent(event)
        self._request()

    def _resized(self) -> None:
        if self.framing:
            self.reset_zoom()
        else:
            self._request()

    def _request(self) -> None:
        if self.plane is not None and self.isVisible():
            self._errand.submit(partial(self._stage, self.plane, *self.view_now(), self.moment))
