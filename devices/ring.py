"""The bounded buffer between the acquisition thread and the display."""

import threading
from collections import deque

from isofield.processing.types import Array


class Ring:
    """Holds at most `capacity` samples. The writer never waits: the oldest samples make room."""

    def __init__(self, capacity: int) -> None:
        self._capacity, self._held = capacity, 0
        self._blocks: deque[tuple[int, Array]] = deque()
        self._lock = threading.Lock()
        self._branches: list[Ring] = []

    def branch(self) -> "Ring":
        """Return a ring for another reader, with what waits here and all that is put from now."""
        other = Ring(self._capacity)
        with self._lock:
            for first, block in self._blocks:
                other.put(first, block)
            self._branches.append(other)
        return other

    def put(self, first: int, block: Array) -> None:
        """Add [samples, channels], whose first sample has this number in the stream."""
        with self._lock:
            self._blocks.append((first, block))
            self._held += len(block)
            while self._held - len(self._blocks[0][1]) >= self._capacity:
                self._held -= len(self._blocks.popleft()[1])
            for other in self._branches:
                other.put(first, block)

    def take(self) -> list[tuple[int, Array]]:
        """Remove and return all that waits. A jump in the numbers is a gap."""
        with self._lock:
            taken, self._blocks, self._held = list(self._blocks), deque(), 0
        return taken
