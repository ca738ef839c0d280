"""Run a pipeline over a recording, and write the result."""

import os
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import lru_cache
from pathlib import Path
from typing import Any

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
from isofield.recordings.header import Annotation, Header
from isofield.recordings.native.hdf5 import stored_blocks, with_history, write_hdf5
from isofield.recordings.options import ImportOptions
from isofield.recordings.recording import BLOCK_VALUES, Recording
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
        if pipeline.learning_s:
            pipeline.fit(learning_sample(recording))
    except IsofieldError as error:
        raise error.about(recording.path.name) from None
    return pipeline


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


def identity(recording: Recording) -> dict[str, Any]:
    path = recording.path
    identity = {"name": path.name, "bytes": path.stat().st_size if path.exists() else None}
    return identity | {key: v for key, v in recording.header.metadata.items() if key == "id"}


def save_copy(
    recording: Recording, path: Path, overwrite: bool, progress: Progress = no_progress
) -> Header:
    """Write a recording in the Isofield format, with its samples as they are stored."""
    details = {"source": identity(recording), "warnings": recording.warnings}
    return write_hdf5(
        path,
        with_history(recording.header, "import", **details),
        stored_blocks(recording, progress),
        overwrite,
    )


def _cleaned_header(recording: Recording, pipeline: Pipeline) -> Header:
    plain = Header.in_si(pipeline.layout)
    return with_history(
        replace(recording.header, layout=plain.layout, dtype=plain.dtype, scale=plain.scale),
        "clean",
        source=identity(recording),
        pipeline=specs_to_json(pipeline.specs),
        steps=pipeline.steps,
        notes=pipeline.notes,
    )


def cleaned_view(
    recording: Recording, pipeline: Pipeline, start: int, stop: int, progress: Progress
) -> Recording:
    """Return a recording that cleans as it is read, with the steps' marks between two samples.

    A writer needs the marks before the samples, so that span is cleaned once beforehand.
    """
    size = max(_PIECE_VALUES // len(recording.channels), 4 * pipeline.period)

    @lru_cache(2)
    def piece(number: int) -> tuple[Array, list[Mark]]:
        first = number * size
        return cleaned_page(recording, pipeline, first, min(first + size, recording.samples))

    def read(first: int, last: int) -> Array:
        numbers = range(first // size, -(-last // size))
        return join([piece(n)[0][:, max(0, first - n * size) : last - n * size] for n in numbers]).T

    marks: list[Mark] = []
    for number in range(start // size, -(-stop // size)):
        progress(max(0, number * size - start) / (stop - start))
        marks += [mark for mark in piece(number)[1] if mark[0] // size == number]
    header = _cleaned_header(recording, pipeline)
    found = as_annotations(marks, recording.sampling_rate_hz)
    return Recording(recording.path, replace(header, annotations=header.annotations + found), read)


def save_cleaned(
    recording: Recording,
    pipeline: Pipeline,
    path: Path,
    overwrite: bool,
    progress: Progress = no_progress,
) -> Header:
    """Write a new recording that holds the cleaned samples and how they were made."""
    # float32 rounds no more than a source of that type, or a narrower one, already has.
    dtype = np.promote_types(recording.header.dtype, np.float32)
    header = replace(_cleaned_header(recording, pipeline), dtype=dtype)
    running = pipeline.fork()

    def annotated(written: Header) -> Header:
        found = as_annotations(running.take_marks(), recording.sampling_rate_hz)
        return replace(written, annotations=written.annotations + found)

    blocks = cleaned_blocks(recording, running, progress, values=BLOCK_VALUES)
    return write_hdf5(path, header, (block.T for block in blocks), overwrite, annotated)
