"""What the window draws of an averaged beat or an evoked response, live or from a file."""

from dataclasses import dataclass, field

import numpy as np

from isofield.app.results.evoked import Prepared
from isofield.app.results.summary import cardiac_json, instant_json
from isofield.app.results.text import Rows, beat_rows, dipole_rows, map_rows, quantity
from isofield.processing.cardiac.analysis import CardiacAnalysis
from isofield.processing.evoked import Evoked
from isofield.processing.sensors.layout import Layout
from isofield.processing.sources.drawing import MapDrawing, draw_instant
from isofield.processing.sources.forward import Sphere
from isofield.processing.sources.localiser import Instant, Localiser
from isofield.processing.traces import butterfly
from isofield.processing.types import Array

NO_GEOMETRY = "No map: there is no sensor geometry."


@dataclass(frozen=True, eq=False)
class InstantView:
    """`reason` says what is missing from the drawing or the rows, and why."""

    drawing: MapDrawing | None
    rows: Rows
    reason: str


@dataclass(frozen=True, eq=False)
class ResponseView:
    """An average, [channels, samples] at `times_s`. `marks` are labelled times on it."""

    title: str
    times_s: Array
    values: Array
    layout: Layout
    localiser: Localiser | None
    start_s: float
    rows: Rows
    marks: dict[str, float] = field(default_factory=dict)
    no_map: str = NO_GEOMETRY

    def curves(self) -> tuple[Array, str]:
        return butterfly(self.values, self.layout)

    def instant(self, time_s: float) -> Instant | None:
        sample = self.values[:, np.argmin(np.abs(self.times_s - time_s))]
        return self.localiser.at(sample) if self.localiser else None

    def at(self, time_s: float) -> InstantView:
        return describe_instant(self.instant(time_s), self.localiser, self.no_map)


def describe_instant(
    instant: Instant | None, localiser: Localiser | None, no_map: str
) -> InstantView:
    if instant is None or localiser is None:
        return InstantView(None, [], no_map)
    layout = localiser.model.layout
    measures = instant_json(instant, layout)
    rows = (map_rows(measures) if layout.body == "chest" else []) + dipole_rows(measures["dipole"])
    missing = "dipole" if instant.map else "map"
    reason = f"No {missing}: {instant.reason}." if instant.reason else ""
    return InstantView(draw_instant(instant, localiser.model), rows, reason)


def beat_view(analysis: CardiacAnalysis, localiser: Localiser | None) -> ResponseView | None:
    beat, waves = analysis.average, analysis.waves
    if beat is None or waves is None:
        return None
    edges = {"P": waves.p_onset, "Q": waves.qrs_onset, "J": waves.qrs_end, "T end": waves.t_end}
    marks = {name: time for name, time in edges.items() if time is not None and waves.qrs_is_sharp}
    no_map = NO_GEOMETRY
    if localiser and not (analysis.magnetic_beat and analysis.layout.body == "chest"):
        localiser, no_map = None, "No map: the array shows no heartbeat over a chest."
    rows, title = beat_rows(cardiac_json(analysis)), f"Average of {beat.count} beats"
    return ResponseView(
        title, beat.times_s, beat.values, analysis.layout, localiser, 0.0, rows, marks, no_map
    )


def evoked_view(evoked: Evoked, layout: Layout, prepared: Prepared | None) -> ResponseView:
    rows, localiser = [("Trials", str(evoked.count))], None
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
    start_s = evoked.strongest_time_s(layout)
    return ResponseView(
        evoked.name, evoked.times_s, evoked.values, layout, localiser, start_s, rows
    )
