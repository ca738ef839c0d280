"""What the tabs of the Review workspace share."""

from collections.abc import Callable
from typing import Any, ClassVar

from PySide6.QtWidgets import QWidget

from isofield.app.window.review.document import Document
from isofield.app.window.workers import Lane
from isofield.figures.charts import Panel
from isofield.figures.findings import Findings
from isofield.processing.types import Progress


class Page(QWidget):
    """Only the page in view is refreshed, so all of them share one lane."""

    title: ClassVar[str]
    shows_findings: ClassVar[bool] = True

    def __init__(self, document: Document, lane: Lane) -> None:
        super().__init__()
        self.document, self._lane = document, lane

    def suits(self, findings: Findings | None) -> bool:
        """Whether the tab is offered for what was found."""
        return True

    def results(self) -> list[QWidget]:
        """Return the parts that show findings, which fade while those are out of date."""
        return [self] if self.shows_findings else []

    def refresh(self) -> None:
        """Show the document as it is now."""

    def figure(self) -> list[Panel]:
        """Return what a saved picture of this page holds."""
        return []

    def request(
        self,
        work: Callable[[Progress], Any],
        done: Callable[[Any], object],
        title: str = "",
        failed: Callable[[str], object] | None = None,
    ) -> None:
        self._lane.cancel()
        self._lane.submit(work, done, title, failed)
