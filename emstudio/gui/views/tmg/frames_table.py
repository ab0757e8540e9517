"""The frames as a table: class, shift and how sure each is."""

from typing import Any

import numpy as np
from PySide6.QtCore import QAbstractTableModel, QModelIndex, QPersistentModelIndex, Qt

from emstudio.gui.views.tmg.class_picker import class_icon
from emstudio.study.tmg import TmgStep

Index = QModelIndex | QPersistentModelIndex
Role = Qt.ItemDataRole
COLUMNS = {
    "Frame": "Frames are numbered from 0",
    "Class": "The most probable class",
    "dy": "Pixels by which the content lies below the mean",
    "dx": "Pixels by which the content lies right of the mean",
    "Sure": "The probability of this class and exactly this shift",
}
CLASS_COLUMN = 1


class FramesTable(QAbstractTableModel):
    def __init__(self) -> None:
        super().__init__()
        self.members = np.zeros(0, int)
        self._step: TmgStep | None = None

    def show_step(self, step: TmgStep | None, members: np.ndarray) -> None:
        if not np.array_equal(members, self.members):
            self.beginResetModel()
            self._step, self.members = step, members
            self.endResetModel()
        elif len(members):
            self._step = step
            self.dataChanged.emit(self.index(0, 0), self.index(len(members) - 1, len(COLUMNS) - 1))

    def rowCount(self, parent: Index | None = None) -> int:
        return 0 if parent is not None and parent.isValid() else len(self.members)

    def columnCount(self, parent: Index | None = None) -> int:
        return len(COLUMNS)

    def headerData(
        self, section: int, orientation: Qt.Orientation, role: int = Role.DisplayRole
    ) -> Any:
        if orientation != Qt.Orientation.Horizontal:
            return None
        title, tip = list(COLUMNS.items())[section]
        return title if role == Role.DisplayRole else tip if role == Role.ToolTipRole else None

    def data(self, index: Index, role: int = Role.DisplayRole) -> Any:
        if role == Role.TextAlignmentRole:
            return Qt.AlignmentFlag.AlignCenter
        if self._step is None or role not in (Role.DisplayRole, Role.DecorationRole):
            return None
        placed, frame = self._step.assignments, self.members[index.row()]
        label = int(placed.labels[frame])
        if role == Role.DecorationRole:
            return class_icon(label) if index.column() == CLASS_COLUMN else None
        sure = placed.responsibilities[frame, label] * placed.shift_probabilities[frame]
        cells = frame, label, *placed.shifts[frame], "blank" if np.isnan(sure) else f"{sure:.0%}"
        return str(cells[index.column()])
