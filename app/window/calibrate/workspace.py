"""The Calibrate workspace: a tab for each procedure, the design, and the history."""

from PySide6.QtGui import QShowEvent
from PySide6.QtWidgets import QStackedWidget, QWidget

from isofield.app.window.calibrate.design_page import DesignPage
from isofield.app.window.calibrate.findings_view import FindingsView
from isofield.app.window.calibrate.history_page import HistoryPage
from isofield.app.window.calibrate.plan_page import PlanPage
from isofield.app.window.calibrate.procedure_page import ProcedurePage
from isofield.app.window.calibrate.station import Station
from isofield.app.window.record.workspace import RecordWorkspace
from isofield.app.window.review.files import Files
from isofield.figures.charts import Panel
from isofield.widgets.parts import column, row, view_tabs
from isofield.workflows.calibration.registry import PROCEDURES


class CalibrateWorkspace(QWidget):
    def __init__(self, record: RecordWorkspace, files: Files) -> None:
        super().__init__()
        self.station = Station(self, record, files)
        self.procedures = {
            name: ProcedurePage(kind, self.station) for name, kind in PROCEDURES.items()
        }
        self.design, self.history = DesignPage(files), HistoryPage(self.station)
        self.plan = PlanPage(self.station)
        self.plan.chosen.connect(lambda name: self.show_page(self.procedures[name]))
        pages: dict[str, QWidget] = {"Plan": self.plan}
        pages |= {page.kind.title: page for page in self.procedures.values()}
        pages |= {"History": self.history, "Design": self.design}
        self.tabs, self._stack = view_tabs(pages), QStackedWidget()
        for page in pages.values():
            self._stack.addWidget(page)
        self.tabs.currentChanged.connect(self._stack.setCurrentIndex)
        self.setLayout(column(row(self.tabs, None), self._stack, margin=6))

    def showEvent(self, _event: QShowEvent) -> None:
        self.station.make_plan()

    def show_page(self, page: QWidget) -> None:
        self.tabs.setCurrentIndex(self._stack.indexOf(page))

    def figure(self) -> tuple[str, list[Panel]]:
        """Return the title and the panels of the tab in view."""
        page = self._stack.currentWidget()
        view = page.findChild(FindingsView) if page else None
        return (
            (view.card.title.text(), view.figure)
            if view
            else (self.history.array.currentText(), self.history.panels.panels)
        )

    def shut_down(self) -> None:
        self.station.shut_down()
        self.design.lane.close()
        self.history.lane.close()
