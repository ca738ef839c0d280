"""The strip that leads the operator over a grid of positions."""

from PySide6.QtCore import QPointF, QSize, Qt
from PySide6.QtGui import QPainter, QPaintEvent
from PySide6.QtWidgets import QWidget

from isofield.devices.guide import GridGuide
from isofield.widgets.parts import Banner, button
from isofield.widgets.theme import colour


class _Places(QWidget):
    guide: GridGuide | None = None

    def sizeHint(self) -> QSize:
        return QSize(76, 76)

    def paintEvent(self, _event: QPaintEvent) -> None:
        if (guide := self.guide) is None:
            return
        step = min(self.width() / guide.grid.columns, self.height() / guide.grid.rows)
        with QPainter(self) as painter:
            painter.setRenderHint(QPainter.RenderHint.Antialiasing)
            painter.translate(self.width() / 2, self.height() / 2)
            for index, (x, y, _) in enumerate(guide.grid.offsets * 1e3 / guide.grid.pitch_mm):
                fill = (
                    "good" if index < guide.index else "cursor" if index == guide.index else "base"
                )
                painter.setPen(colour("muted"))
                painter.setBrush(colour(fill))
                painter.drawEllipse(QPointF(x * step, -y * step), 0.35 * step, 0.35 * step)


class GridPanel(Banner):
    def __init__(self) -> None:
        self._places = _Places()
        self._places.setToolTip("The grid from the front: the patient's left is on the right")
        self.again = button(
            "Repeat",
            lambda: self.guide.back() if self.guide else None,
            tip="Take the last position again",
        )
        self.arrive = button(
            "In place (Ctrl+G)", lambda: self.guide.arrive() if self.guide else None, "primary"
        )
        self.arrive.setShortcut(Qt.Modifier.CTRL | Qt.Key.Key_G)
        super().__init__(self._places, self.again, self.arrive)
        self.message.setProperty("role", "heading")

    @property
    def guide(self) -> GridGuide | None:
        return self._places.guide

    def lead(self, guide: GridGuide | None) -> None:
        self._places.guide = guide
        self.refresh()

    def refresh(self) -> None:
        guide = self.guide
        self.say(
            guide.instruction if guide else "", "good" if guide and guide.is_holding else "info"
        )
        self.arrive.setEnabled(guide is not None and not guide.is_holding)
        self._places.update()
