"""Keep the memory of a window with many threads in order."""

import ctypes
import gc
import linecache
import sys
from collections.abc import Callable
from contextlib import suppress

from PySide6.QtCore import QObject, QTimer

_COLLECT_EVERY_MS = 1000
_MALLOC_OPTIONS = {-8: 1, -3: 4 << 20, -1: 16 << 20}
"""M_ARENA_MAX, M_MMAP_THRESHOLD and M_TRIM_THRESHOLD"""


def share_one_heap() -> None:
    """glibc's heap for each thread keeps large freed arrays, which doubles the memory used."""
    if sys.platform == "linux":
        with suppress(OSError, AttributeError):
            for option in _MALLOC_OPTIONS.items():
                ctypes.CDLL(None).mallopt(*option)


class Collector(QTimer):
    """Runs Python's cycle collector here.

    On a worker it would destroy widgets off the GUI thread.
    """

    def __init__(self, parent: QObject, is_live: Callable[[], bool]) -> None:
        super().__init__(parent)
        gc.disable()
        self._is_live = is_live
        self.timeout.connect(self._collect)
        self.start(_COLLECT_EVERY_MS)

    def _collect(self) -> None:
        gc.collect(1 if gc.get_count()[2] < 30 or self._is_live() else 2)
        linecache.clearcache()  # PySide reads the source of each module that is imported

    def close(self) -> None:
        self.stop()
        gc.enable()
