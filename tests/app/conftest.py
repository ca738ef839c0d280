import pytest
from PySide6.QtCore import QThread, QTimer

from isofield.app.window.main import MainWindow


@pytest.fixture
def open_window(qtbot):
    """Opens windows, and fails the test if closing one leaves a thread or a timer running."""
    windows = []

    def opened():
        windows.append(MainWindow())
        windows[-1].resize(1366, 730)
        windows[-1].show()
        return windows[-1]

    yield opened
    for window in windows:
        window.close_without_asking()
        threads = window.findChildren(QThread)
        assert threads and not any(thread.isRunning() for thread in threads)
        assert not any(
            timer.isActive() and not timer.isSingleShot() for timer in window.findChildren(QTimer)
        )
        window.deleteLater()
    qtbot.wait(10)


@pytest.fixture
def window(open_window):
    return open_window()


@pytest.fixture
def until(qtbot):
    return lambda condition: qtbot.waitUntil(lambda: bool(condition()), timeout=40_000)


@pytest.fixture
def dialog(window, until):
    """Waits for the window's dialog of a kind, and returns it."""

    def shown(kind):
        until(lambda: any(found.isVisible() for found in window.findChildren(kind)))
        return next(found for found in window.findChildren(kind) if found.isVisible())

    return shown
