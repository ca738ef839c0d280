"""Tie a device's channels to names, gains and a geometry."""

from dataclasses import replace

from PySide6.QtCore import Qt, Signal
from PySide6.QtWidgets import QHeaderView, QLineEdit, QTableWidget, QTableWidgetItem, QWidget

from isofield.devices.setup import EVERY_CHANNEL, Setup
from isofield.widgets.dialogs import FormDialog
from isofield.widgets.forms import ImportForm, form_layout, parse_decimal
from isofield.widgets.parts import label

_PICOTESLA = 1e-12


def _in_picotesla(gain: float | None) -> str:
    return "" if gain is None else f"{gain / _PICOTESLA:.10g}"


class ChannelsDialog(FormDialog):
    """`channels` are the device's own names, as far as they are known."""

    submitted = Signal(object)

    def __init__(self, parent: QWidget, setup: Setup, channels: list[str]) -> None:
        self._setup = setup
        self._channels = channels or list(dict.fromkeys([*setup.names, *setup.gains]))
        self._channels = [name for name in self._channels if name != EVERY_CHANNEL]
        self.form, self.gain = ImportForm(with_rate=False), QLineEdit()
        self.table = QTableWidget(len(self._channels), 3)
        general = form_layout()
        general.addRow("Gain of all sensors (pT per volt or count)", self.gain)
        hint = "A name here must match the geometry's. Leave a cell empty to keep the device's own."
        hint = hint if self._channels else "Start the device once to list its channels here."
        super().__init__(
            parent,
            "Channels",
            "Apply",
            self.form,
            general,
            label(hint, "muted", wrap=True),
            self.table,
        )
        self.form.set_options(setup.options)
        self.gain.setText(_in_picotesla(setup.gains.get(EVERY_CHANNEL)))
        self.table.setHorizontalHeaderLabels(["Device channel", "Name", "Gain (pT per unit)"])
        self.table.horizontalHeader().setSectionResizeMode(QHeaderView.ResizeMode.Stretch)
        self.table.verticalHeader().hide()
        for r, name in enumerate(self._channels):
            cells = (name, setup.names.get(name, ""), _in_picotesla(setup.gains.get(name)))
            for c, item in enumerate(map(QTableWidgetItem, cells)):
                if c == 0:
                    item.setFlags(Qt.ItemFlag.ItemIsEnabled)
                self.table.setItem(r, c, item)
        self.resize(520, 540)

    def _column(self, index: int) -> dict[str, str]:
        items = (self.table.item(r, index) for r in range(len(self._channels)))
        texts = (item.text().strip() if item else "" for item in items)
        return {name: text for name, text in zip(self._channels, texts, strict=True) if text}

    def submit(self) -> None:
        typed = self._column(2) | {EVERY_CHANNEL: self.gain.text()}
        numbers = {name: parse_decimal(text, "a gain") for name, text in typed.items()}
        gains = {name: gain * _PICOTESLA for name, gain in numbers.items() if gain is not None}
        self.submitted.emit(
            replace(self._setup, options=self.form.options(), names=self._column(1), gains=gains)
        )
        self.accept()
