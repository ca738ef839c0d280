"""An independent component's map, time course and spectrum."""

from collections.abc import Sequence

import numpy as np

from isofield.figures.charts import Chart, Panel, Series
from isofield.figures.maps import MapDrawing
from isofield.figures.responses.kinds import SensorKind, sensor_kinds
from isofield.workflows.meg.components import Component, Components

_KINDS = {"heart": "heartbeats", "blink": "blinks"}
_SHOWN_HZ = (0.5, 100.0)
_MOST_DRAWN = 4


def component_title(component: Component) -> str:
    parts = f"{component.share_percent:g} %", _KINDS.get(component.kind, "")
    return f"{component.number}: {', '.join(filter(None, parts))}"


def explanation(component: Component) -> str:
    """Say whether it is removed, and why."""
    done = "Removed" if component.removed else "Kept"
    if component.removed != bool(component.kind):
        return f"{done} by your choice. Isofield found: {component.reason}."
    return f"{done}{f' as {_KINDS[component.kind]}' if component.kind else ''}: {component.reason}."


def component_maps(
    kinds: Sequence[SensorKind], component: Component
) -> list[tuple[str, MapDrawing]]:
    maps = ((kind.map_title, kind.field_map(component.pattern)) for kind in kinds)
    return [(title, drawing) for title, drawing in maps if drawing]


def course_chart(found: Components, component: Component) -> Chart:
    times = np.arange(len(component.course)) / found.rate_hz
    line = Series(times, component.course)
    return Chart("Time course, in the span that was learnt from", "Time (s)", "SD", (line,))


def spectrum_chart(found: Components, component: Component) -> Chart:
    hz = found.frequencies_hz
    shown = (hz >= _SHOWN_HZ[0]) & (hz <= min(_SHOWN_HZ[1], 0.9 * hz[-1]))
    line = Series(hz[shown], np.sqrt(component.power[shown]))
    return Chart("Spectrum", "Frequency (Hz)", "SD/√Hz", (line,), log="y")


def components_panels(found: Components) -> list[Panel]:
    """Return a row for each removed component, or with none for the strongest."""
    kinds, panels = sensor_kinds(found.header), list[Panel]()
    chosen = [one for one in found.components if one.removed] or found.components
    for one in chosen[:_MOST_DRAWN]:
        title = f"Component {component_title(one)}{', removed' if one.removed else ''}"
        panels += [(title, drawing) for _, drawing in component_maps(kinds, one)[:1]]
        panels += [course_chart(found, one), spectrum_chart(found, one)]
    return panels
