"""Go through a recording's single trials, cleaned."""

from collections.abc import Iterator, Sequence

from isofield.processing.errors import IsofieldError
from isofield.processing.pipeline.pipeline import Pipeline
from isofield.processing.responses.epochs import EpochCutter, Rejector
from isofield.processing.responses.evoked import Event
from isofield.processing.types import Array, Progress
from isofield.recordings.cleaning.running import cleaned_blocks
from isofield.recordings.recording import Recording

_MANY_REJECTED = 0.3
"""Beyond this share, one bad channel is the likely cause."""


def blocks_for(
    cutter: EpochCutter,
    events: Sequence[Event],
    recording: Recording,
    running: Pipeline,
    progress: Progress,
) -> Iterator[Array]:
    """Yield the cleaned blocks, and tell the cutter of the events and of what is spoilt."""
    rate, header = recording.sampling_rate_hz, recording.header
    marked = [(round(a * rate), round(b * rate)) for a, b in header.spoilt_s]
    marked += [(at, at) for at in header.joins]
    cutter.expect(events)
    for block in cleaned_blocks(recording, running, progress):
        cutter.spoilt = [*marked, *running.spoilt()]
        yield block


def rejection_warnings(rejector: Rejector, accepted: int) -> list[str]:
    """Warn where many epochs were rejected, and refuse where all were."""
    rejected = rejector.rejected.total()
    if rejected and not accepted:
        raise IsofieldError(f"all {rejected} epochs were rejected: {rejector.reasons()}")
    if rejected <= _MANY_REJECTED * (rejected + accepted):
        return []
    return [f"{rejected} of {rejected + accepted} epochs were rejected: {rejector.reasons()}"]
