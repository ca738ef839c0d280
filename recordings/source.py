"""The open file behind a recording."""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from isofield.processing.errors import IsofieldError
from isofield.processing.types import Array

Reader = Callable[[int, int], Array]
"""Given a start and a stop, returns [samples, channels] as they are stored."""


def cut_off_warning(seconds: float) -> str:
    return f"the file is cut off; the {seconds:.6g} s that are whole were read"


class SampleSource:
    """Lets one thread at a time read a file. Every view of a recording shares one."""

    def __init__(self, name: str, read: Reader, release: Callable[[], object]) -> None:
        self.read, self.release = read, release
        self.reopen: Callable[[], SampleSource] | None = None
        """Given for an Isofield file, which is replaced when it is edited."""
        self.fingerprint: Callable[[], str] = lambda: ""
        """Given for any other file, whose edits are tied to its samples by this."""
        self.version: object = None
        """What `version_of` said of such a file when it was opened."""
        self.is_damaged = False
        """Whether it was opened although a checksum fails."""
        self._name, self._lock, self._open = name, threading.Lock(), True

    @contextmanager
    def reading(self) -> Iterator[Reader]:
        with self._lock:
            if not self._open:
                raise IsofieldError(f"{self._name}: the recording has been closed")
            yield self.read

    def close(self) -> None:
        with self._lock:
            if self._open:
                self._open = False
                self.release()

    @contextmanager
    def released(self) -> Iterator[None]:
        """Let go of the file while it is replaced, since Windows cannot replace an open one."""
        assert self.reopen is not None
        with self._lock:
            was_open, self._open = self._open, False
            self.release()
            try:
                yield
            finally:
                if was_open:
                    again = self.reopen()
                    self.read, self.release, self._open = again.read, again.release, True
