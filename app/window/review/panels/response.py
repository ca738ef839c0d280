"""An average with its time cursor, and the map and the measures that follow the cursor."""

from PySide6.QtCore import Qt
from PySide6.QtWidgets import QCheckBox, QWidget

from isofield.app.window.workers import Lane
from isofield.figures.responses.views import InstantView, ResponseView
from isofield.widgets.parts import Card, Table, column, combo, label, scrolling, splitter
from isofield.widgets.plots.butterfly import ButterflyView
from isofield.widgets.plots.field_map import FieldMapView


class ResponsePanel(QWidget):
    def __init__(self) -> None:
        super().__init__()
        self.lane = Lane(self)
        self._responses: list[ResponseView] = []
        self.butterfly, self.map = ButterflyView(""), FieldMapView("")
        self.choice = combo({}, tip="Condition")
        self.choice.setSizeAdjustPolicy(self.choice.SizeAdjustPolicy.AdjustToContents)
        self.plain = QCheckBox("Plain field")
        self.plain.setToolTip("Deconvolve the gradiometers, in every map and measure")
        self.measures, self.at_cursor = Table(wrap=True), Table()
        self._cursor_title, self.reason = label(role="heading"), label(role="muted", wrap=True)
        self._card = Card("Average", self.butterfly, self.choice)
        self._map_card = Card("Isofield map", self.map, self.plain)
        self.t_map = FieldMapView("")
        self._t_card = Card("T", self.t_map)
        numbers = scrolling(
            column(self.measures, self._cursor_title, self.at_cursor, self.reason, None)
        )
        numbers.setMinimumWidth(17 * self.fontMetrics().height())
        parts = (
            (self._card, 30),
            (self._map_card, 24),
            (self._t_card, 24),
            (Card("Measures", numbers), 22),
        )
        self.setLayout(column(splitter("response-parts", Qt.Orientation.Horizontal, *parts)))
        self.butterfly.cursor_moved.connect(self._follow)
        self.show_responses([], "")

    @property
    def response(self) -> ResponseView | None:
        return self._responses[self.choice.currentIndex()] if self._responses else None

    def show_responses(
        self, responses: list[ResponseView], otherwise: str = "", index: int = 0
    ) -> None:
        self._responses = responses
        self.choice.clear()
        self.choice.addItems([response.title for response in responses])
        self.choice.setVisible(len(responses) > 1)
        if responses:
            self._show_response(index)
            return
        self.lane.cancel()
        self._t_card.hide()
        self._card.title.setText("Average")
        self.butterfly.show_nothing(otherwise)
        self.measures.show_rows([])
        self._show_instant(None, InstantView(None, [], ""))

    def _show_response(self, index: int) -> None:
        self.choice.setCurrentIndex(index)
        response = self._responses[index]
        self.lane.cancel()
        self._card.title.setText("Evoked response" if len(self._responses) > 1 else response.title)
        self.butterfly.show_curves(response.times_s, *response.curves(), response.marks)
        self.measures.show_rows(response.rows)
        self._show_t_map(response)
        self.butterfly.move_cursor(response.start_s)

    def _show_t_map(self, response: ResponseView) -> None:
        """A heart's T map stays beside the one that follows the cursor, which starts at R."""
        self._t_card.setVisible(response.t_peak_s is not None and response.localiser is not None)
        if (at := response.t_peak_s) is not None and response.localiser is not None:
            view = response.at(at)
            self._t_card.title.setText(f"T, at {round(1e3 * at)} ms")
            self.t_map.show_map(view.drawing, view.reason)

    def _follow(self, time_s: float) -> None:
        if (response := self.response) is not None:
            self.lane.follow(
                lambda _: response.at(time_s), lambda view: self._show_instant(time_s, view)
            )

    def _show_instant(self, time_s: float | None, view: InstantView) -> None:
        when = "" if time_s is None else f"{round(1e3 * time_s) + 0:d} ms"
        at_r = self.response is not None and "QRS" in self.response.spans and when == "0 ms"
        title = "R, at 0 ms" if at_r else f"Map at {when}"
        self._map_card.title.setText(title if view.drawing else "Isofield map")
        self._cursor_title.setText(f"At {when}" if view.rows else "")
        self.map.show_map(view.drawing, view.reason)
        self.at_cursor.show_rows(view.rows)
        self.reason.setText(view.reason if view.drawing else "")
