"""Traces, stacked or overlaid: live as a sweep, or still from a file."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pyqtgraph as pg
from PySide6.QtCore import QRectF, Qt, Signal
from PySide6.QtGui import QWheelEvent
from PySide6.QtWidgets import QScrollBar, QSizePolicy, QWidget

from isofield.figures.traces import Traces
from isofield.processing.sensors.layout import MEASURING, Channel, Layout
from isofield.processing.sources.maps import round_up
from isofield.processing.types import Array
from isofield.widgets.parts import Line, combo, row
from isofield.widgets.plots.plot import Plot, marker_line, pen
from isofield.widgets.theme import colour
from isofield.widgets.traces import raster
from isofield.widgets.traces.image import TraceImage
from isofield.widgets.traces.scales import Scales, amount_text, per_centimetre

_BUTTERFLY = -1
_PAGES = {12: "12 rows", 20: "20 rows", 40: "40 rows", 0: "All rows", _BUTTERFLY: "Butterfly"}
_WIPE_PX = 14
_MOST_MARKS = 60


def _row_name(channel: Channel) -> str:
    return channel.name[:14] + (" (rebuilt)" if channel.rebuilt else " (bad)" * channel.bad)


class TraceView(Plot):
    """`controls` go in the card's heading. Live, only the new strip is painted."""

    span_changed = Signal()
    """The `seconds` in view, or the `columns` to draw them in, may be different now."""

    scrolled = Signal(float)

    def __init__(self, empty_text: str) -> None:
        super().__init__(empty_text)
        self.traces: Traces | None = None
        self._image = TraceImage()
        self._bars = pg.PlotCurveItem()
        self._bar_text = pg.TextItem(anchor=(1, 1))
        for item in (self._image, self._bar_text, self._bars):
            self.item.addItem(item)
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
        self.scales, self.arrangement = Scales(self), combo(_PAGES, 12, "Channels shown")
        self.scales.time_changed.connect(self.span_changed)
        self.scales.amplitude_changed.connect(self._repaint)
        self.arrangement.currentIndexChanged.connect(self._repaint)
        self.controls: list[QWidget] = [
            self.arrangement,
            self.scales.time,
            self.scales.amplitude,
            *self.scales.buttons,
        ]
        self._painted = 0
        self._labelled: object = None
        self._marks = list[tuple[float, str]]()
        self._spans = list[tuple[float, float, str]]()
        self._chosen: Array | None = None
        self.rows: Array = np.empty(0, int)
        self.item.vb.sigResized.connect(self._resized)
        self.item.vb.wheelEvent = lambda event, axis=None: event.ignore()

    @property
    def per_cm(self) -> float:
        """Qt's pixels in a centimetre. A screen that misstates its size is taken for 96 an inch."""
        stated = self.screen().physicalDotsPerInch()
        return (stated if 40 < stated < 400 else 96) / 2.54

    @property
    def seconds(self) -> float:
        return self.scales.seconds(self.item.vb.width() / self.per_cm)

    @property
    def columns(self) -> int:
        return max(200, round(self.item.vb.width() * self.devicePixelRatioF()))

    @property
    def is_overlaid(self) -> bool:
        return bool(self.arrangement.currentData() == _BUTTERFLY)

    def _resized(self) -> None:
        self._repaint()
        self.span_changed.emit()

    def choose(self, rows: Array | None) -> None:
        """Show only these channels, or with None all."""
        self._chosen = rows
        self._repaint()

    def row_at(self, time_s: float, y: float) -> int | None:
        """Return the channel that is drawn nearest to a place on the plot."""
        if (traces := self.traces) is None or not len(self.rows):
            return None
        heights = self._slots.astype(float)
        if self.is_overlaid:
            columns = traces.extremes.shape[2]
            at = int((time_s - traces.start_s) / (traces.stop_s - traces.start_s) * (columns - 1))
            values = traces.extremes[:, self.rows, at].mean(0) - traces.levels[self.rows]
            heights -= np.nan_to_num(values * self._gains / self._pitch)
        return int(self.rows[np.abs(heights - y).argmin()])

    def scroll_channels(self, pages: int) -> None:
        self._bar.setValue(self._bar.value() + pages * self._bar.pageStep())

    def wheelEvent(self, event: QWheelEvent) -> None:
        turn = event.angleDelta()
        if event.modifiers() & Qt.KeyboardModifier.ControlModifier:
            self.scales.magnify(2 ** (turn.y() / 240))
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
        names = ("base", "trace", "muted", "warning_fill")
        table = np.array([colour(name).getRgb() for name in names], np.float64)[:, :3]
        shares = np.linspace(0.45, 1, raster.SHADES)[:, None]
        table = np.vstack([table, table[0] + shares * (table[1] - table[0])])
        self._image.set_colours(table.astype(int).tolist())
        self._bars.setPen(pen("text"))
        self._bar_text.setColor(colour("text"))
        self._bar_text.fill = pg.mkBrush(colour("base"))
        self._decorate()

    def show_nothing(self, text: str) -> None:
        self.traces = None
        super().show_nothing(text)

    def show_marks(
        self, marks: Sequence[tuple[float, str]], spans: Sequence[tuple[float, float, str]] = ()
    ) -> None:
        """Draw labelled lines, and spans in a theme's colour. Give only those in view."""
        shown = list(marks[:_MOST_MARKS]), list(spans[:_MOST_MARKS])
        if shown != (self._marks, self._spans):
            self._marks, self._spans = shown
            self._decorate()

    def _decorate(self) -> None:
        items: list[Any] = []
        for start, stop, name in self._spans:
            tint = colour(name)
            tint.setAlpha(36)
            items.append(
                pg.LinearRegionItem((start, stop), brush=tint, pen=pg.mkPen(None), movable=False)
            )
        items += [
            marker_line(at, text, "cursor" if text else "muted", 0.03) for at, text in self._marks
        ]
        self.decorate(items)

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

    def _arrange(self, layout: Layout) -> list[str]:
        """Settle the `rows` in view and the slot of each, and return the slots' names."""
        rows = np.arange(len(layout.channels))
        rows = rows if self._chosen is None else np.intersect1d(rows, self._chosen)
        # Many systems put triggers and references first, and nobody opens a file to see those.
        others = [layout.channels[row].kind not in MEASURING for row in rows]
        rows = rows[np.argsort(others, kind="stable")]
        count = min(max(0, self.arrangement.currentData()) or len(rows), len(rows))
        self._bar.blockSignals(True)
        self._bar.setRange(0, len(rows) - count)
        self._bar.blockSignals(False)
        self._bar.setPageStep(count)
        self._bar.setVisible(self._bar.maximum() > 0)
        self.rows, self._slots = rows[self._bar.value() :][:count], np.arange(count)
        channels = [layout.channels[row] for row in self.rows]
        if not self.is_overlaid:
            return list(map(_row_name, channels))
        slots = list(dict.fromkeys((c.kind, c.unit) for c in channels))
        self._slots = np.array([slots.index((c.kind, c.unit)) for c in channels], int)
        return [
            f"{n} × {kind}" for n, (kind, _) in zip(np.bincount(self._slots), slots, strict=True)
        ]

    def _repaint(self) -> None:
        if (traces := self.traces) is None or not (names := self._arrange(traces.layout)):
            return
        ratio, count = self.devicePixelRatioF(), len(names)
        width, height = (
            max(2, round(side * ratio)) for side in (self.item.vb.width(), self.item.vb.height())
        )
        # At a set speed, a short recording does not fill the width.
        length_s = traces.stop_s - traces.start_s
        across_s = max(
            length_s, self.seconds if self.scales.speed_mm_per_s and traces.written is None else 0
        )
        span = QRectF(traces.start_s, -0.8, length_s, count + 0.6)
        self._image.clear(height, max(2, round(width * length_s / across_s)), span)
        self._reach = 0.9 if self.is_overlaid else max(3, count / 12)
        self._pitch = height / (count + 0.6)
        pitch_cm = self._pitch / ratio / self.per_cm
        usual_cm = pitch_cm / (1.0 if count > 4 and not self.is_overlaid else 1.6)
        per_cm, amounts = self.scales.per_cm(traces, self.rows, usual_cm)
        self._gains = self.per_cm * ratio / per_cm
        self._bad = np.array([traces.layout.channels[r].bad for r in self.rows])
        self._label_rows(traces.layout, names, self._pitch / ratio)
        columns = traces.extremes.shape[2]
        written = columns if traces.written is None else traces.written
        self._paint_sweep(traces, max(0, written - columns), written)
        span.setWidth(across_s)
        self.item.setRange(span, padding=0)
        self._state_scales(span, pitch_cm, amounts)

    def _state_scales(
        self, span: QRectF, pitch_cm: float, amounts: dict[tuple[str, str], float]
    ) -> None:
        """Write the scales, and draw bars of one centimetre and of a round time."""
        cm_per_s = max(1.0, self.item.vb.width()) / self.per_cm / span.width()
        texts = [f"{per_centimetre(a, unit)} {kind}".strip() for (unit, kind), a in amounts.items()]
        speed = f"{10 * cm_per_s:{'.3g' if cm_per_s < 10 else '.0f'}} mm/s"
        self.scale_text.setText(", ".join([f"Time in s; {speed}", *texts]))
        time_s = round_up(0.8 / cm_per_s)
        right = span.right() - 0.2 / cm_per_s
        bottom = span.bottom() - 0.1 / pitch_cm
        self._bars.setData([right - time_s, right, right], [bottom, bottom, bottom - 1 / pitch_cm])
        sizes = [amount_text(amount, unit) for (unit, _), amount in amounts.items()][:1]
        self._bar_text.setText(
            ", ".join([f"{1e3 * time_s:g} ms" if time_s < 1 else f"{time_s:g} s", *sizes])
        )
        self._bar_text.setPos(right - 0.05 / cm_per_s, bottom - 0.05 / pitch_cm)

    def _label_rows(self, layout: Layout, names: list[str], pitch_px: float) -> None:
        every = int(np.ceil(self.fontMetrics().height() / pitch_px))
        axis, ticks = self.item.getAxis("left"), list(enumerate(names))[::every]
        if (layout, ticks) == self._labelled:
            return
        self._labelled = layout, ticks
        axis.setTicks([ticks, []])
        widest = max([*names, *map(_row_name, layout.channels)], key=len)
        axis.setWidth(self.fontMetrics().horizontalAdvance(widest) + 14)

    def _paint_sweep(self, traces: Traces, start: int, stop: int) -> None:
        """Paint the pixels of the columns `start` to `stop`, which count on past each wrap."""
        pixels = self._image.pixels
        columns, width = traces.extremes.shape[2], pixels.shape[1]
        first, last = start * width // columns, stop * width // columns
        while first < last:
            count = min(last - first, width - first % width)
            edges = np.arange(first - 1, first + count + 1) * columns // width
            edges[0] = edges[0] if first % width else edges[1]
            low, high = raster.pixel_extremes(traces.extremes, self.rows, edges)
            centres = (self._slots + 0.8)[:, None] * self._pitch
            gain, level = self._gains[:, None], traces.levels[self.rows, None]
            # A wild or bad channel is held near its own row, so that it hides no other.
            reach = np.where(self._bad, 0.45, self._reach)[:, None] * self._pitch
            tops, bottoms = (raster.heights(y - level, gain, reach, centres) for y in (high, low))
            raster.paint_columns(pixels, first % width, tops, bottoms, self._bad, self.is_overlaid)
            self._image.columns_changed(first % width, count)
            first += count
        if traces.written is not None:
            pixels[:, (last + np.arange(_WIPE_PX)) % width] = raster.BLANK
            self._image.columns_changed(last % width, _WIPE_PX)
            if last % width + _WIPE_PX > width:
                self._image.columns_changed(0, _WIPE_PX)
        self._painted = stop
