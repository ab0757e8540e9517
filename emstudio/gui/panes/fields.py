"""One input widget for each kind of setting."""

from collections.abc import Callable
from dataclasses import dataclass
from html import escape
from typing import Any

from PySide6.QtCore import QEvent, QObject, Qt
from PySide6.QtWidgets import QCheckBox, QComboBox, QLineEdit, QSpinBox, QWidget

from emstudio.study.settings import Choice, Count, Pixels, Setting, Switch


@dataclass(frozen=True)
class Field:
    setting: Setting
    widget: QWidget
    read: Callable[[], Any]  # raises ValueError for text that is no value
    write: Callable[[Any], None]


class _WheelGuard(QObject):
    """Lets the wheel scroll the form past a field, instead of changing the field unnoticed."""

    def eventFilter(self, watched: QObject, event: QEvent) -> bool:
        if event.type() != QEvent.Type.Wheel:
            return False
        event.ignore()
        return True


def make_field(setting: Setting) -> Field:
    match setting:
        case Count():
            spin = QSpinBox(minimum=setting.minimum, maximum=setting.maximum)
            field = Field(setting, spin, spin.value, spin.setValue)
        case Switch():
            box = QCheckBox(setting.label)
            field = Field(setting, box, box.isChecked, box.setChecked)
        case Choice():
            combo = QComboBox()
            for value, label in setting.options.items():
                combo.addItem(label, value)
            field = Field(
                setting,
                combo,
                combo.currentData,
                lambda v: combo.setCurrentIndex(combo.findData(v)),
            )
        case _:
            line = QLineEdit(placeholderText="Automatic" if isinstance(setting, Pixels) else "")
            line.setAcceptDrops(False)  # a dropped file is for the window
            field = Field(
                setting,
                line,
                lambda: setting.parse(line.text()),
                lambda value: line.setText("" if value is None else str(value).strip("()")),
            )
    field.widget.setObjectName(setting.name)
    field.widget.setAccessibleName(setting.label)
    field.widget.setToolTip(f"<p>{escape(setting.help)}</p>")  # as a paragraph, it wraps
    field.widget.setMinimumWidth(100)
    field.widget.setFocusPolicy(Qt.FocusPolicy.StrongFocus)
    field.widget.installEventFilter(_WheelGuard(field.widget))
    field.write(setting.default)
    return field
