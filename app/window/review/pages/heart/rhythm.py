"""The Rhythm tab: a strip, the intervals against time, the shapes, and the counts."""

from PySide6.QtCore import Qt, Signal

from isofield.app.window.review.document import Document
from isofield.app.window.review.pages.page import Page
from isofield.app.window.workers import Lane
from isofield.figures.cardiac.rhythm import rhythm_chart, rhythm_rows, rhythm_strip, shapes_chart
from isofield.figures.charts import Panel
from isofield.figures.findings import Findings
from isofield.widgets.parts import Card, column, splitter
from isofield.widgets.plots.chart import ChartView
from isofield.widgets.sheet import Sheet


class RhythmPage(Page):
    title = "Rhythm"
    sought = Signal(float)

    def __init__(self, document: Document, lane: Lane) -> None:
        super().__init__(document, lane)
        self.strip, self.intervals, self.shapes = ChartView(), ChartView(), ChartView()
        self.counts, self._strip_card = Sheet("Counts"), Card("", self.strip)
        lower = splitter(
            "rhythm-lower",
            Qt.Orientation.Horizontal,
            (Card("RR intervals: click one to see it in the traces", self.intervals), 52),
            (Card("Each group's shape", self.shapes), 26),
            (Card("Counts, not diagnoses", self.counts), 22),
        )
        rows = (self._strip_card, 50), (lower, 50)
        self.setLayout(column(splitter("rhythm-rows", Qt.Orientation.Vertical, *rows)))
        for view in (self.strip, self.intervals):
            view.clicked.connect(lambda time_s, _: self.sought.emit(time_s))
        self._shown: Findings | None = None
        self._charts: list[Panel] = []

    def suits(self, findings: Findings | None) -> bool:
        return bool(
            findings and findings.heart and not findings.number and findings.heart.beats.found > 1
        )

    def refresh(self) -> None:
        findings = self.document.now.findings
        if findings is self._shown:
            return
        self._shown, self._charts = findings, []
        self._strip_card.title.setText("Rhythm strip")
        if findings is None or findings.heart is None:
            for view in (self.strip, self.intervals, self.shapes):
                view.show_nothing(self.document.now.activity)
            self.counts.show_rows([], [])
            return
        analysis = findings.heart.cardiac.analysis
        intervals, shapes = rhythm_chart(analysis.beats), shapes_chart(analysis.beats)
        self.intervals.show_chart(intervals)
        self.shapes.show_chart(shapes)
        self._charts = [intervals, shapes]
        self.strip.show_nothing("Merged positions have no strip.")
        if strip := rhythm_strip(analysis):
            self._strip_card.title.setText(strip.title)
            self.strip.show_chart(strip)
            self._charts.insert(0, strip)
        rows = [("All beats", str(findings.heart.beats.found)), *rhythm_rows(findings.heart)]
        self.counts.show_rows(["Kind", "Count"], rows, [1])

    def figure(self) -> list[Panel]:
        return self._charts
