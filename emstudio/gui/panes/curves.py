"""The preparation of curves: smoothing, derivatives, and which of them to keep."""

from functools import partial

from PySide6.QtCore import Signal
from PySide6.QtWidgets import QComboBox, QGridLayout, QLineEdit, QPushButton, QWidget

from emstudio.data.curves import Curves, Treatment, treated
from emstudio.gui.panes.layout_dialog import LayoutDialog
from emstudio.gui.widgets import plain_label, pop_up
from emstudio.study.settings import Amount, parse_interval

USES = {
    None: "Values",
    0: "Smoothed values",
    1: "First derivative",
    2: "Second derivative",
}
WIDTH = Amount(
    name="smoothing",
    label="Smoothing",
    help="A width in the times' units. By default, cross-validation chooses it",
    default=None,
    positive=True,
)


class CurvePanel(QWidget):
    chosen = Signal(object)  # a function that makes the curves, which may take a while
    refused = Signal(str)

    def __init__(self) -> None:
        super().__init__()
        self._curves: Curves | None = None
        self._asked = Treatment()
        self.use, self.only = QComboBox(), QComboBox()
        self.smoothing, self.times = QLineEdit(), QLineEdit()
        self.columns = QPushButton("Columns…")
        self.columns.setToolTip("Say where in the table the curves are")
        self.use.addItems(list(USES.values()))
        grid = QGridLayout(self)
        grid.setContentsMargins(0, 2, 0, 0)
        grid.setVerticalSpacing(4)
        rows = {
            "Fit the": (self.use, "Derivatives are those of a smoothing spline"),
            WIDTH.label: (self.smoothing, WIDTH.help),
            "Times": (self.times, "The first and the last time to keep, such as 2, 18"),
            "Known label": (self.only, "Keep the curves with one known label"),
        }
        for row, (name, (field, tip)) in enumerate(rows.items()):
            field.setAccessibleName(name)
            field.setToolTip(tip)
            field.setAcceptDrops(False)
            field.setMinimumWidth(60)
            grid.addWidget(plain_label(name), row, 0)
            grid.addWidget(field, row, 1, 1, 1 if field is self.only else 2)
        grid.addWidget(self.columns, len(rows) - 1, 2)
        grid.setColumnStretch(1, 1)
        grid.setRowStretch(len(rows), 1)
        for box in (self.use, self.only):
            box.activated.connect(self._choose)
        for line in (self.smoothing, self.times):
            line.editingFinished.connect(self._choose)
        self.columns.clicked.connect(self._ask_for_layout)

    def show_curves(self, curves: Curves) -> None:
        self._curves = curves
        self._asked = treatment = curves.treatment
        label = (curves.untreated or curves).label_column
        classes = label.classes[0] if label and label.classes else []
        self.use.setCurrentIndex(list(USES).index(treatment.derivative))
        self.smoothing.setText(WIDTH.spell(treatment.smoothing))
        self.smoothing.setPlaceholderText("None" if treatment.derivative is None else "Automatic")
        self.times.setText(", ".join(f"{time:.15g}" for time in treatment.times or ()))
        times = (curves.untreated or curves).joined[0]
        self.times.setPlaceholderText(f"All: {times.min():.6g}, {times.max():.6g}")
        self.only.clear()
        self.only.addItems(["Any", *classes])
        self.only.setCurrentIndex(1 + classes.index(treatment.only) if treatment.only else 0)
        self.only.setEnabled(bool(classes))

    def _choose(self) -> None:
        assert self._curves is not None
        name, derivative = WIDTH.label, list(USES)[self.use.currentIndex()]
        try:
            width, name = WIDTH.parse(self.smoothing.text()), "Times"
            times = parse_interval(self.times.text()) if self.times.text().strip() else None
        except ValueError as error:
            self.show_curves(self._curves)
            self.refused.emit(f"{name}: {error}.")
            return
        if derivative is None and width and self._asked.derivative is None:
            derivative = 0
        only = self.only.currentText() if self.only.currentIndex() else None
        treatment = Treatment(derivative, None if derivative is None else width, only, times)
        if treatment != self._asked:
            self._asked = treatment
            self.chosen.emit(partial(treated, self._curves, treatment))

    def _ask_for_layout(self) -> None:
        assert self._curves is not None
        self.dialog = dialog = LayoutDialog(self, self._curves)
        dialog.chosen.connect(lambda curves: self.chosen.emit(lambda: curves))
        pop_up(dialog)
