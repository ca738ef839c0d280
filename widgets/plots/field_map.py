"""The isofield map, with its contours, poles, current arrows and dipole."""

import numpy as np
import pyqtgraph as pg
from PySide6.QtCore import QPointF, QRectF, QSize, QSizeF, Qt
from PySide6.QtGui import (
    QColor,
    QIcon,
    QImage,
    QPainter,
    QPainterPath,
    QPaintEvent,
    QPen,
    QPixmap,
    QPolygonF,
    QTransform,
)
from PySide6.QtWidgets import QWidget

from isofield import resources
from isofield.figures.maps import MapDrawing
from isofield.figures.outlines import Surround
from isofield.processing.sources.maps import FieldMap
from isofield.processing.types import Array
from isofield.widgets.plots.plot import Plot
from isofield.widgets.theme import colour

_STYLE = resources.load_json("maps.json")
_COLOURS = pg.ColorMap(None, _STYLE["colours"]).getLookupTable(nPts=255, alpha=False).copy()
_VIEWS = {"chest": "from the front", "head": "from above, nose up", "array": "array frame"}
_LETTER_PX = 10
_CURRENT, _DIPOLE = "→ current", "→ dipole"
_DIPOLE_COLOUR, _DOUBTFUL_COLOUR = "#0b8a43", "#8a9099"
_CENTRED = Qt.AlignmentFlag.AlignCenter


def _path(points: Array) -> QPainterPath:
    return (
        pg.arrayToQPath(points[:, 0], points[:, 1], connect="finite")
        if len(points)
        else QPainterPath()
    )


def _pen(tint: str, width: float, style: Qt.PenStyle = Qt.PenStyle.SolidLine) -> QPen:
    line = pg.mkPen(tint, width=width, style=style)
    line.setCapStyle(Qt.PenCapStyle.RoundCap)
    return line


class _MapItem(pg.GraphicsObject):
    """One item for the whole map, since many small ones would each cost a frame's time."""

    compact = False

    def __init__(self) -> None:
        super().__init__()
        self.drawing: MapDrawing | None = None

    def show_drawing(self, drawing: MapDrawing) -> None:
        self.prepareGeometryChange()
        self.drawing = drawing
        shades = np.clip((drawing.values / drawing.limit + 1) * 127.5, 0, 254).astype(int)
        self._pixels = np.ascontiguousarray(_COLOURS[shades])
        self.update()

    def boundingRect(self) -> QRectF:
        if self.drawing is None:
            return QRectF()
        box = QRectF(*self.drawing.surround.view)
        return box.adjusted(-box.width(), -box.height(), box.width(), box.height())

    def paint(self, painter: QPainter, *_: object) -> None:
        if (drawing := self.drawing) is None:
            return
        painter.setRenderHints(
            QPainter.RenderHint.Antialiasing | QPainter.RenderHint.SmoothPixmapTransform
        )
        outline, (height, width, _depth) = QPainterPath(), self._pixels.shape
        outline.addPolygon(QPolygonF([QPointF(x, y) for x, y in drawing.outline]))
        outline.closeSubpath()
        painter.save()
        painter.setClipPath(outline, Qt.ClipOperation.IntersectClip)
        image = QImage(self._pixels.data, width, height, 3 * width, QImage.Format.Format_RGB888)
        painter.drawImage(QRectF(*drawing.box), image)
        painter.restore()
        painter.save()
        painter.setClipRect(
            QRectF(*drawing.surround.view).adjusted(-2, -2, 2, 2), Qt.ClipOperation.IntersectClip
        )
        painter.setPen(_pen(colour("faint").name(), 1 if self.compact else 1.5))
        painter.drawPath(_path(drawing.surround.lines))
        painter.restore()
        for path, line in (
            (_path(drawing.contours), _pen("#20242a70", 1)),
            (_path(drawing.zero_line), _pen("#20242ab0", 1, Qt.PenStyle.DashLine)),
            (outline, _pen("#8a93a0", 1)),
            (_path(drawing.arrows[:0] if self.compact else drawing.arrows), _pen("#14181e", 1)),
        ):
            painter.setPen(line)
            painter.drawPath(path)
        painter.setPen(_pen("#3a424e", 1.5 if self.compact else 3))
        painter.drawPoints(QPolygonF([QPointF(x, y) for x, y in drawing.sensors]))
        bold = _pen("#ffffff", 6), _pen(_DIPOLE_COLOUR, 3.5)
        for line in (_pen(_DOUBTFUL_COLOUR, 2),) if drawing.is_doubtful else bold:
            painter.setPen(line)
            painter.drawPath(_path(drawing.dipole))
        to_screen = painter.transform()
        painter.resetTransform()
        if not self.compact:
            _paint_poles(painter, to_screen, drawing)
        _paint_bearings(painter, to_screen, drawing.surround)


def _paint_poles(painter: QPainter, to_screen: QTransform, drawing: MapDrawing) -> None:
    painter.setBrush(QColor("#ffffff"))
    painter.setPen(QColor("#14181e"))
    for sign, (x, y) in drawing.poles.items():
        ring = QRectF(to_screen.map(QPointF(x, y)) - QPointF(6, 6), QSizeF(12, 12))
        painter.drawEllipse(ring)
        painter.drawText(ring.adjusted(-2, -3, 2, 2), _CENTRED, sign)


def _paint_bearings(painter: QPainter, to_screen: QTransform, surround: Surround) -> None:
    """Name the sides, and draw the scale."""
    font, flag = painter.font(), Qt.AlignmentFlag
    font.setPointSizeF(0.85 * font.pointSizeF())
    painter.setFont(font)
    painter.setPen(colour("muted"))
    line = painter.fontMetrics().height()
    view = to_screen.mapRect(QRectF(*surround.view))
    whole = view.adjusted(-_LETTER_PX, -3, _LETTER_PX, line)
    places = (
        flag.AlignLeft | flag.AlignVCenter,
        flag.AlignRight | flag.AlignVCenter,
        flag.AlignTop | flag.AlignHCenter,
        flag.AlignBottom | flag.AlignHCenter,
    )
    for text, place in zip(surround.sides, places, strict=True):
        painter.drawText(whole, place, text)
    if surround.scale_bar:
        length, y = surround.scale_bar * to_screen.m11(), view.bottom() + line / 2 + 1
        painter.fillRect(QRectF(whole.left(), y - 1, length, 2), colour("muted"))
        text = f"{surround.scale_bar / 10:g} cm"
        painter.drawText(
            whole.adjusted(length + 3, 0, 0, 0), flag.AlignBottom | flag.AlignLeft, text
        )


class _Legend(QWidget):
    """The colour scale, with the contour step and the side that the map is seen from."""

    drawing: MapDrawing | None = None
    compact = False

    def sizeHint(self) -> QSize:
        return QSize(90, (2 - self.compact) * self.fontMetrics().height() + 2)

    def paintEvent(self, _event: QPaintEvent) -> None:
        if (drawing := self.drawing) is None:
            return
        metrics, line = self.fontMetrics(), self.fontMetrics().height()
        low, high = f"−{drawing.limit:g}", f"{drawing.limit:g} {drawing.unit}"
        ends = [metrics.horizontalAdvance(text) + 10 for text in (low, high)]
        length = min(150, self.width() - sum(ends))
        left = (self.width() - length - sum(ends)) / 2
        with QPainter(self) as painter:
            painter.setPen(colour("muted"))
            if self.compact:
                painter.drawText(self.rect(), _CENTRED, f"Step {drawing.step:g} {drawing.unit}")
                return
            painter.drawText(QRectF(left, 0, ends[0], line), _CENTRED, low)
            painter.drawText(QRectF(left + ends[0] + length, 0, ends[1], line), _CENTRED, high)
            scale = QImage(
                _COLOURS.data, len(_COLOURS), 1, 3 * len(_COLOURS), QImage.Format.Format_RGB888
            )
            painter.drawImage(QRectF(left + ends[0], 3, length, line - 6), scale)
            self._paint_key(painter, drawing)

    def _paint_key(self, painter: QPainter, drawing: MapDrawing) -> None:
        font = painter.font()
        font.setPointSizeF(0.9 * font.pointSizeF())
        painter.setFont(font)
        step, advance = (
            f"Step {drawing.step:g} {drawing.unit}",
            painter.fontMetrics().horizontalAdvance,
        )
        parts = [(f"{step}, {_VIEWS[drawing.frame]}", colour("muted"))]
        if len(drawing.arrows):
            parts.append((_CURRENT, colour("text")))
        if len(drawing.dipole):
            parts.append(
                (_DIPOLE + "?", colour("muted"))
                if drawing.is_doubtful
                else (_DIPOLE, colour("good"))
            )
        if sum(advance(f"{text}  ") for text, _ in parts) > self.width():
            parts[0] = step, colour("muted")  # the sides are named in the picture too
        x = (self.width() - sum(advance(f"{text}  ") for text, _ in parts) + advance("  ")) / 2
        for text, tint in parts:
            painter.setPen(tint)
            painter.drawText(QPointF(x, self.height() - 4), text)
            x += advance(f"{text}  ")


class FieldMapView(Plot):
    """A `compact` map has only its contour step for a legend, and no arrows or poles."""

    def __init__(self, empty_text: str, *, compact: bool = False) -> None:
        super().__init__(empty_text, axes=())
        self._map, self._legend = _MapItem(), _Legend()
        self._map.compact = self._legend.compact = compact
        self.item.addItem(self._map)
        self.item.setAspectLocked(True)
        self.body_layout.addWidget(self._legend)
        self.item.vb.sigResized.connect(self._frame)

    @property
    def drawing(self) -> MapDrawing | None:
        return None if self.body.isHidden() else self._map.drawing

    def show_map(self, drawing: MapDrawing | None, otherwise: str = "") -> None:
        if drawing is None:
            self.show_nothing(otherwise)
        elif drawing is not self.drawing:
            before = self._map.drawing
            self._map.show_drawing(drawing)
            self._legend.drawing = drawing
            self._legend.update()
            self.show_plot()
            if before is None or (before.surround.view, before.frame) != (
                drawing.surround.view,
                drawing.frame,
            ):
                self._frame()
                self.setToolTip(
                    f"{_STYLE['views'][drawing.frame]}.\n"
                    "Red: the field leaves the body. Blue: it enters.\n"
                    "Dots are sensors, thin arrows pseudo-currents, and the green arrow the dipole."
                )

    def _frame(self) -> None:
        """Take in the body, with room beside and below it for the letters."""
        if self._map.drawing is not None:
            surround, room = self._map.drawing.surround, self.item.vb
            view, below = (
                QRectF(*surround.view),
                self.fontMetrics().height() if surround.sides[3] else 0,
            )
            mm_per_px = max(
                view.width() / max(30, room.width() - 2 * _LETTER_PX),
                view.height() / max(30, room.height() - below),
            )
            side = _LETTER_PX * mm_per_px
            self.item.setRange(view.adjusted(-side, -below * mm_per_px, side, 0), padding=0.01)


def map_icon(field: FieldMap) -> QIcon:
    """Return a map's colours alone, for a list."""
    shades = np.clip((field.values / (field.peak or 1) + 1) * 127.5, 0, 254).astype(int)
    pixels = np.dstack([_COLOURS[shades], 255 * field.inside]).astype(np.uint8)[::-1].copy()
    image = QImage(pixels.data, pixels.shape[1], pixels.shape[0], QImage.Format.Format_RGBA8888)
    icon, picture = QIcon(), QPixmap.fromImage(image.copy())
    for mode in (QIcon.Mode.Normal, QIcon.Mode.Selected):  # or a selection would tint it
        icon.addPixmap(picture, mode)
    return icon
