"""Run a pipeline over a recording, and write the result."""

import os
from collections import deque
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from pathlib import Path

import numpy as np

from isofield.processing.errors import IsofieldError
from isofield.processing.pipeline.pipeline import Pipeline
from isofield.processing.sensors.calibration import Calibration
from isofield.processing.sensors.corrections import CrossTalk, FineCalibration
from isofield.processing.sensors.layout import Layout
from isofield.processing.spans import join
from isofield.processing.steps.gaps import longest_bridged
from isofield.processing.steps.spec import StepSpec, specs_to_json
from isofield.processing.steps.step import Files, Mark
from isofield.processing.types import Array, Progress, no_progress
from isofield.recordings.calibrations import find_calibration
from isofield.recordings.formats import open_with
from isofield.recordings.header import Annotation, Header, with_history
from isofield.recordings.native.writing import write_hdf5
from isofield.recordings.options import ImportOptions
from isofield.recordings.recording import BLOCK_VALUES, Recording
from isofield.recordings.source import Reader
from isofield.recordings.vendors.neuromag import read_crosstalk, read_fine_calibration

_LEARNING_S = 30.0
_LEARNING_VALUES = 6_000_000
_PIECE_VALUES = 4_000_000


def learning_sample(recording: Recording) -> Array:
    """Return up to 30 s from the middle of the longest stretch without a long gap."""
    rate, header = recording.sampling_rate_hz, recording.header
    most = max(
        min(round(_LEARNING_S * rate), _LEARNING_VALUES // len(header.scale)), round(4 * rate)
    )
    long_gaps = [gap for gap in header.gaps if gap[1] - gap[0] > 2]
    edges = [0, *(edge for gap in long_gaps for edge in gap), recording.samples]
    spans = [(c.start, c.stop) for c in header.conditions] or zip(
        edges[::2], edges[1::2], strict=True
    )
    start, stop = max(spans, key=lambda span: span[1] - span[0])
    first = start + max(0, (stop - start - most) // 2)
    return recording.read(first, min(stop, first + most))


class _DiskFiles(Files):
    def __init__(self, rate_hz: float) -> None:
        self._rate_hz = rate_hz

    def recording(self, path: str) -> tuple[Layout, Array]:
        with open_with(Path(path), ImportOptions(rate_hz=self._rate_hz)) as other:
            return other.layout, learning_sample(other)

    def fine_calibration(self, path: str) -> dict[str, FineCalibration]:
        return read_fine_calibration(_existing(path))

    def crosstalk(self, path: str) -> CrossTalk:
        return read_crosstalk(_existing(path))

    def calibration(self, path: str) -> Calibration:
        return find_calibration(path)


def _existing(path: str) -> Path:
    if not (Path(path).is_file() and os.access(path, os.R_OK)):
        raise IsofieldError(f"{path}: no such file, or it may not be read")
    return Path(path)


def make_pipeline(specs: Sequence[StepSpec], layout: Layout) -> Pipeline:
    """Return a pipeline whose steps may load the files that they name."""
    return Pipeline(specs, layout, _files=_DiskFiles(layout.sampling_rate_hz))


def as_annotations(marks: list[Mark], rate_hz: float) -> tuple[Annotation, ...]:
    """Return the steps' marks in order, with like ones that touch made one."""
    merged: list[Mark] = []
    for start, stop, text in sorted(marks, key=lambda mark: (mark[2], mark[0])):
        if merged and merged[-1][2] == text and start <= merged[-1][1]:
            start = merged.pop()[0]
        merged.append((start, stop, text))
    return tuple(Annotation(a / rate_hz, (b - a) / rate_hz, text) for a, b, text in sorted(merged))


def fitted_pipeline(recording: Recording, specs: Sequence[StepSpec]) -> Pipeline:
    try:
        pipeline = make_pipeline(specs, recording.layout)
    except IsofieldError as error:
        raise error.about(recording.path.name) from None
    if pipeline.learning_s:
        _fit(pipeline, recording)
    return pipeline


def _fit(pipeline: Pipeline, recording: Recording) -> None:
    try:
        pipeline.fit(learning_sample(recording))
    except IsofieldError as error:
        raise error.about(recording.path.name) from None


def cleaned_blocks(
    recording: Recording,
    pipeline: Pipeline,
    progress: Progress = no_progress,
    spans: Sequence[tuple[int, int]] = (),
    values: int = BLOCK_VALUES // 2,
) -> Iterator[Array]:
    """Yield these spans or else the whole recording. Each evoked response is cleaned on its own.

    A block has about this many `values`: few, since the window cleans a page beside an analysis.
    """
    conditions = [(c.start, c.stop) for c in recording.header.conditions]
    for part in spans or conditions or [(0, recording.samples)]:
        for start, stop in recording.spans(*part, values):
            progress(start / recording.samples)
            yield pipeline.process(recording.read(start, stop))
        yield pipeline.flush()


def cleaned_page(
    recording: Recording, pipeline: Pipeline, start: int, stop: int
) -> tuple[Array, list[Mark]]:
    """Return some samples as cleaning the whole recording would give them, and the steps' marks."""
    rate, header = recording.sampling_rate_hz, recording.header
    margin = round(pipeline.latency_s * rate) + 1
    first, last = max(0, start - margin), min(recording.samples, stop + margin)
    # Steps that work in windows count them from the start of the unbroken span.
    starts = [end for begin, end in header.gaps if end - begin > longest_bridged(rate) or not begin]
    origin = max(
        (at for at in starts + [c.start for c in header.conditions] if at <= first), default=0
    )
    first -= (first - origin) % pipeline.period
    breaks = [c.start for c in header.conditions if first < c.start < last]
    parts = list(zip([first, *breaks], [*breaks, last], strict=True))
    page = np.empty((len(header.scale), stop - start))
    pipeline = pipeline.fork()
    at = first - start
    for block in cleaned_blocks(recording, pipeline, spans=parts):
        wanted = block[:, max(0, -at) : page.shape[1] - at]
        page[:, max(0, at) : max(0, at) + wanted.shape[1]] = wanted
        if (at := at + block.shape[1]) >= page.shape[1]:
            break
        del block, wanted  # or they are held while the next is worked out
    return page, [(first + a, first + b, text) for a, b, text in pipeline.take_marks()]


def cleaned_span(recording: Recording, pipeline: Pipeline, start: int, stop: int) -> Array:
    return cleaned_page(recording, pipeline, start, stop)[0]


def cleaned(recording: Recording, pipeline: Pipeline) -> Recording:
    """Return a recording that cleans this one as it is read, which must stay open meanwhile.

    The pipeline is left as it is. One that has yet to learn does so now, from a copy.
    """
    pipeline = pipeline.fork()
    if pipeline.learning_s:
        _fit(pipeline, recording)
    return _Cleaned(recording, pipeline)


@dataclass(frozen=True)
class _Findings:
    """What only a pass over all the samples adds to a header."""

    annotations: tuple[Annotation, ...] = ()

    def added_to(self, header: Header) -> Header:
        return replace(header, annotations=header.annotations + self.annotations)


class _Cleaned(Recording):
    """A read cleans the pieces that it touches, and a whole pass streams."""

    is_stored = False

    def __init__(self, raw: Recording, pipeline: Pipeline) -> None:
        self._raw, self._pipeline = raw, pipeline
        self._findings: _Findings | None = None
        self._is_settled = False
        header = _cleaned_header(raw, pipeline)
        super().__init__(raw.path, header, _piece_reader(raw, pipeline), warnings=raw.warnings)

    def blocks(self) -> Iterator[Array]:
        return self._stream(no_progress)

    def stored_blocks(self, progress: Progress = no_progress) -> Iterator[Array]:
        return (block.T for block in self._stream(progress))

    def settled(self, progress: Progress | None = None) -> Recording:
        if self._is_settled:
            return self
        twin = self.with_header(self.findings(progress or no_progress).added_to(self.header))
        vars(twin).update(_is_settled=True)
        return twin

    def findings(self, progress: Progress) -> _Findings:
        """Return what this header lacks. A whole pass that was made already is not repeated."""
        if self._is_settled:
            return _Findings()
        if self._findings is None:
            deque(self._stream(progress), maxlen=0)
        assert self._findings is not None
        return self._findings

    def _stream(self, progress: Progress) -> Iterator[Array]:
        running = self._pipeline.fork()
        for block in cleaned_blocks(self._raw, running, progress, values=BLOCK_VALUES):
            if block.shape[1]:
                yield block
        earlier = (
            self._raw.findings(no_progress) if isinstance(self._raw, _Cleaned) else _Findings()
        )
        found = as_annotations(running.take_marks(), self.sampling_rate_hz)
        self._findings = _Findings(earlier.annotations + found)

    def _write(self, path: Path, overwrite: bool, progress: Progress) -> Header:
        def completed(written: Header) -> Header:
            return self.findings(no_progress).added_to(written)

        # float32 rounds no more than a source of that type, or a narrower one, already has.
        dtype = np.promote_types(self._raw.header.dtype, np.float32)
        header = replace(self.header, dtype=dtype)
        return write_hdf5(path, header, self.stored_blocks(progress), overwrite, completed)


def _cleaned_header(recording: Recording, pipeline: Pipeline) -> Header:
    plain = Header.in_si(pipeline.layout)
    return with_history(
        replace(recording.header, layout=plain.layout, dtype=plain.dtype, scale=plain.scale),
        "clean",
        source=recording.identity,
        pipeline=specs_to_json(pipeline.specs),
        steps=pipeline.steps,
        notes=pipeline.notes,
    )


def _piece_reader(recording: Recording, pipeline: Pipeline) -> Reader:
    """Clean in fixed pieces, so that a sample does not depend on how it was asked for."""
    size = max(_PIECE_VALUES // len(recording.channels), 4 * pipeline.period)

    @lru_cache(2)
    def piece(number: int) -> Array:
        first = number * size
        return cleaned_span(recording, pipeline, first, min(first + size, recording.samples))

    def read(first: int, last: int) -> Array:
        numbers = range(first // size, -(-last // size))
        return join([piece(n)[:, max(0, first - n * size) : last - n * size] for n in numbers]).T

    return read
