"""Power and inter-trial coherence against time and frequency, and the maps of a patch."""

from collections.abc import Sequence

import numpy as np

from isofield.figures.charts import Chart, Image, Panel, Series
from isofield.figures.maps import MapDrawing
from isofield.figures.responses.kinds import SensorKind, sensor_kinds
from isofield.processing.errors import name_some
from isofield.workflows.meg.time_frequency import Oscillations, Patch, TimeFrequency

_MOST_DRAWN = 4


def oscillation_charts(
    found: TimeFrequency, condition: Oscillations, patch: Patch | None
) -> list[Chart]:
    ms, hz = np.array(found.times_ms), np.array(found.frequencies_hz)
    across, up = np.ptp(ms) / max(1, len(ms) - 1), hz[1] - hz[0]
    box = ms[0] - across / 2, hz[0] - up / 2, np.ptp(ms) + across, np.ptp(hz) + up
    change = 10 * np.log10(condition.ratios[found.rows].mean(0))
    coherence, reach = (
        condition.coherence[found.rows].mean(0),
        float(np.nanmax(np.abs(change))) or 1,
    )
    images = {
        "power against the baseline": Image(change, box, (-reach, reach), "dB", "diverging"),
        "inter-trial coherence": Image(
            coherence, box, (0, float(np.nanmax(coherence))), "", "linear"
        ),
    }
    frame: tuple[Series, ...] = ()
    if patch is not None:
        x, y = np.clip(patch.ms, ms[0], ms[-1]), np.clip(patch.hz, hz[0], hz[-1])
        frame = (Series(x[[0, 1, 1, 0, 0]], y[[0, 0, 1, 1, 0]], colour="text"),)
    return [
        Chart(
            f"{condition.name}: {title}",
            "Time (ms)",
            "Frequency (Hz)",
            frame,
            marks=((0, ""),),
            image=image,
        )
        for title, image in images.items()
    ]


def averaged_channels(found: TimeFrequency) -> str:
    names = [found.header.layout.names[row] for row in found.rows]
    return name_some(names, 3) if len(names) <= 3 else f"mean of {len(names)} channels"


def patch_title(patch: Patch) -> str:
    return f"{patch.ms[0]:.0f} to {patch.ms[1]:.0f} ms, {patch.hz[0]:.3g}–{patch.hz[1]:.3g} Hz"


def patch_maps(kind: SensorKind, patch: Patch) -> list[tuple[str, MapDrawing]]:
    maps = {
        "power": kind.measure_map(patch.changes_db, "dB"),
        "coherence": kind.measure_map(patch.coherences, "coherence"),
    }
    return [(f"{kind.title}: {what}", drawing) for what, drawing in maps.items() if drawing]


def mapped_kinds(found: TimeFrequency) -> Sequence[SensorKind]:
    """Return those with a map. Planar gradiometers come first: they peak above the source."""
    kinds = [kind for kind in sensor_kinds(found.header) if kind.sites]
    return sorted(kinds, key=lambda kind: not kind.is_planar)


def oscillations_panels(found: TimeFrequency) -> list[Panel]:
    kinds, panels = mapped_kinds(found), list[Panel]()
    for one in found.conditions[:_MOST_DRAWN]:
        panels += oscillation_charts(found, one, one.patch)
        maps = patch_maps(kinds[0], one.patch) if kinds else []
        panels += [(f"{title}, {patch_title(one.patch)}", drawing) for title, drawing in maps]
    return panels
