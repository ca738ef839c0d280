"""What is drawn of an averaged beat or an evoked response, live or from a file."""

from dataclasses import dataclass, field

import numpy as np

from isofield.app.results.evoked import Prepared
from isofield.app.results.summary import instant_json
from isofield.app.results.text import dipole_rows, map_rows
from isofield.figures.charts import Chart, many_lines
from isofield.figures.maps import MapDrawing, draw_instant
from isofield.figures.text import NOT_MEASURED, Rows, quantity
from isofield.figures.traces import butterfly
from isofield.processing.cardiac.corrections import MARKERS
from isofield.processing.evoked import Evoked
from isofield.processing.sensors.layout import Layout
from isofield.processing.sources.forward import Sphere
from isofield.processing.sources.localiser import Instant, Localiser
from isofield.processing.types import Array

NO_GEOMETRY = "No map: there is no sensor geometry."


@dataclass(frozen=True, eq=False)
class InstantView:
    """`reason` says what is missing from the drawing or the rows, and why."""

    drawing: MapDrawing | None
    rows: Rows
    reason: str

    def titled(self, name: str, time_s: float) -> dict[str, MapDrawing]:
        """Return the drawing, if there is one, under a title with its chief measure."""
        wanted = ("Map angle", "Dipole at")
        found = [f"{k.lower()} {v}" for k, v in self.rows if k in wanted and v != NOT_MEASURED]
        title = ", ".join([f"{name} at {round(1e3 * time_s)} ms", *found[:1]])
        return {title: self.drawing} if self.drawing else {}


@dataclass(frozen=True, eq=False)
class ResponseView:
    """An average, [channels, samples] at `times_s`, with one draw of its `noise` if that is known.

    `marks` are the times of a beat's markers, and `spans` its named parts.
    """

    title: str
    times_s: Array
    values: Array
    layout: Layout
    localiser: Localiser | None
    start_s: float
    rows: Rows
    marks: dict[str, float] = field(default_factory=dict)
    no_map: str = NO_GEOMETRY
    noise: Array | None = None
    spans: dict[str, tuple[float, float]] = field(default_factory=dict)
    landmark: str = ""

    def curves(self) -> tuple[Array, str]:
        return butterfly(self.values, self.layout)

    def chart(self, cursor_s: float | None = None) -> Chart:
        curves, unit = self.curves()
        marks = [(1e3 * at, MARKERS[name]) for name, at in self.marks.items()]
        marks += [] if cursor_s is None else [(1e3 * cursor_s, "Map")]
        lines = many_lines(1e3 * self.times_s, curves)
        return Chart(self.title, "Time (ms)", unit, (lines,), marks=tuple(marks))

    def instant(self, time_s: float) -> Instant | None:
        sample = self.values[:, np.argmin(np.abs(self.times_s - time_s))]
        return self.localiser.at(sample) if self.localiser else None

    def at(self, time_s: float) -> InstantView:
        return describe_instant(self.instant(time_s), self.localiser, self.no_map)


def describe_instant(
    instant: Instant | None, localiser: Localiser | None, no_map: str = NO_GEOMETRY
) -> InstantView:
    if instant is None or localiser is None:
        return InstantView(None, [], no_map)
    layout = localiser.model.layout
    measures = instant_json(instant, layout)
    rows = (map_rows(measures) if layout.body == "chest" else []) + dipole_rows(measures["dipole"])
    missing = "dipole" if instant.map else "map"
    reason = f"No {missing}: {instant.reason}." if instant.reason else ""
    return InstantView(draw_instant(instant, localiser.model), rows, reason)


def evoked_view(evoked: Evoked, layout: Layout, prepared: Prepared | None) -> ResponseView:
    rows, localiser = [("Trials", str(evoked.count))], None
    rows += [("Rejected", str(evoked.rejected))] * bool(evoked.rejected)
    if prepared is not None:
        evoked, layout, localiser = prepared.evoked, prepared.layout, prepared.localiser
        head = localiser.model.conductor
        assert isinstance(head, Sphere)
        rows += [
            ("Frame", layout.frame),
            ("Sphere", quantity((1e3 * head.centre).tolist(), "mm")),
            ("Sphere from", prepared.sphere_from),
            ("Noise from", prepared.noise_from),
        ]
    times, peak_s = evoked.times_s, evoked.strongest_time_s(layout)
    spans = {
        "Around the peak": (max(times[0], peak_s - 0.02), min(times[-1], peak_s + 0.02)),
        "Whole response": (max(times[0], 0), times[-1]),
    }
    return ResponseView(
        evoked.name, times, evoked.values, layout, localiser, peak_s, rows, spans=spans
    )
