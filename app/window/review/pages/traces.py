"""The Traces tab: the traces at full height, with the channels and the annotations."""

from PySide6.QtCore import Qt

from isofield.app.window.review.document import Document
from isofield.app.window.review.pages.page import Page
from isofield.app.window.review.panels.channels import ChannelsPanel
from isofield.app.window.review.panels.marking import AnnotationList, Marking
from isofield.app.window.review.panels.traces import TracesPanel
from isofield.app.window.workers import Lane
from isofield.figures.charts import Panel
from isofield.widgets.parts import Borrower, column, splitter


class TracesPage(Page):
    title = "Traces"
    shows_findings = False

    def __init__(
        self, document: Document, lane: Lane, browser: TracesPanel, marking: Marking
    ) -> None:
        super().__init__(document, lane)
        self._browser = browser
        self.channels = ChannelsPanel(document, browser, marking)
        self.annotations = AnnotationList(document, browser, marking)
        side = splitter(
            "traces-side", Qt.Orientation.Vertical, (self.channels, 58), (self.annotations, 42)
        )
        self.setLayout(
            column(
                splitter("traces", Qt.Orientation.Horizontal, (Borrower(browser), 77), (side, 23))
            )
        )

    def refresh(self) -> None:
        self.channels.refresh()
        self.annotations.refresh()

    def figure(self) -> list[Panel]:
        return self._browser.figure()
