"""The Dataset pane: what is open, with a look at it."""

from PySide6.QtCore import Qt
from PySide6.QtWidgets import QSizePolicy
from superqt import QElidingLabel

from emstudio.data.curves import Curves
from emstudio.data.datasets import Dataset, Stack
from emstudio.data.table import Table
from emstudio.gui.panes.columns import ColumnChooser
from emstudio.gui.panes.curves import CurvePanel
from emstudio.gui.panes.preview import StackPreview
from emstudio.gui.widgets import Banner, Pane, breakable, plain_label
from emstudio.study.method import Method

#: Longer notes are cut; `emstudio info` prints them whole.
LONGEST_NOTE = 160


class DatasetPane(Pane):
    def __init__(self) -> None:
        super().__init__("Dataset")
        self.name = QElidingLabel("Nothing is open")
        self.name.setObjectName("name")
        self.name.setTextFormat(Qt.TextFormat.PlainText)
        self.name.setElideMode(Qt.TextElideMode.ElideMiddle)
        self.name.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Fixed)
        self.facts = plain_label(
            "Drop a table, curves, images or a stack here.", "muted", wrap=True
        )
        self.error = Banner("error")
        self.preview = StackPreview()
        self.preview.hide()
        for widget in (plain_label("Dataset", "heading"), self.name, self.facts, self.error):
            self.column.addWidget(widget)
        self.column.addWidget(self.preview, 1)
        self.columns = ColumnChooser()
        self.columns.refused.connect(self.error.say)
        self.columns.hide()
        self.column.addWidget(self.columns, 1)
        self.curves = CurvePanel()
        self.curves.refused.connect(self.error.say)
        self.curves.hide()
        self.column.addWidget(self.curves, 1)

    def show_dataset(self, dataset: Dataset, method: Method) -> None:
        facts = [dataset.description]
        if dataset.pixel_size:
            facts.append(f"{dataset.pixel_size:.4g} {dataset.pixel_unit} a pixel")
        if isinstance(dataset, Stack) and dataset.values.ndim == 4:
            facts.append("The channels move together, and are shown averaged.")
        notes = [n if len(n) <= LONGEST_NOTE else n[:LONGEST_NOTE] + "…" for n in dataset.notes]
        self.name.setText(dataset.name)
        self.facts.setText(breakable(facts + notes))
        self.error.say()
        self.preview.setVisible(isinstance(dataset, Stack))
        self.columns.setVisible(isinstance(dataset, Table))
        self.curves.setVisible(isinstance(dataset, Curves))
        if isinstance(dataset, Curves):
            self.curves.show_curves(dataset)
        if isinstance(dataset, Table):
            self.columns.with_kernels = method.kernel_columns
            self.columns.show_table(dataset)
        if isinstance(dataset, Stack):
            self.preview.show_stack(dataset)
