"""The Overview tab: the traces, with the average and its map below."""

from PySide6.QtCore import Qt
from PySide6.QtWidgets import QWidget

from isofield.app.window.review.document import Document
from isofield.app.window.review.pages.page import Page
from isofield.app.window.review.panels.response import ResponsePanel
from isofield.app.window.review.panels.traces import TracesPanel
from isofield.app.window.workers import Lane
from isofield.figures.charts import Panel
from isofield.figures.findings import Findings
from isofield.widgets.parts import Borrower, column, splitter


class OverviewPage(Page):
    title = "Overview"

    def __init__(self, document: Document, lane: Lane, browser: TracesPanel) -> None:
        super().__init__(document, lane)
        self.browser, self.response = browser, ResponsePanel()
        parts = (Borrower(browser), 46), (self.response, 54)
        self.setLayout(column(splitter("review-rows", Qt.Orientation.Vertical, *parts)))
        self._shown: tuple[Findings | None, int] = None, 0
        self.response.choice.activated.connect(document.choose_condition)
        self.response.plain.clicked.connect(lambda on: document.set_fit_options(deconvolve=on))
        browser.page_shown.connect(self._show_unaveraged)

    def _show_unaveraged(self) -> None:
        findings, page = self.document.now.findings, self.browser.page
        if (
            findings
            and not findings.responses
            and page
            and self.isVisible()
            and (view := page.unaveraged())
        ):
            self.response.show_responses([view])

    def results(self) -> list[QWidget]:
        return [self.response]

    def refresh(self) -> None:
        findings, pipeline = self.document.now.findings, self.document.now.pipeline
        self.response.plain.setChecked(self.document.now.fit_options.deconvolve)
        self.response.plain.setVisible(
            bool(
                pipeline
                and pipeline.layout.body == "chest"
                and len(pipeline.layout.pick(("grad",), placed=True))
            )
        )
        wanted = findings, self.document.now.condition
        if findings is None:
            self.response.show_responses([], self.document.now.activity)
        elif wanted != self._shown:
            self.response.show_responses(findings.responses, "Nothing to average.", wanted[1])
        self._shown = wanted
        self._show_unaveraged()

    def figure(self) -> list[Panel]:
        view = self.response.response
        at = self.response.butterfly.cursor_s
        drawing = self.response.map.drawing
        if view is None:
            return []
        maps = {f"At {round(1e3 * at)} ms": drawing}
        if view.t_peak_s is not None:
            maps[f"T, at {round(1e3 * view.t_peak_s)} ms"] = self.response.t_map.drawing
        return [view.chart(at), *((title, one) for title, one in maps.items() if one)]
