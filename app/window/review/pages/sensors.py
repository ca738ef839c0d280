"""The Sensors tab: each sensor's average, drawn at its place."""

from isofield.app.window.review.document import Document
from isofield.app.window.review.pages.page import Page
from isofield.app.window.workers import Lane
from isofield.figures.charts import Panel
from isofield.figures.findings import Findings
from isofield.figures.responses.grid import sensor_grid
from isofield.processing.sensors.layout import MEASURING
from isofield.widgets.parts import Card, column, combo
from isofield.widgets.plots.chart import PanelGrid


class SensorsPage(Page):
    title = "Sensors"

    def __init__(self, document: Document, lane: Lane) -> None:
        super().__init__(document, lane)
        self.grid, self.response = PanelGrid(1), combo({}, tip="Average")
        self.response.setSizeAdjustPolicy(self.response.SizeAdjustPolicy.AdjustToContents)
        self.setLayout(
            column(Card("Each sensor's average, on one scale", self.grid, self.response))
        )
        self.response.activated.connect(document.choose_condition)

    def suits(self, findings: Findings | None) -> bool:
        views = findings.responses if findings else []
        return any(len(view.layout.pick(MEASURING, placed=True)) > 1 for view in views)

    def refresh(self) -> None:
        now = self.document.now
        self.response.clear()
        self.response.addItems(
            [view.title for view in now.findings.responses] if now.findings else []
        )
        self.response.setCurrentIndex(now.condition)
        self.response.setVisible(self.response.count() > 1)
        chart = sensor_grid(now.response) if now.response else None
        self.grid.show_panels([chart] if chart else [], now.activity)

    def figure(self) -> list[Panel]:
        return self.grid.panels
