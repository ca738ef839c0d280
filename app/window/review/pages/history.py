"""The History tab: what the file is, and what has been done to it."""

from PySide6.QtCore import Qt

from isofield.app.window.review.document import Document
from isofield.app.window.review.pages.page import Page
from isofield.app.window.workers import Lane
from isofield.figures.descriptions import describe_placement, history_rows, recording_rows
from isofield.widgets.parts import Card, column, splitter
from isofield.widgets.sheet import Sheet
from isofield.workflows.files.description import describe, history_of


class HistoryPage(Page):
    title = "History"
    shows_findings = False

    def __init__(self, document: Document, lane: Lane) -> None:
        super().__init__(document, lane)
        self.facts, self.history = Sheet("The recording"), Sheet("Processing history")
        self.facts.horizontalHeader().hide()
        parts = (
            (Card("The recording", self.facts), 40),
            (Card("Processing history", self.history), 60),
        )
        self.setLayout(column(splitter("history", Qt.Orientation.Vertical, *parts)))

    def refresh(self) -> None:
        recording, pipeline, facts, rows = (
            self.document.now.recording,
            self.document.now.pipeline,
            [],
            [],
        )
        if recording is not None:
            header = recording.header
            facts = [
                ("File", str(recording.path.absolute())),
                *recording_rows(describe(recording)),
            ]
            facts.append(("Placement", describe_placement(header)))
            rows = history_rows(history_of(header)) or [["", "None stored", "", ""]]
        if pipeline is not None and pipeline.steps:
            shown = [
                f"step {n}: {step}" for n, step in enumerate(pipeline.steps, 1)
            ] + pipeline.notes
            rows += [
                ["", "" if n else "In this view only", "", text] for n, text in enumerate(shown)
            ]
        self.facts.show_rows(("", ""), facts)
        self.history.show_rows(("When", "What", "Isofield", "Details"), rows)
