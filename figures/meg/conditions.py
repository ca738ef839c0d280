"""Evoked responses by kind of sensor, with conditions overlaid."""

from collections.abc import Sequence

import numpy as np

from isofield.figures.charts import CONDITION_COLOURS, Chart, Panel, Series, many_lines
from isofield.figures.maps import MapDrawing
from isofield.figures.responses.kinds import SensorKind, sensor_kinds
from isofield.processing.responses.evoked import Evoked
from isofield.workflows.evoked.averaging import Averages


def butterfly_chart(
    kind: SensorKind, responses: Sequence[Evoked], at_s: float | None = None
) -> Chart:
    """Return every channel of one kind, with each response in its own colour."""
    lines = [
        many_lines(1e3 * one.times_s, kind.factor * one.values[kind.rows], colour=colour)
        for one, colour in zip(responses, CONDITION_COLOURS, strict=False)
    ]
    marks = () if at_s is None else ((1e3 * at_s, ""),)
    return Chart(kind.title, "Time (ms)", kind.unit, tuple(lines[::-1]), marks=marks)


def power_chart(
    kind: SensorKind, responses: Sequence[Evoked], at_s: float | None = None, *, key: bool = True
) -> Chart:
    lines = [
        Series(1e3 * one.times_s, kind.power(one.values), one.name if key else "", colour)
        for one, colour in zip(responses, CONDITION_COLOURS, strict=False)
    ]
    marks = () if at_s is None else ((1e3 * at_s, ""),)
    title = f"{kind.title}: global field power" if key else kind.title
    return Chart(title, "Time (ms)", kind.unit, tuple(lines), marks=marks, y_reach=(0,))


def measured_maps(
    kinds: Sequence[SensorKind], response: Evoked, at_s: float
) -> list[tuple[str, MapDrawing]]:
    field = response.values[:, np.abs(response.times_s - at_s).argmin()]
    maps = ((kind.map_title, kind.field_map(field)) for kind in kinds)
    return [(title, drawing) for title, drawing in maps if drawing]


def conditions_panels(averages: Averages) -> list[Panel]:
    """Return a row for each kind of sensor: butterflies, field power, and the strongest map."""
    responses, layout = averages.responses[: len(CONDITION_COLOURS)], averages.header.layout
    panels: list[Panel] = []
    for kind in sensor_kinds(averages.header) if responses else ():
        peaks = [np.nan_to_num(kind.power(one.values)) * (one.times_s >= 0) for one in responses]
        strongest = int(np.argmax([peak.max() for peak in peaks]))
        response = responses[strongest]
        at_s = float(response.times_s[peaks[strongest].argmax()])
        panels += [butterfly_chart(kind, responses), power_chart(kind, responses, at_s)]
        for title, drawing in (
            measured_maps([kind], response, at_s) if layout.body == "head" else ()
        ):
            panels.append((f"{title}: {response.name}, {1e3 * at_s:.0f} ms", drawing))
    return panels
