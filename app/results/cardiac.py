"""The cardiac analysis of a recording."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from isofield.processing.cardiac.analysis import CardiacAnalysis, analyse_beats, localiser_for
from isofield.processing.cardiac.tracker import BeatTracker
from isofield.processing.errors import IsofieldError
from isofield.processing.noise.sss.spatial import UNRELIABLE
from isofield.processing.pipeline.pipeline import Pipeline
from isofield.processing.pipeline.spec import StepSpec
from isofield.processing.sensors.layout import MEASURING
from isofield.processing.sources.localiser import Localiser
from isofield.processing.sources.model import chest_under
from isofield.processing.types import Array, Progress, no_progress
from isofield.recordings.cleaning import as_annotations, cleaned_blocks
from isofield.recordings.recording import Recording


@dataclass(frozen=True, eq=False)
class CardiacResult:
    analysis: CardiacAnalysis
    localiser: Localiser | None


def default_steps(recording: Recording) -> Sequence[StepSpec]:
    """Return `auto`, unless the file is cleaned or averaged already."""
    header = recording._header
    return [] if header.is_cleaned or header.conditions else [StepSpec("auto")]


def analyse_recording(
    recording: Recording,
    pipeline: Pipeline,
    *,
    placement: Array | None = None,
    chest_z: float | None = None,
    progress: Progress = no_progress,
) -> CardiacResult:
    """Clean the recording with a fitted pipeline, and find and measure its beats."""
    layout = pipeline.layout
    if placement is not None:
        layout = replace(layout, placement=placement, body="chest")
    chest = None
    if layout.body == "chest" and len(layout.pick(MEASURING, placed=True)):
        try:
            chest = chest_under(layout, chest_z)
        except IsofieldError as error:
            raise error.about(recording._path.name) from None
    localiser, tracker = localiser_for(layout, chest), BeatTracker(layout)
    running, rate = pipeline._fork(remask=False), recording.sampling_rate_hz
    if not recording._header.conditions:  # averages laid end to end would mimic a rhythm
        for block in cleaned_blocks(recording, running, progress):
            tracker.feed(block)
        tracker.finish()
    analysis = analyse_beats(tracker.beats(), layout, localiser)
    marks = recording._header.annotations + as_annotations(running._take_marks(), rate)
    if doubtful_s := sum(mark.duration_s for mark in marks if mark.text == UNRELIABLE):
        analysis.warnings.append(
            f"The outside field was too strong for SSS during {doubtful_s:.0f} s."
        )
    return CardiacResult(analysis, localiser)
