"""What is drawn of an averaged beat or an evoked response, live or from a file."""

from collections.abc import Sequence
from dataclasses import dataclass, field, fields

from isofield.figures.charts import Chart, many_lines
from isofield.figures.maps import MapDrawing, draw_instant
from isofield.figures.text import NOT_MEASURED, Rows, quantity
from isofield.figures.traces import butterfly
from isofield.processing.cardiac.corrections import MARKERS
from isofield.processing.responses.evoked import Evoked
from isofield.processing.sensors.layout import Layout
from isofield.processing.sources.localiser import Instant, Localiser
from isofield.processing.types import Array
from isofield.workflows.evoked.model import Prepared, evoked_response
from isofield.workflows.sources.instants import DipoleSummary, MapSummary, instant_summary
from isofield.workflows.sources.response import NO_GEOMETRY, Response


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
class ResponseView(Response):
    """A response with the `rows` of text that stand beside it."""

    rows: Rows = field(default_factory=list)
    t_peak_s: float | None = None

    def curves(self) -> tuple[Array, str]:
        return butterfly(self.values, self.layout)

    def chart(self, cursor_s: float | None = None) -> Chart:
        curves, unit = self.curves()
        marks = [(1e3 * at, MARKERS[name]) for name, at in self.marks.items()]
        marks += [] if cursor_s is None else [(1e3 * cursor_s, "Map")]
        lines = many_lines(1e3 * self.times_s, curves)
        return Chart(self.title, "Time (ms)", unit, (lines,), marks=tuple(marks))

    def at(self, time_s: float) -> InstantView:
        return describe_instant(self.instant(time_s), self.localiser, self.no_map)


def describe_instant(
    instant: Instant | None, localiser: Localiser | None, no_map: str = NO_GEOMETRY
) -> InstantView:
    if instant is None or localiser is None:
        return InstantView(None, [], no_map)
    layout = localiser.model.layout
    measures = instant_summary(instant, layout)
    has_angles = layout.body == "chest" and not layout.on_abdomen
    rows = (map_rows(measures) if has_angles else []) + dipole_rows(measures.dipole)
    missing = "dipole" if instant.map else "map"
    reason = f"No {missing}: {instant.reason}." if instant.reason else ""
    if instant.dipole and instant.dipole.is_like_noise:
        reason = reason or "The dipole is grey: noise alone would fit as well."
    return InstantView(draw_instant(instant, localiser.model), rows, reason)


def evoked_view(evoked: Evoked, layout: Layout, prepared: Prepared | None) -> ResponseView:
    rows = [("Trials", str(evoked.count))]
    if evoked.rejected:
        rows.append(("Rejected", str(evoked.rejected)))
    if prepared is not None:
        rows += [
            ("Frame", prepared.layout.frame),
            ("Sphere", quantity(prepared.sphere_mm, "mm")),
            ("Sphere from", prepared.sphere_from),
            ("Noise from", prepared.noise_from),
        ]
    return view_of(evoked_response(evoked, layout, prepared), rows)


def view_of(response: Response, rows: Rows | None = None) -> ResponseView:
    parts = {part.name: getattr(response, part.name) for part in fields(Response)}
    return ResponseView(**parts, rows=rows or [])


def dipole_rows(dipole: DipoleSummary | None) -> Rows:
    size = dipole.strength if dipole else None
    doubt = ", like noise" if dipole and dipole.like_noise else ""
    unit = "nAm/s" if dipole and dipole.per_second else "nAm"
    return [
        ("Dipole at", quantity(dipole and dipole.position_mm, "mm")),
        ("Moment", quantity(size, unit, 1 if (size or 0) < 100 else 0)),
        ("Goodness of fit", quantity(dipole and dipole.gof_percent, "%", 1) + doubt),
        ("95 % within", quantity(dipole and dipole.confidence_mm, "mm", 1)),
    ]


def pair_rows(pair: Sequence[DipoleSummary]) -> Rows:
    rows = []
    for side, dipole in zip(("Left", "Right"), pair, strict=True):
        own = dict(dipole_rows(dipole))
        rows += [(side, own["Dipole at"]), ("", f"{own['Moment']}, within {own['95 % within']}")]
    return [*rows, ("Goodness of fit", own["Goodness of fit"])]


def map_rows(measures: MapSummary) -> Rows:
    return [
        ("Map angle", quantity(measures.map_angle_deg, "°")),
        ("Current angle", quantity(measures.current_angle_deg, "°")),
        ("Pole distance", quantity(measures.pole_distance_mm, "mm")),
        ("Pole ratio", quantity(measures.pole_ratio, digits=2)),
    ]
