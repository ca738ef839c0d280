"""Image the sources of a response on a grid in the head."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from isofield.processing.errors import IsofieldError
from isofield.processing.noise.ssp import projection_matrix
from isofield.processing.pipeline.pipeline import Pipeline
from isofield.processing.responses.evoked import Epoching, name_key
from isofield.processing.settings import make_settings, option
from isofield.processing.sources.brain import Brain
from isofield.processing.sources.imaging import beamformer, minimum_norm
from isofield.processing.types import Array, Progress, no_progress, part_of
from isofield.recordings.recording import Recording
from isofield.workflows.evoked.fitting import ModelSettings, modelled, samples_between
from isofield.workflows.evoked.model import Prepared, evoked_response
from isofield.workflows.evoked.trials import Trials
from isofield.workflows.keywords import keywords_of
from isofield.workflows.results import BEHIND, Result, Vector, rounded, significant

METHODS = {
    "lcmv": "Beamformer (LCMV)",
    "minimum-norm": "Minimum norm",
    "dspm": "Minimum norm, dSPM",
    "sloreta": "Minimum norm, sLORETA",
}
_GRID_MM = (3.0, 20.0)
_FEWEST_QUIET = 10
"""Fewer baseline samples do not tell the noise's level."""
_SAMPLES_PER_READING = 3
"""With fewer, a beamformer's covariance is too poor for it to cancel other sources."""
_ABOVE_NOISE = 2.0
"""A peak below this many times the baseline's own largest value may be noise."""


@dataclass(frozen=True, eq=False)
class ImageSettings(ModelSettings):
    method: str = option("dspm", "Method", choices=METHODS, metavar="NAME")
    grid_mm: float = option(7.0, "Grid", help="the step between points", metavar="MM")
    induced: bool = option(
        False, "Induced", help="lcmv: image the single trials' power, and not the average"
    )
    at_mm: Vector | None = option(
        None, "Point", help="where to give the time course; by default the peak", metavar="X,Y,Z"
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.method not in METHODS:
            raise IsofieldError(f"the method '{self.method}' is none of {', '.join(METHODS)}")
        if not _GRID_MM[0] <= self.grid_mm <= _GRID_MM[1]:
            raise IsofieldError(f"grid_mm must be from {_GRID_MM[0]:g} to {_GRID_MM[1]:g}")
        if self.induced and self.method != "lcmv":
            raise IsofieldError("only the beamformer images induced power; add --method lcmv")


@dataclass(frozen=True, eq=False)
class TimeCourse(Result):
    """The average at one point of the grid, along its strongest direction, whose sign is free."""

    position_mm: Vector
    times_ms: tuple[float, ...]
    values: tuple[float, ...]


@dataclass(frozen=True, eq=False)
class Sources:
    """The grid, and all that gives a time course on it."""

    brain: Brain
    grid_mm: Array
    filters: Array
    data: Array
    times_s: Array
    window: Array

    def course_at(self, position_mm: Any) -> TimeCourse:
        distances = np.linalg.norm(self.grid_mm - position_mm, axis=1)
        if distances.min() > _GRID_MM[1]:
            raise IsofieldError(f"that point lies {distances.min():.0f} mm outside the brain")
        courses = self.filters[distances.argmin()] @ self.data
        course = np.linalg.svd(courses[:, self.window], full_matrices=False)[0][:, 0] @ courses
        within = course[self.window]
        course *= np.sign(within[np.abs(within).argmax()]) or 1
        place = rounded(self.grid_mm[distances.argmin()], 2)
        return TimeCourse(place, rounded(self.times_s, 3, 1e3), rounded(course, 4))


@dataclass(frozen=True, eq=False)
class SourceImage(Result):
    """The strength of a response at each point of a grid, as its RMS over a span of time."""

    file: str
    simulated: bool
    condition: str
    trials: int
    method: str
    frame: str
    sphere_mm: Vector
    noise_from: str
    steps: tuple[str, ...]
    grid_mm: float
    from_ms: float
    to_ms: float
    unit: str
    """`nAm` for the plain minimum norm, and `× noise` for the others."""
    peak_mm: Vector
    peak: float | None
    time_course: TimeCourse
    warnings: tuple[str, ...]
    values: Array = field(repr=False, metadata=BEHIND)
    """One for each of `positions_mm`."""
    sources: Sources = field(repr=False, metadata=BEHIND)

    @property
    def positions_mm(self) -> Array:
        """The grid, [points, 3]."""
        return self.sources.grid_mm

    def at(self, position_mm: Vector) -> TimeCourse:
        """Return the time course at the grid's point nearest to this one."""
        return self.sources.course_at(position_mm)


@keywords_of(ImageSettings)
def image_sources(
    recording: Recording, *, progress: Progress = no_progress, **options: Any
) -> SourceImage:
    """Image a response with a beamformer or a minimum norm, on a grid in a spherical head.

    It is averaged, cleaned and modelled as for `fit_dipoles`. The default span is the 40 ms
    around its peak.
    """
    settings = make_settings(ImageSettings, options)
    found = modelled(recording, settings, part_of(progress, 0, 0.5))
    try:
        image = image_of(
            recording, found.pipeline, found.prepared, settings, part_of(progress, 0.5, 1)
        )
    except IsofieldError as error:
        raise error.about(recording.path.name) from None
    return replace(image, warnings=(*found.warnings, *image.warnings))


def image_of(
    recording: Recording,
    pipeline: Pipeline,
    prepared: Prepared,
    settings: ImageSettings,
    progress: Progress,
) -> SourceImage:
    """Image a response that is averaged and modelled already."""
    evoked, brain, warnings = prepared.evoked, prepared.localiser.brain, list[str]()
    span_ms = settings.from_ms, settings.to_ms
    if span_ms == (None, None):
        around = evoked_response(evoked, prepared.layout, prepared).spans["Around the peak"]
        span_ms = 1e3 * around[0], 1e3 * around[1]
    window = samples_between(evoked.times_s, *span_ms, prepared.layout)
    data, quiet = brain.whitened(evoked.values), brain.whitened(evoked.baseline)
    if not np.isfinite(data).all() or not data[:, window].any():
        raise IsofieldError("the field is zero or missing there")
    has_noise = quiet.shape[1] >= _FEWEST_QUIET and quiet.any()
    level = np.sqrt(np.mean(quiet**2)) if has_noise else max(evoked.count, 1) ** -0.5
    is_scaled = has_noise or prepared.noise_from != "equal"
    level = level if is_scaled else np.sqrt(np.mean(data**2))
    grid_mm = 1e3 * brain.grid(settings.grid_mm / 1e3)
    lead = brain.lead(grid := (grid_mm / 1e3).astype(np.float32))
    size = np.abs(lead).max()
    lead, unit = (lead / size).astype(np.float32), "× noise" if is_scaled else "a.u."
    powers = None
    if settings.method == "lcmv":
        spans = evoked.times_s[window[[0, -1]]]
        powers = _trial_powers(recording, pipeline, prepared, settings.epoching, spans, progress)
        if powers is None and settings.induced:
            raise IsofieldError("it holds only averages, and induced power needs single trials")
        if powers is None:
            warnings.append("a beamformer from an average alone is poor: it needs single trials")
        elif powers.samples < _SAMPLES_PER_READING * len(data):
            warnings.append(
                f"{powers.samples} samples are few for a beamformer of rank {len(data)}"
            )
        filters = beamformer(lead, data @ data.T if powers is None else powers.whole) / level
    elif settings.method == "minimum-norm":
        filters = minimum_norm(lead, brain.reach(grid)).astype(float) * 1e9 / size
        unit = _moment_unit(prepared)
    else:
        filters = minimum_norm(lead, brain.reach(grid), settings.method) / level
    if settings.induced and powers is not None:
        during, before = (_power(filters, one) for one in (powers.during, powers.before))
        values = np.sqrt(during / before)
    else:
        values = np.sqrt(_power(filters, data[:, window] @ data[:, window].T / len(window)))
        pieces = np.array_split(quiet, max(1, quiet.shape[1] // len(window)), axis=1)
        if has_noise and values.max() < _ABOVE_NOISE * np.median(
            [np.sqrt(_power(filters, one @ one.T / one.shape[1]).max()) for one in pieces[:5]]
        ):
            warnings.append("the peak is little above those of the baseline, and may be noise")
    sources = Sources(brain, grid_mm, filters, data, evoked.times_s, window)
    peak_mm = rounded(grid_mm[values.argmax()], 2)
    return SourceImage(
        file=str(recording.opened_as),
        simulated=recording.header.is_simulated,
        condition=evoked.name,
        trials=evoked.count,
        method=settings.method,
        frame=prepared.layout.frame,
        sphere_mm=prepared.sphere_mm,
        noise_from=prepared.noise_from,
        steps=tuple(pipeline.steps),
        grid_mm=settings.grid_mm,
        from_ms=rounded(evoked.times_s[window[0]], 3, 1e3),
        to_ms=rounded(evoked.times_s[window[-1]], 3, 1e3),
        unit=unit,
        peak_mm=peak_mm,
        peak=significant(values.max()),
        time_course=sources.course_at(settings.at_mm or peak_mm),
        warnings=tuple(warnings),
        values=values,
        sources=sources,
    )


def _moment_unit(prepared: Prepared) -> str:
    unit = prepared.layout.channels[prepared.localiser.model.rows[0]].unit
    return "a.u." if not unit.startswith("T") else "nAm/s" if unit.endswith("/s") else "nAm"


def _power(filters: Array, covariance: Array) -> Array:
    flat = filters.reshape(-1, len(covariance))
    return np.asarray(((flat @ covariance) * flat).reshape(len(filters), -1).sum(1))


@dataclass(frozen=True, eq=False)
class _Powers:
    """The single trials' whitened covariances: in the baseline, the span, and the whole epoch."""

    before: Array
    during: Array
    whole: Array
    samples: int


def _trial_powers(
    recording: Recording,
    pipeline: Pipeline,
    prepared: Prepared,
    epoching: Epoching,
    span_s: Array,
    progress: Progress,
) -> _Powers | None:
    header, brain, name = recording.header, prepared.localiser.brain, prepared.evoked.name
    if (header.conditions and not header.holds_epochs) or prepared.evoked.count < 2:
        return None
    whitener, rows = brain.whitener, brain.model.rows
    if prepared.layout.projectors:
        matrix = projection_matrix(prepared.layout.projectors, brain.model.layout)
        whitener = whitener @ matrix[np.ix_(rows, rows)]
    trials, wanted = Trials(recording, pipeline, epoching), epoching.parts_of(name)
    sums, counts = np.zeros((3, len(whitener), len(whitener))), np.zeros(3, int)
    for _, trial in (one for one in trials.each(progress) if name_key(one[0]) in wanted):
        quiet, white = epoching.quiet(trials.times_s), whitener @ trial[rows]
        white -= (white[:, quiet] if quiet.any() else white).mean(1, keepdims=True)
        during = (trials.times_s > span_s[0] - 1e-6) & (trials.times_s < span_s[1] + 1e-6)
        for index, part in enumerate((white[:, quiet], white[:, during], white)):
            sums[index] += part @ part.T
            counts[index] += part.shape[1]
    if not counts[0]:
        sums[0], counts[0] = np.eye(len(whitener)), 1
    before, during, whole = sums / np.maximum(counts, 1)[:, None, None]
    return _Powers(before, during, whole, int(counts[2]))
