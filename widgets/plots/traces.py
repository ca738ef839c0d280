"""Stacked traces, live as a sweep or still from a file."""

from collections.abc import Sequence

import numpy as np
import pyqtgraph as pg
from PySide6.QtCore import QRectF, Qt, Signal
from PySide6.QtGui import QWheelEvent
from PySide6.QtWidgets import QScrollBar, QSizePolicy, QToolButton, QWidget

from isofield.processing.sensors.layout import SIGNAL, Channel, Layout
from isofield.processing.sensors.units import display_unit
from isofield.processing.sources.maps import round_up
from isofield.processing.traces import Traces
from isofield.processing.types import Array
from isofield.widgets.parts import Line, combo, row
from isofield.widgets.plots import raster
from isofield.widgets.plots.plot import Plot, marker_line
from isofield.widgets.theme import colour

_SECONDS = (1, 2, 5, 10, 30)
_PAGES = {12: "12 rows", 20: "20 rows", 40: "40 rows", 0: "All rows"}
_WIPE_PX = 14
_MOST_MARKS = 60


def _row_name(channel: Channel) -> str:
    return channel.name[:14] + (" (rebuilt)" if channel.rebuilt else " (bad)" * channel.bad)


class TraceView(Plot):
    """`controls` go in the card's heading. Live, only the new strip is painted."""

    seconds_changed = Signal(float)
    scrolled = Signal(float)

    def __init__(self, empty_text: str) -> None:
        super().__init__(empty_text)
        self.traces: Traces | None = None
        self._image = pg.ImageItem()
        self.item.addItem(self._image)
        self.item.invertY(True)
        self.item.getAxis("left").setStyle(tickLength=0, hideOverlappingLabels=False)
        self._bar = QScrollBar(Qt.Orientation.Vertical)
        self._bar.valueChanged.connect(self._repaint)
        self.scale_text, self.note = Line(role="muted"), Line(role="muted")
        self.body_layout.removeWidget(self.canvas)
        self.body_layout.addLayout(row(self.canvas, self._bar), 1)
        self.note.setAlignment(Qt.AlignmentFlag.AlignRight)
        self.note.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Fixed)
        footer = row(self.scale_text, self.note)
        footer.setStretch(1, 1)
        footer.setSpacing(24)
        self.body_layout.addLayout(footer)
        self._seconds = combo({s: f"{s} s" for s in _SECONDS}, 5, "Time shown")
        self._seconds.currentIndexChanged.connect(lambda: self.seconds_changed.emit(self.seconds))
        self._page = combo(_PAGES, 12, "Channels shown")
        self._page.currentIndexChanged.connect(self._repaint)
        self.controls: list[QWidget] = [self._seconds, self._page]
        for text, tip, factor in (
            ("−", "Smaller traces (−)", 0.5),
            ("+", "Larger traces (+)", 2.0),
        ):
            zoom = QToolButton()
            zoom.setText(text)
            zoom.setToolTip(tip)
            zoom.clicked.connect(lambda _=False, by=factor: self.magnify(by))
            self.controls.append(zoom)
        self._gain, self._painted, self._marks = 1.0, 0, list[tuple[float, str]]()
        self._pixels = np.zeros((1, 1), np.uint8)
        self.item.vb.sigResized.connect(self._repaint)
        self.item.vb.wheelEvent = lambda event, axis=None: event.ignore()

    @property
    def seconds(self) -> float:
        return float(self._seconds.currentData())

    def magnify(self, factor: float) -> None:
        self._gain = float(np.clip(self._gain * factor, 2**-10, 2**14))
        self._repaint()

    def scroll_channels(self, pages: int) -> None:
        self._bar.setValue(self._bar.value() + pages * self._bar.pageStep())

    def wheelEvent(self, event: QWheelEvent) -> None:
        turn = event.angleDelta()
        if event.modifiers() & Qt.KeyboardModifier.ControlModifier:
            self.magnify(2 ** (turn.y() / 240))
        elif (
            turn.x()
            or event.modifiers() & Qt.KeyboardModifier.ShiftModifier
            or not self._bar.maximum()
        ):
            self.scrolled.emit(-(turn.x() or turn.y()) / 600)
        else:
            self._bar.setValue(self._bar.value() - round(turn.y() / 40))

    def restyle(self) -> None:
        super().restyle()
        table = [colour(name).getRgb() for name in ("base", "trace", "muted", "warning_fill")]
        self._image.setLookupTable(np.resize(np.array(table, np.uint8)[:, :3], (256, 3)))
        self._decorate()

    def show_nothing(self, text: str) -> None:
        self.traces = None
        super().show_nothing(text)

    def show_marks(self, marks: Sequence[tuple[float, str]]) -> None:
        """Draw labelled lines at these times. Give only those in view."""
        if (shown := list(marks[:_MOST_MARKS])) != self._marks:
            self._marks = shown
            self._decorate()

    def _decorate(self) -> None:
        self.decorate(
            [marker_line(at, text, "cursor" if text else "muted", 0.03) for at, text in self._marks]
        )

    def show_traces(self, traces: Traces) -> None:
        before, self.traces = self.traces, traces
        self.show_plot()
        same = before is not None and all(
            getattr(before, name) is getattr(traces, name)
            for name in ("extremes", "levels", "sizes")
        )
        if (
            same
            and traces.written is not None
            and traces.written - self._painted < traces.extremes.shape[2] / 2
        ):
            self._paint_sweep(traces, self._painted, traces.written)
        else:
            self._repaint()

    def _repaint(self) -> None:
        if (traces := self.traces) is None:
            return
        layout = traces.layout
        count = min(self._page.currentData() or len(layout.channels), len(layout.channels))
        self._bar.blockSignals(True)
        self._bar.setRange(0, len(layout.channels) - count)
        self._bar.blockSignals(False)
        self._bar.setPageStep(count)
        self._bar.setVisible(self._bar.maximum() > 0)
        self._rows = self._bar.value() + np.arange(count)
        ratio = self.devicePixelRatioF()
        width, height = (
            max(2, round(side * ratio)) for side in (self.item.vb.width(), self.item.vb.height())
        )
        self._pixels = np.zeros((height, width), np.uint8)
        self._pitch = height / (count + 0.6)
        self._per_row = self._row_heights(traces)
        self._bad = np.array([layout.channels[r].bad for r in self._rows])
        self._label_rows(layout, self._pitch / ratio)
        columns = traces.extremes.shape[2]
        written = columns if traces.written is None else traces.written
        self._paint_sweep(traces, max(0, written - columns), written)
        span = QRectF(traces.start_s, -0.8, traces.stop_s - traces.start_s, count + 0.6)
        self._image.setRect(span)
        self.item.setRange(span, padding=0)

    def _row_heights(self, traces: Traces) -> Array:
        """Return the round amount, in SI units, that each row's spacing stands for."""
        heights, scales = [], {}
        spacing = 1.3 if len(self._rows) > 4 else 2.0
        for row_number in self._rows:
            channel = traces.layout.channels[row_number]
            unit, factor = display_unit(channel.unit, traces.layout.body)
            amount = round_up(spacing * traces.sizes[row_number] * factor / self._gain)
            heights.append(amount / factor)
            if channel.kind in SIGNAL and traces.sizes[row_number]:
                name = f" {channel.kind.upper()}" if channel.kind in ("ecg", "eeg") else ""
                scales[f"{amount:g} {unit}{name}"] = True
        self.scale_text.setText(f"Time in s; one row is {', '.join(scales) or 'flat'}")
        return np.array(heights)

    def _label_rows(self, layout: Layout, pitch_px: float) -> None:
        every = int(np.ceil(self.fontMetrics().height() / pitch_px))
        names = [_row_name(c) for c in map(layout.channels.__getitem__, self._rows)]
        axis = self.item.getAxis("left")
        axis.setTicks([list(enumerate(names))[::every], []])
        widest = max((_row_name(c) for c in layout.channels), key=len)
        axis.setWidth(self.fontMetrics().horizontalAdvance(widest) + 14)

    def _paint_sweep(self, traces: Traces, start: int, stop: int) -> None:
        """Paint the pixels of the columns `start` to `stop`, which count on past each wrap."""
        columns, width = traces.extremes.shape[2], self._pixels.shape[1]
        first, last = start * width // columns, stop * width // columns
        while first < last:
            count = min(last - first, width - first % width)
            edges = np.arange(first - 1, first + count + 1) * columns // width
            edges[0] = edges[0] if first % width else edges[1]
            taken = np.arange(edges[0], max(edges[-1], edges[-2] + 1)) % columns
            low, high = traces.extremes[:, self._rows[0] : self._rows[-1] + 1][:, :, taken]
            starts = edges[:-1] - edges[0]
            centres = (np.arange(len(self._rows)) + 0.8)[:, None] * self._pitch
            gain, level = (self._pitch / self._per_row)[:, None], traces.levels[self._rows, None]
            # A wild or bad channel is held near its own row, so that it hides no other.
            reach = np.where(self._bad, 0.45, max(3, len(self._rows) / 12))[:, None] * self._pitch
            tops, bottoms = (
                centres
                - np.clip((f.reduceat(values, starts, axis=1) - level) * gain, -reach, reach)
                for f, values in ((np.maximum, high), (np.minimum, low))
            )
            raster.paint_columns(self._pixels, first % width, tops, bottoms, self._bad)
            first += count
        if traces.written is not None:
            self._pixels[:, (last + np.arange(_WIPE_PX)) % width] = raster.BLANK
        self._painted = stop
        self._image.setImage(self._pixels, autoLevels=False, levels=None)
