"""Design a gradiometer and its array."""

from pathlib import Path

from PySide6.QtCore import Signal
from PySide6.QtGui import QShowEvent
from PySide6.QtWidgets import QWidget

from isofield.app.results.design import USES, Design, DesignSettings, make_design, save_geometry
from isofield.app.window.calibrate.findings_view import FindingsView
from isofield.app.window.review.files import Files
from isofield.app.window.workers import Lane
from isofield.processing.settings import make_settings
from isofield.processing.types import Progress
from isofield.recordings.home import home, private_folder
from isofield.widgets.dialogs import sentence
from isofield.widgets.parts import Banner, Card, button, column, row, scrolling
from isofield.widgets.settings.form import SettingsForm

_OF_SOME_METHODS = {name for names in USES.values() for name in names}


class DesignPage(QWidget):
    simulation_wanted = Signal(object)

    def __init__(self, files: Files) -> None:
        super().__init__()
        self._files, self.lane = files, Lane(self)
        self.design: Design | None = None
        self.form, self.message = SettingsForm(DesignSettings), Banner()
        self.save = button("Save the geometry…", self._save)
        self.simulate = button("Simulate", self._simulate, "primary")
        self.view = FindingsView("design", self.save, self.simulate)
        side = Card("Gradiometer and array", scrolling(column(self.form, None)))
        side.setFixedWidth(19 * self.fontMetrics().height())
        right = column(self.message, self.view)
        right.setStretch(1, 1)
        self.setLayout(row(side, right))
        self.form.changed.connect(self.work_out)
        self.form.edited.connect(self.work_out)
        self.view.table.doubleClicked.connect(lambda index: self._take(index.row()))

    def showEvent(self, _event: QShowEvent) -> None:
        if self.design is None:
            self.work_out()

    def work_out(self) -> None:
        values = self.form.values()
        unused = _OF_SOME_METHODS - set(USES[values["method"]])
        self.form.hide_settings(unused)
        values = {name: text for name, text in values.items() if name not in unused}
        self.lane.cancel()
        self.lane.submit(
            lambda progress: make_design(make_settings(DesignSettings, values), progress),
            self._show,
            failed=self._refuse,
        )

    def _take(self, line: int) -> None:
        if self.design is not None and (candidates := self.design.json["candidates"]):
            self.form.set_values(
                self.form.values() | {"method": "spacings", "turns": candidates[line]["turns"]}
            )
            self.work_out()

    def _show(self, design: Design | None) -> None:
        self.design = design
        for control in (self.save, self.simulate):
            control.setEnabled(design is not None)
        if design is not None:
            self.view.show_findings(
                str(design.gradiometer), design.panels, design.rows, design.table
            )
            self.message.say(" ".join(map(sentence, design.json["warnings"])), "warning")

    def _refuse(self, message: str) -> None:
        self._show(None)
        self.view.show_nothing("")
        self.message.say(sentence(message), "danger")

    def _save(self) -> None:
        if (design := self.design) is not None:
            self._files.save(
                "Save the geometry",
                "geometry.csv",
                lambda path, _: save_geometry(path, design, True),
                named=False,
            )

    def _simulate(self) -> None:
        if (design := self.design) is None:
            return

        def work(_: Progress) -> Path:
            path = private_folder(home()) / "design.csv"
            save_geometry(path, design, True)
            return path

        self.lane.submit(work, self.simulation_wanted.emit, failed=self._refuse)
