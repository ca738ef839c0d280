"""Fit dipoles to an evoked response."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from isofield.processing.effect.result import Effect
from isofield.processing.errors import IsofieldError
from isofield.processing.pipeline.pipeline import Pipeline
from isofield.processing.responses.evoked import Evoked
from isofield.processing.sensors.layout import Layout
from isofield.processing.sensors.placement import Placement
from isofield.processing.settings import make_settings, option
from isofield.processing.types import Array, Progress, no_progress
from isofield.recordings.cleaning.effects import earlier_effects, together
from isofield.recordings.cleaning.running import cleaned_span
from isofield.recordings.header import Header
from isofield.recordings.recording import Recording
from isofield.workflows.evoked.averaging import Averages, average, choose_response
from isofield.workflows.evoked.effects import effect_on_response, heeding
from isofield.workflows.evoked.model import FitOptions, Prepared, evoked_response, prepare
from isofield.workflows.evoked.settings import AverageSettings, epoch_keywords
from isofield.workflows.files.cleaning import default_steps
from isofield.workflows.files.description import CleaningEffect, calibration_warnings
from isofield.workflows.keywords import keywords_of
from isofield.workflows.results import BEHIND, Result, Vector, rounded
from isofield.workflows.sources.instants import DipoleSummary, Timed, dipole_summary
from isofield.workflows.sources.placing import chosen_placement, placement_setting
from isofield.workflows.sources.response import Response

_LONGEST_UNAVERAGED_S = 60.0
"""A recording without events is held whole up to this length. A longer one needs a span."""


@dataclass(frozen=True, eq=False)
class ModelSettings(AverageSettings):
    """The options of every job that puts a response in a head."""

    condition: str = option(
        "", "Condition", help="needed where the file has several", metavar="NAME"
    )
    from_ms: float | None = option(
        None, "From", help="the first instant; by default the strongest alone", metavar="MS"
    )
    to_ms: float | None = option(None, "To", help="the last instant", metavar="MS")
    sphere_mm: Vector | None = option(None, "Sphere", help="the head's centre", metavar="X,Y,Z")
    noise: Path | None = option(
        None, "Noise", help="a covariance or an empty room; by default the baseline", metavar="FILE"
    )
    trans: Path | Placement | None = placement_setting()

    def model(self) -> FitOptions:
        if self.noise and not self.noise.exists():
            raise IsofieldError(f"{self.noise}: no such file")
        sphere = None if self.sphere_mm is None else np.array(self.sphere_mm) * 1e-3
        return FitOptions(sphere, self.noise, chosen_placement(self.trans), self.epoching)


@dataclass(frozen=True, eq=False)
class FitSettings(ModelSettings):
    dipoles: int = option(1, "Dipoles", help="1, or 2 at once", metavar="N")

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.dipoles not in (1, 2):
            raise IsofieldError(f"dipoles is {self.dipoles}, but must be 1 or 2")


@dataclass(frozen=True, eq=False)
class FittedDipole(DipoleSummary, Timed):
    pass


@dataclass(frozen=True, eq=False)
class Fit(Result):
    """A dipole for each instant of a response; or two, of which the left one comes first."""

    file: str
    simulated: bool
    condition: str
    trials: int
    frame: str
    """`head`, or `array` where the array has no placement."""
    sphere_mm: Vector
    sphere_from: str
    noise_from: str
    steps: tuple[str, ...]
    """The cleaning that ran."""
    effect: CleaningEffect
    """The share of the dipole that the cleaning kept, and the noise that it removed."""
    warnings: tuple[str, ...]
    dipoles: tuple[FittedDipole, ...]
    response: Response = field(repr=False, metadata=BEHIND)
    """The response that was fitted."""
    count: int = field(default=1, metadata=BEHIND)
    """The dipoles at each instant."""


@dataclass(frozen=True, eq=False)
class Modelled:
    pipeline: Pipeline
    prepared: Prepared
    effect: Effect
    warnings: tuple[str, ...]


@keywords_of(FitSettings)
def fit_dipoles(recording: Recording, *, progress: Progress = no_progress, **options: Any) -> Fit:
    """Fit a dipole to each instant of an evoked response, in a spherical head.

    Continuous data that are not cleaned yet go through `auto`; `pipeline="None (raw)"` opts out.
    """
    settings = make_settings(FitSettings, options)
    found = modelled(recording, settings, progress)
    try:
        return _fit(found, str(recording.opened_as), recording.header, settings, progress)
    except IsofieldError as error:
        raise error.about(recording.path.name) from None


def fit_averages(
    averages: Averages, steps: Sequence[str], settings: FitSettings, progress: Progress
) -> Fit:
    """Fit averages that have been through these steps, and whose header says with what effect."""
    evoked, layout = (
        choose_response(averages.responses, settings.condition or None),
        averages.header.layout,
    )
    effect = together(earlier_effects(averages.header))
    prepared = heeding(prepare(evoked, layout, settings.model(), steps), effect)
    warnings = dict.fromkeys(
        [*averages.warnings, *prepared.warnings, *calibration_warnings(layout)]
    )
    found = Modelled(Pipeline([], layout), prepared, effect, tuple(warnings))
    return replace(
        _fit(found, averages.file, averages.header, settings, progress), steps=tuple(steps)
    )


def _fit(
    found: Modelled, file: str, header: Header, settings: FitSettings, progress: Progress
) -> Fit:
    prepared, warnings = found.prepared, list(found.warnings)
    response = evoked_response(prepared.evoked, prepared.layout, prepared)
    dipoles = fit_span(response, (settings.from_ms, settings.to_ms), settings.dipoles, progress)
    if any(one.position_mm is None for one in dipoles) and not prepared.localiser.withheld:
        warnings.append("no dipole where the field is zero or missing")
    if doubtful := sum(dipole.like_noise for dipole in dipoles):
        which = "this dipole" if len(dipoles) == 1 else f"{doubtful} of {len(dipoles)} dipoles"
        warnings.append(f"noise alone would fit as well as {which}")
    return Fit(
        file=file,
        simulated=header.is_simulated,
        condition=prepared.evoked.name,
        trials=prepared.evoked.count,
        frame=prepared.layout.frame,
        sphere_mm=prepared.sphere_mm,
        sphere_from=prepared.sphere_from,
        noise_from=prepared.noise_from,
        steps=tuple(found.pipeline.steps),
        effect=CleaningEffect.of(found.effect),
        warnings=tuple(warnings),
        dipoles=dipoles,
        response=response,
        count=settings.dipoles,
    )


def modelled(recording: Recording, settings: ModelSettings, progress: Progress) -> Modelled:
    """Clean and average a recording, and put the chosen response in its head."""
    model, pipeline = settings.model(), settings.fitted(recording, default_steps(recording))
    averages = average(
        recording, pipeline=pipeline, progress=progress, **epoch_keywords(model.epoching)
    )
    try:
        if averages.responses or settings.condition:
            evoked = choose_response(averages.responses, settings.condition or None)
        else:
            evoked = _unaveraged(recording, pipeline, settings)
        prepared = prepare(evoked, pipeline.layout, model, pipeline.steps)
        events = [event.sample for event in averages.events if event.name == evoked.name]
        effect = effect_on_response(recording, pipeline, prepared, events)
        prepared = heeding(prepared, effect)
    except IsofieldError as error:
        raise error.about(recording.path.name) from None
    warnings = [
        *(averages.warnings if averages.responses else recording.warnings),
        *prepared.warnings,
        *calibration_warnings(pipeline.layout),
    ]
    if recording.layout.body == "chest" and settings.sphere_mm is None:
        warnings.append("these sensors do not surround a head; for a heart, use `analyse`")
    if not prepared.layout.channels[prepared.localiser.model.rows[0]].unit.startswith("T"):
        warnings.append("no dipole moment: the unit of the magnetic channels is unknown")
    return Modelled(pipeline, prepared, effect, tuple(dict.fromkeys(warnings)))


def fit_span(
    response: Response, span_ms: tuple[float | None, float | None], count: int, progress: Progress
) -> tuple[FittedDipole, ...]:
    """Fit `count` dipoles to each sample of a span. With neither end, it is the strongest alone."""
    if (localiser := response.localiser) is None:
        raise IsofieldError(response.no_map)
    span_ms = (1e3 * response.start_s,) * 2 if span_ms == (None, None) else span_ms
    samples = samples_between(response.times_s, *span_ms, response.layout)
    fields, times_s = response.values[:, samples], np.repeat(response.times_s[samples], count)
    if count == 1:
        dipoles = localiser.fit(fields, progress)
    else:
        dipoles = [
            one for pair in localiser.fit_pairs(fields, progress) for one in pair or (None, None)
        ]
    return tuple(
        FittedDipole(rounded(at, 3, 1e3), **vars(dipole_summary(dipole, response.layout)))
        for at, dipole in zip(times_s, dipoles, strict=True)
    )


def _unaveraged(recording: Recording, pipeline: Pipeline, settings: ModelSettings) -> Evoked:
    """With no stimulus there is no baseline, and times count from the recording's start."""
    rate = recording.sampling_rate_hz
    start, stop = 0, recording.samples
    if recording.duration_s > _LONGEST_UNAVERAGED_S:
        if settings.from_ms is None or settings.to_ms is None:
            raise IsofieldError("it has no evoked response or event; give --from-ms and --to-ms")
        start, stop = (
            int(np.clip(ms * 1e-3 * rate + pad, 0, stop))
            for ms, pad in ((settings.from_ms, -1), (settings.to_ms, 2))
        )
        start, stop = min(start, recording.samples - 1), max(stop, start + 1)
    values = cleaned_span(recording, pipeline, start, stop)
    return Evoked("unaveraged", (start + np.arange(values.shape[1])) / rate, values, 1)


def samples_between(
    times_s: Array, first: float | None, last: float | None, layout: Layout
) -> Array:
    """Return the samples from `first` to `last`, in ms, or the nearest where none lies between."""
    times_ms = times_s * 1e3
    first, last = times_ms[0] if first is None else first, times_ms[-1] if last is None else last
    half_step = np.diff(times_ms).max(initial=1e3 / layout.sampling_rate_hz) / 2
    if first > times_ms[-1] + half_step or last < times_ms[0] - half_step or first > last:
        raise IsofieldError(
            f"no sample lies from {first:g} to {last:g} ms; "
            f"the data run from {times_ms[0]:.1f} to {times_ms[-1]:.1f} ms"
        )
    inside = np.flatnonzero((times_ms > first - 1e-3) & (times_ms < last + 1e-3))
    return inside if len(inside) else np.array([np.abs(times_ms - (first + last) / 2).argmin()])
