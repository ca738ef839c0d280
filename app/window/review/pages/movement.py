"""The Movement tab: the subject's pose against time."""

from PySide6.QtCore import Qt

from isofield.app.window.review.document import Document
from isofield.app.window.review.pages.page import Page
from isofield.app.window.workers import Lane
from isofield.figures.charts import Panel
from isofield.figures.findings import Findings
from isofield.figures.signals.movement import movement_charts, movement_rows
from isofield.figures.text import sentence
from isofield.processing.pipeline.pipeline import Pipeline
from isofield.widgets.parts import Card, Table, column, scrolling, splitter
from isofield.widgets.plots.chart import PanelGrid
from isofield.workflows.signals.movement import MovementTrack, follow_movement, follows_movement


class MovementPage(Page):
    title = "Movement"

    def __init__(self, document: Document, lane: Lane) -> None:
        super().__init__(document, lane)
        self.grid, self.summary = PanelGrid(1), Table(wrap=True)
        self._shown_for: Pipeline | None = None
        parts = (
            (Card("Pose against time", self.grid), 72),
            (Card("Movement", scrolling(column(self.summary, None))), 28),
        )
        self.setLayout(column(splitter("movement", Qt.Orientation.Horizontal, *parts)))

    def suits(self, findings: Findings | None) -> bool:
        now = self.document.now
        return bool(findings and now.recording and follows_movement(now.recording, now.specs))

    def refresh(self) -> None:
        now = self.document.now
        recording, pipeline = now.recording, now.pipeline
        if pipeline is not None and pipeline is self._shown_for:
            return
        self._say(now.activity or "Working…")
        if recording is None or pipeline is None:
            return

        def done(track: MovementTrack) -> None:
            self._shown_for = pipeline
            self.grid.show_panels(movement_charts(track))
            self.summary.show_rows(movement_rows(track))

        self.request(
            lambda progress: follow_movement(recording, pipeline=pipeline, progress=progress),
            done,
            "Following the movement",
            lambda text: self._say(sentence(text)),
        )

    def _say(self, text: str) -> None:
        self._shown_for = None
        self.grid.show_panels([], text)
        self.summary.show_rows([])

    def figure(self) -> list[Panel]:
        return self.grid.panels
