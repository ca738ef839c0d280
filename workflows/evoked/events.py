"""Find a recording's events."""

import re
from collections import Counter
from dataclasses import dataclass, field

from isofield.processing.noise.interference.step import FOLLOWED
from isofield.processing.noise.sss.spatial import UNRELIABLE
from isofield.processing.responses.evoked import ANNOTATIONS, Epoching, Event, trigger_choices
from isofield.processing.responses.triggers import Triggering, TriggerLine, named_events
from isofield.processing.types import Progress, no_progress
from isofield.recordings.recording import Recording

_NO_EVENT = re.compile(
    rf"bad|edge|repaired|sensor slipped|too short for|{re.escape(UNRELIABLE)}|{FOLLOWED}",
    re.IGNORECASE,
)
"""Annotations that Isofield or MNE writes about the data, and that are no stimulus."""


@dataclass(frozen=True)
class FoundEvents:
    events: list[Event] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    codes: Counter[str] = field(default_factory=Counter)
    """How often each occurs, before it is named."""


def find_events(
    recording: Recording, epoching: Epoching, progress: Progress = no_progress
) -> FoundEvents:
    """Return the events under their chosen names. A file of averages or epochs has none."""
    if recording.header.conditions:
        return FoundEvents()
    source, layout, found = epoching.events, recording.layout, FoundEvents()
    if source != ANNOTATIONS:
        choices = [layout.rows_named(_channels(source, layout.names))] if source else None
        found = _of_triggers(
            recording, choices or trigger_choices(layout), epoching.triggering, progress
        )
    if not found.events and source in ("", ANNOTATIONS):
        found = FoundEvents(_of_annotations(recording, lone=bool(source)))
    delay = round(epoching.triggering.delay_s * layout.sampling_rate_hz)
    named = [(at + delay, new) for at, old in found.events if (new := epoching.name_of(old))]
    codes = Counter(name for _, name in found.events)
    return FoundEvents(
        list(dict.fromkeys(named)), found.warnings + epoching.unused_names(codes), codes
    )


def _channels(source: str, names: list[str]) -> list[str]:
    return [source] if source in names else source.split(",")


def _of_triggers(
    recording: Recording, choices: list[list[int]], how: Triggering, progress: Progress
) -> FoundEvents:
    """Return the events of the first choice of rows that has any."""
    rate, names = recording.sampling_rate_hz, recording.layout.names
    lines = {row: TriggerLine(rate, how) for rows in choices for row in rows}
    for start, stop in recording.spans() if lines else ():
        progress(start / recording.samples)
        block = recording.read(start, stop)
        for row, line in lines.items():
            line.survey(block[row])
    for rows in choices:
        analogue = [row for row in rows if lines[row].is_analogue]
        for start, stop in recording.spans() if analogue else ():
            progress(1)
            block = recording.read(start, stop)
            for row in analogue:
                lines[row].follow(block[row])
        readings = {names[row]: lines[row].read() for row in rows}
        if events := named_events(readings, rate):
            notes = [f"{name}: {note}" for name, one in readings.items() for note in one.notes]
            return FoundEvents(events, notes)
    return FoundEvents()


def _of_annotations(recording: Recording, *, lone: bool) -> list[Event]:
    """A note that stands alone is no stimulus, unless annotations were asked for."""
    marks = [a for a in recording.header.annotations if not _NO_EVENT.match(a.text)]
    counts = Counter(mark.text for mark in marks)
    return sorted(
        (round(mark.start_s * recording.sampling_rate_hz), mark.text)
        for mark in marks
        if lone or counts[mark.text] > 1
    )
