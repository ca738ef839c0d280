"""Choose the cleaning of a job, and clean a recording."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from isofield.processing.errors import IsofieldError
from isofield.processing.noise.comparison import reduction_db
from isofield.processing.pipeline.pipeline import Pipeline
from isofield.processing.settings import make_settings, option
from isofield.processing.steps.spec import StepSpec
from isofield.recordings.cleaning.lazy import cleaned
from isofield.recordings.cleaning.running import fitted_pipeline
from isofield.recordings.recording import Recording
from isofield.recordings.saved.pipelines import find_pipeline
from isofield.workflows.keywords import keywords_of

AUTO = (StepSpec("auto"),)
_COMPARED_S = 10.0
"""Long enough to hold drift and a dozen beats, and short enough to read at once."""


@dataclass(frozen=True, eq=False)
class CleaningSettings:
    """The options of every job that can clean its recording first."""

    step: tuple[str | StepSpec, ...] | None = option(
        None,
        "Steps",
        help="a cleaning step; may be repeated",
        metavar='"NAME key=value"',
        repeat=True,
    )
    pipeline: Path | Pipeline | None = option(
        None, "Pipeline", help="steps saved as JSON, or a preset's name", metavar="FILE"
    )

    def __post_init__(self) -> None:
        if self.step is not None and self.pipeline is not None:
            raise IsofieldError("give --step or --pipeline, not both")

    @cached_property
    def specs(self) -> Sequence[StepSpec] | None:
        """The steps that were asked for, or None where that is left to the job."""
        if isinstance(self.pipeline, Pipeline):
            return self.pipeline.specs
        if self.pipeline is not None:
            return find_pipeline(self.pipeline)
        if self.step is None:
            return None
        return [StepSpec.parse(one) if isinstance(one, str) else one for one in self.step]

    def fitted(self, recording: Recording, default: Sequence[StepSpec] = ()) -> Pipeline:
        """Return the chosen steps, or else `default`. A pipeline that has learnt stays as it is."""
        given = self.pipeline
        if not isinstance(given, Pipeline) or given.learning_s:
            return fitted_pipeline(recording, default if self.specs is None else self.specs)
        if given.layout.names != recording.layout.names:
            raise IsofieldError(f"{recording.path.name}: the pipeline was made for other channels")
        return given


def default_steps(recording: Recording) -> Sequence[StepSpec]:
    """Return `auto`, unless the file is cleaned or averaged already."""
    header = recording.header
    averaged = header.conditions or header.metadata.get("averaged_beat")
    return [] if header.is_cleaned or averaged else list(AUTO)


@keywords_of(CleaningSettings)
def clean(
    recording: Recording, step: Iterable[str | StepSpec] | str | None = None, **options: Any
) -> Recording:
    """Return the recording as these steps clean it; with none given, as `auto` does.

    The steps learn now, but samples are cleaned only as they are read, so `recording` must stay
    open. Its own samples never change. `save` on the result writes the cleaned file.
    """
    settings = make_settings(CleaningSettings, options | {"step": step})
    return cleaned(recording, settings.fitted(recording, AUTO))


def measure_reduction_db(source: Recording, result: Recording) -> float | None:
    """Return by how much cleaning lowered the variance, in the middle of the recording."""
    start_s, spans = max(0, (source.duration_s - _COMPARED_S) / 2), []
    for recording in (source, result):
        start, length = (round(s * recording.sampling_rate_hz) for s in (start_s, _COMPARED_S))
        spans.append(recording.read(start, start + length))
    before, after = spans
    if before.shape != after.shape:  # resampled: compare the samples nearest in time
        before = before[:, np.arange(after.shape[1]) * before.shape[1] // after.shape[1]]
    return reduction_db(before, after, source.layout, result.layout)
