"""What stands for the device's form while that is folded away."""

from PySide6.QtCore import Signal
from PySide6.QtWidgets import QToolButton, QWidget

from isofield.widgets.parts import Line, button, row
from isofield.widgets.theme import set_role


class DeviceBar(QWidget):
    stop_requested = Signal()

    def __init__(self) -> None:
        super().__init__()
        self.state, self.unfold = Line(role="muted"), QToolButton()
        self.unfold.setText("Device settings")
        self.unfold.setCheckable(True)
        self.stop = button("Stop device", self.stop_requested.emit, tip="F5")
        self.setLayout(row(self.state, self.unfold, self.stop))

    def show_state(self, text: str, role: str) -> None:
        self.state.setText("  ·  ".join(text.splitlines()))
        self.state.setToolTip(text)
        set_role(self.state, role)

    def show_folded(self, folded: bool) -> None:
        """The open form has its own state and its own button."""
        self.state.setVisible(folded)
        self.stop.setVisible(folded)
