"""What the benchmarks share: a scratch home, a window, and the process's memory."""

import compileall
import os
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

from PySide6.QtCore import QEventLoop, QTimer
from PySide6.QtWidgets import QApplication

from isofield.app.commands.window import has_display
from isofield.app.window.main import MainWindow

ISOFIELD = (sys.executable, "-P", "-m", "isofield.app")
# Where Python is told to write no bytecode, a checkout would be compiled anew at each start.
for layer in (
    "app",
    "widgets",
    "figures",
    "workflows",
    "devices",
    "recordings",
    "processing",
    "resources",
):
    compileall.compile_dir(Path(__file__).resolve().parents[1] / layer, quiet=1)
if not has_display():
    os.environ["QT_QPA_PLATFORM"] = "offscreen"


@contextmanager
def scratch_home() -> Iterator[Path]:
    with tempfile.TemporaryDirectory(prefix="isofield-benchmark-") as folder:
        os.environ["ISOFIELD_HOME"] = folder
        yield Path(folder)


@contextmanager
def shown_window() -> Iterator[MainWindow]:
    application = QApplication.instance() or QApplication([])
    window = MainWindow()
    window.resize(1366, 730)
    window.show()
    try:
        yield window
    finally:
        window.close_without_asking()
        application.processEvents()


def run_for(seconds: float) -> None:
    loop = QEventLoop()
    QTimer.singleShot(round(1000 * seconds), loop.quit)
    loop.exec()


def wait_for(condition: Callable[[], object]) -> None:
    while not condition():
        QApplication.processEvents(QEventLoop.ProcessEventsFlag.WaitForMoreEvents)


def memory_mb(key: str = "VmRSS") -> float:
    """Return this process's resident memory, or with `VmHWM` its peak. Linux only."""
    lines = Path("/proc/self/status").read_text().splitlines()
    return next(int(line.split()[1]) for line in lines if line.startswith(key)) / 1024
