"""Find a recording's events, and average around them."""

import os
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from isofield.processing.errors import IsofieldError
from isofield.processing.evoked import (
    ANNOTATIONS,
    Epoching,
    Event,
    EventAverager,
    Evoked,
    TriggerReader,
    natural_order,
    trigger_row,
)
from isofield.processing.noise.interference.learning import strong_patterns
from isofield.processing.noise.interference.step import FOLLOWED
from isofield.processing.noise.sss.spatial import UNRELIABLE
from isofield.processing.pipeline.pipeline import Pipeline
from isofield.processing.sensors.layout import MEASURING
from isofield.processing.sensors.units import parse_unit
from isofield.processing.settings import make_settings, option
from isofield.processing.spans import join
from isofield.processing.steps.gaps import longest_span
from isofield.processing.steps.operators import OperatorSpan
from isofield.processing.types import Progress, no_progress, part_of
from isofield.recordings.cleaning.files import learning_sample
from isofield.recordings.cleaning.running import cleaned_blocks, mean_layout
from isofield.recordings.disk.output import check_output
from isofield.recordings.exports.export import write_by_name
from isofield.recordings.header import Condition, Header, with_history
from isofield.recordings.metadata import Action
from isofield.recordings.recording import Recording
from isofield.workflows.evoked.stored_epochs import average_by_name
from isofield.workflows.files.cleaning import CleaningSettings
from isofield.workflows.keywords import keywords_of
from isofield.workflows.results import BEHIND, Result

_NO_EVENT = re.compile(
    rf"bad|edge|repaired|sensor slipped|too short for|{re.escape(UNRELIABLE)}|{FOLLOWED}",
    re.IGNORECASE,
)
"""Annotations that Isofield or MNE writes about the data, and that are no stimulus."""
_STRONG_INTERFERENCE = 0.25
"""Interference with this share of an average's power moves a dipole by centimetres."""
_EVENT_SEARCH = 0.2
"""The share of the work that reading the trigger channel takes."""


@dataclass(frozen=True, eq=False)
class AverageSettings(CleaningSettings):
    events: str = option(
        "", "Events", help="a trigger channel, or 'annotations'", metavar="CHANNEL"
    )
    epoch_ms: tuple[float, float] = option(
        (-200.0, 500.0), "Epoch", help="its start and end, from the event", metavar="A,B"
    )
    reject: str | dict = option(
        "", "Reject", help="peak to peak, such as 4000fT,4000fT/cm", metavar="LIMIT,…"
    )

    @cached_property
    def epoching(self) -> Epoching:
        limits = parse_limits(self.reject) if isinstance(self.reject, str) else self.reject
        return Epoching(self.epoch_ms[0] / 1e3, self.epoch_ms[1] / 1e3, self.events, limits)


@dataclass(frozen=True, eq=False)
class Stimulus(Result):
    sample: int
    time_s: float
    name: str


@dataclass(frozen=True, eq=False)
class ConditionCount(Result):
    name: str
    events: int | None
    """None where the file holds the average already."""
    averaged: int


@dataclass(frozen=True, eq=False)
class Averages(Result):
    """A recording's events, and its average for each condition."""

    file: str
    events: tuple[Stimulus, ...]
    conditions: tuple[ConditionCount, ...]
    warnings: tuple[str, ...]
    responses: tuple[Evoked, ...] = field(repr=False, metadata=BEHIND)
    """Each has a `name`, `times_s`, and `values` as [channels, samples] in SI units."""
    header: Header = field(repr=False, metadata=BEHIND)

    def save(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> list[str]:
        """Write the averages as a recording, in which each is a condition.

        A name that ends in `.fif` gives MNE's evoked responses, and one in `.csv` a table. The
        warnings that are returned name whatever those cannot hold.
        """
        check_output(Path(path), overwrite, Path(self.file))
        if not self.responses:
            raise IsofieldError(
                f"{Path(self.file).name}: it has no event with a whole epoch around it"
            )
        stored = np.concatenate([one.values.T for one in self.responses])
        header = replace(self.header, samples=len(stored))
        averages = Recording(Path(self.file), header, lambda start, stop: stored[start:stop])
        return write_by_name(averages, Path(path), overwrite)


@keywords_of(AverageSettings)
def average(recording: Recording, *, progress: Progress = no_progress, **options: Any) -> Averages:
    """Average around each kind of event, less the baseline. By default nothing is cleaned."""
    settings = make_settings(AverageSettings, options)
    epoching, pipeline = settings.epoching, settings.fitted(recording)
    try:
        events = events_for(recording, epoching, progress)
        responses = find_responses(recording, pipeline, epoching, events, progress)
    except IsofieldError as error:
        raise error.about(recording.path.name) from None
    found, averaged = Counter(name for _, name in events), {r.name: r.count for r in responses}
    conditions = tuple(
        ConditionCount(name, found.get(name), averaged.get(name, 0))
        for name in (sorted(found, key=natural_order) or averaged)
    )
    warnings, rate = recording.warnings, recording.sampling_rate_hz
    if not conditions:
        warnings.append("no event was found")
    if events and responses:
        warnings += interference_warnings(recording, pipeline, responses)
    return Averages(
        str(recording.opened_as),
        tuple(Stimulus(at, at / rate, name) for at, name in events),
        conditions,
        tuple(warnings),
        tuple(responses),
        _header_of(recording, pipeline, responses),
    )


def interference_warnings(
    recording: Recording, pipeline: Pipeline, responses: Sequence[Evoked]
) -> list[str]:
    """Warn where much of an average has patterns that cannot be the subject's."""
    layout, running = pipeline.layout, pipeline.fork(remask=False)
    if not len(layout.pick(MEASURING)) or any(spec.name == "auto" for spec in pipeline.specs):
        return []
    sample = join([running.process(learning_sample(recording)), running.flush()])
    if (sample := longest_span(sample, layout)).shape[1] < layout.sampling_rate_hz:
        return []
    rows, patterns = strong_patterns(sample, layout)
    values = np.hstack([one.values[rows] for one in responses]) / layout.equal_noise(rows)[:, None]
    share = np.sum((patterns.T @ values) ** 2) / (np.sum(values**2) or 1)
    if share < _STRONG_INTERFERENCE:
        return []
    return [
        f"strong interference is left: it has {share:.0%} of the averages' power; try --step auto"
    ]


def _header_of(recording: Recording, pipeline: Pipeline, responses: Sequence[Evoked]) -> Header:
    ends = np.cumsum([len(response.times_s) for response in responses]).tolist()
    conditions = tuple(
        Condition(r.name, end - len(r.times_s), end, float(r.times_s[0]), r.count)
        for r, end in zip(responses, ends, strict=True)
    )
    header = Header.in_si(
        pipeline.layout, conditions=conditions, metadata=recording.header.metadata
    )
    operators = [one.operator for one in responses if one.operator is not None]
    if any(operator is not pipeline.layout.operator for operator in operators):
        starts = (condition.start for condition in conditions)
        header = replace(header, samples=ends[-1])
        header = header.with_operators(tuple(map(OperatorSpan, starts, operators)))
    return with_history(header, Action.AVERAGE, source=recording.identity, steps=pipeline.steps)


def parse_limits(text: str) -> dict[str, float]:
    """Return rejection limits, written as `4000fT,4000fT/cm`, by their SI unit."""
    limits = {}
    for part in filter(str.strip, text.split(",")):
        match = re.fullmatch(r"\s*(\d+\.?\d*(?:e[-+]?\d+)?)(.+)", part)
        if not (match and (unit := parse_unit(match[2]))):
            raise IsofieldError(f"expected a limit with its unit, such as 4000fT, not '{part}'")
        limits[unit[0]] = float(match[1]) * unit[1]
    return limits


def find_events(
    recording: Recording, source: str = "", progress: Progress = no_progress
) -> list[Event]:
    """Return the events of a trigger channel or of the annotations; see `Epoching.events`."""
    layout, events = recording.layout, list[Event]()
    row = trigger_row(layout) if source in ("", ANNOTATIONS) else layout.rows_named([source])[0]
    if row is not None and source != ANNOTATIONS:
        reader = TriggerReader()
        for start, stop in recording.spans():
            progress(start / recording.samples)
            events += reader.feed(recording.read(start, stop)[row])
    if events or source not in ("", ANNOTATIONS):
        return events
    marks = [a for a in recording.header.annotations if not _NO_EVENT.match(a.text)]
    counts = Counter(mark.text for mark in marks)
    return sorted(
        (round(mark.start_s * layout.sampling_rate_hz), mark.text)
        for mark in marks
        if source or counts[mark.text] > 1  # a note that stands alone is no stimulus
    )


def events_for(recording: Recording, epoching: Epoching, progress: Progress) -> list[Event]:
    """Return the events to average around. A file of averages has none."""
    if recording.header.conditions:
        return []
    return find_events(recording, epoching.events, part_of(progress, 0, _EVENT_SEARCH))


def find_responses(
    recording: Recording,
    pipeline: Pipeline,
    epoching: Epoching,
    events: Sequence[Event],
    progress: Progress = no_progress,
) -> list[Evoked]:
    """Return the file's stored responses, or else the averages around its events."""
    rate = recording.sampling_rate_hz
    if conditions := recording.header.conditions:
        stored = [c for c in conditions if c.averaged] or conditions
        responses = (_stored_response(recording, pipeline, condition) for condition in stored)
        if recording.header.holds_epochs:
            return average_by_name(responses, pipeline.layout, epoching.reject)
        return list(responses)
    if not events:
        return []
    spoilt = [(round(a * rate), round(b * rate)) for a, b in recording.header.spoilt_s]
    averager = EventAverager(pipeline.layout, epoching, spoilt)
    averager.expect(events)
    running, marked = pipeline.fork(remask=False), len(spoilt)
    for block in cleaned_blocks(recording, running, part_of(progress, _EVENT_SEARCH, 1)):
        spoilt[marked:] = running.spoilt()
        averager.feed(block)
    if not averager.responses() and (rejected := averager.rejected.total()):
        raise IsofieldError(f"all {rejected} epochs were rejected")
    return [
        replace(one, operator=mean_layout(recording, running, averager.accepted[one.name]).operator)
        for one in averager.responses()
    ]


def epoch_keywords(epoching: Epoching) -> dict[str, Any]:
    """Return the keywords with which `average` cuts these epochs."""
    span_ms = epoching.start_s * 1e3, epoching.stop_s * 1e3
    return {"events": epoching.events, "epoch_ms": span_ms, "reject": dict(epoching.reject)}


def _stored_response(recording: Recording, pipeline: Pipeline, condition: Condition) -> Evoked:
    running, span = pipeline.fork(), (condition.start, condition.stop)
    values = join(list(cleaned_blocks(recording, running, spans=[span])))
    return Evoked(
        condition.name,
        condition.first_time_s + np.arange(values.shape[1]) / recording.sampling_rate_hz,
        values,
        condition.averaged,
        operator=mean_layout(recording, running, np.arange(*span)).operator,
    ).without_baseline()
