"""One device's panel, built from the settings that the device declares."""

from collections.abc import Mapping
from dataclasses import Field, fields
from functools import partial
from typing import Any

from PySide6.QtCore import Signal
from PySide6.QtWidgets import QCheckBox, QComboBox, QLineEdit, QWidget

from isofield.devices.protocol import Device
from isofield.processing.pipeline.spec import as_text
from isofield.widgets.forms import TypedChoice, form_layout
from isofield.widgets.parts import button, column, combo, label, row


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


class DevicePanel(QWidget):
    """Values are text, as on the command line."""

    changed = Signal()
    find_requested = Signal()
    action_requested = Signal(str)

    def __init__(self, kind: type[Device]) -> None:
        super().__init__()
        self.kind, self._fields = kind, fields(kind.Settings)
        self.editors: dict[str, QWidget] = {}
        self.found = label(role="muted", wrap=True)
        self.find_button = button("Find", self.find_requested.emit, tip="Look for devices")
        form = form_layout()
        for setting in self._fields:
            editor = self.editors[setting.name] = self._editor(setting)
            editor.setToolTip(setting.metadata["hint"])
            editor.setAccessibleName(setting.metadata["label"])
            form.addRow(setting.metadata["label"], editor)
            if kind.can_find and setting is self._fields[0]:
                form.addRow("", row(self.find_button, None))
                form.addRow(self.found)
                self.found.hide()
        self.action_buttons = {
            name: button(text, partial(self.action_requested.emit, name))
            for name, text in kind.actions
        }
        caution = [label(kind.caution, "warning", wrap=True)] if kind.caution else []
        self.setLayout(column(form, row(*self.action_buttons.values()), *caution))
        self.set_values({})
        self.set_running(False)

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
        if setting.metadata["file"] or (self.kind.can_find and setting is self._fields[0]):
            return TypedChoice([], hint, "All files (*)" if setting.metadata["file"] else "")
        line = QLineEdit()
        line.setPlaceholderText(hint)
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
            editor, text = (
                self.editors[setting.name],
                as_text(values.get(setting.name, setting.default)),
            )
            if isinstance(editor, _Switches):
                for value, box in editor.boxes.items():
                    box.setChecked(value in text.split(","))
            elif isinstance(editor, QComboBox):
                if editor.findData(text) < 0:
                    editor.addItem(text, text)
                editor.setCurrentIndex(editor.findData(text))
            elif isinstance(editor, QLineEdit | TypedChoice):
                editor.setText(text)

    def set_running(self, running: bool) -> None:
        for setting in self._fields:
            self.editors[setting.name].setEnabled(setting.metadata["live"] or not running)
        self.find_button.setEnabled(not running)
        for action in self.action_buttons.values():
            action.setEnabled(running)

    def show_found(self, found: Mapping[str, str], message: str = "") -> None:
        editor = self.editors[self._fields[0].name]
        if found and isinstance(editor, TypedChoice):
            typed = editor.text()
            editor.box.clear()
            editor.box.addItems(list(found))
            editor.setText(typed if typed in found else next(iter(found)))
        listed = "\n".join(f"{value}: {text}" for value, text in list(found.items())[:6])
        self.found.setText(message or listed or "Nothing was found.")
        self.found.show()
