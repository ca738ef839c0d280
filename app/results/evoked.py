"""The evoked responses of a recording, and what localises them."""

from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from isofield.processing.errors import IsofieldError, name_some
from isofield.processing.evoked import EventAverager, Evoked, trigger_row
from isofield.processing.noise.ssp import with_projectors_applied
from isofield.processing.pipeline.pipeline import Pipeline
from isofield.processing.sensors.layout import MEASURING, Layout
from isofield.processing.sources.localiser import Localiser
from isofield.processing.sources.model import head_inside
from isofield.processing.types import Array, Progress, no_progress
from isofield.recordings.cleaning import cleaned_blocks, cleaned_span
from isofield.recordings.recording import Recording
from isofield.recordings.vendors.fif import read_covariance

_VERY_NOISY = 6.0


@dataclass(frozen=True, eq=False)
class FitOptions:
    """`sphere` is the head's centre in metres, and `noise` a covariance file."""

    sphere: Array | None = None
    noise: Path | None = None
    placement: Array | None = None


@dataclass(frozen=True, eq=False)
class Prepared:
    """A response with its baseline and projectors removed, and where its model came from."""

    evoked: Evoked
    layout: Layout
    localiser: Localiser
    sphere_from: str
    noise_from: str
    warnings: list[str] = field(default_factory=list)


def find_responses(
    recording: Recording, pipeline: Pipeline, progress: Progress = no_progress
) -> list[Evoked]:
    """Return the file's stored responses, or else the averages around its trigger's events."""
    rate = recording.sampling_rate_hz
    if conditions := recording._header.conditions:
        return [
            Evoked(
                c.name,
                c.first_time_s + np.arange(c.stop - c.start) / rate,
                cleaned_span(recording, pipeline, c.start, c.stop),
                c.averaged,
            ).without_baseline()
            for c in conditions
        ]
    if (row := trigger_row(pipeline.layout)) is None:
        return []
    averager = EventAverager(pipeline.layout, row)
    for block in cleaned_blocks(recording, pipeline._fork(remask=False), progress):
        averager.feed(block)
    return averager.responses()


def choose_response(responses: list[Evoked], name: str | None) -> Evoked:
    def key(text: str) -> str:
        return text.casefold().removeprefix("event ").strip()

    named = [r for r in responses if name is None or key(r.name) == key(name)]
    if len(named) == 1 or (named and name is not None):
        return named[0]
    known = name_some((f"'{response.name}'" for response in responses), 12) or "none"
    problem = "choose a --condition" if name is None else f"no condition is called '{name}'"
    raise IsofieldError(f"{problem}; it has {known}")


def prepare(evoked: Evoked, layout: Layout, options: FitOptions) -> Prepared:
    layout = replace(layout, body="head")
    if options.placement is not None:
        layout = replace(layout, placement=options.placement)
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
    if options.noise is not None:
        noise_from = "file"
        noise: Array | None = read_covariance(options.noise, [layout.names[row] for row in rows])
    else:
        noise = evoked.baseline_variance(rows)
        noise_from = "equal" if noise is None else "baseline"
    if layout.frame == "array":
        warnings.append("the array has no placement on the head: positions are in its own frame")
    localiser = Localiser(layout, head, noise)
    if noise is not None and len(loud := rows[layout.relative_noise(rows, noise) > _VERY_NOISY]):
        names = name_some(layout.names[row] for row in loud)
        warnings.append(f"very noisy, so weighted down and not drawn: {names}")
        layout = layout.with_bad(loud.tolist())
    return Prepared(evoked, layout, localiser, sphere_from, noise_from, warnings)
