"""The Record button, and what decides the scan that it starts."""

import math
import time

from PySide6.QtCore import Signal
from PySide6.QtWidgets import QApplication, QCheckBox, QLineEdit, QSpinBox, QWidget

from isofield.devices.recorder import Recorder
from isofield.figures.text import clock, lasting
from isofield.widgets.forms import TypedChoice
from isofield.widgets.parts import Line, button, row
from isofield.widgets.review.pregnancy import PregnancyField
from isofield.widgets.theme import set_role

_LOW_DISK_S = 600
"""The longest usual scan."""
_SLOW_CLICK_MS = 400
"""Added to the system's double-click time, for a slow hand. No useful scan is that short."""


class ScanControls(QWidget):
    toggled = Signal()
    marked = Signal(str)

    def __init__(self) -> None:
        super().__init__()
        self.length = QSpinBox()
        self.length.setRange(0, 86_400)
        self.length.setSingleStep(30)
        self.length.setSuffix(" s")
        self.length.setSpecialValueText("Until stopped")
        self.length.setToolTip("Length of the scan")
        self.empty_room = QCheckBox("Empty room")
        self.empty_room.setToolTip("A scan with nobody there, to learn the room's noise")
        self.grid = TypedChoice(["", "2x2@120", "3x3@80", "6x6@40"], "One position, or a grid")
        self.grid.box.setToolTip("COLUMNSxROWS@MM. The length is then that of each position.")
        self.pregnancy = PregnancyField()
        self.pregnancy.fetal.toggled.connect(self._exclude)
        self.marker = QLineEdit()
        self.marker.setPlaceholderText("Marker text")
        self.marker.returnPressed.connect(self.mark)
        self.mark_button = button("Mark (M)", self.mark, tip="Keys 1 to 9 set numbered markers")
        self.record = button("Record", self._clicked, "record", "Start or stop recording (Ctrl+R)")
        self.record.setMinimumWidth(11 * self.fontMetrics().height())
        self._clicked_at = -math.inf
        self.progress = Line(role="muted")
        self.marker.setMaximumWidth(10 * self.fontMetrics().height())
        self._before = self.length, self.empty_room, self.grid, self.pregnancy
        self._during = self.marker, self.mark_button
        self.setLayout(row(self.record, *self._before, *self._during, self.progress))
        self.show_state(False, False, None)

    def _exclude(self, fetal: bool) -> None:
        """A fetus moves, so its scan has one position."""
        self.grid.setEnabled(not fetal)

    def _clicked(self) -> None:
        """The second click of a double click must not undo the first."""
        if (
            1e3 * (time.monotonic() - self._clicked_at)
            > QApplication.doubleClickInterval() + _SLOW_CLICK_MS
        ):
            self._clicked_at = time.monotonic()
            self.toggled.emit()

    def mark(self) -> None:
        self.marked.emit(self.marker.text().strip() or "Marker")

    def show_state(self, streaming: bool, recording: bool, recorder: Recorder | None) -> None:
        self.record.setEnabled(streaming or recording)
        self.record.setText("■  Stop recording" if recording else "●  Record")
        set_role(self.record, "stop" if recording else "record")
        for control in (*self._before, *self._during):
            control.setVisible(recording == (control in self._during))
        if recorder is not None:
            planned = f" of {clock(recorder.plan.seconds)}" if recorder.plan.seconds else ""
            self.show_progress(
                f"{clock(recorder.seconds)}{planned}, disk for {lasting(recorder.remaining_s)}",
                recorder.remaining_s,
            )

    def show_progress(self, text: str, disk_s: float = _LOW_DISK_S) -> None:
        self.progress.setText(text)
        set_role(self.progress, "danger" if disk_s < _LOW_DISK_S else "muted")
