"""An array's elements on a picture, where they are dragged into place and turned."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pyqtgraph as pg
from PySide6.QtCore import Signal

from isofield.processing.types import Array
from isofield.widgets.arrays.model import ElementModel
from isofield.widgets.plots.plot import Plot, pen
from isofield.widgets.theme import colour

VIEWS = {"xy": "From the front", "xz": "From the feet", "yz": "From the patient's left"}
_LABELS = {
    "x": "x (mm), to the patient's left",
    "y": "y (mm), to the head",
    "z": "z (mm), out of the body",
}
_MOST_NAMED = 100
_ARROW_SHARE = 0.09
"""Of the array's width."""
_GRAB_PIXELS = 12
_LIT = 0.2
"""Of the strongest channel's stir. A magnet reaches every sensor a little."""
_LEAST_WIDTH_MM = 60.0


class ArrayPicture(Plot):
    """A dot is dragged to move its element, and the ring of the current one to turn it."""

    picked = Signal(int)

    def __init__(self, model: ElementModel) -> None:
        super().__init__("Start from a grid, a ring, a preset or a table.")
        self._model, self._axes, self.current = model, [0, 1], -1
        self._levels: Mapping[str, float] = {}
        self._arrow_mm, self._grabbed = 1.0, ""
        self._lines, self._dots, self._ring = (
            pg.PlotCurveItem(connect="pairs"),
            pg.ScatterPlotItem(),
            pg.ScatterPlotItem(size=22, brush=None),
        )
        for item in (self._lines, self._dots, self._ring):
            self.item.addItem(item)
        self.item.setAspectLocked(True)
        self.item.vb.mouseClickEvent, self.item.vb.mouseDragEvent = self._click, self._drag
        model.modelReset.connect(self.frame)
        model.dataChanged.connect(self._follow)

    def look(self, view: str) -> None:
        self._axes = ["xyz".index(axis) for axis in view]
        self.frame()

    def choose(self, row: int) -> None:
        self.current = row
        self._draw()

    def light(self, levels: Mapping[str, float]) -> None:
        """Show how strongly each of the device's channels is stirred, from 0 to 1."""
        if levels != self._levels:
            self._levels = levels
            self._draw()

    def _places(self) -> Array:
        return 1e3 * np.array([e.position for e in self._model.elements])[:, self._axes]

    def _tips(self) -> Array:
        """A planar gradiometer is turned by its baseline, and any other by its direction."""
        ways = np.array([e.along if e.is_planar else e.normal for e in self._model.elements])
        ways = ways / np.maximum(np.linalg.norm(ways, axis=1, keepdims=True), 1e-9)
        return np.asarray(self._places() + self._arrow_mm * ways[:, self._axes])

    def frame(self) -> None:
        if not self._model.elements:
            self.show_nothing(self.placeholder.text())
            return
        places = self._places()
        self._arrow_mm = _ARROW_SHARE * max(np.ptp(places, axis=0).max(), _LEAST_WIDTH_MM)
        low, high = places.min(0) - 1.5 * self._arrow_mm, places.max(0) + 1.5 * self._arrow_mm
        self.item.setRange(xRange=(low[0], high[0]), yRange=(low[1], high[1]), padding=0)
        for side, axis in zip(("bottom", "left"), self._axes, strict=True):
            self.name_axis(side, _LABELS["xyz"[axis]])
        self.show_plot()
        self._name()
        self._draw()

    def _follow(self) -> None:
        if self._grabbed:  # the picture must hold still under the pointer
            self._draw()
        else:
            self.frame()

    def restyle(self) -> None:
        super().restyle()
        if hasattr(self, "_ring") and self._model.elements:
            self._name()
            self._draw()

    def _name(self) -> None:
        named = {
            tuple(at): e.name
            for at, e in zip(self._places()[::-1].round(1), self._model.elements[::-1], strict=True)
        }
        texts = []
        for place, name in named.items() if len(named) <= _MOST_NAMED else ():
            texts.append(pg.TextItem(name, colour("muted"), anchor=(0.5, -0.35)))
            texts[-1].setPos(*place)
        self.decorate(texts)

    def _draw(self) -> None:
        if not self._model.elements:
            return
        places, tips = self._places(), self._tips()
        self._lines.setData(*np.stack([places, tips], 1).reshape(-1, 2).T, pen=pen("muted"))
        levels = np.array([self._levels.get(name, 0.0) for name in self._model.channels])
        fills = ["trace" if name else "faint" for name in self._model.channels]
        brushes = [
            colour("good" if level > _LIT else "cursor" if row == self.current else fill)
            for row, (fill, level) in enumerate(zip(fills, levels, strict=True))
        ]
        self._dots.setData(pos=places, size=11 + 16 * levels, brush=brushes, pen=None)
        ringed = tips[self.current : self.current + 1] if self.current >= 0 else tips[:0]
        self._ring.setData(pos=ringed, size=26, pen=pen("cursor"), brush=None)

    def _pixels_to(self, points: Array, scene_place: Any) -> Array:
        at = self.item.vb.mapSceneToView(scene_place)
        offsets = (points - (at.x(), at.y())) / self.item.vb.viewPixelSize()
        return np.asarray(np.linalg.norm(offsets, axis=1))

    def _pick(self, scene_place: Any) -> bool:
        pixels = self._pixels_to(self._places(), scene_place)
        if pixels.min() > _GRAB_PIXELS:
            return False
        if not (0 <= self.current < len(pixels) and pixels[self.current] <= pixels.min()):
            self.picked.emit(int(pixels.argmin()))
        return True

    def _click(self, event: Any) -> None:
        self._pick(event.scenePos())

    def _grab(self, scene_place: Any) -> str:
        """The ring of an element that points at the viewer lies around its dot."""
        if 0 <= self.current < len(self._model.elements):
            dot, ring = self._pixels_to(
                np.array([self._places()[self.current], self._tips()[self.current]]), scene_place
            )
            if dot > _GRAB_PIXELS / 2 and ring < 1.4 * _GRAB_PIXELS:
                return "turn"
        return "move" if self._pick(scene_place) else ""

    def _drag(self, event: Any, axis: Any = None) -> None:
        event.accept()
        if event.isStart():
            self._grabbed = self._grab(event.buttonDownScenePos())
        at = self.item.vb.mapSceneToView(event.scenePos())
        if self._grabbed == "move":
            self.move_to(at.x(), at.y())
        elif self._grabbed == "turn":
            self.turn_to(at.x(), at.y())
        if event.isFinish():
            self._grabbed = ""
            self.frame()

    def move_to(self, across_mm: float, up_mm: float) -> None:
        """Move the current element to the nearest millimetre, with the other axes of its cell."""
        elements = self._model.elements
        before, position = (
            elements[self.current].position,
            np.array(elements[self.current].position),
        )
        position[self._axes] = round(across_mm) / 1e3, round(up_mm) / 1e3
        if any(np.allclose(element.position, position) for element in elements):
            return  # two at one place would become one cell, and could not be parted again
        for row in [row for row, element in enumerate(elements) if element.position == before]:
            self._model.put(row, replace(elements[row], position=tuple(position.tolist())))

    def turn_to(self, across_mm: float, up_mm: float) -> None:
        """Point the current element's arrow at a place. A shorter arrow leans out of the page."""
        element = self._model.elements[self.current]
        shown = (np.array([across_mm, up_mm]) - self._places()[self.current]) / self._arrow_mm
        shown /= max(1.0, float(np.linalg.norm(shown)))
        way = np.array(element.along if element.is_planar else element.normal)
        depth = 3 - sum(self._axes)
        way[depth] = np.copysign(np.sqrt(max(0, 1 - shown @ shown)), way[depth])
        way[self._axes] = shown
        turned = tuple(way.round(3).tolist())
        self._model.put(
            self.current,
            replace(element, along=turned)
            if element.is_planar
            else replace(element, normal=turned),
        )
