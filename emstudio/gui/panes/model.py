"""The Model pane: a form made from the method's declaration."""

from typing import Any

from PySide6.QtCore import Qt
from PySide6.QtWidgets import QComboBox, QFormLayout, QScrollArea, QToolButton, QWidget

from emstudio.data.datasets import Dataset
from emstudio.gui.panes.fields import Field, make_field
from emstudio.gui.theme import theme
from emstudio.gui.widgets import Banner, Pane, plain_label
from emstudio.study.method import Method
from emstudio.study.methods import METHODS
from emstudio.study.settings import Switch


class ModelPane(Pane):
    def __init__(self) -> None:
        super().__init__("Model")
        self.fields: dict[str, Field] = {}
        self.methods = QComboBox()
        self.methods.setAccessibleName("Method")
        for method in METHODS.values():
            self.methods.addItem(method.title, method.key)
        self.error = Banner("error")
        self._scroll = QScrollArea(widgetResizable=True)
        self._scroll.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        for widget in (plain_label("Model", "heading"), self.methods, self.error):
            self.column.addWidget(widget)
        self.column.addWidget(self._scroll, 1)
        self.methods.currentIndexChanged.connect(self._build_form)
        theme().changed.connect(self._fold)
        self._build_form()

    @property
    def method(self) -> Method:
        return METHODS[self.methods.currentData()]

    def suit(self, method: Method, dataset: Dataset) -> None:
        """Choose a method, with the defaults for a newly opened dataset."""
        self.methods.setCurrentIndex(self.methods.findData(method.key))
        for name, value in method.defaults(dataset).items():
            self.fields[name].write(value)

    def settings(self) -> dict[str, Any]:
        """The form's values. Raises a `ValueError` that names a field whose text is no value."""
        values = {}
        for name, field in self.fields.items():
            try:
                values[name] = field.read()
            except ValueError as error:
                self.advanced.setChecked(self.advanced.isChecked() or field.setting.advanced)
                field.widget.setFocus()
                raise ValueError(f"{field.setting.label}: {error}.") from None
        return values

    def _build_form(self) -> None:
        page = QWidget()
        page.setObjectName("form")
        self._form = QFormLayout(page)
        self._form.setContentsMargins(0, 4, 2, 0)
        self._form.setFieldGrowthPolicy(QFormLayout.FieldGrowthPolicy.AllNonFixedFieldsGrow)
        self.methods.setToolTip(self.method.purpose)
        self.advanced = QToolButton()
        self.advanced.setText("Advanced")
        self.advanced.setCheckable(True)
        self.advanced.setToolButtonStyle(Qt.ToolButtonStyle.ToolButtonTextBesideIcon)
        self.advanced.toggled.connect(self._fold)

        self.fields = {setting.name: make_field(setting) for setting in self.method.settings}
        self._add_rows(advanced=False)
        self._form.addRow(self.advanced)
        self._add_rows(advanced=True)
        self._scroll.setWidget(page)
        self._fold()

    def _add_rows(self, advanced: bool) -> None:
        for field in self.fields.values():
            if field.setting.advanced != advanced:
                continue
            if isinstance(field.setting, Switch):
                self._form.addRow(field.widget)
            else:
                self._form.addRow(field.setting.label, field.widget)
                self._form.labelForField(field.widget).setToolTip(field.widget.toolTip())

    def _fold(self) -> None:
        unfolded = self.advanced.isChecked()
        self.advanced.setIcon(theme().icon("chevron-down" if unfolded else "chevron-right"))
        for field in self.fields.values():
            self._form.setRowVisible(field.widget, unfolded or not field.setting.advanced)
