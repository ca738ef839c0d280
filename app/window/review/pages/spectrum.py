"""The Spectrum tab."""

from PySide6.QtCore import Qt

from isofield.app.window.review.document import Document
from isofield.app.window.review.pages.page import Page
from isofield.app.window.review.panels.channels import ChannelsPanel
from isofield.app.window.review.panels.marking import Marking
from isofield.app.window.review.panels.traces import TracesPanel
from isofield.app.window.workers import Lane
from isofield.figures.charts import Panel
from isofield.figures.signals.spectra import spectrum_charts
from isofield.figures.text import sentence
from isofield.widgets.parts import Card, column, combo, splitter
from isofield.widgets.plots.chart import PanelGrid
from isofield.workflows.signals.spectra import spectrum

_SPANS = {
    "near": "Selection, or a minute from the page",
    "page": "The page of traces",
    "whole": "Whole recording",
}
_NEAR_S = 60.0


class SpectrumPage(Page):
    title = "Spectrum"
    shows_findings = False

    def __init__(
        self, document: Document, lane: Lane, browser: TracesPanel, marking: Marking
    ) -> None:
        super().__init__(document, lane)
        self._browser, self.plots = browser, PanelGrid(1)
        self.channels = ChannelsPanel(document, browser, marking)
        self.span = combo(_SPANS, tip="Span")
        self.length = combo(
            {s: f"{s:g} s windows" for s in (0.25, 0.5, 1.0, 2.0, 4.0, 10.0)}, 2.0, "Window"
        )
        parts = (Card("Spectrum", self.plots, self.span, self.length), 77), (self.channels, 23)
        self.setLayout(column(splitter("spectrum", Qt.Orientation.Horizontal, *parts)))
        for box in (self.span, self.length):
            box.currentIndexChanged.connect(self.refresh)
        browser.rows_changed.connect(lambda: self.refresh() if self.isVisible() else None)

    def _span(self, duration_s: float) -> tuple[float | None, float | None]:
        start_s, seconds = self._browser.span
        if self.span.currentData() == "page":
            return start_s, start_s + seconds
        if self.span.currentData() == "whole":
            return None, None
        start_s = max(0, min(start_s, duration_s - _NEAR_S))
        return self._browser.ruler.span or (start_s, start_s + _NEAR_S)

    def refresh(self) -> None:
        recording, pipeline = self.document.now.recording, self.document.now.pipeline
        self.channels.refresh()
        self.plots.show_panels([], "Working…" if recording else "No recording is open.")
        if recording is None or pipeline is None:
            return
        from_s, to_s = self._span(recording.duration_s)
        chosen = {"from_s": from_s, "to_s": to_s, "window_s": self.length.currentData()}
        chosen["channels"] = [recording.channels[row].name for row in self._browser.rows]
        self.request(
            lambda progress: spectrum(recording, pipeline=pipeline, progress=progress, **chosen),
            lambda found: self.plots.show_panels(spectrum_charts(found)),
            "Measuring the spectrum",
            lambda message: self.plots.show_panels([], sentence(message)),
        )

    def figure(self) -> list[Panel]:
        return self.plots.panels
