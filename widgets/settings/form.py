"""A form for a dataclass of `option`s."""

from collections.abc import Collection, Mapping
from dataclasses import Field, fields
from typing import Any

from PySide6.QtCore import Signal
from PySide6.QtWidgets import QCheckBox, QComboBox, QLineEdit, QWidget

from isofield.processing.settings import as_text
from isofield.widgets.forms import TypedChoice, form_layout
from isofield.widgets.parts import column, combo


class _Switches(QWidget):
    changed = Signal()

    def __init__(self, choices: Mapping[str, str]) -> None:
        super().__init__()
        self.boxes = {value: QCheckBox(text) for value, text in choices.items()}
        for box in self.boxes.values():
            box.toggled.connect(self.changed)
        layout = column(*self.boxes.values())
        layout.setSpacing(0)
        self.setLayout(layout)


class SettingsForm(QWidget):
    """Values are text, as on the command line. Those `to_find` get a list beside their field."""

    changed = Signal()
    """A choice was made."""

    edited = Signal()
    """Something was typed, and the field left."""

    def __init__(self, settings: type[Any], to_find: Collection[str] = ()) -> None:
        super().__init__()
        self._fields, self._to_find = fields(settings), to_find
        self.editors: dict[str, QWidget] = {}
        self.rows = form_layout()
        for setting in self._fields:
            editor = self.editors[setting.name] = self._editor(setting)
            editor.setToolTip(setting.metadata["hint"])
            editor.setAccessibleName(setting.metadata["label"])
            self.rows.addRow(setting.metadata["label"], editor)
        self.setLayout(self.rows)
        self.set_values({})

    def hide_settings(self, names: Collection[str]) -> None:
        for name, editor in self.editors.items():
            self.rows.setRowVisible(editor, name not in names)

    def _editor(self, setting: Field[Any]) -> QWidget:
        choices, hint = setting.metadata["choices"], setting.metadata["hint"]
        if choices and isinstance(setting.default, tuple):
            switches = _Switches(choices)
            switches.changed.connect(self.changed)
            return switches
        if choices:
            box = combo(choices, chars=10)
            box.currentIndexChanged.connect(self.changed)
            return box
        if setting.metadata["file"] or setting.name in self._to_find:
            return TypedChoice([], hint, "All files (*)" if setting.metadata["file"] else "")
        line = QLineEdit()
        line.setPlaceholderText(hint)
        line.editingFinished.connect(self.edited)
        return line

    def values(self) -> dict[str, str]:
        """Return the settings that are filled in."""
        found = {}
        for name, editor in self.editors.items():
            if isinstance(editor, _Switches):
                found[name] = ",".join(
                    value for value, box in editor.boxes.items() if box.isChecked()
                )
            elif isinstance(editor, QComboBox):
                found[name] = editor.currentData()
            elif isinstance(editor, QLineEdit | TypedChoice):
                found[name] = editor.text().strip()
        return {name: text for name, text in found.items() if text}

    def set_values(self, values: Mapping[str, Any]) -> None:
        for setting in self._fields:
            editor = self.editors[setting.name]
            text = as_text(values.get(setting.name, setting.default))
            if isinstance(editor, _Switches):
                for value, box in editor.boxes.items():
                    box.setChecked(value in text.split(","))
            elif isinstance(editor, QComboBox):
                if editor.findData(text) < 0:
                    editor.addItem(text, text)
                editor.setCurrentIndex(editor.findData(text))
            elif isinstance(editor, QLineEdit | TypedChoice):
                editor.setText(text)
