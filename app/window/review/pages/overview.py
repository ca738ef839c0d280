"""The Overview tab: the traces, with the average and its map below."""

from PySide6.QtCore import Qt

from isofield.app.results.review import Findings
from isofield.app.window.review.document import Document
from isofield.app.window.review.pages.page import Page
from isofield.app.window.review.pages.response_panel import ResponsePanel
from isofield.app.window.review.traces_panel import TracesPanel
from isofield.app.window.workers import Lane
from isofield.processing.charts import Panel
from isofield.widgets.parts import column, splitter


class OverviewPage(Page):
    title = "Overview"

    def __init__(self, document: Document, lane: Lane) -> None:
        super().__init__(document, lane)
        self.browser, self.response = TracesPanel(document), ResponsePanel()
        parts = (self.browser, 50), (self.response, 50)
        self.setLayout(column(splitter("review-rows", Qt.Orientation.Vertical, *parts)))
        self._shown: Findings | None = None
        self.response.plain.clicked.connect(lambda on: document.set_fit_options(deconvolve=on))
        self.browser.unaveraged.connect(lambda view: self.response.show_responses([view]))

    def refresh(self) -> None:
        findings, pipeline = self.document.findings, self.document.pipeline
        self.response.plain.setChecked(self.document.fit_options.deconvolve)
        self.response.plain.setVisible(
            bool(
                pipeline
                and pipeline.layout.body == "chest"
                and len(pipeline.layout.pick(("grad",), placed=True))
            )
        )
        if findings is None:
            self.response.show_responses([], self.document.activity)
        elif findings is not self._shown:
            self.response.show_responses(findings.responses, "Nothing to average.")
        self._shown = findings
        self.browser.turn_page()

    def figure(self) -> list[Panel]:
        view, at, drawing = (
            self.response.response,
            self.response.butterfly.cursor_s,
            self.response.map.drawing,
        )
        if view is None:
            return []
        return [view.chart(at), *([(f"At {round(1e3 * at)} ms", drawing)] if drawing else [])]
