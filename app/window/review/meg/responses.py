"""The Responses tab: each kind of sensor, with conditions overlaid and the measured maps."""

from PySide6.QtCore import Qt

from isofield.app.window.review.document import Document
from isofield.app.window.review.pages.page import Page
from isofield.app.window.review.panels.conditions import ConditionChoice
from isofield.app.window.workers import Lane
from isofield.figures.charts import CONDITION_COLOURS, Panel
from isofield.figures.findings import Findings
from isofield.figures.meg.conditions import butterfly_chart, measured_maps, power_chart
from isofield.widgets.parts import Card, column, label, splitter
from isofield.widgets.plots.chart import PanelGrid, colour_key


class ResponsesPage(Page):
    title = "Responses"

    def __init__(self, document: Document, lane: Lane) -> None:
        super().__init__(document, lane)
        self.choice = ConditionChoice(document, self.refresh)
        self.butterflies, self.powers = PanelGrid(3), PanelGrid(3)
        self.maps, self.at_s = PanelGrid(4, compact=True), 0.0
        self.key = label(role="muted")
        self.key.setTextFormat(Qt.TextFormat.RichText)
        self._shown: Findings | None = None
        self._maps = Card("", self.maps)
        curves = Card("Click to move the cursor", self.butterflies, self.choice)
        parts = (
            (curves, 34),
            (Card("Global field power", self.powers, self.key), 31),
            (self._maps, 35),
        )
        self.setLayout(column(splitter("responses", Qt.Orientation.Vertical, *parts)))
        for grid in (self.butterflies, self.powers):
            grid.clicked.connect(lambda _, ms, __: self.move_cursor(ms / 1e3))

    def suits(self, findings: Findings | None) -> bool:
        return bool(findings and findings.evoked)

    def move_cursor(self, time_s: float) -> None:
        self.at_s = time_s
        self.refresh()

    def refresh(self) -> None:
        now = self.document.now
        self.choice.refresh()
        chosen, reason = self.choice.chosen(), now.activity
        if not chosen or now.findings is None or now.response is None:
            for grid in (self.butterflies, self.powers, self.maps):
                grid.show_panels([], reason)
            return
        if now.findings is not self._shown:
            self._shown, self.at_s = now.findings, now.response.start_s
        kinds, first, view = now.findings.kinds[:3], chosen[0], now.response
        at_s = self.at_s = float(first.times_s[abs(first.times_s - self.at_s).argmin()])
        self.butterflies.show_panels([butterfly_chart(kind, chosen, at_s) for kind in kinds])
        self.powers.show_panels([power_chart(kind, chosen, at_s, key=False) for kind in kinds])
        self.key.setText(
            colour_key(zip(CONDITION_COLOURS, (one.name for one in chosen), strict=False))
        )

        def maps(_: object) -> list[Panel]:
            modelled = view.at(at_s).drawing if first.name == view.title else None
            drawn: list[Panel] = [*measured_maps(kinds, first, at_s)]
            return [*drawn, ("The model's outward field", modelled)] if modelled else drawn

        def show(panels: list[Panel]) -> None:
            self._maps.title.setText(f"{first.name} at {round(1e3 * at_s)} ms, as measured")
            self.maps.show_panels(panels, "No map: there is no sensor geometry.")

        self.request(maps, show)

    def figure(self) -> list[Panel]:
        kinds = self.document.now.findings.kinds[:3] if self.document.now.findings else []
        powers = [power_chart(kind, self.choice.chosen(), self.at_s) for kind in kinds]
        return [*self.butterflies.panels, *powers, *self.maps.panels[: len(kinds)]]
