"""The whole recording in one strip, which is also its scroll bar."""

from collections.abc import Sequence
from itertools import cycle

import numpy as np
from PySide6.QtCore import QLineF, QRectF, Qt
from PySide6.QtGui import QMouseEvent, QPainter, QPaintEvent
from PySide6.QtWidgets import QAbstractSlider

from isofield.figures.charts import CONDITION_COLOURS
from isofield.processing.responses.evoked import natural_order
from isofield.processing.types import Array
from isofield.widgets.theme import colour

Span = tuple[float, float, str]
"""A start and a stop in seconds, and a theme's name for a colour."""

TICKS_PER_S = 100


class OverviewStrip(QAbstractSlider):
    """Its value is the page's start, and its page step the page's length, in ticks."""

    def __init__(self) -> None:
        super().__init__()
        self.setOrientation(Qt.Orientation.Horizontal)
        self.setFixedHeight(2 * self.fontMetrics().height())
        self.setFocusPolicy(Qt.FocusPolicy.NoFocus)
        self.setCursor(Qt.CursorShape.PointingHandCursor)
        self.setAccessibleName("Position in the recording")
        self.setToolTip("The whole recording: its raw amplitude, events, annotations and gaps")
        self.activity: Array = np.empty(0)
        self._duration_s, self._spans = 1.0, list[Span]()
        self.events = list[tuple[float, str]]()

    def show_activity(self, activity: Array) -> None:
        """Take heights between 0 and 1, evenly spread over the recording."""
        self.activity = activity
        self.update()

    def show_spans(self, duration_s: float, spans: Sequence[Span]) -> None:
        self._duration_s, self._spans = duration_s, list(spans)
        self.update()

    def show_events(self, events: Sequence[tuple[float, str]]) -> None:
        """Take each event's time and name. Each name gets a colour."""
        self.events = list(events)
        self.update()

    def mousePressEvent(self, event: QMouseEvent) -> None:
        ticks = event.position().x() / self.width() * self._duration_s * TICKS_PER_S
        self.setValue(round(ticks - self.pageStep() / 2))

    def mouseMoveEvent(self, event: QMouseEvent) -> None:
        self.mousePressEvent(event)

    def paintEvent(self, _event: QPaintEvent) -> None:
        width, height = self.width() - 1, self.height() - 1
        per_s = width / self._duration_s
        with QPainter(self) as painter:
            painter.fillRect(self.rect(), colour("window"))
            if len(self.activity):
                starts = np.arange(width) * len(self.activity) // width
                bars = np.maximum.reduceat(self.activity, starts) * height
                painter.setPen(colour("faint"))
                painter.drawLines(
                    [QLineF(x, height, x, height - bar) for x, bar in enumerate(bars) if bar > 0]
                )
            for x, long, name in {
                (int(a * per_s), int((b - a) * per_s) + 2, name) for a, b, name in self._spans
            }:
                painter.fillRect(x, 0, long, height // 4, colour(name))
            names = sorted({name for _, name in self.events}, key=natural_order)
            tints = dict(zip(names, cycle(CONDITION_COLOURS), strict=False))
            for x, name in sorted({(int(at * per_s), tints[name]) for at, name in self.events}):
                painter.fillRect(x, height - height // 3, 1, height // 3 + 1, colour(name))
            left, length = (
                ticks / TICKS_PER_S * per_s for ticks in (self.value(), self.pageStep())
            )
            tint = colour("accent")
            painter.setPen(tint)
            tint.setAlpha(50)
            painter.setBrush(tint)
            painter.drawRect(
                QRectF(min(left, width - 3), 0, max(3, min(length, width - left)), height)
            )
