"""Judge a stored scan as the live view would have."""

from dataclasses import dataclass, field

from isofield.processing.quality import assess, cardiac_verdict, plain_verdict
from isofield.processing.types import Progress, no_progress
from isofield.recordings.cleaning.files import learning_sample
from isofield.recordings.recording import Recording
from isofield.workflows.cardiac.analysis import analyse
from isofield.workflows.cardiac.result import HeartResult
from isofield.workflows.evoked.averaging import average
from isofield.workflows.files.cleaning import default_steps
from isofield.workflows.results import BEHIND, Result


@dataclass(frozen=True, eq=False)
class ChannelCheck(Result):
    name: str
    state: str
    """`good`, `flat`, `saturated`, `noisy`, `mains` or `marked bad`."""


@dataclass(frozen=True, eq=False)
class ScanQuality(Result):
    """Whether a scan is usable. The rate, the beats and `snr` are for a heart only."""

    file: str
    heart_rate_bpm: float | None
    good_beats: int | None
    snr: float | None
    channels: tuple[ChannelCheck, ...]
    verdict: str
    """`enough`, `wait` (a longer scan would help) or `check`."""
    advice: str
    warnings: tuple[str, ...]
    heart: HeartResult | None = field(repr=False, metadata=BEHIND)

    def absent_keys(self) -> tuple[str, ...]:
        return () if self.heart else ("heart_rate_bpm", "good_beats", "snr")


def quality(recording: Recording, *, progress: Progress = no_progress) -> ScanQuality:
    """Judge each channel, and whether the scan has enough beats or trials."""
    layout, heart = recording.layout, None
    checked = assess(learning_sample(recording), layout)
    if recording.header.metadata.get("empty_room"):
        verdict = plain_verdict(checked)
    elif layout.body == "head":
        responses = average(recording, step=default_steps(recording), progress=progress).responses
        verdict = plain_verdict(checked, min((one.count for one in responses), default=None))
    else:
        heart = analyse(recording, ranges={}, progress=progress)
        verdict = cardiac_verdict(checked, heart.cardiac.analysis, recording.duration_s)
    states = checked.states if checked else {}
    return ScanQuality(
        file=str(recording.opened_as),
        heart_rate_bpm=heart.heart_rate_bpm if heart else None,
        good_beats=heart.beats.averaged if heart else None,
        snr=heart.magnetic_qrs.snr if heart else None,
        channels=tuple(ChannelCheck(layout.names[row], states[row]) for row in sorted(states)),
        verdict=verdict.level,
        advice=verdict.text,
        warnings=tuple(recording.warnings),
        heart=heart,
    )
