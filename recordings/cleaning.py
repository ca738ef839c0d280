"""Run a pipeline over a recording, and write the result."""

import json
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from isofield.processing.errors import IsofieldError
from isofield.processing.pipeline.pipeline import Pipeline
from isofield.processing.pipeline.spec import StepSpec, specs_from_json, specs_to_json
from isofield.processing.sensors.layout import Layout
from isofield.processing.spans import join
from isofield.processing.types import Array, Progress, no_progress
from isofield.recordings.formats import open_with
from isofield.recordings.header import Header
from isofield.recordings.native.hdf5 import stored_blocks, with_history, write_hdf5
from isofield.recordings.options import ImportOptions
from isofield.recordings.output import describe_os_error
from isofield.recordings.recording import Recording
from isofield.recordings.tables.text import read_text

_LEARNING_S = 30.0
_LEARNING_VALUES = 12_000_000


def read_pipeline(path: Path) -> list[StepSpec]:
    try:
        return specs_from_json(json.loads(read_text(path)))
    except OSError as error:
        raise IsofieldError(f"{path}: cannot read it: {describe_os_error(error)}") from None
    except json.JSONDecodeError as error:
        raise IsofieldError(f"{path.name}, line {error.lineno}: not JSON: {error.msg}") from None
    except IsofieldError as error:
        raise error.about(path.name) from None


def learning_sample(recording: Recording) -> Array:
    """Return up to 30 s from the middle of the longest stretch without a long gap."""
    rate, header = recording.sampling_rate_hz, recording._header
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


def make_pipeline(specs: Sequence[StepSpec], layout: Layout) -> Pipeline:
    """Return a pipeline whose steps may load the files that they name."""

    def load(name: str) -> tuple[Layout, Array]:
        with open_with(Path(name), ImportOptions(rate_hz=layout.sampling_rate_hz)) as other:
            return other.layout, learning_sample(other)

    return Pipeline(specs, layout, _load=load)


def fitted_pipeline(recording: Recording, specs: Sequence[StepSpec]) -> Pipeline:
    try:
        pipeline = make_pipeline(specs, recording.layout)
        if pipeline.learning_s:
            pipeline.fit(learning_sample(recording))
    except IsofieldError as error:
        raise error.about(recording._path.name) from None
    return pipeline


def cleaned_blocks(
    recording: Recording, pipeline: Pipeline, progress: Progress = no_progress
) -> Iterator[Array]:
    """Yield the whole recording, cleaned. Each evoked response is cleaned on its own."""
    parts = [(c.start, c.stop) for c in recording._header.conditions] or [(0, recording.samples)]
    for part in parts:
        for start, stop in recording._spans(*part):
            progress(start / recording.samples)
            yield pipeline.process(recording.read(start, stop))
        yield pipeline.flush()


def cleaned_span(recording: Recording, pipeline: Pipeline, start: int, stop: int) -> Array:
    """Return some samples just as cleaning the whole recording would give them."""
    margin = round(pipeline.latency_s * recording.sampling_rate_hz) + 1
    first, last = max(0, start - margin), min(recording.samples, stop + margin)
    breaks = [c.start for c in recording._header.conditions if first < c.start < last]
    blocks, pipeline = [], pipeline._fork()
    for part in zip([first, *breaks], [*breaks, last], strict=True):
        blocks += [pipeline.process(recording.read(*part)), pipeline.flush()]
    return join(blocks)[:, start - first : stop - first]


def _identity(recording: Recording) -> dict[str, Any]:
    path = recording._path
    identity = {"name": path.name, "bytes": path.stat().st_size}
    return identity | {key: v for key, v in recording._header.metadata.items() if key == "id"}


def save_copy(
    recording: Recording, path: Path, overwrite: bool, progress: Progress = no_progress
) -> Header:
    """Write a recording in the Isofield format, with its samples as they are stored."""
    details = {"source": _identity(recording), "warnings": recording.warnings}
    return write_hdf5(
        path,
        with_history(recording._header, "import", **details),
        stored_blocks(recording, progress),
        overwrite,
    )


def save_cleaned(
    recording: Recording,
    pipeline: Pipeline,
    path: Path,
    overwrite: bool,
    progress: Progress = no_progress,
) -> Header:
    """Write a new recording that holds the cleaned samples and how they were made."""
    plain = Header.in_si(pipeline.layout)
    header = replace(recording._header, layout=plain.layout, dtype=plain.dtype, scale=plain.scale)
    header = with_history(
        header,
        "clean",
        source=_identity(recording),
        pipeline=specs_to_json(pipeline._specs),
        steps=pipeline.steps,
        notes=pipeline.notes,
    )
    blocks = (block.T for block in cleaned_blocks(recording, pipeline._fork(), progress))
    return write_hdf5(path, header, blocks, overwrite)
