"""Find a recording's events, and average around them."""

import os
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Unpack

import numpy as np

from isofield.processing.errors import IsofieldError, name_some
from isofield.processing.noise.interference.learning import strong_patterns
from isofield.processing.pipeline.pipeline import Pipeline
from isofield.processing.responses.epochs import MOST_CONDITIONS, EventAverager
from isofield.processing.responses.evoked import (
    BEFORE_THE_STIMULUS,
    Epoching,
    Event,
    Evoked,
    difference_name,
    name_key,
    natural_order,
)
from isofield.processing.sensors.layout import MEASURING, Layout
from isofield.processing.settings import make_settings
from isofield.processing.spans import join
from isofield.processing.steps.gaps import longest_span
from isofield.processing.steps.operators import OperatorSpan
from isofield.processing.types import Progress, no_progress, part_of
from isofield.recordings.cleaning.files import learning_sample
from isofield.recordings.cleaning.running import mean_layout
from isofield.recordings.disk.output import check_output
from isofield.recordings.exports.export import write_by_name
from isofield.recordings.header import Condition, Header, with_history
from isofield.recordings.metadata import Action, HistoryEntry
from isofield.recordings.recording import Recording
from isofield.recordings.storage.gradients import with_order_kept
from isofield.workflows.evoked.events import find_events
from isofield.workflows.evoked.settings import AverageSettings
from isofield.workflows.evoked.stored_epochs import stored_averages
from isofield.workflows.evoked.trials import EVENT_SEARCH, blocks_for, rejection_warnings
from isofield.workflows.keywords import keywords_of
from isofield.workflows.results import BEHIND, Result

_STRONG_INTERFERENCE = 0.25
"""Interference with this share of an average's power moves a dipole by centimetres."""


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
    codes: Mapping[str, int] = field(default_factory=dict, repr=False, metadata=BEHIND)
    """How often each event occurs, under the name that it had before any was given."""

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
        searched = find_events(recording, epoching, part_of(progress, 0, EVENT_SEARCH))
        events, rest = searched.events, part_of(progress, EVENT_SEARCH, 1)
        responses, notes = _find_responses(recording, pipeline, epoching, events, rest)
        differences = [_difference(responses, *names) for names in epoching.differences]
    except IsofieldError as error:
        raise error.about(recording.path.name) from None
    found, averaged = Counter(name for _, name in events), {r.name: r.count for r in responses}
    conditions = tuple(
        ConditionCount(name, found.get(name), averaged.get(name, 0))
        for name in (sorted(found, key=natural_order) or averaged)
    )
    warnings, rate = recording.warnings + searched.warnings + notes, recording.sampling_rate_hz
    if not conditions:
        warnings.append("no event was found")
    if events and responses:
        warnings += interference_warnings(recording, pipeline, responses)
    responses += differences
    conditions += tuple(ConditionCount(one.name, None, one.count) for one in differences)
    layout = replace(pipeline.layout, sampling_rate_hz=pipeline.output_rate_hz)
    if layout.sampling_rate_hz != rate:
        responses = [one.at_rate(layout.sampling_rate_hz) for one in responses]
    return Averages(
        str(recording.opened_as),
        tuple(Stimulus(at, at / rate, name) for at, name in events),
        conditions,
        tuple(warnings),
        tuple(responses),
        header_of(
            recording.header,
            layout,
            responses,
            source=recording.identity,
            steps=pipeline.steps,
        ),
        searched.codes or Counter(condition.name for condition in recording.header.conditions),
    )


def choose_response(responses: Sequence[Evoked], name: str | None) -> Evoked:
    named = [r for r in responses if name is None or name_key(r.name) == name_key(name)]
    if len(named) == 1 or (named and name is not None):
        return named[0]
    known = name_some((f"'{response.name}'" for response in responses), 12) or "none"
    problem = "choose a --condition" if name is None else f"no condition is called '{name}'"
    raise IsofieldError(f"{problem}; it has {known}")


def _difference(responses: Sequence[Evoked], first: str, second: str) -> Evoked:
    found = choose_response(responses, first).less(choose_response(responses, second))
    return replace(found, name=difference_name(first, second))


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


def header_of(
    before: Header, layout: Layout, responses: Sequence[Evoked], **history: Unpack[HistoryEntry]
) -> Header:
    """Return the header of a file of these averages."""
    ends = np.cumsum([len(response.times_s) for response in responses]).tolist()
    conditions = tuple(
        Condition(r.name, end - len(r.times_s), end, float(r.times_s[0]), r.count)
        for r, end in zip(responses, ends, strict=True)
    )
    header = Header.in_si(layout, conditions=conditions, metadata=before.metadata)
    operators = [one.operator for one in responses if one.operator is not None]
    if any(operator is not layout.operator for operator in operators):
        starts = (condition.start for condition in conditions)
        header = replace(header, samples=ends[-1])
        header = header.with_operators(tuple(map(OperatorSpan, starts, operators)))
    header = with_order_kept(header)
    if responses and (baseline_s := responses[0].baseline_s) != BEFORE_THE_STIMULUS:
        history["baseline_s"] = list(baseline_s) if baseline_s else None
    return with_history(header, Action.AVERAGE, **history)


def _find_responses(
    recording: Recording,
    pipeline: Pipeline,
    epoching: Epoching,
    events: Sequence[Event],
    progress: Progress,
) -> tuple[list[Evoked], list[str]]:
    """Return the file's stored responses, or else the averages around its events; and warnings."""
    averager = EventAverager(pipeline.layout, epoching)
    responses, warnings = list[Evoked](), list[str]()
    if conditions := recording.header.conditions:
        responses = stored_averages(recording, pipeline, epoching, averager.rejector)
        warnings = epoching.unused_names([condition.name for condition in conditions])
    elif events:
        running = pipeline.fork(remask=False)
        for block in blocks_for(averager, events, recording, running, progress):
            averager.add(block)
        for one in averager.responses():
            layout = mean_layout(recording, running, averager.accepted[one.name])
            responses.append(replace(one, operator=layout.operator))
        if len({name for _, name in events}) > MOST_CONDITIONS:
            warnings.append(f"only the first {MOST_CONDITIONS} kinds of event are averaged")
    accepted = sum(one.count for one in responses)
    return responses, warnings + rejection_warnings(averager.rejector, accepted)
