"""The Domains tab: the plane coloured by the mode that each point of it climbs to."""

from functools import partial
from typing import Any

import numpy as np
from PySide6.QtCore import QTimer
from PySide6.QtGui import QHideEvent, QMouseEvent, QShowEvent
from PySide6.QtWidgets import QHBoxLayout, QVBoxLayout

from emstudio.gui.jobs import Errand
from emstudio.gui.plots.axes_picker import AxesPicker
from emstudio.gui.views.base import Tab
from emstudio.gui.views.meanshift.landscape import Landscape
from emstudio.gui.views.meanshift.path_plot import PathPlot
from emstudio.gui.widgets import check_box, hint_label, plain_label
from emstudio.study.meanshift.domain_map import DomainMap, DomainPicture, domains_of
from emstudio.study.plane import Box, Plane

#: The view stays at least this share of its coordinates wide, so that float64 parts its pixels.
DEEPEST = 2e-12


class DomainPlot(PathPlot):
    room = 5

    def frame(self, home: Plane) -> Box:
        box = super().frame(home)
        least = DEEPEST * np.abs(box).reshape(2, 2).max(axis=1)
        across, up = [least.max()] * 2 if home.square else least
        self.getViewBox().setLimits(minXRange=across, minYRange=up)
        return box

    def mouseMoveEvent(self, event: QMouseEvent) -> None:
        super().mouseMoveEvent(event)
        x, y = self.item.places(self.pixel_of(event))
        if self.item.domains is not None and (found := self.item.domains.at(x, y)):
            mode = (
                f"mode {found[0]} in {found[1]:,} steps" if found[0] >= 0 else "no kernel reaches"
            )
            self.hovered.emit(f"x {x:.15g}    y {y:.15g}    {mode}")


class DomainsTab(Tab):
    def __init__(self, axes: AxesPicker, landscape: Landscape) -> None:
        super().__init__()
        self._axes, self._landscape = axes, landscape
        self.plot = DomainPlot(axes, landscape, bare=True)
        self.shading = check_box("Shade by steps", "Stronger colour took more steps")
        self.marks = check_box("Points and modes", "Hide them to see the map alone", True)
        self.hint, self.progress = hint_label(), plain_label(style="muted")
        self._map: DomainMap | None = None
        self._mapped: tuple[Any, ...] = ()  # what the map is of
        self._domains: Any = None
        self._outcome: Any = None
        self._errand = Errand(self, lasting=True)
        self._errand.done.connect(self._show)
        self._soon = QTimer(self, singleShot=True, interval=0)  # a zoom changes the range twice
        self._soon.timeout.connect(self._begin)
        view = self.plot.getViewBox()
        for signal in (view.sigRangeChanged, view.sigResized, landscape.changed, axes.changed):
            signal.connect(self.draw)
        self.shading.toggled.connect(self._refine)
        self.marks.toggled.connect(self._toggle_marks)
        footer, column = QHBoxLayout(), QVBoxLayout(self)
        footer.addWidget(self.shading)
        footer.addWidget(self.marks)
        footer.addSpacing(10)
        footer.addWidget(self.hint, 1)
        footer.addWidget(self.progress)
        column.setContentsMargins(0, 6, 0, 0)
        column.addWidget(self.plot, 1)
        column.addLayout(footer)

    def suits(self) -> bool:
        return self.dataset.grid is None and len(self.dataset.used) > 1

    def draw(self, *_: object) -> None:
        self._soon.start()

    def showEvent(self, event: QShowEvent) -> None:
        super().showEvent(event)
        self.draw()

    def hideEvent(self, event: QHideEvent) -> None:
        super().hideEvent(event)
        self._errand.cancel()
        self._mapped = ()

    def _begin(self) -> None:
        outcome, plane = self._landscape.climb.outcome, self.plot.plane
        if not self.isVisible():
            return
        self.hint.setText(self._hint(plane))
        if outcome is None or plane is None or plane.flat:
            self._errand.cancel()
            self._map, self._mapped, self.plot.item.domains = None, (), None
            self.progress.clear()
            self.plot.item.update()
            return
        box, size = self.plot.view_now()
        if self._mapped == (mapped := (outcome, plane, box, size)):
            return
        if outcome is self._outcome:  # while a slider moves, each map gets as far as a picture
            self._errand.cancel()
        else:
            self._outcome, self._domains = outcome, domains_of(outcome)
        if self.plot.item.domains is None:
            self.progress.setText("Preparing…")
        width, height = (round(length * self.devicePixelRatioF()) for length in size)
        self._map, self._mapped = DomainMap(self._domains, plane, box, (width, height)), mapped
        self._refine()

    def _refine(self) -> None:
        if self._map is not None:
            self._errand.submit(partial(self._map.refine, self.shading.isChecked()))

    def _show(self, picture: DomainPicture) -> None:
        self.plot.item.domains = picture
        self.plot.item.update()
        if self._map is None or self.plot.plane is None:
            return
        home, shown = self.plot.frame(self.plot.plane), picture.box
        zoom = float(f"{(home[3] - home[2]) / (shown[3] - shown[2]):.2g}")
        parts = [f"Zoom {zoom:,.0f}×"] if zoom > 2 else []
        parts += ["{} to {} steps".format(*picture.shaded)] if picture.shaded else []
        parts.append("float64" if picture.double else "float32")
        parts.append(
            "every pixel run" if picture.done == 1 else f"{int(100 * picture.done)}% of pixels run…"
        )
        self.progress.setText(" · ".join(parts))
        if not self._errand.busy and not self._map.finished:
            self._refine()

    def _hint(self, plane: Plane | None) -> str:
        climb = self._landscape.climb
        if plane is not None and plane.flat:
            return "Choose two axes in Paths."
        if climb.outcome is None:
            return "The domains appear when a run ends."
        if climb.probe is not None:
            return f"Your start: {climb.probe.journey}."
        if plane is not None and len(plane.table.used) > 2:
            return "A slice through the rows' mean."
        return "Scroll to zoom into a border. Click for a path."

    def _toggle_marks(self, shown: bool) -> None:
        self.plot.item.layers = {"marks"} if shown else set()
        self.plot.item.update()
