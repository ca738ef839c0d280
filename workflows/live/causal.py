"""The stream as the live traces show it: cleaned at once, by the steps' causal forms."""

from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from isofield.devices.ring import Ring
from isofield.processing.pipeline.pipeline import Pipeline
from isofield.processing.sensors.layout import Layout
from isofield.processing.types import Array
from isofield.recordings.header import Header
from isofield.workflows.live.cleaner import LONGEST_GAP_S, Continuous, LiveCleaner, Run, blank

_REPLAYED_S = 4.0
"""A new cleaning starts from this far back, so that the traces do not start empty."""
_REPLAYED_VALUES = 1_500_000
"""A large array goes back less far, since the display stands still meanwhile."""
_SETTLING_S = 0.6
"""The recursive filters ring for this long at their start, which is not shown."""


@dataclass(frozen=True, eq=False)
class CausalRun:
    """The stream as cleaned by one causal pipeline, or with None as it comes."""

    layout: Layout
    pipeline: Pipeline | None
    message: str
    marks: deque[tuple[float, str]] = field(default_factory=lambda: deque(maxlen=100))
    """The steps' latest repairs and warnings, placed in samples of the stream."""


class CausalCleaner:
    """Applies what the `exact` cleaner has learnt. It never learns, so it never waits for that."""

    def __init__(self, header: Header, ring: Ring, exact: LiveCleaner) -> None:
        self._header, self._exact, rate = header, exact, header.layout.sampling_rate_hz
        self._stream = Continuous(ring, round(LONGEST_GAP_S * rate))
        self._settling = round(_SETTLING_S * rate)
        self._kept = min(_REPLAYED_S * rate, _REPLAYED_VALUES / len(header.scale))
        self._history: deque[Array] = deque()
        self._held = self._fed = self._given = 0
        self._followed: Run | None = None
        self.run = CausalRun(header.layout, None, "")

    @property
    def position(self) -> int:
        """The number in the stream of the next cleaned sample."""
        return (self._stream.end or 0) - (self._fed - self._given)

    def poll(self) -> Iterator[Array]:
        """Yield the cleaned blocks that are ready. `run` may be a new one from the first on."""
        if (learnt := self._exact.run) is not self._followed:
            yield from self._follow(learnt)
        for piece in self._stream.take():
            if isinstance(piece, int):
                self._history, self._held = deque(), 0
                yield from map(self._clean, blank(len(self._header.scale), piece))
                continue
            self._history.append(piece)
            self._held += len(piece)
            while self._held - len(self._history[0]) > self._kept:
                self._held -= len(self._history.popleft())
            yield self._clean(self._header.to_si(piece))

    def _follow(self, learnt: Run) -> Iterator[Array]:
        pipeline = learnt.pipeline and learnt.pipeline.fork(remask=False, live=True)
        self._followed, self.run = learnt, CausalRun(learnt.layout, pipeline, learnt.message)
        self._fed = self._given = 0
        if self._history:
            past = self._clean(self._header.to_si(np.concatenate(self._history)))
            yield past[:, self._settling :] if pipeline else past

    def _clean(self, block: Array) -> Array:
        if (pipeline := self.run.pipeline) is None:
            return block
        cleaned = pipeline.process(block)
        self._fed, self._given = self._fed + block.shape[1], self._given + cleaned.shape[1]
        first = self.position - self._given
        pipeline.take_poses()  # they would pile up; the exact form's are shown
        self.run.marks.extend((first + at, text) for at, _, text in pipeline.take_marks())
        return cleaned
