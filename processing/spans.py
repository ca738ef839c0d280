"""Runs of samples, and a queue of sample blocks."""

from collections import deque

import numpy as np
from numpy.typing import ArrayLike

from isofield.processing.types import Array


def true_runs(flags: ArrayLike) -> list[tuple[int, int]]:
    """Return (start, stop) of each run of True in `flags`."""
    edges = np.flatnonzero(np.diff(np.asarray(flags, np.int8), prepend=0, append=0))
    return list(zip(edges[::2].tolist(), edges[1::2].tolist(), strict=True))


def join(blocks: list[Array]) -> Array:
    """Join [channels, samples] blocks in time, without a copy where only one has samples."""
    filled = [block for block in blocks if block.shape[1]] or blocks[:1]
    return filled[0] if len(filled) == 1 else np.concatenate(filled, axis=1)


def as_slice(rows: Array) -> Array | slice:
    """Return consecutive rows as a slice, which indexes without a copy."""
    is_run = len(rows) and (np.diff(rows) == 1).all()
    return slice(rows[0], rows[-1] + 1) if is_run else rows


class Fifo:
    """Samples waiting in order, as [channels, samples] blocks."""

    def __init__(self) -> None:
        self._blocks: deque[Array] = deque()
        self.samples = 0

    def push(self, block: Array) -> None:
        self._blocks.append(block)
        self.samples += block.shape[1]

    def pop(self, count: int) -> Array:
        """Remove and return the oldest `count` samples, at least one."""
        return join(self.drop(count))

    def keep(self, count: int) -> None:
        """Drop all but the newest `count` samples, and let go of a long block that they lie in."""
        self.drop(max(0, self.samples - count))
        if (
            self._blocks
            and (base := self._blocks[0].base) is not None
            and base.size > 2 * self._blocks[0].size
        ):
            self._blocks[0] = self._blocks[0].copy()

    def drop(self, count: int) -> list[Array]:
        """Remove the oldest `count` samples, and return them in pieces."""
        self.samples -= count
        taken = []
        while count:
            block = self._blocks.popleft()
            if block.shape[1] > count:
                self._blocks.appendleft(block[:, count:])
                block = block[:, :count]
            taken.append(block)
            count -= block.shape[1]
        return taken
