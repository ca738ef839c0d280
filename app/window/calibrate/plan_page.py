"""Where Calibrate starts: the array, its calibration, and what to do next."""

from PySide6.QtCore import Signal
from PySide6.QtWidgets import QWidget

from isofield.app.window.calibrate.station import Station
from isofield.figures.calibration.plan import plan_table
from isofield.figures.descriptions import describe_array
from isofield.figures.text import sentence
from isofield.widgets.parts import Banner, Card, button, column
from isofield.widgets.sheet import Sheet
from isofield.workflows.calibration.registry import PROCEDURES

_UNHEARD = "The device has not been started yet, so it is not known what suits its array."


class PlanPage(QWidget):
    chosen = Signal(str)

    def __init__(self, station: Station) -> None:
        super().__init__()
        self._station, self._next = station, ""
        self.go = button("", lambda: self.chosen.emit(self._next), "primary")
        self.look = button("Connect and look", station.look_at_device, "primary")
        self.state, self.advice = Banner(), Banner(self.look, self.go)
        self.table = Sheet("Procedures")
        card = Card("Procedures", self.table)
        card.note.setText("Double-click one to open it")
        layout = column(self.state, self.advice, card)
        layout.setStretch(2, 1)
        self.setLayout(layout)
        self.table.activated.connect(lambda index: self.chosen.emit(list(PROCEDURES)[index.row()]))
        station.planned.connect(self._show)

    def _show(self) -> None:
        plan = self._station.plan
        self.look.setVisible(plan is not None and plan.layout is None)
        if plan is None:
            self.state.say(sentence(self._station.problem), "danger")
            self.advice.say("")
            self.table.show_rows([], [])
            return
        doubts = plan.calibration.warnings if plan.calibration else ()
        role = "warning" if doubts else "good" if plan.calibrated else "info"
        self.state.say(
            " ".join([f"{describe_array(plan.array, plan.calibration)}.", *doubts]), role
        )
        headings, *rows = plan_table(plan)
        self.table.show_rows(headings, rows)
        self.table.wrap_last_column()
        self.table.verticalHeader().setMinimumSectionSize(2 * self.fontMetrics().height())
        # The daily check goes last, since new gains change what it compares.
        due = sorted(
            (a for a in plan.procedures if a.due), key=lambda a: PROCEDURES[a.procedure].is_daily
        )
        self.go.setVisible(bool(due) and plan.layout is not None)
        if self._station.problem:
            self.advice.say(sentence(self._station.problem), "danger")
        elif plan.layout is None:
            self.advice.say(_UNHEARD)
        elif due:
            self._next, title = due[0].procedure, PROCEDURES[due[0].procedure].title
            self.go.setText(f"Go to {title}")
            self.advice.say(f"Next: {title}, since {due[0].due}.")
        else:
            self.advice.say("Nothing is due.", "good")
