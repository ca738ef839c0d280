"""A file that keeps write errors away from the HDF5 library."""

import io
from collections.abc import Callable
from pathlib import Path
from typing import Any


class GuardedFile(io.FileIO):
    """Remembers the first failed write, and raises it from `check` or when the `with` ends.

    HDF5 that meets a full disk fails again while it cleans up, and can crash the process.
    Here it never sees the failure: what the disk refused is kept in memory, for it to read back.
    So it closes in good order, and the file is thrown away.
    """

    def __init__(self, path: Path) -> None:
        super().__init__(path, "w+")
        self._failure: OSError | None = None
        self._unwritten: list[tuple[int, bytes]] = []

    def _attempt(self, action: Callable[[], object]) -> None:
        if self._failure is None:
            try:
                action()
            except OSError as error:
                self._failure = error

    def _write_all(self, view: memoryview) -> None:
        while view:
            view = view[super().write(view) :]

    def write(self, data: Any, /) -> int:
        view, position = memoryview(data).cast("B"), self.tell()
        self._attempt(lambda: self._write_all(view))
        if self._failure is not None:
            self._unwritten.append((position, bytes(view)))
            self.seek(position + len(view))
        return len(view)

    def readinto(self, buffer: Any, /) -> int:
        view, position = memoryview(buffer).cast("B"), self.tell()
        count = super().readinto(view) or 0
        view[count:] = bytes(len(view) - count)
        for start, content in self._unwritten:
            first, last = max(start, position), min(start + len(content), position + len(view))
            if first < last:
                view[first - position : last - position] = content[first - start : last - start]
        return len(view)

    def truncate(self, size: int | None = None, /) -> int:
        self._attempt(lambda: io.FileIO.truncate(self, size))
        return size or 0

    def check(self) -> None:
        if self._failure is not None:
            raise self._failure

    def __exit__(self, *details: Any) -> None:
        super().__exit__(*details)
        self.check()
