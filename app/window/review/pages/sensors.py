"""The Sensors tab: each sensor's average, drawn at its place."""

from isofield.app.window.review.document import Document
from isofield.app.window.review.pages.page import Page
from isofield.app.window.review.panels.conditions import ConditionChoice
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
        self.grid, self.kind = PanelGrid(1), combo({}, tip="Kind of sensor")
        self.kind.setSizeAdjustPolicy(self.kind.SizeAdjustPolicy.AdjustToContents)
        self.choice = ConditionChoice(document, self.refresh)
        title = "Each sensor's average, on one scale"
        self.setLayout(column(Card(title, self.grid, self.kind, self.choice)))
        self.kind.activated.connect(self.refresh)

    def suits(self, findings: Findings | None) -> bool:
        views = findings.responses if findings else []
        return any(len(view.layout.pick(MEASURING, placed=True)) > 1 for view in views)

    def refresh(self) -> None:
        now = self.document.now
        self.choice.refresh()
        kinds = [kind for kind in now.findings.kinds if kind.sites] if now.findings else []
        if now.findings is not None:
            chosen = self.kind.currentText()
            self.kind.clear()
            self.kind.addItems([kind.title for kind in kinds])
            self.kind.setCurrentText(chosen)
            self.kind.setVisible(len(kinds) > 1)
        kind = kinds[self.kind.currentIndex()] if kinds else None
        chart = sensor_grid(now.response, self.choice.chosen(), kind) if now.response else None
        self.grid.show_panels([chart] if chart else [], now.activity)

    def figure(self) -> list[Panel]:
        return self.grid.panels
