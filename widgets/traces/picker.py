"""Choose channels on a picture of the array."""

from typing import Any

import numpy as np
import pyqtgraph as pg
from PySide6.QtCore import Qt, Signal

from isofield.figures.maps import channel_places
from isofield.processing.sensors.layout import MAGNETIC, Layout
from isofield.processing.types import Array
from isofield.widgets.plots.plot import Plot
from isofield.widgets.theme import colour


class ChannelPicker(Plot):
    """A click takes one channel and a drag takes a box. With Ctrl, they add or take away."""

    picked = Signal(object)

    def __init__(self) -> None:
        super().__init__("No recording is open.", axes=())
        self._layout: Layout | None = None
        self._rows: Array = np.empty(0, int)
        self._spots = pg.ScatterPlotItem(pxMode=False, pen=None, hoverable=True, antialias=True)
        self._spots.opts["tip"] = lambda x, y, data: data
        self._spots.setAcceptedMouseButtons(Qt.MouseButton.NoButton)
        self._spots.mouseClickEvent = lambda event: event.ignore()
        self.item.addItem(self._spots)
        self.item.setAspectLocked(True)
        self.item.vb.mouseClickEvent, self.item.vb.mouseDragEvent = self._click, self._drag

    def show_layout(self, layout: Layout, rows: Array) -> None:
        """Show the array, with these rows chosen."""
        if layout is not self._layout:
            self.places = channel_places(layout, np.arange(len(layout.channels)))
            (left, bottom), (right, top) = self.places.min(0) - 0.7, self.places.max(0) + 0.7
            self.item.setRange(xRange=(left, right), yRange=(bottom - 0.3, top), padding=0)
        self._layout, self._rows = layout, rows
        self.show_plot()
        self.restyle()

    def restyle(self) -> None:
        super().restyle()
        if self._layout is None:
            return
        channels = self._layout.channels
        apart = np.linalg.norm(self.places[:, None] - self.places, axis=2) + np.eye(len(channels))
        chosen = np.isin(np.arange(len(channels)), self._rows)
        bad = np.array([channel.bad for channel in channels])
        names = np.where(chosen, np.where(bad, "danger", "accent"), "faint")
        brushes = {name: pg.mkBrush(colour(name)) for name in set(names)}
        self._spots.setData(
            pos=self.places,
            size=np.where(bad, 0.8, np.clip(0.9 * apart.min(1), 0.25, 0.62)),
            symbol=["x" if c.bad else "o" if c.kind in MAGNETIC else "s" for c in channels],
            brush=[brushes[name] for name in names],
            data=[f"{c.name} ({c.kind}{', bad' * c.bad})" for c in channels],
        )

    def _take(self, rows: Array, event: Any) -> None:
        if event.modifiers() & Qt.KeyboardModifier.ControlModifier:
            rows = np.setxor1d(self._rows, rows)
        if len(rows):
            self.picked.emit(rows)

    def _click(self, event: Any) -> None:
        place = self.item.vb.mapToView(event.pos())
        apart = np.linalg.norm(self.places - (place.x(), place.y()), axis=1)
        event.accept()
        if apart.min() < 0.6:
            self._take(np.array([apart.argmin()]), event)

    def _drag(self, event: Any, axis: object = None) -> None:
        box = self.item.vb
        event.accept()
        box.updateScaleBox(event.buttonDownPos(), event.pos())
        if event.isFinish():
            box.rbScaleBox.hide()
            ends = [box.mapToView(place) for place in (event.buttonDownPos(), event.pos())]
            low, high = np.sort([(end.x(), end.y()) for end in ends], axis=0)
            self._take(np.flatnonzero(((low <= self.places) & (self.places <= high)).all(1)), event)
