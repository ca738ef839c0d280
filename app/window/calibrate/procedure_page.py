"""One guided procedure: its settings, its steps, its result, and Apply."""

import threading
from collections.abc import Callable
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

from PySide6.QtCore import Signal
from PySide6.QtWidgets import QLineEdit, QWidget

from isofield.app.window.calibrate.findings_view import FindingsView
from isofield.app.window.calibrate.station import Station
from isofield.figures.calibration.plan import advice_text
from isofield.figures.calibration.views import calibration_figure, calibration_table, status_panels
from isofield.figures.text import sentence
from isofield.processing.types import Progress
from isofield.recordings.options import ImportOptions
from isofield.recordings.tables.arrays import COILS, saved_arrays
from isofield.widgets.dialogs import confirm
from isofield.widgets.forms import TypedChoice
from isofield.widgets.parts import Banner, Card, button, column, holder, label, row, scrolling
from isofield.widgets.settings.form import SettingsForm
from isofield.workflows.calibration.procedure import Procedure, Status
from isofield.workflows.calibration.result import CalibrationResult
from isofield.workflows.calibration.running import calibrate, save_schedule, wired_settings
from isofield.workflows.calibration.storing import apply_calibration, save_calibration

_BEGIN = "Run it on the device that Record has chosen, read a file, or rehearse on the simulator."


class ProcedurePage(QWidget):
    _asked = Signal(str)
    _told = Signal(object)

    def __init__(self, kind: type[Procedure], station: Station) -> None:
        super().__init__()
        self.kind, self._station, self._answered = kind, station, threading.Event()
        self.result: CalibrationResult | None = None
        self._running, self._suits, self._wired = False, True, dict[str, Any]()
        self.form, self.array = SettingsForm(kind.Settings), QLineEdit()
        self.array.setPlaceholderText("Named after the device")
        self.geometry_table = TypedChoice(saved_arrays(), "If the file has none", "All files (*)")
        self.form.rows.addRow("Array", self.array)
        self.form.rows.addRow("Geometry", self.geometry_table)
        self.run = button("Run on the device", self.run_on_device, "primary")
        self.open = button("From a file…", self._choose_file)
        self.rehearse = button("Rehearse", self.rehearsal)
        drives = [button("Save the schedule…", self._save_schedule)] if kind.drives_coils else []
        settings = scrolling(column(label(kind.guide, wrap=True), self.form, *drives, None))
        side = Card(kind.title, holder(column(settings, self.run, row(self.open, self.rehearse))))
        side.setFixedWidth(19 * self.fontMetrics().height())
        self.go_on = button("Continue", self._go_on, "primary")
        self.message = Banner(self.go_on)
        self.apply = button("Apply", self._apply, "primary")
        self.export = button("Save as…", self._export)
        self.view = FindingsView(f"calibrate-{kind.name}", self.export, self.apply)
        self.advice = Banner()
        right = column(self.advice, self.message, self.view)
        right.setStretch(2, 1)
        self.setLayout(row(side, right))
        self._asked.connect(self._ask)
        self._told.connect(self._tell)
        station.busy_changed.connect(self._enable)
        station.planned.connect(self._advise)
        station.lane.cancelled.connect(
            lambda: self._end("Cancelled.", "info") if self._running else None
        )
        self._show(None)

    def _enable(self) -> None:
        for control in (self.run, self.open, self.rehearse):
            control.setEnabled(not self._station.is_busy and (self._suits or control != self.run))

    def _advise(self) -> None:
        plan = self._station.plan
        listed = plan.procedures if plan else ()
        advice = next((one for one in listed if one.procedure == self.kind.name), None)
        self._suits = not (advice and advice.unsuited)
        idle = advice is not None and self.result is None and not self._running
        self.advice.say(
            advice_text(advice) if advice and idle else "", "info" if self._suits else "warning"
        )
        self._enable()
        if plan is None:
            return
        self.array.setPlaceholderText(plan.array or "Named after the device")
        if isinstance(sources := self.form.editors.get("sources"), TypedChoice):
            typed = sources.text()
            sources.box.clear()
            sources.box.addItems(saved_arrays(COILS))
            sources.setText(typed)
        if (wired := wired_settings(self.kind, self._station.setup())) != self._wired:
            kept = {
                name: text for name, text in self.form.values().items() if name not in self._wired
            }
            self._wired = wired
            self.form.set_values(kept | {name: value for name, value in wired.items() if value})

    def _show(self, result: CalibrationResult | None) -> None:
        self.result = result
        self.go_on.hide()
        for control in (self.apply, self.export):
            control.setEnabled(result is not None and bool(result.changes))
        if result is None:
            self.view.show_nothing("" if self._running else _BEGIN)
            return
        title, panels = result.array or "An array with no name", calibration_figure(result)[1]
        if result.simulated:
            title += " (simulated)"
        self.view.show_findings(title, panels, result.summary(), calibration_table(result))
        notes = " ".join(map(sentence, result.warnings))
        if result.poor:
            self.message.say(f"The fit is poor. {notes}", "danger")
        else:
            self.message.say(notes, "warning")

    def _start(self, **source: Any) -> None:
        """`source` has the keywords of `calibrate` that say where the readings come from."""
        unwired = self._wired if "rehearse" in source else {}  # the simulator has coils of its own
        values = {name: text for name, text in self.form.values().items() if name not in unwired}
        options: dict[str, Any] = source | values

        def job(progress: Progress) -> CalibrationResult:
            share = 0.0

            def noted(now: float) -> None:
                nonlocal share
                progress(share := now)

            def ask(text: str) -> None:
                self._answered.clear()
                self._asked.emit(text)
                while not self._answered.wait(0.05):
                    progress(share)

            return calibrate(
                self.kind.name, progress=noted, ask=ask, tell=self._told.emit, **options
            )

        def done(result: CalibrationResult) -> None:
            self._end("", "info")
            self._show(result)

        def failed(text: str) -> None:
            self._end(sentence(text), "danger")

        self._running = True
        self.advice.say("")
        self._show(None)
        self.message.say("Working…")
        self._station.run(job, done, self.kind.title, failed, on_device="setup" in source)

    def _end(self, text: str, role: str) -> None:
        self._running = False
        self._show(None)
        self.message.say(text, role)

    def _ask(self, text: str) -> None:
        if self._running:
            self.message.say(text)
            self.go_on.show()
            self.go_on.setFocus()

    def _go_on(self) -> None:
        self.go_on.hide()
        self.message.say("Measuring…")
        self._answered.set()

    def _tell(self, status: Status) -> None:
        if not self._running:
            return
        if status.text:
            self.message.say(status.text, "warning" if status.is_warning else "info")
        if panels := status_panels(status):
            self.view.panels.show_panels(panels)

    def _array_name(self) -> str | None:
        return self.array.text().strip() or None

    def run_on_device(self) -> None:
        self._start(setup=self._station.setup(), array=self._array_name())

    def rehearsal(self) -> None:
        self._start(rehearse=True)

    def _choose_file(self) -> None:
        if path := self._station.files.ask_existing(
            "A recording, or a table of readings", "All files (*)"
        ):
            self.run_on_file(path)

    def run_on_file(self, path: Path) -> None:
        geometry = self.geometry_table.text() or None
        self._start(file=path, array=self._array_name(), geometry=geometry)

    def _schedule_geometry(self) -> ImportOptions:
        """Return the geometry that is named here, or else the device's."""
        setup = self._station.setup()
        if self.geometry_table.text():
            return ImportOptions(self.geometry_table.text())
        if not setup.options.geometry and setup.device == "sim":
            return ImportOptions(setup.settings.get("array"))
        return setup.options

    def _save_schedule(self) -> None:
        options = asdict(self._schedule_geometry()) | self.form.values()

        def write(path: Path, _: Progress) -> None:
            save_schedule(self.kind.name, path, overwrite=True, **options)

        self._station.files.save("Save the coils' schedule", "schedule.csv", write, named=False)

    def _unless_poor(self, action: Callable[[CalibrationResult], object], verb: str) -> None:
        """Act on the result, whose array may have been named since; on a poor one, if told to."""
        if self.result is None:
            return
        result = replace(self.result, array=self.result.array or self._array_name())
        if result.poor:
            question = f"The fit is poor. {verb} it all the same?"
            confirm(self, question, " ".join(result.doubts), verb, lambda: action(result))
        else:
            action(result)

    def _apply(self) -> None:
        def done(applied: CalibrationResult) -> None:
            if self.result is not None and self.result.changes is applied.changes:
                self.result = applied
            self.message.say(self._station.announce(str(applied.array)), "good")

        def failed(text: str) -> None:
            self.apply.setEnabled(True)
            self.message.say(sentence(text), "danger")

        def store(result: CalibrationResult) -> None:
            self.apply.setEnabled(False)
            self._station.storing.submit(
                lambda _: apply_calibration(result, force=True), done, failed=failed
            )

        self._unless_poor(store, "Apply")

    def _export(self) -> None:
        def save(result: CalibrationResult) -> None:
            def write(path: Path, _: Progress) -> None:
                save_calibration(result, path, force=True, overwrite=True)

            self._station.files.save("Save the calibration", "calibration.json", write, named=False)

        self._unless_poor(save, "Save")
