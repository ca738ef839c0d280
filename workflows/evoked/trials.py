"""Go through a recording's single trials, cleaned."""

from collections.abc import Iterator, Sequence

from isofield.processing.errors import IsofieldError
from isofield.processing.pipeline.pipeline import Pipeline
from isofield.processing.responses.epochs import EpochCutter, Rejector
from isofield.processing.responses.evoked import Epoching, Event
from isofield.processing.types import Array, Progress, part_of
from isofield.recordings.cleaning.running import cleaned_blocks
from isofield.recordings.recording import Recording
from isofield.workflows.evoked.events import find_events
from isofield.workflows.evoked.stored_epochs import stored_responses

EVENT_SEARCH = 0.2
"""The share of the work that reading the trigger channel takes."""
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


class Trials:
    """The good single trials of a continuous recording, or of a file of epochs.

    Each has `margin` more samples on both sides of `times_s`; those of a file have none.
    """

    def __init__(
        self, recording: Recording, pipeline: Pipeline, epoching: Epoching, margin_s: float = 0.0
    ) -> None:
        self._recording, self._pipeline, self._epoching = recording, pipeline, epoching
        is_stored = bool(recording.header.conditions)
        if is_stored and not recording.header.holds_epochs:
            raise IsofieldError("it holds only averages, and this needs single trials")
        self._cutter = EpochCutter(pipeline.layout, epoching, 0 if is_stored else margin_s)
        self.times_s, self.margin = self._cutter.times_s, self._cutter.margin
        self.warnings: list[str] = []

    def each(self, progress: Progress) -> Iterator[tuple[str, Array]]:
        """Yield each trial's condition and its [channels, samples]."""
        count = 0
        for trial in self._stored() if self._recording.header.conditions else self._cut(progress):
            count += 1
            yield trial
        self.warnings += rejection_warnings(self._cutter.rejector, count)
        if not count:
            raise IsofieldError("it has no event with a whole epoch around it")

    def _stored(self) -> Iterator[tuple[str, Array]]:
        given = self._recording, self._pipeline, self._epoching, self._cutter.rejector
        for index, one in enumerate(stored_responses(*given)):
            if index and (len(one.times_s), one.times_s[0]) != (len(self.times_s), self.times_s[0]):
                raise IsofieldError(f"the epochs of '{one.name}' cover different times")
            self.times_s = one.times_s
            yield one.name, one.values

    def _cut(self, progress: Progress) -> Iterator[tuple[str, Array]]:
        found = find_events(self._recording, self._epoching, part_of(progress, 0, EVENT_SEARCH))
        self.warnings += found.warnings
        if found.events:
            running, rest = self._pipeline.fork(remask=False), part_of(progress, EVENT_SEARCH, 1)
            for block in blocks_for(self._cutter, found.events, self._recording, running, rest):
                yield from self._cutter.feed(block)
