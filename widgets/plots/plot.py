"""What the pyqtgraph views share."""

import html
import math
from typing import Any

import pyqtgraph as pg
from PySide6.QtCore import QEvent, Qt
from PySide6.QtGui import QPen
from PySide6.QtWidgets import QGraphicsItem, QVBoxLayout, QWidget

from isofield.widgets.parts import column, label
from isofield.widgets.theme import colour

pg.setConfigOptions(imageAxisOrder="row-major")


def pen(name: str, style: Qt.PenStyle = Qt.PenStyle.SolidLine, alpha: int = 255) -> QPen:
    """Return a one-pixel pen in a theme colour. Wider ones draw many times slower."""
    tint = colour(name)
    tint.setAlpha(alpha)
    return pg.mkPen(tint, width=1, style=style)


class Plot(QWidget):
    """A plot that follows the theme, and shows a sentence when it has nothing to draw."""

    def __init__(self, empty_text: str = "", axes: tuple[str, ...] = ("left", "bottom")) -> None:
        super().__init__()
        self.canvas = pg.GraphicsView()
        self.canvas.setFocusPolicy(Qt.FocusPolicy.NoFocus)
        self.item = pg.PlotItem(enableMenu=False)
        self.canvas.setCentralItem(self.item)
        self.item.setMouseEnabled(False, False)
        self.item.hideButtons()
        self.item.disableAutoRange()
        for side in ("left", "bottom"):
            self.item.showAxis(side, side in axes)
            self.item.getAxis(side).enableAutoSIPrefix(False)
        self.placeholder = label(empty_text, "muted", wrap=True)
        self.placeholder.setAlignment(Qt.AlignmentFlag.AlignCenter)
        self.body = QWidget()
        self.body_layout = QVBoxLayout(self.body)
        self.body_layout.setContentsMargins(0, 0, 0, 0)
        self.body_layout.setSpacing(2)
        self.body_layout.addWidget(self.canvas, 1)
        self.setLayout(column(self.body, self.placeholder))
        self.body.hide()
        self._decorations: list[QGraphicsItem] = []

    def show_nothing(self, text: str) -> None:
        self.placeholder.setText(text)
        self.body.hide()
        self.placeholder.show()

    def show_plot(self) -> None:
        if self.body.isHidden():
            self.placeholder.hide()
            self.body.show()
            self.restyle()

    def restyle(self) -> None:
        self.canvas.setBackground(colour("base"))
        for side in ("left", "bottom"):
            self.item.getAxis(side).setPen(pen("line"))
            self.item.getAxis(side).setTextPen(pen("muted"))

    def name_axis(self, side: str, text: str) -> None:
        if self.item.getAxis(side).labelText != html.escape(text):
            self.item.setLabel(side, html.escape(text))

    def show_decades(self, low: float, high: float) -> None:
        """Label the left axis, whose values are logarithms, over whole powers of ten."""
        low, high = math.floor(low), math.ceil(high)
        ticks = range(low, high + 1, 1 + (high - low) // 6)
        self.item.getAxis("left").setTicks([[(tick, f"{10.0**tick:g}") for tick in ticks], []])
        self.item.setYRange(low, high, padding=0.05)

    def decorate(self, items: list[Any]) -> None:
        """Replace the markers and labels that lie over the data."""
        for item in self._decorations:
            self.item.removeItem(item)
        self._decorations = items
        for item in items:
            self.item.addItem(item, ignoreBounds=True)

    def changeEvent(self, event: QEvent) -> None:
        if event.type() == QEvent.Type.StyleChange and hasattr(self, "_decorations"):
            self.restyle()


def marker_line(x: float, text: str, name: str, height: float, *, left: bool = False) -> Any:
    anchors = [(int(left), 0.4)] * 2
    options = {
        "position": height,
        "color": colour(name),
        "anchors": anchors,
        "fill": colour("base"),
    }
    escaped = text.replace("{", "{{").replace("}", "}}")  # pyqtgraph formats the label
    return pg.InfiniteLine(
        x, pen=pen(name, Qt.PenStyle.DotLine), label=escaped or None, labelOpts=options
    )
