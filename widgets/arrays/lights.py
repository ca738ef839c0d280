"""A device's channels as a row of lamps, which a magnet lights."""

from collections.abc import Collection, Mapping

from PySide6.QtCore import QRect, Qt
from PySide6.QtGui import QPainter, QPaintEvent
from PySide6.QtWidgets import QWidget

from isofield.widgets.theme import colour

_LINES = 2
_BRIGHTEST = 0.99


class ChannelLights(QWidget):
    """A channel that belongs to a sensor is filled. Names are left out where they do not fit."""

    def __init__(self) -> None:
        super().__init__()
        self.levels: Mapping[str, float] = {}
        self._matched: Collection[str] = ()
        self.setFixedHeight(_LINES * (self.fontMetrics().height() + 4))
        self.hide()

    def show_levels(self, levels: Mapping[str, float], matched: Collection[str]) -> None:
        self.levels, self._matched = levels, matched
        self.setVisible(bool(levels))
        self.update()

    def paintEvent(self, _event: QPaintEvent) -> None:
        if not self.levels:
            return
        needed = max(map(self.fontMetrics().horizontalAdvance, self.levels)) + 14
        across = max(self.width() // needed, -(-len(self.levels) // _LINES))
        width, height = self.width() / across, self.height() // _LINES
        with QPainter(self) as painter:
            for number, (name, level) in enumerate(self.levels.items()):
                line, place = divmod(number, across)
                box = QRect(round(place * width), line * height, max(1, int(width) - 2), height - 2)
                painter.fillRect(box, colour("info_fill" if name in self._matched else "base"))
                glow = colour("good")
                glow.setAlphaF(level)
                painter.fillRect(box, glow)
                if width >= needed:
                    painter.setPen(colour("on_accent" if level > _BRIGHTEST else "text"))
                    painter.drawText(box, Qt.AlignmentFlag.AlignCenter, name)
