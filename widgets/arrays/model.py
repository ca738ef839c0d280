"""An array that is being edited, as a table that its picture follows too."""

from collections.abc import Collection, Sequence
from dataclasses import replace
from itertools import count
from typing import Any

import numpy as np
from PySide6.QtCore import QAbstractTableModel, QObject, Qt, Signal

from isofield.processing.errors import IsofieldError
from isofield.processing.sensors.patterns import Element
from isofield.widgets.forms import parse_decimal

_Role = Qt.ItemDataRole
_VECTORS = {
    **{f"{axis} (mm)": ("position", n, 1e3) for n, axis in enumerate("xyz")},
    **{f"n{axis}": ("normal", n, 1.0) for n, axis in enumerate("xyz")},
    **{f"e{axis}": ("along", n, 1.0) for n, axis in enumerate("xyz")},
}
"""By heading: the element's vector, which part of it, and the factor to the heading's unit."""
NAME, CHANNEL, COIL, REFERENCE, TONE = "Name", "Channel", "Coil", "Reference", "Tone (Hz)"
HEADINGS = (NAME, CHANNEL, *_VECTORS, COIL, REFERENCE, TONE)
_TIPS = {"n": "The direction along which it measures", "e": "A planar gradiometer's baseline"}
_BESIDE = 0.02
"""Metres from the last element to one that is added."""


class ElementModel(QAbstractTableModel):
    """`channels` has the device's channel for each of the `elements`, or an empty text."""

    changed = Signal()
    refused = Signal(str)

    def __init__(self, parent: QObject) -> None:
        super().__init__(parent)
        self.elements, self.channels = list[Element](), list[str]()
        self.dataChanged.connect(self.changed)
        self.modelReset.connect(self.changed)

    def start_from(self, elements: Sequence[Element], channels: Sequence[str] = ()) -> None:
        self.beginResetModel()
        self.elements = list(elements)
        self.channels = [*channels, *[""] * len(elements)][: len(elements)]
        self.endResetModel()

    def put(self, row: int, element: Element) -> None:
        self.elements[row] = element
        self.dataChanged.emit(self.index(row, 0), self.index(row, len(HEADINGS) - 1))

    def wire(self, row: int, channel: str) -> None:
        """A channel belongs to one sensor, so it leaves the one that had it."""
        self.channels = ["" if name == channel else name for name in self.channels]
        self.channels[row], column = channel, HEADINGS.index(CHANNEL)
        self.dataChanged.emit(self.index(0, column), self.index(len(self.elements) - 1, column))

    def add(self) -> None:
        taken = {element.name for element in self.elements}
        name = next(name for n in count(len(taken) + 1) if (name := f"S{n}") not in taken)
        new = Element(name, (0.0, 0.0, 0.0))
        if self.elements:
            x, y, z = self.elements[-1].position
            new = replace(self.elements[-1], name=name, position=(x + _BESIDE, y, z), cell="")
        self.start_from([*self.elements, new], self.channels)

    def remove(self, rows: Collection[int]) -> None:
        kept = [row for row in range(len(self.elements)) if row not in rows]
        self.start_from([self.elements[row] for row in kept], [self.channels[row] for row in kept])

    def rowCount(self, _parent: Any = None) -> int:
        return len(self.elements)

    def columnCount(self, _parent: Any = None) -> int:
        return len(HEADINGS)

    def headerData(self, section: int, orientation: Qt.Orientation, role: int = 0) -> Any:
        if orientation != Qt.Orientation.Horizontal:
            return None
        if role == _Role.ToolTipRole:
            return _TIPS.get(HEADINGS[section][0])
        return HEADINGS[section] if role == _Role.DisplayRole else None

    def flags(self, index: Any) -> Qt.ItemFlag:
        is_box = HEADINGS[index.column()] == REFERENCE
        use = Qt.ItemFlag.ItemIsUserCheckable if is_box else Qt.ItemFlag.ItemIsEditable
        return super().flags(index) | use

    def data(self, index: Any, role: int = 0) -> Any:
        element, heading = self.elements[index.row()], HEADINGS[index.column()]
        if heading == REFERENCE:
            state = Qt.CheckState.Checked if element.kind == "ref" else Qt.CheckState.Unchecked
            return state if role == _Role.CheckStateRole else None
        if role not in (_Role.DisplayRole, _Role.EditRole):
            return None
        if heading in _VECTORS:
            vector, part, factor = _VECTORS[heading]
            return f"{round(factor * getattr(element, vector)[part], 3) + 0.0:g}"
        return {
            NAME: element.name,
            CHANNEL: self.channels[index.row()],
            COIL: element.coil,
            TONE: f"{element.hz:g}" if element.hz else "",
        }[heading]

    def setData(self, index: Any, value: Any, role: int = _Role.EditRole) -> bool:
        row, heading = index.row(), HEADINGS[index.column()]
        if heading == CHANNEL:
            self.wire(row, str(value).strip())
            return True
        try:
            self.put(row, _edited(self.elements[row], heading, value))
        except IsofieldError as error:
            self.refused.emit(str(error))
            return False
        return True


def _edited(element: Element, heading: str, value: Any) -> Element:
    """A direction may pass through zero as its parts are typed, so saving checks that."""
    if heading == REFERENCE:
        return replace(element, kind="ref" if Qt.CheckState(value) == Qt.CheckState.Checked else "")
    text = str(value).strip()
    if heading == NAME:
        return replace(element, name=text)
    if heading == COIL:
        return replace(element, coil=replace(element, coil=text.lower()).sensor().coil)
    number = parse_decimal(text, heading)
    if heading == TONE:
        return replace(element, hz=number or None)
    if number is None or not np.isfinite(number):
        raise IsofieldError(f"{heading} needs a number")
    vector, part, factor = _VECTORS[heading]
    parts = list(getattr(element, vector))
    parts[part] = number / factor
    change: dict[str, Any] = {vector: tuple(parts)}
    return replace(element, **change)
