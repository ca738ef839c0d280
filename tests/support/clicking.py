from PySide6.QtCore import Qt
from PySide6.QtTest import QTest


def click(widget):
    assert widget.isVisible() and widget.isEnabled()
    QTest.mouseClick(widget, Qt.MouseButton.LeftButton)


def answer(box, text):
    click(next(button for button in box.buttons() if button.text() == text))
