"""Say where a sensor that was moved over the chest stood during one span."""

from PySide6.QtCore import Signal
from PySide6.QtWidgets import QWidget

from isofield.recordings.grid import position_mark
from isofield.widgets.dialogs import FormDialog
from isofield.widgets.forms import form_layout, number_box
from isofield.widgets.parts import label

_REACH_MM = 1000


class PositionDialog(FormDialog):
    submitted = Signal(object)

    def __init__(self, parent: QWidget, span_s: tuple[float, float]) -> None:
        self._span_s = span_s
        self.left, self.up = (number_box(0, -_REACH_MM, _REACH_MM, "mm", 1) for _ in "xy")
        form = form_layout()
        form.addRow("To the patient's left", self.left)
        form.addRow("To the head", self.up)
        about = f"Where the sensor stood from {span_s[0]:.1f} to {span_s[1]:.1f} s."
        super().__init__(parent, "Position", "Mark", label(about), form)

    def submit(self) -> None:
        self.submitted.emit(position_mark(*self._span_s, (self.left.value(), self.up.value(), 0)))
        self.accept()
