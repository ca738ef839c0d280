"""What a first start shows."""

from PySide6.QtCore import Qt, Signal
from PySide6.QtWidgets import QPushButton, QWidget

from isofield.widgets.parts import button, column, label, row

_CHOICES = {
    "patient": ("New patient", "Enter a name and a number, and go on to record a scan."),
    "simulator": (
        "Try the simulator",
        "Watch a simulated heart live, with its map and its dipole.",
    ),
    "open": (
        "Open a file",
        "A vendor's file, HDF5 or a table. You can also drop one on this window.",
    ),
    "device": ("Connect a device", "LSL, a FieldTrip buffer, a serial port, QuSpin or NI-DAQmx."),
}


class Welcome(QWidget):
    chosen = Signal(str)

    def __init__(self) -> None:
        super().__init__()
        self.buttons = {key: self._choice(key, *texts) for key, texts in _CHOICES.items()}
        lines = (
            label("Isofield", "title"),
            label("Record, clean and review magnetocardiography and MEG.", "muted"),
            label(
                "It gives no diagnosis, and is not a certified medical device.",
                "muted",
            ),
        )
        for line in lines:
            line.setAlignment(Qt.AlignmentFlag.AlignCenter)
        layout = column(
            None,
            *lines[:2],
            row(None, *self.buttons.values(), None, margin=24),
            lines[2],
            None,
            None,
        )
        self.setLayout(layout)

    def _choice(self, key: str, title: str, text: str) -> QPushButton:
        choice = button("", lambda: self.chosen.emit(key))
        choice.setObjectName("choice")
        choice.setAccessibleName(title)
        choice.setFixedSize(225, 115)
        choice.setCursor(Qt.CursorShape.PointingHandCursor)
        choice.setLayout(
            column(label(title, "heading"), label(text, "muted", wrap=True), None, margin=16)
        )
        return choice
