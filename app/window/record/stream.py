"""One running device, with the threads that serve it."""

import sys
from collections.abc import Callable, Sequence
from pathlib import Path

from PySide6.QtCore import QObject, Signal
from threadpoolctl import threadpool_limits

from isofield.app.window.workers import LiveWorker
from isofield.devices.setup import Setup
from isofield.figures.live.frames import FrameMaker
from isofield.figures.live.status import StatusMaker, StatusView
from isofield.processing.steps.spec import StepSpec
from isofield.workflows.live.causal import CausalCleaner
from isofield.workflows.live.cleaner import LiveCleaner
from isofield.workflows.live.monitor import LiveMonitor

_FRAMES_EVERY_S, _STATUS_EVERY_S = 0.003, 0.2
"""The traces take samples as they come. The exact cleaning is cheaper in larger blocks."""
_SWITCH_S = 0.0005
"""A frame hands the interpreter over many times, and by default waits 5 ms each time for it."""


class LiveStream(QObject):
    """Nothing here blocks but `join`. The owner calls `advance` from its timer."""

    failed = Signal(str)

    def __init__(self, parent: QObject, setup: Setup, session: Callable[[], Path | None]) -> None:
        self._session = session
        self.acquisition = setup.acquisition()
        super().__init__(parent)
        self.cleaner: LiveCleaner | None = None
        self.frames: FrameMaker | None = None
        self.monitor: LiveMonitor | None = None
        self.status: StatusMaker | None = None
        self._workers: list[LiveWorker] = []
        # Several threads share the cores; BLAS's own would only spin against them.
        self._blas = threadpool_limits(1, user_api="blas")
        self._usual_switch_s = sys.getswitchinterval()
        sys.setswitchinterval(_SWITCH_S)
        self.acquisition.start()

    @property
    def is_stopping(self) -> bool:
        return self.acquisition.device.stopping.is_set()

    @property
    def current_status(self) -> StatusView | None:
        """The newest status, unless it still counts what came before the monitor's restart."""
        if self.status is None or self.monitor is None:
            return None
        view = self.status.view
        return view if view.restarts == self.monitor.restarts else None

    def advance(self, specs: Sequence[StepSpec], seconds: float) -> bool:
        """Start the workers once the stream is known. Return whether anything still runs."""
        header = self.acquisition.header
        if header is not None and self.cleaner is None:
            ring = self.acquisition.ring
            self.cleaner = LiveCleaner(header, ring.branch(), specs, self._session)
            self.frames = FrameMaker(CausalCleaner(header, ring, self.cleaner), seconds)
            self.monitor = LiveMonitor(self.cleaner, header.layout)
            self.status = StatusMaker(self.monitor)
            self._workers = [
                LiveWorker(self, self.frames.poll, _FRAMES_EVERY_S),
                LiveWorker(self, self.status.poll, _STATUS_EVERY_S),
            ]
            for worker in self._workers:
                worker.failed.connect(self.failed)
        elif not self.acquisition.is_alive():
            for worker in self._workers:
                worker.stop()
            return not all(worker.has_ended for worker in self._workers)
        if self.frames is not None:
            self.frames.seconds = seconds
        return True

    def join(self) -> None:
        self.acquisition.stop()
        self.acquisition.join()
        for worker in self._workers:
            worker.join()
        sys.setswitchinterval(self._usual_switch_s)
        self._blas.restore_original_limits()
