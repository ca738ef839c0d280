"""Design a gradiometer and its array."""

import hashlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from PySide6.QtCore import Signal
from PySide6.QtGui import QShowEvent
from PySide6.QtWidgets import QWidget

from isofield.app.window.calibrate.findings_view import FindingsView
from isofield.app.window.review.files import Files
from isofield.app.window.workers import Lane
from isofield.figures.design import design_figure, design_rows, design_table
from isofield.figures.text import sentence
from isofield.processing.errors import IsofieldError
from isofield.processing.types import Progress
from isofield.recordings.disk.home import home, private_folder
from isofield.widgets.parts import Banner, Card, button, column, combo, row, scrolling
from isofield.widgets.settings.form import SettingsForm
from isofield.workflows import gradiometers
from isofield.workflows.gradiometers import Design, DesignSettings, Method

_METHODS = {
    Method.SPACINGS: "Spacings from turns",
    Method.TURNS: "Turns from spacings",
    Method.SEARCH: "Search the turns",
    Method.WINDOWED: "Windowed design",
    Method.COIL: "A coil as written",
}
_USES = {
    Method.SPACINGS: {"kind", "order", "turns", "length_mm", "diameter_mm"},
    Method.TURNS: {"kind", "spacings_mm", "diameter_mm"},
    Method.SEARCH: {"kind", "order", "length_mm", "diameter_mm"},
    Method.WINDOWED: {"kind", "order", "windowed", "spacings_mm", "diameter_mm"},
    Method.COIL: {"coil"},
}
"""The settings that only some methods read."""
_IMPLIED: dict[Method, dict[str, Any]] = {
    Method.SEARCH: {"search": True},
    Method.WINDOWED: {"windowed": 3},
}
"""What choosing a method stands for, unless the form says more."""
_NEEDED = {Method.TURNS: ("spacings_mm", "the spacings"), Method.COIL: ("coil", "the coil")}
"""Without these, the design would fall back on another method than the chosen one."""


def _design(method: Method, values: Mapping[str, str], progress: Progress) -> Design:
    if method in _NEEDED and _NEEDED[method][0] not in values:
        raise IsofieldError(f"give {_NEEDED[method][1]}")
    return gradiometers.design(progress=progress, **{**_IMPLIED.get(method, {}), **values})


class DesignPage(QWidget):
    simulation_wanted = Signal(object)

    def __init__(self, files: Files) -> None:
        super().__init__()
        self._files, self.lane = files, Lane(self)
        self.design: Design | None = None
        self.form, self.message = SettingsForm(DesignSettings), Banner()
        self.method = combo({m.value: text for m, text in _METHODS.items()}, tip="Method", chars=10)
        self.form.rows.insertRow(0, "Method", self.method)
        self.save = button("Save the geometry…", self._save)
        self.simulate = button("Simulate", self._simulate, "primary")
        self.view = FindingsView("design", self.save, self.simulate)
        side = Card("Gradiometer and array", scrolling(column(self.form, None)))
        side.setFixedWidth(19 * self.fontMetrics().height())
        right = column(self.message, self.view)
        right.setStretch(1, 1)
        self.setLayout(row(side, right))
        self.method.currentIndexChanged.connect(self.work_out)
        self.form.changed.connect(self.work_out)
        self.form.edited.connect(self.work_out)
        self.view.table.doubleClicked.connect(lambda index: self._take(index.row()))

    def showEvent(self, _event: QShowEvent) -> None:
        if self.design is None:
            self.work_out()

    def work_out(self) -> None:
        method = Method(self.method.currentData())
        unused = {"search"}.union(*_USES.values()) - _USES[method]
        self.form.hide_settings(unused)
        values = {name: text for name, text in self.form.values().items() if name not in unused}
        self.lane.cancel()
        self.lane.submit(
            lambda progress: _design(method, values, progress), self._show, failed=self._refuse
        )

    def _take(self, line: int) -> None:
        if self.design is not None and (candidates := self.design.candidates):
            self.form.set_values({**self.form.values(), "turns": candidates[line].turns})
            self.method.setCurrentIndex(self.method.findData(Method.SPACINGS.value))
            self.work_out()

    def _show(self, design: Design | None) -> None:
        self.design = design
        for control in (self.save, self.simulate):
            control.setEnabled(design is not None)
        if design is not None:
            title, panels = design_figure(design)
            self.view.show_findings(title, panels, design_rows(design), design_table(design))
            self.message.say(" ".join(map(sentence, design.warnings)), "warning")

    def _refuse(self, message: str) -> None:
        self._show(None)
        self.view.show_nothing("")
        self.message.say(sentence(message), "danger")

    def _save(self) -> None:
        if (design := self.design) is not None:
            self._files.save(
                "Save the geometry",
                "geometry.csv",
                lambda path, _: design.save(path, overwrite=True),
                named=False,
            )

    def _simulate(self) -> None:
        if (design := self.design) is None:
            return

        def work(_: Progress) -> Path:
            # Each design has a name of its own, and so its own set-ups and calibrations.
            described = f"{design.coil} {design.side} {design.pitch}".encode()
            name = f"design-{hashlib.sha256(described).hexdigest()[:6]}.csv"
            path = private_folder(home() / "designs") / name
            design.save(path, overwrite=True)
            return path

        self.lane.submit(work, self.simulation_wanted.emit, failed=self._refuse)
