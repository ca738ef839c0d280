"""The isofield map, with its contours, poles, current arrows and dipole."""

import numpy as np
import pyqtgraph as pg
from PySide6.QtCore import QPointF, QRectF, QSize, Qt
from PySide6.QtGui import QColor, QImage, QPainter, QPainterPath, QPaintEvent, QPen, QPolygonF
from PySide6.QtWidgets import QWidget

from isofield import resources
from isofield.figures.maps import MapDrawing
from isofield.processing.types import Array
from isofield.widgets.plots.plot import Plot
from isofield.widgets.theme import colour

_STYLE = resources.load_json("maps.json")
_COLOURS = pg.ColorMap(None, _STYLE["colours"]).getLookupTable(nPts=255, alpha=False).copy()
_SIDES = {"chest": ("R", "L"), "head": ("L", "R"), "array": ("", "")}
_VIEWS = {"chest": "from the front", "head": "from above, nose up", "array": "array frame"}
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
        box = QRectF(*self.drawing.box)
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
        for line in (_pen("#ffffff", 6), _pen("#0b8a43", 3.5)):
            painter.setPen(line)
            painter.drawPath(_path(drawing.dipole))
        if not self.compact:
            self._paint_labels(painter, drawing)

    @staticmethod
    def _paint_labels(painter: QPainter, drawing: MapDrawing) -> None:
        to_screen, box = painter.transform(), QRectF(*drawing.box)
        painter.resetTransform()

        def around(x: float, y: float, shift: float = 0) -> QRectF:
            centre = to_screen.map(QPointF(x, y))
            return QRectF(centre.x() - 7 + shift, centre.y() - 7, 14, 14)

        painter.setBrush(QColor("#ffffff"))
        painter.setPen(QColor("#14181e"))
        for sign, (x, y) in drawing.poles.items():
            painter.drawEllipse(around(x, y))
            painter.drawText(around(x, y), _CENTRED, sign)
        painter.setPen(colour("muted"))
        left, right = _SIDES[drawing.frame]
        painter.drawText(around(box.left(), box.center().y(), -9), _CENTRED, left)
        painter.drawText(around(box.right(), box.center().y(), 9), _CENTRED, right)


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
            caption = f"Step {drawing.step:g} {drawing.unit}, {_VIEWS[drawing.frame]}"
            painter.drawText(QRectF(0, line, self.width(), line), _CENTRED, caption)


class FieldMapView(Plot):
    """A `compact` map has only its contour step for a legend, and no arrows or letters."""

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
            if before is None or (before.box, before.frame) != (drawing.box, drawing.frame):
                self._frame()
                self.setToolTip(
                    f"{_STYLE['views'][drawing.frame]}.\n"
                    "Red: the field leaves the body. Blue: it enters.\n"
                    "Dots are sensors, thin arrows pseudo-currents, and the green arrow the dipole."
                )

    def _frame(self) -> None:
        if self._map.drawing is not None:
            box = QRectF(*self._map.drawing.box)
            side = (
                box.width() * 18 * (not self._map.compact) / max(60, self.item.vb.width() - 36)
            )  # room for R and L
            self.item.setRange(box.adjusted(-side, 0, side, 0), padding=0.02)
