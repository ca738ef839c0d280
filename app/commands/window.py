"""`isofield [FILE]`"""

import gc
import os
import signal
import sys
from argparse import Namespace
from types import TracebackType

from isofield.app.commands.console import import_options
from isofield.app.commands.registry import COMMANDS
from isofield.processing.errors import IsofieldError


def has_display() -> bool:
    """Qt aborts the process where it finds no display, so look before it does."""
    names = ("DISPLAY", "WAYLAND_DISPLAY", "QT_QPA_PLATFORM")
    return sys.platform != "linux" or any(os.environ.get(name) for name in names)


def run(arguments: Namespace) -> int:
    without = f"These commands work without one: {', '.join(COMMANDS)}"
    if not has_display():
        raise IsofieldError(f"there is no display to open the window on. {without}")
    options = import_options(arguments)
    gc.disable()  # collecting slows the imports, and the window does its own from here on
    try:
        from PySide6.QtCore import QtMsgType, qInstallMessageHandler
        from PySide6.QtWidgets import QApplication

        from isofield.app.window.main import MainWindow
        from isofield.app.window.workers import explain
    except ImportError as error:
        raise IsofieldError(
            f"the window needs a system library ({error}); the README lists them"
        ) from None

    def on_qt_message(kind: QtMsgType, _context: object, text: str) -> None:
        if kind == QtMsgType.QtFatalMsg:
            print(f"isofield: the display cannot be opened. {without}", file=sys.stderr, flush=True)
            os._exit(2)
        print(text, file=sys.stderr)

    qInstallMessageHandler(on_qt_message)
    application = QApplication(["isofield"])
    application.setDesktopFileName("isofield")
    qInstallMessageHandler(None)
    window = MainWindow()

    def on_error(_kind: type, error: BaseException, _trace: TracebackType | None) -> None:
        if isinstance(error, Exception):
            window.notice.complain(explain(error))

    sys.excepthook = on_error
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: window.close_without_asking())
    window.show()
    if arguments.file:
        window.files.open(arguments.file, options)
    return application.exec()
