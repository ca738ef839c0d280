"""The evoked responses of a recording, and what localises them."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from isofield.processing.errors import IsofieldError, name_some
from isofield.processing.evoked import (
    ANNOTATIONS,
    Epoching,
    Event,
    EventAverager,
    Evoked,
    TriggerReader,
    shrunk,
    trigger_row,
)
from isofield.processing.noise.ssp import with_projectors_applied
from isofield.processing.noise.sss.spatial import UNRELIABLE
from isofield.processing.pipeline.pipeline import Pipeline
from isofield.processing.sensors.layout import MEASURING, Layout
from isofield.processing.sensors.placement import Placement
from isofield.processing.sensors.units import parse_unit
from isofield.processing.sources.localiser import Localiser
from isofield.processing.sources.model import head_inside
from isofield.processing.steps.spec import StepSpec
from isofield.processing.types import Array, Progress, no_progress, part_of
from isofield.recordings.cleaning import cleaned_blocks, cleaned_span, fitted_pipeline
from isofield.recordings.formats import open_with
from isofield.recordings.header import Condition, Header, with_history
from isofield.recordings.metadata import Action
from isofield.recordings.options import ImportOptions
from isofield.recordings.recording import Recording
from isofield.recordings.storage.writing import write_hdf5
from isofield.recordings.vendors.fif import holds_covariance, read_covariance

_VERY_NOISY = 6.0
_FILTERS = ("bandpass", "notch", "derivative")
_NO_EVENT = re.compile(r"bad|edge|repaired|too short for|" + re.escape(UNRELIABLE), re.IGNORECASE)


@dataclass(frozen=True, eq=False)
class FitOptions:
    """`sphere` is the head's centre in metres, and `noise` a covariance file or an empty room."""

    sphere: Array | None = None
    noise: Path | None = None
    placement: Placement | None = None
    epoching: Epoching = field(default_factory=Epoching)
    deconvolve: bool = False


@dataclass(frozen=True, eq=False)
class Prepared:
    """A response with its baseline and projectors removed, and where its model came from."""

    evoked: Evoked
    layout: Layout
    localiser: Localiser
    sphere_from: str
    noise_from: str
    warnings: list[str] = field(default_factory=list)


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


def find_responses(
    recording: Recording,
    pipeline: Pipeline,
    epoching: Epoching | None = None,
    progress: Progress = no_progress,
) -> list[Evoked]:
    """Return the file's stored responses, or else the averages around its events."""
    rate, epoching = recording.sampling_rate_hz, epoching or Epoching()
    if conditions := recording.header.conditions:
        return [
            Evoked(
                c.name,
                c.first_time_s + np.arange(c.stop - c.start) / rate,
                cleaned_span(recording, pipeline, c.start, c.stop),
                c.averaged,
            ).without_baseline()
            for c in [c for c in conditions if c.averaged] or conditions
        ]
    if not (events := find_events(recording, epoching.events, part_of(progress, 0, 0.2))):
        return []
    spoilt = [(round(a * rate), round(b * rate)) for a, b in recording.header.spoilt_s]
    averager = EventAverager(pipeline.layout, epoching, spoilt)
    averager.expect(events)
    for block in cleaned_blocks(recording, pipeline.fork(remask=False), part_of(progress, 0.2, 1)):
        averager.feed(block)
    if not averager.responses() and (rejected := averager.rejected.total()):
        raise IsofieldError(f"all {rejected} epochs were rejected")
    return averager.responses()


def save_responses(
    recording: Recording, pipeline: Pipeline, responses: list[Evoked], path: Path, overwrite: bool
) -> Header:
    """Write averages as a new recording, in which each is a condition."""
    ends = np.cumsum([len(response.times_s) for response in responses]).tolist()
    conditions = tuple(
        Condition(r.name, end - len(r.times_s), end, float(r.times_s[0]), r.count)
        for r, end in zip(responses, ends, strict=True)
    )
    header = Header.in_si(
        pipeline.layout, conditions=conditions, metadata=recording.header.metadata
    )
    header = with_history(header, Action.AVERAGE, source=recording.identity, steps=pipeline.steps)
    return write_hdf5(path, header, (response.values.T for response in responses), overwrite)


def _room_noise(path: Path, layout: Layout, rows: Array, steps: Sequence[StepSpec]) -> Array:
    """Return the rows' covariance in an empty-room recording, cleaned like the response."""
    with open_with(path, ImportOptions(rate_hz=layout.sampling_rate_hz)) as room:
        try:
            found = room.layout.rows_named([layout.names[row] for row in rows])
        except IsofieldError as error:
            raise error.about(path.name) from None
        # The response's own spatial steps are applied by the fit; only its filters are needed.
        filters = fitted_pipeline(room, [step for step in steps if step.name in _FILTERS])
        products, samples = np.zeros((len(rows),) * 2), 0
        for block in cleaned_blocks(room, filters):
            whole = block[found][:, np.isfinite(block[found]).all(0)]
            if whole.shape[1] > 1:
                whole -= whole.mean(1, keepdims=True)
                products, samples = products + whole @ whole.T, samples + whole.shape[1] - 1
    if samples < 10:
        raise IsofieldError(f"{path.name}: it has too few samples to measure the noise")
    return shrunk(products, samples)


def choose_response(responses: list[Evoked], name: str | None) -> Evoked:
    def key(text: str) -> str:
        return text.casefold().removeprefix("event ").strip()

    named = [r for r in responses if name is None or key(r.name) == key(name)]
    if len(named) == 1 or (named and name is not None):
        return named[0]
    known = name_some((f"'{response.name}'" for response in responses), 12) or "none"
    problem = "choose a --condition" if name is None else f"no condition is called '{name}'"
    raise IsofieldError(f"{problem}; it has {known}")


def prepare(
    evoked: Evoked, layout: Layout, options: FitOptions, steps: Sequence[str] = ()
) -> Prepared:
    """`steps` are those that the response has been through."""
    layout = replace(
        options.placement.applied(layout) if options.placement else layout, body="head"
    )
    rows = layout.pick(MEASURING, placed=True)
    flat = rows[np.ptp(evoked.values[rows], axis=1) == 0]
    warnings = []
    if 0 < len(flat) < len(rows) / 2 and evoked.values.shape[1] > 1:
        warnings.append(f"left out as flat: {name_some(layout.names[row] for row in flat)}")
        layout = layout.with_bad(flat.tolist())
        rows = layout.pick(MEASURING, placed=True)
    if layout.projectors:
        matrix, layout = with_projectors_applied(layout)
        missing = np.isnan(evoked.values)
        values = np.where(missing, np.nan, matrix @ np.where(missing, 0, evoked.values))
        evoked = replace(evoked, values=values)

    head, sphere_from = head_inside(layout, options.sphere)
    if options.noise is None:
        noise = evoked.baseline_noise(rows)
        noise_from = "equal" if noise is None else "baseline"
    elif holds_covariance(options.noise):
        noise, noise_from = read_covariance(options.noise, [layout.names[r] for r in rows]), "file"
    else:
        noise = _room_noise(options.noise, layout, rows, list(map(StepSpec.parse, steps)))
        noise_from = "empty room"
    if layout.frame == "array":
        warnings.append("the array has no placement on the head: positions are in its own frame")
    localiser = Localiser(layout, head, noise, options.deconvolve)
    if noise is not None and len(loud := rows[layout.relative_noise(rows, noise) > _VERY_NOISY]):
        names = name_some(layout.names[row] for row in loud)
        warnings.append(f"very noisy, so weighted down and not drawn: {names}")
        layout = layout.with_bad(loud.tolist())
    return Prepared(evoked, layout, localiser, sphere_from, noise_from, warnings)
