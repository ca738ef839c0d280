"""The Time–frequency tab."""

from collections.abc import Sequence

from PySide6.QtCore import Qt

from isofield.app.window.review.document import Document
from isofield.app.window.review.pages.page import Page
from isofield.app.window.review.panels.conditions import ConditionChoice
from isofield.app.window.review.panels.traces import TracesPanel
from isofield.app.window.workers import Lane
from isofield.figures.charts import Panel
from isofield.figures.findings import Findings
from isofield.figures.meg.oscillations import (
    averaged_channels,
    mapped_kinds,
    oscillation_charts,
    patch_maps,
    patch_title,
)
from isofield.figures.responses.kinds import SensorKind
from isofield.figures.text import sentence
from isofield.processing.errors import IsofieldError
from isofield.widgets.forms import number_box
from isofield.widgets.parts import Card, column, label, row, splitter
from isofield.widgets.plots.chart import PanelGrid
from isofield.workflows.evoked.settings import epoch_keywords
from isofield.workflows.meg.time_frequency import (
    TimeFrequency,
    TimeFrequencySettings,
    time_frequency,
)


class OscillationsPage(Page):
    title = "Time–frequency"

    def __init__(self, document: Document, lane: Lane, browser: TracesPanel) -> None:
        super().__init__(document, lane)
        self.found: TimeFrequency | None = None
        self._browser, self._kinds = browser, list[SensorKind]()
        self._made_for: object = None
        self.choice = ConditionChoice(document)
        self.band = [number_box(hz, 0.5, 5000, "Hz", 1) for hz in TimeFrequencySettings().hz]
        self.patch_ms = [number_box(0, -30_000, 30_000, "ms") for _ in range(2)]
        self.patch_hz = [number_box(0, 0, 5000, "Hz", 1) for _ in range(2)]
        self.charts, self.maps = PanelGrid(2), PanelGrid(4, compact=True)
        self._charts = Card("Click to move the patch", self.charts)
        self._maps = Card("Patch", self.maps, *self.patch_ms, *self.patch_hz)
        controls = row(self.choice, label("From"), self.band[0], label("to"), self.band[1], None)
        parts = (self._charts, 56), (self._maps, 44)
        layout = column(controls, splitter("oscillations", Qt.Orientation.Vertical, *parts))
        layout.setStretch(1, 1)
        self.setLayout(layout)
        for box in self.band:
            box.editingFinished.connect(self.refresh)
        for box in (*self.patch_ms, *self.patch_hz):
            box.editingFinished.connect(self._draw)
        self.charts.clicked.connect(lambda _, ms, hz: self.move_patch(ms, hz))

    def suits(self, findings: Findings | None) -> bool:
        recording = self.document.now.recording
        header = recording.header if recording else None
        has_trials = header is not None and (header.holds_epochs or not header.conditions)
        return bool(findings and findings.evoked and has_trials)

    def refresh(self) -> None:
        now, hz = self.document.now, [box.value() for box in self.band]
        recording, pipeline = now.recording, now.pipeline
        self.choice.refresh()
        if recording is None or pipeline is None or now.findings is None:
            self._say(now.activity)
            return
        rows = self._browser.rows
        names = [recording.channels[r].name for r in rows if len(rows) < len(recording.channels)]
        if (wanted := (now.findings, hz, names)) == self._made_for:
            self._draw()
            return
        self._say("Working…")
        keywords = epoch_keywords(now.fit_options.epoching) | {"hz": hz, "channels": names}

        def done(found: TimeFrequency) -> None:
            self.found, self._made_for, self._kinds = found, wanted, list(mapped_kinds(found))
            patch = found.conditions[min(now.condition, len(found.conditions) - 1)].patch
            self._set_patch([*patch.ms, *patch.hz])

        self.request(
            lambda progress: time_frequency(
                recording, pipeline=pipeline, progress=progress, **keywords
            ),
            done,
            "Measuring each trial's power",
            lambda message: self._say(sentence(message)),
        )

    def _say(self, text: str) -> None:
        self.found = self._made_for = None
        self._charts.note.setText("")
        self.charts.show_panels([], text)
        self.maps.show_panels([])

    def _set_patch(self, values: Sequence[float]) -> None:
        for box, value in zip((*self.patch_ms, *self.patch_hz), values, strict=True):
            box.setValue(value)
        self._draw()

    def move_patch(self, ms: float, hz: float) -> None:
        wide, tall = ((b.value() - a.value()) / 2 for a, b in (self.patch_ms, self.patch_hz))
        self._set_patch([ms - wide, ms + wide, hz - tall, hz + tall])

    def _draw(self) -> None:
        if (found := self.found) is None or (view := self.document.now.response) is None:
            return
        if not (named := [one for one in found.conditions if one.name == view.title]):
            self.charts.show_panels([], "This condition has no whole trial.")
            self.maps.show_panels([])
            return
        ms, hz = ((a.value(), b.value()) for a, b in (self.patch_ms, self.patch_hz))
        try:
            patch = found.patch(named[0], ms, hz)
            maps = [panel for kind in self._kinds[:2] for panel in patch_maps(kind, patch)]
            self.maps.show_panels(maps, "No map: there is no sensor geometry.")
            self._maps.note.setText(f"{patch_title(patch)}: {patch.change_db:+.1f} dB")
        except IsofieldError as error:
            patch = None
            self.maps.show_panels([], sentence(str(error)))
            self._maps.note.setText("")
        known = self.document.now.findings.warnings if self.document.now.findings else []
        notes = [f"{named[0].trials} trials, {averaged_channels(found)}"]
        self._charts.note.setText("; ".join(notes + [w for w in found.warnings if w not in known]))
        self.charts.show_panels(oscillation_charts(found, named[0], patch))

    def figure(self) -> list[Panel]:
        return [*self.charts.panels, *self.maps.panels[:2]]
