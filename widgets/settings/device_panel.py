"""One device's panel, built from the settings that the device declares."""

from collections.abc import Mapping
from dataclasses import fields
from functools import partial

from PySide6.QtCore import Signal
from PySide6.QtWidgets import QWidget

from isofield.devices.protocol import Device
from isofield.widgets.forms import TypedChoice
from isofield.widgets.parts import button, column, label, row
from isofield.widgets.settings.form import SettingsForm


class DevicePanel(QWidget):
    find_requested = Signal()
    action_requested = Signal(str)

    def __init__(self, kind: type[Device]) -> None:
        super().__init__()
        self.kind, self._fields = kind, fields(kind.Settings)
        self.form = SettingsForm(kind.Settings, [self._fields[0].name] * kind.can_find)
        self.found = label(role="muted", wrap=True)
        self.find_button = button("Find", self.find_requested.emit, tip="Look for devices")
        if kind.can_find:
            self.form.rows.insertRow(1, "", row(self.find_button, None))
            self.form.rows.insertRow(2, self.found)
            self.found.hide()
        self.action_buttons = {
            name: button(text, partial(self.action_requested.emit, name))
            for name, text in kind.actions
        }
        caution = [label(kind.caution, "warning", wrap=True)] if kind.caution else []
        self.setLayout(column(self.form, row(*self.action_buttons.values()), *caution))
        self.set_running(False)

    def set_running(self, running: bool) -> None:
        for setting in self._fields:
            self.form.editors[setting.name].setEnabled(setting.metadata["live"] or not running)
        self.find_button.setEnabled(not running)
        for action in self.action_buttons.values():
            action.setEnabled(running)

    def show_found(self, found: Mapping[str, str], message: str = "") -> None:
        editor = self.form.editors[self._fields[0].name]
        if found and isinstance(editor, TypedChoice):
            typed = editor.text()
            editor.box.clear()
            editor.box.addItems(list(found))
            editor.setText(typed if typed in found else next(iter(found)))
        listed = "\n".join(f"{value}: {text}" for value, text in list(found.items())[:6])
        self.found.setText(message or listed or "Nothing was found.")
        self.found.show()
