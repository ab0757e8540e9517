"""The Compare tab: EM beside the simpler ways to combine frames (the paper's figure 2)."""

from functools import partial

from PySide6.QtWidgets import QCheckBox, QHBoxLayout, QVBoxLayout

from emstudio.gui.jobs import Errand
from emstudio.gui.plots.image_grid import ImageGrid
from emstudio.gui.views.base import Tab
from emstudio.gui.views.tmg.class_picker import ClassPicker, frame_count
from emstudio.gui.widgets import plain_label
from emstudio.study.tmg_details import Comparer, Comparison

TITLES = ("Straight average", "Aligned by correlation", "Aligned by EM")


class CompareTab(Tab):
    def __init__(self) -> None:
        super().__init__()
        self.grid, self.classes = ImageGrid(), ClassPicker(offer_all=False)
        self.caption = plain_label(style="muted", wrap=True)
        self.unfiltered = QCheckBox("Unfiltered")
        self.unfiltered.setToolTip("Show the plain average under EM's shifts, in place of its mean")
        self.unfiltered.toggled.connect(self.draw)
        self._comparer: Comparer | None = None
        self._errand = Errand(self)
        self._errand.done.connect(self._show)
        self.classes.currentIndexChanged.connect(self.draw)
        footer = QHBoxLayout()
        footer.addWidget(self.classes)
        footer.addWidget(self.caption, 1)
        footer.addWidget(self.unfiltered)
        column = QVBoxLayout(self)
        column.setContentsMargins(0, 6, 0, 0)
        column.addWidget(self.grid, 1)
        column.addLayout(footer)

    def draw(self) -> None:
        self.grid.arrange(self.dataset, groups=len(TITLES))
        for panel, title in zip(self.grid.panels, TITLES, strict=True):
            panel.set_title(title)
        self.classes.show_step(self.step)
        if self.step is None:
            self._comparer = None
            self._say("No run yet")
            return
        if self._comparer is None:
            self._comparer = Comparer(self.dataset)
            self._say("Averaging…")
        label, unfiltered = self.classes.currentData(), self.unfiltered.isChecked()
        self._errand.submit(partial(self._comparer, self.step, label, unfiltered))

    def _say(self, message: str) -> None:
        self.caption.setText(" ")
        for panel in self.grid.panels:
            self.grid.show_message(panel, message)

    def _show(self, found: Comparison | None) -> None:
        if found is None:
            self._say("No frames")
            return
        images = found.straight, found.correlated, found.by_em
        self.grid.show_images(dict(zip(self.grid.panels, images, strict=True)))
        self.caption.setText(
            f"The same {frame_count(len(found.members))}, on one scale. "
            f"Correlation matches each to frame {found.members[0]}. "
            + (
                "All three are plain averages."
                if self.unfiltered.isChecked()
                else "By default, EM's mean is also filtered."
            )
        )
