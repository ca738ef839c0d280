"""An array's calibrations: compare two, or put an older one in use again."""

from PySide6.QtCore import Qt
from PySide6.QtGui import QShowEvent
from PySide6.QtWidgets import QWidget

from isofield.app.window.calibrate.station import Station
from isofield.app.window.workers import Lane
from isofield.figures.calibration.history import difference_panels, difference_table, without_panels
from isofield.figures.text import NOT_MEASURED, sentence
from isofield.recordings.saved import calibrations
from isofield.widgets.dialogs import confirm
from isofield.widgets.parts import Banner, Card, button, column, combo, splitter
from isofield.widgets.plots.chart import PanelGrid
from isofield.widgets.sheet import Sheet
from isofield.workflows.calibration.history import (
    CalibrationDifference,
    CalibrationHistory,
    StoredCalibration,
    compare_calibrations,
    list_calibrations,
    restore_calibration,
)

_CHOOSE = "Select one calibration to see what it changed, or two to compare them."


class HistoryPage(QWidget):
    def __init__(self, station: Station) -> None:
        super().__init__()
        self._station, self.lane = station, Lane(self)
        self._entries: tuple[StoredCalibration, ...] = ()
        self.array = combo({}, tip="Array", chars=30)
        self.list = Sheet("Calibrations")
        self.message = Banner()
        choices = {False: "Against the one before", True: "Against nominal"}
        self.against = combo(choices, tip="What a calibration is compared with")
        self.panels, self.table = PanelGrid(0), Sheet("Differences")
        self.restore = button(
            "Restore", self._restore_chosen, "primary", "Put the selected one in use"
        )
        self.nominal = button("Back to nominal", lambda: self._restore(0), tip="Use no calibration")
        listed = Card(
            "Calibrations, the one in use first", self.list, self.array, self.nominal, self.restore
        )
        self._difference = Card("Difference", self.panels, self.against)
        lower = splitter(
            "history-lower",
            Qt.Orientation.Horizontal,
            (self._difference, 58),
            (Card("By channel", self.table), 42),
        )
        layout = column(
            self.message, splitter("history", Qt.Orientation.Vertical, (listed, 34), (lower, 66))
        )
        layout.setStretch(1, 1)
        self.setLayout(layout)
        self.against.currentIndexChanged.connect(self._compare)
        self.array.activated.connect(self._list)
        self.list.selectionModel().selectionChanged.connect(self._compare)
        self.lane.failed.connect(lambda text: self.message.say(sentence(text), "danger"))

    def showEvent(self, _event: QShowEvent) -> None:
        def done(arrays: list[str]) -> None:
            chosen = self.array.currentText() or getattr(self._station.plan, "array", "")
            self.array.clear()
            self.array.addItems(arrays)
            self.array.setCurrentText(chosen)
            self._list()

        self.lane.submit(lambda _: calibrations.calibrated_arrays(), done)

    def _list(self) -> None:
        def done(history: CalibrationHistory) -> None:
            self._entries = history.calibrations[::-1]
            rows = [
                (str(e.number), e.date[:16].replace("T", " "), e.procedure, e.summary)
                for e in self._entries
            ]
            poor = [line for line, entry in enumerate(self._entries) if entry.doubts]
            self.list.show_rows(["No.", "Date", "Procedure", "Result"], rows, flagged=poor)
            self.list.wrap_last_column()
            self.nominal.setEnabled(bool(self._entries))
            self.list.selectRow(0)
            self._compare()

        array = self.array.currentText()
        self.lane.submit(lambda _: list_calibrations(array), done)

    def _chosen(self) -> list[int]:
        return sorted(
            self._entries[index.row()].number for index in self.list.selectionModel().selectedRows()
        )

    def _compare(self) -> None:
        array, chosen = self.array.currentText(), self._chosen()
        self.restore.setEnabled(len(chosen) == 1 and chosen[0] < len(self._entries))
        if not chosen:
            self.panels.show_panels(
                [], _CHOOSE if self._entries else "No array has been calibrated yet."
            )
            self.table.show_rows([], [])
            return
        first, second = chosen[0], chosen[-1]
        self.against.setEnabled(first == second)
        if first == second:
            first = 0 if self.against.currentData() else first - 1

        def done(difference: CalibrationDifference) -> None:
            self._difference.title.setText(
                f"From {f'No. {first}' if first else 'the nominal array'} to No. {second}"
            )
            panels, table = difference_panels(difference), difference_table(difference)
            self.panels.show_panels(panels, without_panels(difference))
            self.table.show_rows(table[0], table[1:], range(1, 9))
            self.table.hide_columns_of(NOT_MEASURED)

        older = f"{array}#{first}" if first else None
        self.lane.follow(lambda _: compare_calibrations(older, f"{array}#{second}"), done)

    def _restore_chosen(self) -> None:
        self._restore(self._chosen()[0])

    def _restore(self, number: int) -> None:
        array = self.array.currentText()

        def done(_: object) -> None:
            self.message.say(self._station.announce(array), "good")
            self._list()

        question = f"Put {f'calibration {number}' if number else 'the nominal array'} in use?"
        confirm(
            self,
            question,
            "The one in use stays in this list.",
            "Restore",
            lambda: self.lane.submit(lambda _: restore_calibration(array, number), done),
        )
