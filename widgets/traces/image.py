"""The item that shows painted traces. It redraws only the columns that changed."""

from collections.abc import Sequence

import numpy as np
import pyqtgraph as pg
from PySide6.QtCore import QRectF
from PySide6.QtGui import QImage, QPainter, qRgb
from PySide6.QtWidgets import QStyleOptionGraphicsItem

from isofield.processing.types import Array

_ROW_BYTES = 4
"""Qt wants each row of an image to start at a multiple of this."""


class TraceImage(pg.GraphicsObject):
    """`pixels` is [height, width], of numbers in the table of colours."""

    def __init__(self) -> None:
        super().__init__()
        self.setFlag(self.GraphicsItemFlag.ItemUsesExtendedStyleOption)
        self._colours: list[int] = []
        self.clear(1, 1, QRectF(0, 0, 1, 1))

    def clear(self, height: int, width: int, place: QRectF) -> None:
        """Start a blank image that covers `place` in the plot."""
        self.prepareGeometryChange()
        self._rows = np.zeros((height, -(-width // _ROW_BYTES) * _ROW_BYTES), np.uint8)
        self.pixels: Array = self._rows[:, :width]
        self._place = QRectF(place)
        self.update()

    def set_colours(self, colours: Sequence[Sequence[int]]) -> None:
        self._colours = [qRgb(*colour) for colour in colours]
        self.update()

    def columns_changed(self, first: int, count: int) -> None:
        step, place = self._place.width() / self.pixels.shape[1], self._place
        self.update(QRectF(place.left() + first * step, place.top(), count * step, place.height()))

    def boundingRect(self) -> QRectF:
        return self._place

    def paint(self, painter: QPainter, option: QStyleOptionGraphicsItem, *_: object) -> None:
        (height, width), place = self.pixels.shape, self._place
        step, exposed = place.width() / width, option.exposedRect
        first = max(0, int((exposed.left() - place.left()) / step) - 1)
        count = min(width, int((exposed.right() - place.left()) / step) + 2) - first
        if count > 0:
            image = QImage(
                self._rows.data, width, height, self._rows.shape[1], QImage.Format.Format_Indexed8
            ).copy(first, 0, count, height)
            image.setColorTable(self._colours)
            target = QRectF(place.left() + first * step, place.top(), count * step, place.height())
            painter.drawImage(target, image)
