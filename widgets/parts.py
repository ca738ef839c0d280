"""Small pieces that the views are built from."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

from PySide6.QtCore import QSize, Qt
from PySide6.QtGui import QPainter, QPaintEvent, QShowEvent
from PySide6.QtWidgets import (
    QBoxLayout,
    QComboBox,
    QFrame,
    QGraphicsOpacityEffect,
    QGridLayout,
    QHBoxLayout,
    QLabel,
    QLayout,
    QMenu,
    QPushButton,
    QScrollArea,
    QSizePolicy,
    QSplitter,
    QTabBar,
    QToolButton,
    QVBoxLayout,
    QWidget,
)

from isofield.widgets.theme import set_role

Part = QWidget | QLayout | None
"""None stands for stretchable space."""


def label(text: str = "", role: str = "", *, wrap: bool = False) -> QLabel:
    """Return a label that never reads its text, which may be a user's, as markup."""
    widget = QLabel()
    widget.setTextFormat(Qt.TextFormat.PlainText)
    widget.setText(text)
    widget.setWordWrap(wrap)
    widget.setProperty("role", role)
    return widget


class Line(QLabel):
    """One line of text that shortens itself rather than widen the window."""

    def __init__(self, text: str = "", role: str = "") -> None:
        super().__init__()
        self.setTextFormat(Qt.TextFormat.PlainText)
        self.setText(text)
        self.setProperty("role", role)
        self.setSizePolicy(QSizePolicy.Policy.Preferred, QSizePolicy.Policy.Fixed)

    def minimumSizeHint(self) -> QSize:
        return QSize(20, self.fontMetrics().height())

    def paintEvent(self, _event: QPaintEvent) -> None:
        text = self.fontMetrics().elidedText(
            self.text(), Qt.TextElideMode.ElideRight, self.width() + 1
        )
        with QPainter(self) as painter:
            painter.drawText(self.rect(), self.alignment(), text)


def button(text: str, action: Callable[[], object], role: str = "", tip: str = "") -> QPushButton:
    widget = QPushButton(text)
    widget.setProperty("role", role)
    widget.setToolTip(tip)
    widget.setAutoDefault(False)
    widget.clicked.connect(lambda: action())
    return widget


def menu_button(text: str, menu: QMenu, tip: str = "") -> QToolButton:
    widget = QToolButton()
    widget.setText(f"{text} ")
    widget.setToolTip(tip)
    widget.setPopupMode(QToolButton.ToolButtonPopupMode.InstantPopup)
    widget.setMenu(menu)
    return widget


def combo(
    choices: Mapping[Any, str], current: Any = None, tip: str = "", chars: int = 0
) -> QComboBox:
    """Return a list of labels with values. With `chars` it may shrink to that many characters."""
    widget = QComboBox()
    for value, text in choices.items():
        widget.addItem(text, value)
    widget.setCurrentIndex(max(0, widget.findData(current)))
    widget.setToolTip(tip)
    widget.setAccessibleName(tip)
    if chars:
        widget.setSizeAdjustPolicy(QComboBox.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon)
        widget.setMinimumContentsLength(chars)
        widget.view().setMinimumWidth(widget.view().sizeHintForColumn(0) + 24)
    return widget


def _filled(layout: QBoxLayout, parts: Sequence[Part], margin: int) -> QBoxLayout:
    layout.setContentsMargins(margin, margin, margin, margin)
    layout.setSpacing(6)
    for part in parts:
        if part is None:
            layout.addStretch(1)
        elif isinstance(part, QLayout):
            layout.addLayout(part)
        else:
            layout.addWidget(part)
    return layout


def row(*parts: Part, margin: int = 0) -> QBoxLayout:
    return _filled(QHBoxLayout(), parts, margin)


def column(*parts: Part, margin: int = 0) -> QBoxLayout:
    return _filled(QVBoxLayout(), parts, margin)


def holder(layout: QLayout) -> QWidget:
    widget = QWidget()
    widget.setLayout(layout)
    return widget


def scrolling(layout: QLayout) -> QScrollArea:
    """Return an area that scrolls up and down only, on its parent's background."""
    area, content = QScrollArea(), holder(layout)
    area.setWidget(content)
    layout.setContentsMargins(0, 0, 3, 0)
    area.setWidgetResizable(True)
    area.setFrameShape(QFrame.Shape.NoFrame)
    area.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
    area.viewport().setAutoFillBackground(False)
    content.setAutoFillBackground(False)
    return area


def splitter(name: str, orientation: Qt.Orientation, *parts: tuple[QWidget, int]) -> QSplitter:
    """Return widgets with their shares of the room. The window remembers it by its name."""
    widget = QSplitter(orientation)
    widget.setObjectName(name)
    widget.setChildrenCollapsible(False)
    widget.setHandleWidth(6)
    for index, (part, _) in enumerate(parts):
        widget.addWidget(part)
        widget.setStretchFactor(index, 1)
    widget.setSizes([100 * share for _, share in parts])
    return widget


def view_tabs(titles: Iterable[str]) -> QTabBar:
    """Return the tabs within a workspace."""
    tabs = QTabBar()
    tabs.setObjectName("views")
    tabs.setDrawBase(False)
    tabs.setUsesScrollButtons(False)
    for title in titles:
        tabs.addTab(title)
    return tabs


class Card(QFrame):
    """A view under a heading, with its controls to the right of that."""

    def __init__(self, title: str, body: QWidget, *controls: QWidget) -> None:
        super().__init__()
        self.setObjectName("card")
        self.title = Line(title, "heading")
        self.note = Line(role="muted")
        self.note.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Fixed)
        heading = row(self.title, self.note, *controls)
        heading.setStretch(1, 1)
        layout = column(heading, margin=6)
        layout.addWidget(body, 1)
        self.setLayout(layout)


class Borrower(QWidget):
    """A place for a widget that several tabs share. It takes the widget whenever it is shown."""

    def __init__(self, shared: QWidget) -> None:
        super().__init__()
        self._shared, self._place = shared, column(shared)
        self.setLayout(self._place)

    def showEvent(self, _event: QShowEvent) -> None:
        if self._shared.parent() is not self:
            self._place.addWidget(self._shared)
            self._shared.show()


class Banner(QFrame):
    """A message on a coloured strip, which hides itself when it has none."""

    def __init__(self, *trailing: QWidget) -> None:
        super().__init__()
        self.setObjectName("banner")
        self.message = label(wrap=True)
        self.message.setTextInteractionFlags(Qt.TextInteractionFlag.TextSelectableByMouse)
        layout = row(*trailing, margin=7)
        layout.insertWidget(0, self.message, 1)
        self.setLayout(layout)
        self.setSizePolicy(QSizePolicy.Policy.Preferred, QSizePolicy.Policy.Maximum)
        self.hide()

    def say(self, text: str, role: str = "info") -> None:
        self.message.setText(text)
        set_role(self, role)
        self.setVisible(bool(text))


class Table(QWidget):
    """Rows of label and value. With `wrap`, a long value takes more lines, and no more width."""

    def __init__(self, *, wrap: bool = False) -> None:
        super().__init__()
        self._wrap = wrap
        self._grid, self.rows = QGridLayout(self), list[tuple[str, str]]()
        self._grid.setContentsMargins(0, 0, 0, 0)
        self._grid.setVerticalSpacing(2)
        self._cells: list[tuple[QLabel, QLabel]] = []

    def show_rows(self, rows: Sequence[tuple[str, str]]) -> None:
        self.rows = list(rows)
        while len(self._cells) < len(rows):
            name, value = label(role="muted"), label(wrap=self._wrap)
            if self._wrap:
                name.setAlignment(Qt.AlignmentFlag.AlignTop)
                self._grid.setColumnStretch(1, 1)
            value.setAlignment(Qt.AlignmentFlag.AlignRight)
            value.setTextInteractionFlags(Qt.TextInteractionFlag.TextSelectableByMouse)
            self._grid.addWidget(name, len(self._cells), 0)
            self._grid.addWidget(value, len(self._cells), 1)
            self._cells.append((name, value))
        for index, cells in enumerate(self._cells):
            for cell, text in zip(
                cells, rows[index] if index < len(rows) else ("", ""), strict=True
            ):
                cell.setText(text)
                cell.setVisible(index < len(rows))


def fade(widget: QWidget, faded: bool) -> None:
    """Show a widget as out of date, or as usual again. It stays usable."""
    if faded == (widget.graphicsEffect() is not None):
        return
    effect: Any = None
    if faded:
        effect = QGraphicsOpacityEffect(widget)
        effect.setOpacity(0.35)
    widget.setGraphicsEffect(effect)
