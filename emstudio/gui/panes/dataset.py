"""The Dataset pane: what is open, with a look at it."""

from html import escape

from PySide6.QtCore import Qt
from PySide6.QtWidgets import QHBoxLayout, QPushButton, QSizePolicy
from superqt import QElidingLabel

from emstudio.data.curves import Curves
from emstudio.data.datasets import Dataset, Stack
from emstudio.data.table import Table
from emstudio.gui.panes.columns import ColumnChooser
from emstudio.gui.panes.curves import CurvePanel
from emstudio.gui.panes.preview import StackPreview
from emstudio.gui.widgets import Banner, Pane, breakable, plain_label, tool_button
from emstudio.study.method import Method

#: Longer notes are cut, and further ones counted. The tooltip has them whole.
LONGEST_NOTE, MOST_LETTERS = 160, 300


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
        self.read_as = tool_button("Read as…", "See how the file was read, and change it (Ctrl+I)")
        self.read_as.setObjectName("link")
        self.retry, self.crop_bar = (
            QPushButton("Read it another way…"),
            QPushButton("Crop the data bar"),
        )
        heading = QHBoxLayout()
        heading.addWidget(plain_label("Dataset", "heading"), 1)
        heading.addWidget(self.read_as)
        self.column.addLayout(heading)
        for button in (self.read_as, self.retry, self.crop_bar):
            button.hide()
        for widget in (self.name, self.facts, self.crop_bar, self.error, self.retry):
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
        self.column.addStretch()

    def show_failure(self, message: str, may_retry: bool) -> None:
        self.error.say(message)
        self.retry.setVisible(may_retry)

    def show_dataset(self, dataset: Dataset, method: Method) -> None:
        facts, reading = dataset.lines, dataset.reading
        if isinstance(dataset, Stack) and dataset.values.ndim == 4:
            facts.append("The channels move together, and are shown averaged.")
        self.name.setText(dataset.name)
        self.facts.setText(breakable(_shortened(facts)))
        self.facts.setToolTip("".join(f"<p>{escape(line)}</p>" for line in facts))
        self.show_failure("", False)
        self.read_as.setVisible(reading is not None and reading.format != "sample")
        self.crop_bar.setVisible(reading is not None and reading.used.get("crop_data_bar") is False)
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


def _shortened(lines: list[str]) -> list[str]:
    kept: list[str] = []
    while len(kept) < len(lines) and sum(map(len, kept)) < MOST_LETTERS - LONGEST_NOTE // 2:
        line = lines[len(kept)]
        kept.append(line if len(line) <= LONGEST_NOTE else line[:LONGEST_NOTE] + "…")
    more = len(lines) - len(kept)
    return kept + [f"Point here for {more} more note{'s' * (more > 1)}."] * (more > 0)
