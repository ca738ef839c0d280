"""A subject's pose against time."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from isofield.processing.errors import IsofieldError
from isofield.processing.movement.step import SLIPPED, Movement
from isofield.processing.movement.windows import UNCORRECTED
from isofield.processing.sensors.poses import Pose, shift_and_turn
from isofield.processing.settings import make_settings
from isofield.processing.steps.spec import StepSpec
from isofield.processing.types import Array, Progress, no_progress
from isofield.recordings.cleaning.lazy import cleaned
from isofield.recordings.recording import Recording
from isofield.workflows.files.cleaning import CleaningSettings
from isofield.workflows.keywords import keywords_of
from isofield.workflows.results import Result, Vector, rounded


@dataclass(frozen=True, eq=False)
class SubjectPose(Result):
    """The shift of the body frame's origin from the first pose, and the turn as a rotation vector.

    `misfit_percent` of the coils' fields is left unexplained.
    """

    time_s: float
    shift_mm: Vector
    turn_deg: Vector
    misfit_percent: float | None


@dataclass(frozen=True, eq=False)
class MovementEvent(Result):
    """A span that could not be corrected, or the moment at which a sensor slipped."""

    start_s: float
    duration_s: float
    text: str


@dataclass(frozen=True, eq=False)
class MovementTrack(Result):
    """`uncorrected_s` is how long the `events` that are marked bad last in all."""

    file: str
    simulated: bool
    poses: tuple[SubjectPose, ...]
    greatest_shift_mm: float
    greatest_turn_deg: float
    events: tuple[MovementEvent, ...]
    uncorrected_s: float
    warnings: tuple[str, ...]


def in_mm_and_degrees(poses: Sequence[Pose]) -> Array:
    """Return [poses, 6]: each one's shift, and its turn."""
    values = np.array([shift_and_turn(pose.motion) for pose in poses]).reshape(-1, 6)
    return np.asarray(values * np.repeat([1e3, 180 / np.pi], 3))


def follows_movement(recording: Recording, specs: Sequence[StepSpec]) -> bool:
    """Whether a recording has poses, or gets them from these steps."""
    return bool(recording.header.poses) or any(s.name == Movement.name and s.enabled for s in specs)


@keywords_of(CleaningSettings)
def follow_movement(
    recording: Recording, *, progress: Progress = no_progress, **options: Any
) -> MovementTrack:
    """Return the subject's `poses` against time, as `isofield movement` does.

    They are those that a cleaned file holds, or else those that the step `movement` finds. Give
    that step to name its coils: `step="movement sources=coils.csv"`.
    """
    settings = make_settings(CleaningSettings, options)
    if settings.specs is not None or not recording.header.poses:
        recording = cleaned(recording, settings.fitted(recording, [StepSpec(Movement.name)]))
    header, rate = recording.settled(progress).header, recording.sampling_rate_hz
    if not header.poses:
        raise IsofieldError(f"{recording.path.name}: no pose was found by a step movement")
    values = in_mm_and_degrees(header.poses)
    events = tuple(
        MovementEvent(round(a.start_s, 3), round(a.duration_s, 3), a.text)
        for a in header.annotations
        if a.text.startswith((UNCORRECTED, SLIPPED))
    )
    shift_mm, turn_deg = np.linalg.norm(values.reshape(-1, 2, 3), axis=2).max(0)
    return MovementTrack(
        str(recording.opened_as),
        header.is_simulated,
        tuple(
            SubjectPose(
                round(pose.sample / rate, 3),
                rounded(row[:3], 2),
                rounded(row[3:], 2),
                rounded(pose.misfit, 2, 100),
            )
            for pose, row in zip(header.poses, values, strict=True)
        ),
        rounded(shift_mm, 1),
        rounded(turn_deg, 1),
        events,
        round(sum(event.duration_s for event in events if event.text.startswith(UNCORRECTED)), 2),
        tuple(recording.warnings),
    )
