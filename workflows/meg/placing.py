"""Place an array on a head from measured points: coils, markers or digitised sensors."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from isofield.processing.errors import IsofieldError
from isofield.processing.movement.coils import Listeners, locate
from isofield.processing.movement.tones import ToneFit
from isofield.processing.sensors.layout import MEASURING, Layout
from isofield.processing.sensors.placement import Placement
from isofield.processing.sensors.registration import Match, match_in_any_order, match_points
from isofield.processing.settings import make_settings, option
from isofield.processing.types import Array
from isofield.recordings.edits.points import read_head_points, read_markers
from isofield.recordings.recording import Recording
from isofield.workflows.keywords import keywords_of
from isofield.workflows.results import BEHIND, Result, rounded

_COIL_POINT, _HEAD_FRAME = 2, 4
"""Numbers from the FIF specification."""
_LISTENED_WINDOWS = 10
"""Coils come on within the first few seconds."""
_DOUBTFUL_MM, _WRONG_MM = 5.0, 20.0
"""A digitiser is good to about 2 mm. Beyond the second figure these are other points."""


@dataclass(frozen=True, eq=False)
class PlaceSettings:
    points: Path | None = option(
        None,
        "Points",
        help="digitised fiducials, with coils or sensors; by default the file's",
        metavar="FILE",
    )
    markers: Path | None = option(
        None,
        "Markers",
        help="the coils in the array's frame: a KIT .mrk or .sqd, or a table",
        metavar="FILE",
    )


@dataclass(frozen=True, eq=False)
class Placed(Result):
    """An array's place on the head, and how well the points that gave it agree."""

    file: str
    source: str
    """`head-position coils`, `markers` or `digitised sensors`."""
    residual_mm: float
    """The RMS of the `residuals_mm` that were used."""
    residuals_mm: Mapping[str, float]
    left_out: tuple[str, ...]
    transform: tuple[tuple[float, ...], ...]
    """From the sensors' frame to the head's, in metres."""
    warnings: tuple[str, ...]
    placement: Placement = field(repr=False, metadata=BEHIND)
    """For `trans=` of `annotate`, `fit_dipoles` or `image_sources`."""


@keywords_of(PlaceSettings)
def place(recording: Recording, **options: Any) -> Placed:
    """Fit points on the head to the same points in the array's frame. Nothing is saved.

    Digitised points that are named as channels are those sensors. Others are coils, which are
    found in the array from `markers`, from their tones, or from the system's own measurement.
    """
    settings = make_settings(PlaceSettings, options)
    on_head = read_head_points(settings.points) if settings.points else _digitised_coils(recording)
    markers = read_markers(settings.markers) if settings.markers else None
    try:
        source, names, match = _matched(recording, on_head, markers)
    except IsofieldError as error:
        raise error.about(recording.path.name) from None
    residual_mm = rounded(match.rms, 2, 1e3)
    if residual_mm > _WRONG_MM:
        raise IsofieldError(
            f"{recording.path.name}: the {source} lie {residual_mm:.0f} mm from the digitised "
            "points at best; are they the same points, in the same unit?"
        )
    left_out = tuple(name for name, used in zip(names, match.used, strict=True) if not used)
    warnings = [f"{name} disagrees with the other points, and is left out" for name in left_out]
    if residual_mm > _DOUBTFUL_MM:
        warnings.append(
            f"the points disagree by {residual_mm:.0f} mm, and dipoles may be off as much"
        )
    made_from = {"source": source, "residual_mm": residual_mm}
    return Placed(
        str(recording.opened_as),
        source,
        residual_mm,
        dict(zip(names, rounded(match.residuals, 2, 1e3), strict=True)),
        left_out,
        rounded(match.transform, 7),
        tuple(warnings),
        Placement(match.transform, "head", made_from),
    )


def _digitised_coils(recording: Recording) -> dict[str, Array]:
    kept = recording.header.metadata.get("vendor", {}).get("points", [])
    return {
        f"HPI{number}": np.array(place, float)
        for kind, number, frame, place in kept
        if (kind, frame) == (_COIL_POINT, _HEAD_FRAME)
    }


def _matched(
    recording: Recording, on_head: dict[str, Array], markers: Array | None
) -> tuple[str, list[str], Match]:
    layout = replace(recording.layout, placement=None)
    if not on_head:
        raise IsofieldError("it holds no digitised coils; give the digitised points as a file")
    sensors = _sensor_places(layout)
    if markers is None and (names := [name for name in on_head if name.casefold() in sensors]):
        in_array = np.array([sensors[name.casefold()] for name in names])
        return (
            "digitised sensors",
            names,
            match_points(in_array, np.array([on_head[n] for n in names])),
        )
    source = "head-position coils" if markers is None else "markers"
    for find in (_heard_coils, _measured_coils):
        markers = find(recording) if markers is None else markers
    if markers is None:
        raise IsofieldError(
            "no point is named as a sensor, and no coil was found in the array; give the markers"
        )
    order, match = match_in_any_order(markers, np.array(list(on_head.values())))
    return source, [list(on_head)[number] for number in order], match


def _sensor_places(layout: Layout) -> dict[str, Array]:
    """Return the positions by each channel's name and by its cell's."""
    places: dict[str, Array] = {}
    for row in layout.pick(MEASURING, bad=True, placed=True):
        [sensor] = layout.sensors(np.array([row]))
        places |= {name.casefold(): sensor.position for name in (sensor.cell, layout.names[row])}
    return places


def _heard_coils(recording: Recording) -> Array | None:
    """Return where the coils are that sound at the start of the recording."""
    layout = recording.layout
    hz = np.array([coil.hz for coil in layout.subject_coils])
    if not len(hz) or hz.max() >= min(layout.sampling_rate_hz / 2, layout.low_pass_hz or np.inf):
        return None
    listeners, tones = Listeners(layout), ToneFit(hz, layout)
    stated = np.array([coil.position for coil in layout.subject_coils])
    for start in range(0, _LISTENED_WINDOWS * tones.window, tones.window):
        window = recording.read(start, start + tones.window)[listeners.rows]
        if window.shape[1] == tones.window and np.isfinite(window).all():
            amplitudes = tones.amplitudes(window / listeners.spread[:, None])
            if located := locate(listeners, layout, amplitudes, stated):
                return located.places
    return None


def _measured_coils(recording: Recording) -> Array | None:
    """Return where the acquisition system found the coils, before it began to record."""
    results = recording.header.metadata.get("vendor", {}).get("records", {}).get("hpi_results")
    points = results[-1].get("dig_points") if results else None
    return np.array([point["r"]["array"] for point in points], float) if points else None
