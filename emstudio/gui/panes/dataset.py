"""The Dataset pane: what is open, with a look at it."""

from PySide6.QtCore import Qt
from PySide6.QtWidgets import QSizePolicy, QSlider
from superqt import QElidingLabel

from emstudio.data.datasets import Dataset, Pictures
from emstudio.data.table import Table
from emstudio.gui.panes.columns import ColumnChooser
from emstudio.gui.plots.image_grid import ImageGrid
from emstudio.gui.widgets import Banner, Pane, breakable, plain_label
from emstudio.study.method import Method

#: Longer notes are cut; `emstudio info` prints them whole.
LONGEST_NOTE = 160


class DatasetPane(Pane):
    def __init__(self) -> None:
        super().__init__("Dataset")
        self._pictures: Pictures | None = None
        self.name = QElidingLabel("Nothing is open")
        self.name.setObjectName("name")
        self.name.setTextFormat(Qt.TextFormat.PlainText)
        self.name.setElideMode(Qt.TextElideMode.ElideMiddle)
        self.name.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Fixed)
        self.facts = plain_label("Drop a table, images or a stack here.", "muted", wrap=True)
        self.error = Banner("error")
        self.preview = ImageGrid()
        self.slider = QSlider(Qt.Orientation.Horizontal)
        self.slider.setAccessibleName("Frame shown in the preview")
        self.slider.setToolTip("Look through the frames")
        self.slider.valueChanged.connect(self._show_frame)
        self.slider.hide()
        for widget in (plain_label("Dataset", "heading"), self.name, self.facts, self.error):
            self.column.addWidget(widget)
        self.column.addWidget(self.preview, 1)
        self.column.addWidget(self.slider)
        self.columns = ColumnChooser()
        self.columns.refused.connect(self.error.say)
        self.columns.hide()
        self.column.addWidget(self.columns, 1)

    def show_dataset(self, dataset: Dataset, method: Method) -> None:
        self._pictures = pictures = dataset if isinstance(dataset, Pictures) else None
        facts = [dataset.description]
        if dataset.pixel_size:
            facts.append(f"{dataset.pixel_size:.4g} {dataset.pixel_unit} a pixel")
        if pictures is not None and pictures.frames.ndim == 4:
            facts.append("The channels are averaged to find the shifts.")
        notes = [n if len(n) <= LONGEST_NOTE else n[:LONGEST_NOTE] + "…" for n in dataset.notes]
        self.name.setText(dataset.name)
        self.facts.setText(breakable(facts + notes))
        self.error.say()
        self.preview.setVisible(pictures is not None)
        self.slider.setVisible(pictures is not None and len(pictures.frames) > 1)
        self.columns.setVisible(isinstance(dataset, Table))
        if isinstance(dataset, Table):
            self.columns.with_kernels = method.kernel_columns
            self.columns.show_table(dataset)
        if pictures is not None:
            self.preview.arrange(pictures, groups=1)
            self.slider.setRange(0, len(pictures.frames) - 1)
            self.slider.setValue(0)
            self._show_frame(0)

    def _show_frame(self, index: int) -> None:
        if self._pictures is not None:
            (panel,) = self.preview.panels
            panel.set_title(f"Frame {index}")
            self.preview.show_images({panel: self._pictures.grey(index)})
