"""The tools above a plot in which a table is edited, and the edits that can be taken back."""

from collections.abc import Mapping
from typing import Any

from PySide6.QtCore import Signal
from PySide6.QtGui import QKeySequence
from PySide6.QtWidgets import QButtonGroup, QHBoxLayout, QWidget

from emstudio.data.table import Table
from emstudio.gui.theme import theme
from emstudio.gui.widgets import tool_button

UNDO_DEPTH = 30


class ToolRow(QWidget):
    chosen = Signal(object)  # a tool
    undone = Signal(object)  # the table as it was

    def __init__(self, tools: Mapping[Any, tuple[str, str, str]]) -> None:
        """Each tool has a name, an icon and a tip. The first is in hand."""
        super().__init__()
        self._earlier: list[Table] = []
        self.buttons = {tool: tool_button(name, tip) for tool, (name, _, tip) in tools.items()}
        self.undo = tool_button("Undo", "Take back the last change to the points (Ctrl+Z)")
        self.undo.setShortcut(QKeySequence.StandardKey.Undo)
        self._icons = {self.buttons[tool]: icon for tool, (_, icon, _) in tools.items()}
        self._icons[self.undo] = "undo"
        group, row = QButtonGroup(self), QHBoxLayout(self)
        row.setContentsMargins(0, 0, 0, 0)
        row.setSpacing(2)
        for tool, button in self.buttons.items():
            button.setCheckable(True)
            button.setChecked(not group.buttons())
            button.clicked.connect(lambda _=False, tool=tool: self.chosen.emit(tool))
            group.addButton(button)
            row.addWidget(button)
        row.addWidget(self.undo)
        self.undo.clicked.connect(self._take_back)
        theme().changed.connect(self._restyle)
        self._restyle()
        self.forget()

    def remember(self, table: Table) -> None:
        if not self._earlier or self._earlier[-1] is not table:
            self._earlier = [*self._earlier, table][-UNDO_DEPTH:]
        self.undo.setEnabled(True)

    def forget(self) -> None:
        self._earlier = []
        self.undo.setEnabled(False)

    def _take_back(self) -> None:
        table = self._earlier.pop()
        self.undo.setEnabled(bool(self._earlier))
        self.undone.emit(table)

    def _restyle(self) -> None:
        for button, icon in self._icons.items():
            button.setIcon(theme().icon(icon))
