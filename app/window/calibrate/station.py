"""What the procedures share: one worker, and the device, which they borrow from Record."""

from collections.abc import Callable
from typing import Any

from PySide6.QtCore import QObject, QTimer, Signal

from isofield.app.window.record.workspace import RecordWorkspace
from isofield.app.window.review.files import Files
from isofield.app.window.workers import Lane
from isofield.devices.acquisition import Acquisition
from isofield.devices.bench import running_device
from isofield.devices.setup import Setup
from isofield.processing.errors import IsofieldError
from isofield.processing.types import Progress
from isofield.workflows.calibration.planning import CalibrationPlan, plan_for

_POLL_MS = 50


class Station(QObject):
    busy_changed = Signal()
    calibrated = Signal()
    planned = Signal()

    def __init__(self, parent: QObject, record: RecordWorkspace, files: Files) -> None:
        super().__init__(parent)
        self.files, self.lane, self._record = files, Lane(self), record
        self.is_busy = self._give_back = False
        self.plan: CalibrationPlan | None = None
        self.problem, self.storing = "", Lane(self, cancellable=False)
        self._watch = QTimer(self)
        self._watch.timeout.connect(self._look)

    def setup(self) -> Setup:
        return self._record.device.setup()

    def make_plan(self) -> None:
        """Work out what suits the device that Record has chosen, without touching it."""
        setup, header = self.setup(), self._record.device_header()

        def work(_: Progress) -> CalibrationPlan:
            return plan_for(
                setup, setup.completed(header, "The device")[0].layout if header else None
            )

        self.storing.submit(work, self._show_plan, failed=lambda text: self._show_plan(None, text))

    def look_at_device(self) -> None:
        setup = self.setup()

        def work(progress: Progress) -> Acquisition:
            with running_device(setup, progress) as acquisition:
                return acquisition

        def done(acquisition: Acquisition) -> None:
            self._record.device.note(acquisition)
            self.make_plan()

        def failed(text: str) -> None:
            self._show_plan(self.plan, text)

        self.run(work, done, "Connecting", failed, on_device=True)

    def _show_plan(self, plan: CalibrationPlan | None, problem: str = "") -> None:
        self.plan, self.problem = plan, problem
        self.planned.emit()

    def run(
        self,
        work: Callable[[Progress], Any],
        done: Callable[[Any], object],
        title: str,
        failed: Callable[[str], object],
        on_device: bool,
    ) -> None:
        if on_device and self._record.is_recording:
            failed("a scan is being recorded; stop it first")
            return
        if on_device:
            self._give_back = self._record.lend_device()
        self.is_busy = True
        self.lane.submit(work, done, title, failed)
        self._watch.start(_POLL_MS)
        self.busy_changed.emit()

    def _look(self) -> None:
        """A cancelled job calls nobody back, and holds the device until it has really ended."""
        if not self.lane.is_busy:
            self._watch.stop()
            self.is_busy, restart, self._give_back = False, self._give_back, False
            self._record.take_device_back(restart)
            self.busy_changed.emit()

    def announce(self, array: str) -> str:
        """Put a new calibration into the live view, and return what it now affects."""
        self.calibrated.emit()
        self.make_plan()
        try:
            chosen = self.setup().array_name == array
        except IsofieldError:
            chosen = False
        if not chosen:
            return f"Applied to {array}. It is used with the array or the set-up of that name."
        self._record.restart_device()
        if self._record.is_recording:
            return "Applied from the next scan on. The one being recorded keeps its own."
        return "Applied. The live view and new recordings use it."

    def shut_down(self) -> None:
        self._watch.stop()
        self.lane.close()
        self.storing.close()
