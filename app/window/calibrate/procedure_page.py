"""One guided procedure: its settings, its steps, its result, and Apply."""

import threading
from collections.abc import Callable, Sequence
from pathlib import Path

from PySide6.QtCore import Signal
from PySide6.QtWidgets import QLineEdit, QWidget

from isofield.app.results.calibration import running
from isofield.app.results.calibration.procedure import Operator, Outcome, Procedure, nominal_header
from isofield.app.window.calibrate.findings_view import FindingsView
from isofield.app.window.calibrate.station import Station
from isofield.figures.charts import Panel
from isofield.processing.errors import IsofieldError
from isofield.processing.types import Progress
from isofield.recordings.calibrations import write_calibration
from isofield.recordings.options import ImportOptions
from isofield.recordings.tables.readings import write_schedule
from isofield.widgets.dialogs import confirm, sentence
from isofield.widgets.forms import TypedChoice
from isofield.widgets.parts import Banner, Card, button, column, holder, label, row, scrolling
from isofield.widgets.settings.form import SettingsForm

_BEGIN = "Run it on the device that Record has chosen, read a file, or rehearse on the simulator."


class ProcedurePage(QWidget):
    _asked = Signal(str)
    _told = Signal(str, object)

    def __init__(self, kind: type[Procedure], station: Station) -> None:
        super().__init__()
        self.kind, self._station, self._answered = kind, station, threading.Event()
        self.outcome: Outcome | None = None
        self._running = False
        self.form, self.array = SettingsForm(kind.Settings), QLineEdit()
        self.array.setPlaceholderText("Named after the device")
        self.geometry_table = TypedChoice([], "If the file has none", "All files (*)")
        self.form.rows.addRow("Array", self.array)
        self.form.rows.addRow("Geometry", self.geometry_table)
        self.run = button("Run on the device", self.run_on_device, "primary")
        self.open = button("From a file…", self._choose_file)
        self.rehearse = button("Rehearse", self.rehearsal)
        drives = [button("Save the schedule…", self._save_schedule)] * hasattr(
            kind.Settings, "moment"
        )
        settings = scrolling(column(label(kind.guide, wrap=True), self.form, *drives, None))
        side = Card(kind.title, holder(column(settings, self.run, row(self.open, self.rehearse))))
        side.setFixedWidth(19 * self.fontMetrics().height())
        self.go_on = button("Continue", self._go_on, "primary")
        self.message = Banner(self.go_on)
        self.apply = button("Apply", self._apply, "primary")
        self.export = button("Save as…", self._export)
        self.view = FindingsView(f"calibrate-{kind.name}", self.export, self.apply)
        right = column(self.message, self.view)
        right.setStretch(1, 1)
        self.setLayout(row(side, right))
        self._asked.connect(self._ask)
        self._told.connect(self._tell)
        station.busy_changed.connect(self._enable)
        station.lane.cancelled.connect(
            lambda: self._end("Cancelled.", "info") if self._running else None
        )
        self._show(None)

    def _enable(self) -> None:
        for control in (self.run, self.open, self.rehearse):
            control.setEnabled(not self._station.is_busy)

    def _show(self, outcome: Outcome | None) -> None:
        self.outcome = outcome
        self.go_on.hide()
        for control in (self.apply, self.export):
            control.setEnabled(outcome is not None and bool(outcome.changes))
        if outcome is None:
            self.view.show_nothing("" if self._running else _BEGIN)
            return
        title = (
            outcome.array or "An array with no name"
        ) + " (simulated)" * outcome.header.is_simulated
        self.view.show_findings(title, outcome.panels, outcome.rows, outcome.table)
        notes = " ".join(map(sentence, outcome.doubts + outcome.warnings))
        self.message.say(
            "The fit is poor. " * bool(outcome.doubts) + notes,
            "danger" if outcome.doubts else "warning",
        )

    def _start(
        self, work: Callable[[Procedure], Outcome], *, on_device: bool = False, named: bool = True
    ) -> None:
        values, array = self.form.values(), self.array.text().strip() * named

        def job(progress: Progress) -> Outcome:
            share = 0.0

            def noted(now: float) -> None:
                nonlocal share
                progress(share := now)

            def ask(text: str) -> None:
                self._answered.clear()
                self._asked.emit(text)
                while not self._answered.wait(0.05):
                    progress(share)

            return work(
                running.make_procedure(
                    self.kind.name, values, Operator(noted, ask, self._told.emit), array
                )
            )

        def done(outcome: Outcome) -> None:
            self._end("", "info")
            self._show(outcome)

        self._running = True
        self._show(None)
        self.message.say("Working…")
        self._station.run(
            job, done, self.kind.title, lambda text: self._end(sentence(text), "danger"), on_device
        )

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

    def _tell(self, text: str, panels: Sequence[Panel]) -> None:
        if self._running and text:
            self.message.say(text, "warning" if "slipped" in text else "info")
        if self._running and panels:
            self.view.panels.show_panels(panels)

    def run_on_device(self) -> None:
        setup = self._station.setup()
        self._start(lambda procedure: running.run_on_device(procedure, setup), on_device=True)

    def rehearsal(self) -> None:
        setup = running.rehearsal_setup(self.kind.name)
        self._start(lambda procedure: running.run_on_device(procedure, setup), named=False)

    def _options(self) -> ImportOptions:
        return ImportOptions(self.geometry_table.text() or None)

    def _choose_file(self) -> None:
        if path := self._station.files.ask_existing(
            "A recording, or a table of readings", "All files (*)"
        ):
            self.run_on_file(path)

    def run_on_file(self, path: Path) -> None:
        options = self._options()
        self._start(lambda procedure: running.run_on_file(procedure, path, options))

    def _save_schedule(self) -> None:
        values, options, setup = self.form.values(), self._options(), self._station.setup()

        def write(path: Path, _: Progress) -> None:
            known = options if options.geometry else setup.options
            if not known.geometry and setup.device == "sim":
                known = ImportOptions(setup.settings.get("array"))
            procedure = running.make_procedure(self.kind.name, values, Operator())
            write_schedule(
                path, procedure.drive(nominal_header(known).layout, known.axes).schedule, True
            )

        self._station.files.save("Save the coils' schedule", "schedule.csv", write, named=False)

    def _named_outcome(self) -> Outcome:
        assert self.outcome is not None
        self.outcome.array = self.outcome.array or self.array.text().strip()
        return self.outcome

    def _unless_poor(self, action: Callable[[], object], verb: str) -> None:
        if doubts := self._named_outcome().doubts:
            confirm(
                self, f"The fit is poor. {verb} it all the same?", " ".join(doubts), verb, action
            )
        else:
            action()

    def _apply(self) -> None:
        def store() -> None:
            try:
                running.apply(self._named_outcome(), despite_doubts=True)
            except IsofieldError as error:
                self.message.say(sentence(str(error)), "danger")
                return
            self.apply.setEnabled(False)
            self.message.say(self._station.announce(self._named_outcome().array), "good")

        self._unless_poor(store, "Apply")

    def _export(self) -> None:
        outcome = self._named_outcome()

        def write(path: Path, _: Progress) -> None:
            write_calibration(path, running.calibration_from(outcome))

        files = self._station.files
        self._unless_poor(
            lambda: files.save("Save the calibration", "calibration.json", write, named=False),
            "Save",
        )
