"""The Record workspace."""

import time
from collections.abc import Callable
from dataclasses import asdict
from pathlib import Path
from typing import Any

from PySide6.QtCore import Qt, QTimer, Signal
from PySide6.QtGui import QKeySequence, QShortcut
from PySide6.QtWidgets import QWidget

from isofield.app.window.pipeline_panel import Cleaned
from isofield.app.window.record.device_bar import DeviceBar
from isofield.app.window.record.device_column import DeviceColumn
from isofield.app.window.record.grid_panel import GridPanel
from isofield.app.window.record.live_views import LiveViews
from isofield.app.window.record.scan_controls import ScanControls
from isofield.app.window.record.stream import LiveStream
from isofield.app.window.workers import Lane
from isofield.devices.acquisition import Acquisition, State
from isofield.devices.guide import DWELL_S, GridGuide
from isofield.devices.recorder import Recorder, RecordingPlan
from isofield.devices.registry import make_device
from isofield.figures.live.device import device_notice, device_state
from isofield.figures.text import clock, lasting, sentence
from isofield.processing.cardiac.positions import Grid
from isofield.processing.errors import IsofieldError
from isofield.processing.steps.spec import StepSpec
from isofield.recordings.disk.home import home
from isofield.recordings.edits.pregnancy import Pregnancy
from isofield.recordings.header import Header
from isofield.recordings.native.journal import recordable_s
from isofield.recordings.native.recovery import Saved, finish
from isofield.widgets.dialogs import confirm
from isofield.widgets.parts import Card, column, row

_FRAME_MS = 14
"""Keeps up with a screen of 60 Hz, though a frame is missed now and then."""
_TEXT_EVERY_S = 0.1
_FINISHED = (State.FINISHED, State.FAILED)

NewScan = Callable[[bool], tuple[Path, dict[str, Any]]]
"""Given whether the room is empty, returns the file to record to and its metadata."""


class RecordWorkspace(QWidget):
    saved = Signal(object, str)
    """The saved recording, and what stopped it early if something did."""
    failed = Signal(str)
    recording_changed = Signal(bool)
    unsaved = Signal()
    """A journal could not be turned into its file, and waits for recovery."""

    def __init__(self, new_scan: NewScan, session: Callable[[], Path | None]) -> None:
        super().__init__()
        self._new_scan, self._session = new_scan, session
        self.stream: LiveStream | None = None
        self._plan: RecordingPlan | None = None
        self._texts_at, self._lent, self._restart = 0.0, False, False
        self.saving = Lane(self, cancellable=False)
        self.device, self.scan, self.views = DeviceColumn(), ScanControls(), LiveViews()
        self.bar, self.guide, self._form = DeviceBar(), GridPanel(), Card("Device", self.device)
        self._form.setFixedWidth(round(19.5 * self.fontMetrics().height()))
        right = column(self.guide, self.views, row(self.scan, None, self.bar))
        right.setStretch(1, 1)
        layout = row(self._form, right, margin=6)
        layout.setStretch(1, 1)
        self.setLayout(layout)

        self.device.start_requested.connect(self.toggle_device)
        self.device.settings_changed.connect(self._pass_on_settings)
        self.device.action_requested.connect(
            lambda name: self.stream and self.stream.acquisition.device.request(name)
        )
        self.device.state_shown.connect(self.bar.show_state)
        self.bar.stop_requested.connect(self.toggle_device)
        self.bar.unfold.toggled.connect(self._fold)
        self._fold()
        self.scan.toggled.connect(self.toggle_recording)
        self.scan.marked.connect(self.mark)
        self.views.cleaning.changed.connect(self._choose_steps)
        keys: dict[str, Callable[[], object]] = {
            "M": self.scan.mark,
            "+": lambda: self.views.traces.scales.magnify(2),
            "-": lambda: self.views.traces.scales.magnify(0.5),
        }
        for key, action in keys.items():
            QShortcut(QKeySequence(key), self).activated.connect(action)
        for digit in "123456789":
            QShortcut(QKeySequence(digit), self).activated.connect(
                lambda d=digit: self.mark(f"Marker {d}")
            )
        self._timer = QTimer(self)
        self._timer.setTimerType(Qt.TimerType.PreciseTimer)
        self._timer.timeout.connect(self._tick)

    @property
    def is_recording(self) -> bool:
        return self._plan is not None

    def _fold(self) -> None:
        """Once samples flow, the form makes room for them, unless it is asked for."""
        flowing = self.stream is not None and self.stream.frames is not None
        folded = flowing and not self.bar.unfold.isChecked()
        self._form.setVisible(not folded)
        self.bar.setVisible(flowing)
        self.bar.show_folded(folded)
        self.views.show_mode(flowing, self.is_recording)

    def change_patient(self) -> None:
        """Let nothing that was measured of the last patient stay on screen."""
        stream = self.stream
        if stream is not None and stream.monitor is not None and stream.frames is not None:
            stream.monitor.restart()
            stream.frames.restart()
        self.scan.pregnancy.show_pregnancy(Pregnancy() if self.scan.pregnancy.pregnancy else None)
        self.views.clear(stream is not None)

    def toggle_device(self) -> None:
        if self.stream is None:
            self.start_device()
        elif self.is_recording:
            question = "Stop the device, and with it the recording?"
            detail = "What was recorded is saved."
            confirm(self, question, detail, "Stop and save", self.stop_device, "Keep recording")
        else:
            self.stop_device()

    def start_device(self) -> None:
        if self.stream is not None:
            return
        if self._lent:
            self.device.show_state("A calibration is using the device.", "warning")
            return
        try:
            self.stream = LiveStream(self, self.device.setup(), self._session)
        except IsofieldError as error:
            self.device.show_state(sentence(str(error)), "danger")
            return
        self.stream.failed.connect(
            lambda text: self.failed.emit(f"The live view stopped; recording is unaffected. {text}")
        )
        self.device.set_running(True)
        self.views.clear()
        self._timer.start(_FRAME_MS)

    def stop_device(self) -> None:
        if self.stream is not None:
            self.stream.acquisition.stop()

    def device_header(self) -> Header | None:
        """Return the chosen device's own header, if it has been heard."""
        if self.stream is not None:
            self.device.note(self.stream.acquisition)
        return self.device.heard()

    def lend_device(self) -> bool:
        """Let go of the device for a calibration, and return whether it was running."""
        stream, self._lent = self.stream, True
        if stream is not None:
            self._end(stream)
        return stream is not None

    def take_device_back(self, restart: bool) -> None:
        self._lent = False
        if restart:
            self.start_device()

    def restart_device(self) -> None:
        """Start a running device anew, with its new calibration, as soon as no scan is recorded."""
        self._restart = self.stream is not None
        self.device.show_array()

    def toggle_recording(self) -> None:
        stream = self.stream
        if stream is None or stream.monitor is None or stream.is_stopping:
            return
        if self.is_recording:
            stream.acquisition.stop_recording()
            self._set_plan(None)
            return
        empty_room = self.scan.empty_room.isChecked()
        pregnancy = None if empty_room else self.scan.pregnancy.pregnancy
        try:
            wanted = self.scan.grid.text() if self.scan.grid.isEnabled() else ""
            grid = Grid.parse(wanted) if wanted else None
            if grid and not len(stream.cleaner.layout.pick(("ecg",)) if stream.cleaner else ()):
                raise IsofieldError(
                    "a grid of positions needs an ECG lead, as their common trigger"
                )
            output, metadata = self._new_scan(empty_room)
        except IsofieldError as error:
            self.failed.emit(str(error))
            return
        metadata |= {"empty_room": True} if empty_room else {}
        metadata |= {"grid": str(grid)} if grid else {}
        metadata |= {"pregnancy": asdict(pregnancy)} if pregnancy else {}
        seconds = self.scan.length.value() or None
        plan = RecordingPlan(output, None if grid else seconds, metadata=metadata)
        stream.acquisition.record(plan)
        self.guide.lead(GridGuide(stream.acquisition, grid, seconds or DWELL_S) if grid else None)
        stream.monitor.restart(empty_room)
        self._set_plan(plan)
        self.scan.record.setFocus()  # so that marker keys are not typed into a field
        self._show_texts(stream)

    def _set_plan(self, plan: RecordingPlan | None) -> None:
        self._plan = plan
        if plan is None and (guide := self.guide.guide):
            guide.end()
            self.guide.lead(None)
        self._fold()
        self.recording_changed.emit(plan is not None)

    def mark(self, text: str) -> None:
        if self.stream is not None and self.is_recording:
            self.stream.acquisition.mark(text)

    def _pass_on_settings(self) -> None:
        if self.stream is not None:
            setup, device = self.device.setup(), self.stream.acquisition.device
            before = device.settings
            device.settings = make_device(setup.device, setup.settings).settings
            changed = {
                key for key, value in vars(before).items() if getattr(device.settings, key) != value
            }
            if self.stream.monitor is not None and changed - {"faults"}:
                self.stream.monitor.relearn_soon()

    def cleaned(self) -> Cleaned | None:
        if self.stream is None or (cleaner := self.stream.cleaner) is None:
            return None
        run = cleaner.run
        return Cleaned(
            cleaner.layout,
            run.pipeline,
            run.message,
            cleaner.position,
            cleaner.compare,
            cleaner.effect,
        )

    def _choose_steps(self, specs: list[StepSpec]) -> None:
        if self.stream is not None and self.stream.cleaner is not None:
            self.stream.cleaner.choose(specs)

    def _tick(self) -> None:
        if (stream := self.stream) is None:
            return
        running = stream.advance(self.views.cleaning.specs, self.views.traces.seconds)
        acquisition = stream.acquisition
        self._save_stopped(acquisition)
        if stream.cleaner is not None:
            stream.cleaner.place(on_abdomen=self.scan.pregnancy.fetal.isChecked())
        if stream.frames and stream.frames.frame and acquisition.header and self.isVisible():
            self.views.show_frame(
                stream.frames.frame,
                [*acquisition.markers, *stream.frames.frame.run.marks],
                acquisition.header.is_simulated,
            )
        if self._restart and running and not (self.is_recording or stream.is_stopping):
            self._end(stream)
            self.start_device()
        elif not running:
            self._end(stream)
        elif time.monotonic() - self._texts_at > _TEXT_EVERY_S:
            self._show_texts(stream)

    def _show_texts(self, stream: LiveStream) -> None:
        self._texts_at, acquisition = time.monotonic(), stream.acquisition
        header = acquisition.header
        self.scan.show_state(
            header is not None and acquisition.state not in _FINISHED,
            self.is_recording,
            acquisition.recorder,
        )
        if header is not None and not self.is_recording:
            disk_s = recordable_s(home(), header)
            self.scan.show_progress(f"Disk for {lasting(disk_s)}", disk_s)
        if (guide := self.guide.guide) and stream.monitor is not None:
            before = guide.is_holding
            guide.advance()
            self.guide.refresh()
            if before and not guide.is_holding:
                stream.monitor.restart()
            if guide.is_done:
                self.toggle_recording()
        self._fold()
        if (status := stream.current_status) is not None:
            self.views.show_status(status)
        state, role = device_state(acquisition)
        self.device.show_state(state, role or "muted")
        if notice := device_notice(acquisition, self.is_recording):
            self.views.verdict.say(notice, role or "info")
        elif status is not None:
            self.views.show_verdict(status.verdict if self.is_recording else status.preview)

    def _save_stopped(self, acquisition: Acquisition) -> None:
        while not acquisition.stopped.empty():
            recorder = acquisition.stopped.get()
            if not isinstance(recorder, Recorder) or recorder.plan is self._plan:
                self._set_plan(None)
            if isinstance(recorder, Recorder):
                self._save(recorder)
            else:
                self.failed.emit(str(recorder))

    def _save(self, recorder: Recorder) -> None:
        def done(saved: Saved) -> None:
            self.saved.emit(saved, recorder.problem)

        def failed(message: str) -> None:
            self.failed.emit(message)
            self.unsaved.emit()

        title = f"Saving {clock(recorder.seconds)} of recording"
        self.saving.submit(lambda progress: finish(recorder.journal, progress), done, title, failed)

    def _end(self, stream: LiveStream) -> None:
        self._timer.stop()
        self._restart = False
        stream.join()
        self._save_stopped(stream.acquisition)
        self._set_plan(None)
        self.stream, message = None, stream.acquisition.message
        stream.deleteLater()
        self.device.note(stream.acquisition)
        self.device.set_running(False)
        self._fold()
        self.scan.show_state(False, False, None)
        self.scan.show_progress("")
        if stream.acquisition.state is State.FAILED:
            self.device.show_state(sentence(message), "danger")
            self.views.verdict.say(sentence(message), "danger")
        else:
            self.device.show_state(f"Stopped at {message}" if message else "Not connected")
            self.views.verdict.say("The device is stopped.")
        if stream.frames is None:
            self.views.traces.show_nothing("No samples came.")

    def shut_down(self) -> None:
        """Stop the device, save any recording, and join every thread."""
        if self.stream is not None:
            self._end(self.stream)
        self.saving.close()
        self.device.lane.close()
