"""Find what a recording under review has to average."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from isofield.app.results.cardiac.analysis import (
    CardiacOptions,
    CardiacResult,
    Tracked,
    default_steps,
    measure,
    track,
)
from isofield.app.results.cardiac.findings import finding_json
from isofield.app.results.cardiac.views import beat_views
from isofield.app.results.evoked import FitOptions, find_responses, prepare
from isofield.app.results.views import ResponseView, evoked_view
from isofield.processing.errors import IsofieldError
from isofield.processing.evoked import Epoching
from isofield.processing.pipeline.pipeline import Pipeline
from isofield.processing.sensors.layout import MEASURING
from isofield.processing.steps.spec import StepSpec
from isofield.processing.types import Array, Progress
from isofield.recordings.cleaning import fitted_pipeline
from isofield.recordings.edits import Edits
from isofield.recordings.formats import NATIVE, format_of, open_with
from isofield.recordings.options import ImportOptions
from isofield.recordings.ranges import Range, load_ranges
from isofield.recordings.recording import Recording
from isofield.workflows.results import Json


@dataclass(frozen=True, eq=False)
class Findings:
    """`cardiac` and `json` are there for a heart, as `analyse` gives them."""

    responses: list[ResponseView]
    warnings: list[str]
    cardiac: CardiacResult | None = None
    json: Json | None = None

    @property
    def beat_times_s(self) -> Array:
        return np.sort(self.cardiac.analysis.times_s) if self.cardiac else np.empty(0)


def find(
    recording: Recording, pipeline: Pipeline, options: FitOptions, progress: Progress
) -> Findings:
    """Return a head recording's evoked responses, or else the recording's averaged beat."""
    layout, epoching = pipeline.layout, options.epoching
    evoked = layout.body == "head" or recording.header.conditions or epoching != Epoching()
    if (
        evoked
        and len(layout.pick(MEASURING))
        and (responses := find_responses(recording, pipeline, epoching, progress))
    ):
        views, warnings = [], dict[str, None]()
        for response in responses:
            prepared = None
            if len(layout.pick(MEASURING, placed=True)):
                prepared = prepare(response, layout, options, pipeline.steps)
                warnings |= dict.fromkeys(prepared.warnings)
            views.append(evoked_view(response, layout, prepared))
        return Findings(views, list(warnings))
    tracked = track(
        [(recording, pipeline)], CardiacOptions(deconvolve=options.deconvolve), progress
    )
    if layout.body == "head" and not len(tracked.beats.times_s):
        return Findings([], ["There is no stimulus event and no heartbeat to average."])
    return measured_again(recording, pipeline, tracked)


def measured_again(recording: Recording, pipeline: Pipeline, tracked: Tracked) -> Findings:
    result, ranges = measure(tracked, Edits.of(recording.header).corrections), dict[str, Range]()
    warnings = result.warnings + tracked.notes
    try:
        ranges = load_ranges()
    except IsofieldError as error:
        warnings.append(str(error))
    return Findings(
        beat_views(result), warnings, result, finding_json(recording, pipeline, result, ranges)
    )


def find_in_file(
    path: Path,
    options: ImportOptions,
    specs: Sequence[StepSpec],
    deconvolve: bool,
    progress: Progress,
) -> Findings:
    """Analyse another heart scan, with these steps unless it is cleaned already."""
    native = format_of(path) is NATIVE
    with open_with(path, ImportOptions() if native else options) as recording:
        pipeline = fitted_pipeline(recording, default_steps(recording) and specs)
        return measured_again(
            recording,
            pipeline,
            track([(recording, pipeline)], CardiacOptions(deconvolve=deconvolve), progress),
        )
