"""A recording at another sampling rate."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from isofield.processing.signals.interpolation import REACH, interpolator
from isofield.processing.steps.operators import OperatorSpan
from isofield.processing.types import Array, Progress
from isofield.recordings.header import Header, merge_gaps
from isofield.recordings.recording import Recording
from isofield.recordings.storage.writing import write_hdf5


class Resampled(Recording):
    """`source` holds nothing above half the new rate. No value is taken across a gap or a join."""

    is_stored = False

    def __init__(self, source: Recording, rate_hz: float, stored_as: np.dtype) -> None:
        self._source, self._stored_as = source, stored_as
        header, self._ratio = source.header, source.sampling_rate_hz / rate_hz
        # Each stored response is resampled from its own first sample.
        self._origins = np.unique([0, *(condition.start for condition in header.conditions)])
        lengths = np.ceil(np.diff(self._origins, append=header.samples) / self._ratio - 1e-9)
        self._new_origins = (np.cumsum(lengths) - lengths).astype(int)
        self._edges = np.unique([0, header.samples, *header.joins, *np.ravel(header.gaps)]).astype(
            int
        )
        self._new_edges = np.array([self._new(edge) for edge in self._edges])
        for index, edge in enumerate(self._edges):
            if edge in header.joins and not header.conditions:  # as its annotation will be read
                self._new_edges[index] = round(edge / self._ratio)
        new = replace(
            header,
            layout=replace(header.layout, sampling_rate_hz=rate_hz),
            samples=int(lengths.sum()),
            gaps=merge_gaps([(self._new(a), self._new(b)) for a, b in header.gaps]),
            conditions=tuple(
                replace(c, start=self._new(c.start), stop=self._new(c.stop))
                for c in header.conditions
            ),
            operators=tuple(OperatorSpan(self._new(s.start), s.matrix) for s in header.operators),
            poses=tuple(replace(pose, sample=self._new(pose.sample)) for pose in header.poses),
        )
        super().__init__(source.path, new, self._read, warnings=source.warnings)
        self.find_subject, self.inputs = source.find_subject, source.inputs

    def _new(self, sample: int) -> int:
        """Return the first new sample that is not before an old one."""
        part = np.searchsorted(self._origins, sample, "right") - 1
        within = np.ceil((sample - self._origins[part]) / self._ratio - 1e-9)
        return int(self._new_origins[part] + within)

    def _read(self, start: int, stop: int) -> Array:
        size = max(1, int(16384 / max(1, self._ratio)))
        pieces = [
            self._piece(np.arange(at, min(at + size, stop))) for at in range(start, stop, size)
        ]
        return np.concatenate(pieces)

    def _piece(self, new: Array) -> Array:
        part = np.searchsorted(self._new_origins, new, "right") - 1
        places = self._origins[part] + (new - self._new_origins[part]) * self._ratio
        span = np.minimum(np.searchsorted(self._new_edges, new, "right"), len(self._edges) - 1)
        margin = REACH + int(self._ratio) + 1
        offset = max(0, int(places[0]) - margin)
        block = self._source.read(offset, int(places[-1]) + margin + 1)
        first, last = (
            np.clip(edge - offset, 0, block.shape[1] - 1)
            for edge in (self._edges[span - 1], self._edges[span] - 1)
        )
        values = interpolator(places - offset, first, last, block.shape[1]) @ block.T
        for row in self.layout.pick(("trigger",), bad=True):
            values[:, row] = self._trigger(block[row], places - offset, first, last)
        return np.asarray(values)

    def _trigger(self, line: Array, places: Array, first: Array, last: Array) -> Array:
        """Take, around each place, the value furthest from the one before: no pulse is lost."""
        starts, stops = (np.ceil(places + side * self._ratio / 2 - 1e-9) for side in (-1, 1))
        taps = np.minimum(starts[:, None] + np.arange(-1, np.ceil(self._ratio)), stops[:, None] - 1)
        around = line[np.clip(taps.astype(int), first[:, None], last[:, None])]
        furthest = np.nan_to_num(np.abs(around[:, 1:] - around[:, :1])).argmax(1)
        return around[np.arange(len(around)), 1 + furthest]

    def settled(
        self, progress: Progress | None = None, within: tuple[int, int] | None = None
    ) -> Recording:
        if (source := self._source.settled(progress)) is self._source:
            return self
        twin = Resampled(source, self.sampling_rate_hz, self._stored_as)
        return twin.with_header(replace(twin.header, metadata=self.header.metadata))

    def _write(self, path: Path, overwrite: bool, progress: Progress) -> Header:
        whole = self.settled(lambda share: progress(share / 2))
        header = replace(self.find_subject(whole.header), dtype=self._stored_as)
        blocks = whole.stored_blocks(lambda share: progress((1 + share) / 2))
        return write_hdf5(path, header, blocks, overwrite)
