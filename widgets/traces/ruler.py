"""The measuring cursor and the selection of a trace view."""

from typing import Any

import pyqtgraph as pg
from PySide6.QtCore import QEvent, QObject, QPoint, QPointF, Qt, Signal
from PySide6.QtGui import QMouseEvent
from PySide6.QtWidgets import QAbstractSpinBox, QApplication, QLineEdit

from isofield.widgets.plots.plot import pen
from isofield.widgets.theme import colour
from isofield.widgets.traces.view import TraceView

_LEAST_DRAG_PX = 4


class Ruler(QObject):
    """Pointing gives a time and a row, dragging selects a span, and Shift+click extends it."""

    pointed = Signal()
    selected = Signal()
    menu_wanted = Signal(QPoint)

    def __init__(self, view: TraceView) -> None:
        super().__init__(view)
        self._view = view
        self.time_s: float | None = None
        self.row: int | None = None
        self.span: tuple[float, float] | None = None
        self._anchor_s, self._pressed_px = 0.0, 0.0
        self._pointer: QPointF | None = None
        self._line, self._region = pg.InfiniteLine(), pg.LinearRegionItem(movable=False)
        for item in (self._line, self._region):
            view.item.addItem(item, ignoreBounds=True)
            item.hide()
        view.canvas.viewport().setMouseTracking(True)
        view.canvas.viewport().installEventFilter(self)

    def select(self, span: tuple[float, float] | None) -> None:
        self.span = (min(span), max(span)) if span and span[0] != span[1] else None
        self._region.setVisible(self.span is not None)
        if self.span:
            tint = colour("cursor")
            tint.setAlpha(40)
            self._region.setBrush(tint)
            self._region.setRegion(self.span)
            for edge in self._region.lines:
                edge.setPen(pen("cursor"))
        self.selected.emit()

    def row_under_pointer(self) -> int | None:
        """Return the channel there now, which scrolling changes though the pointer stands still."""
        view, traces = self._view, self._view.traces
        if self._pointer is None or traces is None or not view.isVisible():
            return None
        time_s = min(max(self._pointer.x(), traces.start_s), traces.stop_s)
        return view.row_at(time_s, self._pointer.y())

    def _point(self, event: QMouseEvent) -> float | None:
        view, traces = self._view, self._view.traces
        if traces is None:
            return None
        place = view.item.vb.mapSceneToView(view.canvas.mapToScene(event.position().toPoint()))
        self._pointer = place
        self.time_s = min(max(place.x(), traces.start_s), traces.stop_s)
        if not event.buttons() & Qt.MouseButton.LeftButton or self.row is None:
            self.row = view.row_at(self.time_s, place.y())
        self._line.setPen(pen("cursor", alpha=150))
        self._line.setPos(self.time_s)
        self._line.show()
        self.pointed.emit()
        return self.time_s

    def eventFilter(self, _watched: QObject, event: Any) -> bool:
        kind, types = event.type(), QEvent.Type
        if kind == types.Leave:
            self._line.hide()
            self._pointer = None
        if kind not in (types.MouseMove, types.MouseButtonPress):
            return False
        if (time_s := self._point(event)) is None:
            return False
        x, dragging = event.position().x(), event.buttons() & Qt.MouseButton.LeftButton
        if kind == types.MouseMove:
            # A text field would take the keys that act on what is under the pointer.
            if isinstance(QApplication.focusWidget(), QLineEdit | QAbstractSpinBox):
                self._view.setFocus()
            if dragging and (self.span or abs(x - self._pressed_px) >= _LEAST_DRAG_PX):
                self.select((self._anchor_s, time_s))
        elif event.button() == Qt.MouseButton.RightButton:
            self.menu_wanted.emit(event.globalPosition().toPoint())
        elif event.modifiers() & Qt.KeyboardModifier.ShiftModifier:
            self.select((self._anchor_s, time_s))
        else:
            self._view.setFocus()
            self._anchor_s, self._pressed_px = time_s, x
            self.select(None)
        return True
