"""The work behind the live view, free of Qt: clean the stream, then judge and average it."""

import time
from collections import deque
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from isofield.devices.ring import Ring
from isofield.processing.errors import IsofieldError
from isofield.processing.pipeline.pipeline import Pipeline
from isofield.processing.pipeline.spec import StepSpec
from isofield.processing.sensors.layout import Layout
from isofield.processing.types import Array
from isofield.recordings.cleaning import make_pipeline
from isofield.recordings.header import Header

HISTORY_S = 4.2
_LONGEST_GAP_S = 12.0
_RETRY_S = 2.0


class Continuous:
    """Reads a ring as one stream of [samples, channels], with a number for each gap's length."""

    def __init__(self, ring: Ring, longest_gap: int) -> None:
        self._ring, self._longest_gap = ring, longest_gap
        self.end: int | None = None
        """The number in the stream of the next sample."""

    def take(self) -> Iterator[Array | int]:
        run: list[Array] = []
        for first, block in self._ring.take():
            if self.end is not None and first > self.end:
                if run:
                    yield np.concatenate(run)
                run = []
                yield min(first - self.end, self._longest_gap)
            run.append(block)
            self.end = first + len(block)
        if run:
            yield np.concatenate(run)


def blank(channels: int, samples: int) -> Iterator[Array]:
    """Yield a gap as NaN, in blocks that stay small."""
    for start in range(0, samples, 2048):
        yield np.full((channels, min(2048, samples - start)), np.nan)


@dataclass(frozen=True, eq=False)
class Run:
    """The stream as cleaned by one fitted pipeline. `ring` carries it on to the analysis."""

    layout: Layout
    ring: Ring
    pipeline: Pipeline | None
    message: str


class LiveCleaner:
    """Runs the pipeline on a live stream. Until that has learnt, the raw samples pass through.

    `choose` and `recent` may be called from other threads.
    """

    def __init__(self, header: Header, ring: Ring, specs: Sequence[StepSpec]) -> None:
        self._header, self._rate = header, header.layout.sampling_rate_hz
        self._stream = Continuous(ring, round(_LONGEST_GAP_S * self._rate))
        self._history: deque[Array] = deque()
        self._held = self._given = self._waiting = 0
        self._wanted: Sequence[StepSpec] | None = specs
        self._learner: Pipeline | None = None
        self._retry_at = 0.0
        self.specs = specs
        self.run = self._new_run(None, "")

    def choose(self, specs: Sequence[StepSpec]) -> None:
        """Clean with these steps from now on. They learn from the last few seconds."""
        self.specs = self._wanted = specs

    @property
    def position(self) -> int:
        """The number in the stream of the next cleaned sample."""
        return (self._stream.end or 0) - self._waiting

    def recent(self, seconds: float) -> Array:
        """Return the latest unbroken raw samples, in SI units."""
        blocks = list(self._history) or [np.empty((0, len(self._header.scale)))]
        wanted = round(seconds * self._rate)
        needed = (
            int(np.searchsorted(np.cumsum([len(block) for block in reversed(blocks)]), wanted)) + 1
        )
        return self._header.to_si(np.concatenate(blocks[-needed:])[-wanted:])

    def poll(self) -> Iterator[Array]:
        """Yield the cleaned blocks that are ready. `run` may be a new one when this returns."""
        for piece in self._stream.take():
            if isinstance(piece, int):
                self._history, self._held = deque(), 0
                yield from map(self._clean, blank(len(self._header.scale), piece))
                continue
            self._history.append(piece)
            self._held += len(piece)
            while self._held - len(self._history[0]) > HISTORY_S * self._rate:
                self._held -= len(self._history.popleft())
            yield self._clean(self._header.to_si(piece))
        try:
            if self._adopt():
                past = np.concatenate(self._history)
                for piece in np.array_split(past, 1 + past.size // 1_000_000):
                    yield self._clean(self._header.to_si(piece))
        except IsofieldError as error:
            self.run = self._new_run(None, f"Not cleaned: {error}")
            self._retry_at = time.monotonic() + _RETRY_S

    def _new_run(self, pipeline: Pipeline | None, message: str) -> Run:
        self._given = self._waiting = 0
        layout = pipeline.layout if pipeline else self._header.layout
        return Run(layout, Ring(round(HISTORY_S * self._rate) + 1), pipeline, message)

    def _adopt(self) -> bool:
        """Start the chosen pipeline if it has enough to learn from, and return whether it did."""
        wanted, self._wanted = self._wanted, None
        if wanted is not None:
            self._learner = None
            self._learner, self._retry_at = make_pipeline(wanted, self._header.layout), 0.0
        learner = self._learner
        if learner is None or time.monotonic() < self._retry_at:
            return False
        if self._held < max(1, learner.learning_s * self._rate):
            if self.run.pipeline is not None or not self.run.message:
                self.run = self._new_run(None, "Learning the noise; the traces are still raw")
            return False
        if learner.learning_s:
            learner.fit(self.recent(HISTORY_S))
        self.run, self._learner = self._new_run(learner._fork(remask=False), ""), None
        return True

    def _clean(self, block: Array) -> Array:
        if self.run.pipeline is None:
            return block
        cleaned = self.run.pipeline.process(block)
        self._waiting += block.shape[1] - cleaned.shape[1]
        if cleaned.shape[1]:
            self.run.ring.put(self._given, cleaned.T)
            self._given += cleaned.shape[1]
        return cleaned
