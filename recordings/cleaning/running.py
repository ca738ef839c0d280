"""Run a pipeline over a recording, or over a part of it."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from isofield.processing.errors import IsofieldError
from isofield.processing.pipeline.pipeline import Pipeline
from isofield.processing.sensors.layout import Layout
from isofield.processing.steps.gaps import longest_bridged
from isofield.processing.steps.operators import Spans, in_turn, mean_at, mean_over, throughout
from isofield.processing.steps.spec import StepSpec
from isofield.processing.steps.step import Mark
from isofield.processing.types import Array, Progress, no_progress
from isofield.recordings.cleaning.files import learning_sample
from isofield.recordings.cleaning.rooms import with_room_in
from isofield.recordings.header import Annotation, Header, split_at
from isofield.recordings.recording import BLOCK_VALUES, Recording
from isofield.recordings.subjects.patients import session_beside


def as_annotations(marks: list[Mark], rate_hz: float) -> tuple[Annotation, ...]:
    """Return the steps' marks in order, with like ones that touch made one."""
    merged: list[Mark] = []
    for start, stop, text in sorted(marks, key=lambda mark: (mark[2], mark[0])):
        if merged and merged[-1][2] == text and start <= merged[-1][1]:
            start = merged.pop()[0]
        merged.append((start, stop, text))
    return tuple(Annotation(a / rate_hz, (b - a) / rate_hz, text) for a, b, text in sorted(merged))


def fitted_pipeline(recording: Recording, specs: Sequence[StepSpec]) -> Pipeline:
    if session_beside(recording.path, recording.header.metadata):
        specs = with_room_in(recording.path.resolve().parent, specs, recording.header)
    try:
        pipeline = Pipeline(specs, recording.layout)
    except IsofieldError as error:
        raise error.about(recording.path.name) from None
    if pipeline.learning_s:
        fit_to(pipeline, recording)
    return pipeline


def fit_to(pipeline: Pipeline, recording: Recording) -> None:
    try:
        first = round(pipeline.opening_s * recording.sampling_rate_hz)
        pipeline.fit(learning_sample(recording), recording.read(0, first) if first else None)
    except IsofieldError as error:
        raise error.about(recording.path.name) from None


def cleaned_blocks(
    recording: Recording,
    pipeline: Pipeline,
    progress: Progress = no_progress,
    spans: Sequence[tuple[int, int]] = (),
    values: int = BLOCK_VALUES // 2,
) -> Iterator[Array]:
    """Yield these spans or else the whole recording. Each side of a join is cleaned on its own.

    A block has about this many `values`: few, since the window cleans a page beside an analysis.
    """
    conditions = [(c.start, c.stop) for c in recording.header.conditions]
    joins, wanted = recording.header.joins, spans or conditions or [(0, recording.samples)]
    for part in (piece for span in wanted for piece in split_at(joins, *span)):
        pipeline.start_at(part[0])
        for start, stop in recording.spans(*part, values):
            progress(start / recording.samples)
            yield pipeline.process(recording.read(start, stop))
        yield pipeline.flush()


def parts_around(
    recording: Recording, pipeline: Pipeline, start: int, stop: int
) -> list[tuple[int, int]]:
    """Return the spans to clean so that some samples come out as in the whole recording."""
    rate, header = recording.sampling_rate_hz, recording.header
    margin = round(pipeline.latency_s * rate) + 1
    first, last = (
        max(0, start - round(pipeline.history_s * rate) - 1),
        min(recording.samples, stop + margin),
    )
    # Steps that work in windows count them from the start of the unbroken span.
    starts = [end for begin, end in header.gaps if end - begin > longest_bridged(rate) or not begin]
    origin = max((at for at in starts + header.joins if at <= first), default=0)
    first -= (first - origin) % pipeline.period
    return split_at(header.joins, first, last)


def cleaned_page(
    recording: Recording,
    pipeline: Pipeline,
    start: int,
    stop: int,
    progress: Progress = no_progress,
) -> tuple[Array, list[Mark]]:
    """Return some samples as cleaning the whole recording would give them, and the steps' marks.

    Only what lies around them is read, so a jump that was repaired earlier leaves an offset.
    """
    if not pipeline.steps:
        return recording.read(start, stop), []
    parts = parts_around(recording, pipeline, start, stop)
    page = np.empty((len(recording.channels), stop - start))
    pipeline = pipeline.fork()
    at = parts[0][0] - start
    for block in cleaned_blocks(recording, pipeline, progress, parts):
        wanted = block[:, max(0, -at) : page.shape[1] - at]
        page[:, max(0, at) : max(0, at) + wanted.shape[1]] = wanted
        if (at := at + block.shape[1]) >= page.shape[1]:
            break
        del block, wanted  # or they are held while the next is worked out
    return page, pipeline.take_marks()


def cleaned_span(recording: Recording, pipeline: Pipeline, start: int, stop: int) -> Array:
    return cleaned_page(recording, pipeline, start, stop)[0]


def operators_after(header: Header, running: Pipeline) -> Spans:
    """Return the whole operator of samples that `running` has cleaned, if it changes with time."""
    own = running.operators()
    if not own and not header.operators:
        return ()
    return in_turn(
        header.operators or throughout(header.layout.operator),
        own or throughout(running.own_operator),
    )


def mean_layout(recording: Recording, running: Pipeline, samples: ArrayLike) -> Layout:
    """Return the layout of an average of the beats or trials at these samples.

    `running` has cleaned them through `cleaned_blocks`. The operator is the mean of theirs, or
    of the whole recording's if there are none.
    """
    operators = operators_after(recording.settled().header, running)
    if not operators:
        return running.layout
    if np.size(samples):
        return replace(running.layout, operator=mean_at(operators, samples))
    return replace(running.layout, operator=mean_over(operators, recording.samples))
