"""The Slopes tab: the measures of the derivative domain, by channel and as a map."""

from PySide6.QtCore import Qt

from isofield.app.window.review.document import Document
from isofield.app.window.review.pages.page import Page
from isofield.app.window.workers import Lane
from isofield.figures.cardiac.views import slope_map, slope_table
from isofield.figures.charts import Panel
from isofield.figures.findings import Findings
from isofield.widgets.parts import Card, column, combo, splitter
from isofield.widgets.plots.field_map import FieldMapView
from isofield.widgets.sheet import Sheet


class SlopesPage(Page):
    title = "Slopes"

    def __init__(self, document: Document, lane: Lane) -> None:
        super().__init__(document, lane)
        self.table, self.map = Sheet("Derivative-domain measures"), FieldMapView("")
        self.measure = combo({}, tip="Measure", chars=12)
        table = Card("QRS slopes at 8–45 Hz; net area and segments in the wide band", self.table)
        parts = (table, 60), (Card("Map of", self.map, self.measure), 40)
        self.setLayout(column(splitter("slopes", Qt.Orientation.Horizontal, *parts)))
        self.measure.activated.connect(self._draw)
        self.table.horizontalHeader().sectionClicked.connect(self._choose_column)

    def suits(self, findings: Findings | None) -> bool:
        return bool(findings and findings.cardiac and findings.cardiac.slopes)

    def _choose_column(self, place: int) -> None:
        self.measure.setCurrentIndex(max(0, place - 1))
        self._draw()

    def refresh(self) -> None:
        findings = self.document.now.findings
        if findings is None or findings.cardiac is None or not findings.cardiac.slopes:
            self.table.show_rows([], [])
            self.map.show_nothing(self.document.now.activity)
            return
        headings, rows = slope_table(findings.cardiac)
        self.table.show_rows(headings, rows, range(1, len(headings)))
        if not self.measure.count():
            for key, measure in findings.cardiac.slopes.items():
                self.measure.addItem(measure.label, key)
        self._draw()

    def _draw(self) -> None:
        findings, key = self.document.now.findings, self.measure.currentData()
        if findings and (result := findings.cardiac) and key in result.slopes:
            lacking = "No map: too few sensors with a position show this measure."
            self.request(lambda _: slope_map(result, key), lambda d: self.map.show_map(d, lacking))

    def figure(self) -> list[Panel]:
        return [(self.measure.currentText(), self.map.drawing)] if self.map.drawing else []
