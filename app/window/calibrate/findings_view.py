"""Pictures above, and below them a summary and a table."""

from collections.abc import Sequence

from PySide6.QtCore import Qt
from PySide6.QtWidgets import QWidget

from isofield.figures.charts import Chart, Panel
from isofield.figures.text import NOT_MEASURED
from isofield.widgets.parts import Card, Table, column, combo, scrolling, splitter
from isofield.widgets.plots.chart import PanelGrid
from isofield.widgets.sheet import Sheet


class FindingsView(QWidget):
    """`actions` stand over the summary."""

    def __init__(self, name: str, *actions: QWidget) -> None:
        super().__init__()
        self.panels, self.summary, self.table = PanelGrid(0), Table(wrap=True), Sheet("Details")
        self.kind = combo({False: "The fit", True: "Its effect on a map"}, tip="Picture")
        self.kind.currentIndexChanged.connect(self._draw)
        self.figure: list[Panel] = []
        self.card = Card("", self.panels, self.kind)
        summary = scrolling(column(self.summary, None))
        cards = (Card("Result", summary, *actions), 43), (Card("Details", self.table), 57)
        lower = splitter(f"{name}-lower", Qt.Orientation.Horizontal, *cards)
        self.setLayout(
            column(splitter(name, Qt.Orientation.Vertical, (self.card, 60), (lower, 40)))
        )

    def show_findings(
        self,
        title: str,
        panels: Sequence[Panel],
        rows: Sequence[tuple[str, str]],
        table: Sequence[Sequence[str]],
    ) -> None:
        self.card.title.setText(title)
        self.figure = list(panels)
        self._draw()
        self.summary.show_rows(rows)
        self.table.show_rows(table[0] if table else [], table[1:], range(1, 9))
        self.table.hide_columns_of(NOT_MEASURED)

    def _draw(self) -> None:
        maps = [panel for panel in self.figure if not isinstance(panel, Chart)]
        charts = [panel for panel in self.figure if isinstance(panel, Chart)]
        self.kind.setVisible(bool(maps))
        self.panels.show_panels(maps if maps and self.kind.currentData() else charts)

    def show_nothing(self, text: str) -> None:
        self.show_findings("", [], [], [])
        self.panels.show_panels([], text)
