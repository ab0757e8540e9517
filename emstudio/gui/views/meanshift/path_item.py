"""Paints mean shift's scene, over a picture of the domains if it has one."""

import numpy as np
import pyqtgraph as pg
from PySide6.QtCore import QPointF, Qt
from PySide6.QtGui import QColor, QPainter, QPen

from emstudio.gui.plots.pixel_item import colour_of, polygon, round_pen
from emstudio.gui.plots.scene_item import SceneItem
from emstudio.gui.theme import theme
from emstudio.study.meanshift.domain_map import DomainPicture
from emstudio.study.meanshift.scene import PathScene
from emstudio.study.scene import Scene, joined

LAYERS = ("paths", "density", "hull", "ellipses")
#: Up to this many paths show each step as a dot, and up to that many rows show their weights.
DOTTED, SIZED = 40, 600


def ink(opacity: float) -> QColor:
    colour = QColor(theme().colours.text)
    colour.setAlphaF(opacity)
    return colour


def dashed(colour: QColor) -> QPen:
    return QPen(colour, 1, Qt.PenStyle.DashLine)


class PathItem(SceneItem):
    def __init__(self, view: pg.ViewBox) -> None:
        super().__init__(view)
        self.layers = {*LAYERS, "marks"}
        self.domains: DomainPicture | None = None

    def _paint(self, painter: QPainter, scene: Scene) -> None:
        assert isinstance(scene, PathScene)
        if self.domains is not None:
            self._paint_image(painter, self.domains.image, self.domains.box)
        painter.setRenderHint(QPainter.RenderHint.Antialiasing)
        if "marks" in self.layers:
            if scene.image is not None:  # many rows lie under the lines, and give way to paths
                painter.setOpacity(0.35 if scene.paths and "paths" in self.layers else 0.8)
                self._paint_rows(painter, scene)
                painter.setOpacity(1)
            self._paint_ground(painter, scene)
            if scene.image is None:
                self._paint_rows(painter, scene)
            if "paths" in self.layers:
                self._paint_paths(painter, scene)
        self._paint_probe(painter, scene.probe)
        if "marks" in self.layers:
            self._paint_modes(painter, scene)

    def _paint_ground(self, painter: QPainter, scene: PathScene) -> None:
        if scene.histogram is not None:
            self._paint_histogram(painter, *scene.histogram)
        painter.setPen(Qt.PenStyle.NoPen)
        for rgb, area in scene.areas:
            painter.setBrush(colour_of(rgb, 0.22))
            painter.drawPolygon(polygon(self.pixels(area)))
        if scene.cloud.plane.flat:
            self._paint_lines(painter, scene.kernels, dashed(ink(0.45)))
            self._paint_lines(painter, scene.density, round_pen(ink(0.85), 1.6))
        elif "density" in self.layers:
            self._paint_lines(painter, scene.density, round_pen(ink(0.22), 1))
        if "kernels" in self.layers and not scene.cloud.plane.flat:
            self._paint_lines(painter, scene.kernels, dashed(ink(0.4)))
        if "hull" in self.layers:
            self._paint_lines(painter, scene.hull, round_pen(ink(0.5), 1.4))

    def _paint_rows(self, painter: QPainter, scene: Scene) -> None:
        assert isinstance(scene, PathScene)
        cloud = scene.cloud
        if self.domains is not None and scene.image is None:
            painter.setPen(round_pen(ink(0.6), 6 if len(cloud.members) < 100 else 3))
            painter.drawPoints(polygon(self.pixels(cloud.plane.points.T[cloud.members])))
        elif scene.sizes is None or len(cloud.members) > SIZED:
            super()._paint_rows(painter, scene)
        else:
            dots = self.pixels(cloud.plane.points.T[cloud.members])
            usual = float(np.interp(len(dots), (30, 300), (10, 6)))
            for dot, rgb, size in zip(dots, scene.colours, scene.sizes, strict=True):
                painter.setPen(round_pen(colour_of(rgb, 0.85), np.clip(usual * size, 2.5, 60)))
                painter.drawPoint(QPointF(dot[0], dot[1] + 12 * cloud.plane.flat))

    def _paint_paths(self, painter: QPainter, scene: PathScene) -> None:
        few, flat = sum(len(lines) for _, lines in scene.paths) <= DOTTED, scene.cloud.plane.flat
        for rgb, lines in scene.paths:
            if not flat:
                pen = round_pen(colour_of(rgb, 0.9 if few else 0.5), 1.5 if few else 1)
                self._paint_lines(painter, joined(lines), pen)
            if few:
                painter.setPen(round_pen(colour_of(rgb), 4))
                painter.drawPoints(polygon(self.pixels(lines.reshape(-1, 2))))
        for rgb, lines in scene.paths:
            heads = polygon(self.pixels(lines[:, -1]))
            for colour, width in ((ink(0.9), 5), (colour_of(rgb), 3)):
                painter.setPen(round_pen(colour, width + 3 * (few or flat)))
                painter.drawPoints(heads)

    def _paint_modes(self, painter: QPainter, scene: PathScene) -> None:
        painter.setBrush(Qt.BrushStyle.NoBrush)
        if "ellipses" in self.layers:
            for outline in scene.outlines:
                self._paint_line(painter, outline, ink(0.85), 1.3)
            self._paint_lines(painter, scene.axes, dashed(ink(0.7)))
        painter.setPen(round_pen(ink(0.9), 2))
        for x, y in self.pixels(scene.saddles):
            painter.drawLine(QPointF(x - 4, y - 4), QPointF(x + 4, y + 4))
            painter.drawLine(QPointF(x - 4, y + 4), QPointF(x + 4, y - 4))
        self._paint_means(painter, scene, first_on_top=True)

    def _within_reach(self, path: np.ndarray) -> np.ndarray:
        """The parts (n, 2, 2) of its steps near the view. In a deep zoom they are very long."""
        corners = self.places([(-50, self.size().height() + 50), (self.size().width() + 50, -50)])
        starts, ways = path[:-1], np.diff(path, axis=0)
        with np.errstate(all="ignore"):
            shares = np.sort((corners[:, None] - starts) / ways, axis=0)
        first, last = np.maximum(shares[0].max(axis=1), 0), np.minimum(shares[1].min(axis=1), 1)
        seen = first < last
        ends = np.column_stack([first, last])[seen, :, None]
        return starts[seen, None] + ends * ways[seen, None]

    def _paint_probe(self, painter: QPainter, path: np.ndarray) -> None:
        if not len(path):
            return
        colours, dots = theme().colours, self.pixels(path)
        rim, steps = QColor(colours.card), joined(self._within_reach(path))
        rim.setAlphaF(0.65)
        for pen in (round_pen(rim, 3.8), round_pen(colours.contrast, 1.8)):
            self._paint_lines(painter, steps, pen)
        painter.setPen(round_pen(colours.contrast, 5))
        painter.drawPoints(polygon(dots))
        painter.setPen(round_pen(colours.contrast, 2))
        painter.setBrush(QColor(colours.card))
        painter.drawEllipse(QPointF(*dots[0]), 5, 5)
