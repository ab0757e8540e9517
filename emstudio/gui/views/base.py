"""What all views share: tabs that draw the current step only while they can be seen."""

from typing import Any

from PySide6.QtCore import Qt, Signal
from PySide6.QtWidgets import QHBoxLayout, QSlider, QTabWidget, QWidget

from emstudio.core.em import Step
from emstudio.data.datasets import Dataset
from emstudio.gui.jobs import Errand
from emstudio.gui.plots.image_grid import ImageGrid
from emstudio.gui.widgets import plain_label
from emstudio.study.contrast import CLIP

#: The percentages of pixels that the contrast slider lets saturate.
CLIPS = (0, 0.05, CLIP, 0.5, 1, 2, 5, 10)


class Tab(QWidget):
    """Receives a step and draws it. What it must compute first, it sends on an `Errand`."""

    def __init__(self) -> None:
        super().__init__()
        self.dataset: Any = None
        self.step: Step[Any, Any] | None = None

    def draw(self) -> None:
        """Show `self.step`, which is None before a run."""
        raise NotImplementedError


class MethodView(QTabWidget):
    hovered = Signal(str)
    failed = Signal(str)

    def __init__(self, tabs: dict[str, Tab]) -> None:
        super().__init__()
        self._tabs = list(tabs.values())
        for title, tab in tabs.items():
            self.addTab(tab, title)
        self._grids = [grid for tab in self._tabs for grid in tab.findChildren(ImageGrid)]
        self._errands = [errand for tab in self._tabs for errand in tab.findChildren(Errand)]
        for grid in self._grids:
            grid.hovered.connect(self.hovered)
        for errand in self._errands:
            errand.failed.connect(self.failed)
        self.contrast = QSlider(Qt.Orientation.Horizontal)
        self.contrast.setMaximum(len(CLIPS) - 1)
        self.contrast.setPageStep(1)
        self.contrast.setValue(CLIPS.index(CLIP))
        self.contrast.valueChanged.connect(self._set_contrast)
        self._add_contrast_control()
        self.currentChanged.connect(self._draw)

    def show_dataset(self, dataset: Dataset) -> None:
        for tab in self._tabs:
            tab.dataset = dataset
        self.show_step(None)
        self.reset_zoom()

    def show_step(self, step: Step[Any, Any] | None) -> None:
        for tab in self._tabs:
            tab.step = step
        if step is not None:
            self._draw()
            return
        for errand in self._errands:
            errand.cancel()
        for tab in self._tabs:  # hidden ones too, which would show the old run for a moment
            tab.draw()

    def reset_zoom(self) -> None:
        for grid in self._grids:
            grid.reset_zoom()

    def _draw(self) -> None:
        self._tabs[self.currentIndex()].draw()

    def _set_contrast(self, notch: int) -> None:
        for grid in self._grids:
            grid.set_clip(CLIPS[notch])

    def _add_contrast_control(self) -> None:
        corner = QWidget(toolTip="Far left shows the full range; further right, more is clipped")
        row = QHBoxLayout(corner)
        row.setContentsMargins(0, 0, 0, 6)
        row.addWidget(plain_label("Contrast", "muted"))
        row.addWidget(self.contrast)
        self.contrast.setFixedWidth(110)
        self.contrast.setAccessibleName("Contrast")
        self.setCornerWidget(corner)
