"""A recording that is cleaned as it is read."""

from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import lru_cache, partial
from pathlib import Path

import numpy as np

from isofield.processing.effect.result import Effect
from isofield.processing.pipeline.pipeline import Pipeline
from isofield.processing.sensors.poses import Pose
from isofield.processing.spans import Fifo, join
from isofield.processing.steps.operators import Spans
from isofield.processing.steps.spec import specs_to_json
from isofield.processing.types import Array, Progress, no_progress
from isofield.recordings.cleaning.effects import effect_on
from isofield.recordings.cleaning.resampling import Resampled
from isofield.recordings.cleaning.running import (
    as_annotations,
    cleaned_blocks,
    cleaned_span,
    fit_to,
    operators_after,
    parts_around,
)
from isofield.recordings.header import Annotation, Header, with_history
from isofield.recordings.metadata import Action
from isofield.recordings.recording import BLOCK_VALUES, Recording
from isofield.recordings.source import Reader
from isofield.recordings.storage.gradients import with_order_kept
from isofield.recordings.storage.writing import write_hdf5

_PIECE_VALUES = 4_000_000
"""32 MB: long beside a filter's margins, which are cleaned twice."""


def cleaned(recording: Recording, pipeline: Pipeline) -> Recording:
    """Return a recording that cleans this one as it is read, which must stay open meanwhile.

    The pipeline is left as it is. One that has yet to learn does so now, from a copy.
    """
    pipeline = pipeline.fork()
    if pipeline.learning_s:
        fit_to(pipeline, recording)
    result = _Cleaned(recording, pipeline)
    if pipeline.output_rate_hz == recording.sampling_rate_hz:
        return result
    return Resampled(result, pipeline.output_rate_hz, _stored_type(recording))


def _stored_type(raw: Recording) -> np.dtype:
    """float32 rounds no more than a source of that type, or a narrower one, already has."""
    return np.promote_types(raw.header.dtype, np.float32)


@dataclass(frozen=True)
class _Findings:
    """What only a pass over all the samples adds to a header."""

    annotations: tuple[Annotation, ...] = ()
    operators: Spans = ()
    poses: tuple[Pose, ...] = ()

    def added_to(self, header: Header) -> Header:
        header = replace(header, annotations=header.annotations + self.annotations)
        return replace(header, poses=self.poses or header.poses).with_operators(self.operators)


class _Cleaned(Recording):
    """A read cleans the pieces that it touches, and a whole pass streams."""

    is_stored = False

    def __init__(self, raw: Recording, pipeline: Pipeline) -> None:
        self._raw, self._pipeline = raw, pipeline
        self._findings: _Findings | None = None
        self._is_settled = False
        effect = effect_on(raw, pipeline)
        header, warnings = (
            with_order_kept(_cleaned_header(raw, pipeline, effect)),
            [*raw.warnings, *effect.warnings],
        )
        super().__init__(raw.path, header, _piece_reader(raw, pipeline), warnings=warnings)
        self.find_subject = raw.find_subject
        values = [value for spec in pipeline.specs for value in spec.parameters.values()]
        named = [Path(v).absolute() for v in values if v and isinstance(v, str)]
        self.inputs = (*raw.inputs, *named)

    def blocks(self) -> Iterator[Array]:
        return self._stream(no_progress)

    def stored_blocks(self, progress: Progress = no_progress) -> Iterator[Array]:
        return (block.T for block in self._stream(progress))

    def settled(
        self, progress: Progress | None = None, within: tuple[int, int] | None = None
    ) -> Recording:
        if self._is_settled:
            return self
        if self._findings is not None or within in (None, (0, self.samples)):
            findings = self._all_findings(progress or no_progress)
        else:
            assert within is not None
            start = 0 if self._pipeline.remembers else within[0]
            parts = parts_around(self._raw, self._pipeline, start, within[1])
            running = self._pipeline.fork()
            deque(cleaned_blocks(self._raw, running, progress or no_progress, parts), maxlen=0)
            findings = self._found_by(running, within)
        twin = self.with_header(findings.added_to(self.header))
        vars(twin).update(_is_settled=True)
        return twin

    def _all_findings(self, progress: Progress) -> _Findings:
        """A whole pass that was made already is not repeated."""
        if self._findings is None:
            deque(self._stream(progress), maxlen=0)
        assert self._findings is not None
        return self._findings

    def _found_by(self, running: Pipeline, within: tuple[int, int] | None = None) -> _Findings:
        source = self._raw.settled(within=within).header
        earlier = source.annotations[len(self._raw.header.annotations) :]
        found = as_annotations(running.take_marks(), self.sampling_rate_hz)
        poses = tuple(running.take_poses()) or source.poses
        return _Findings(earlier + found, operators_after(source, running), poses)

    def _stream(self, progress: Progress) -> Iterator[Array]:
        running = self._pipeline.fork()
        for block in cleaned_blocks(self._raw, running, progress, values=BLOCK_VALUES):
            if block.shape[1]:
                yield block
        self._findings = self._found_by(running)

    def _write(self, path: Path, overwrite: bool, progress: Progress) -> Header:
        def completed(written: Header) -> Header:
            return written if self._is_settled else self._all_findings(progress).added_to(written)

        header = replace(self.find_subject(self.header), dtype=_stored_type(self._raw))
        return write_hdf5(path, header, self.stored_blocks(progress), overwrite, completed)


def _cleaned_header(recording: Recording, pipeline: Pipeline, effect: Effect) -> Header:
    plain = Header.in_si(pipeline.layout)
    return with_history(
        replace(
            recording.header,
            layout=plain.layout,
            dtype=plain.dtype,
            scale=plain.scale,
            operators=(),
        ),
        Action.CLEAN,
        source=recording.identity,
        pipeline=specs_to_json(pipeline.specs),
        steps=pipeline.steps,
        notes=pipeline.notes,
        effect=effect.to_dict(),
    )


class _InOrder:
    """Reads from one stream through the whole recording, which starts again to go back."""

    def __init__(self, recording: Recording, pipeline: Pipeline) -> None:
        self._recording, self._pipeline = recording, pipeline
        self._stream: Iterator[Array] | None = None
        self._ready, self._end = Fifo(), 0

    def read(self, start: int, stop: int) -> Array:
        # A read that fails leaves no stream, since a generator cannot go on after an error.
        stream, self._stream = self._stream, None
        if stream is None or start < self._end - self._ready.samples:
            stream = cleaned_blocks(self._recording, self._pipeline.fork())
            self._ready, self._end = Fifo(), 0
        while self._end < stop:
            self._ready.push(block := next(stream))
            self._end += block.shape[1]
            self._ready.keep(max(0, self._end - start))
        self._ready.keep(self._end - start)
        self._stream = stream
        return self._ready.pop(stop - start)


def _piece_reader(recording: Recording, pipeline: Pipeline) -> Reader:
    """Clean in fixed pieces, so that a sample does not depend on how it was asked for."""
    size = max(_PIECE_VALUES // len(recording.channels), 4 * pipeline.period)
    clean = partial(cleaned_span, recording, pipeline)
    reader = _InOrder(recording, pipeline).read if pipeline.remembers else clean

    @lru_cache(2)
    def piece(number: int) -> Array:
        return reader(number * size, min((number + 1) * size, recording.samples))

    def read(first: int, last: int) -> Array:
        numbers = range(first // size, -(-last // size))
        return join([piece(n)[:, max(0, first - n * size) : last - n * size] for n in numbers]).T

    return read
