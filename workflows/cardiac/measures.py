"""The cardiac measures by name, for tables, reference ranges, comparisons and the report."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial

from isofield.processing.errors import IsofieldError
from isofield.processing.sources.maps import turn_deg
from isofield.recordings.saved.ranges import Range
from isofield.workflows.cardiac.result import HeartMeasures, JudgedRange
from isofield.workflows.results import rounded
from isofield.workflows.sources.instants import InstantSummary

_HEADING_ENDINGS = {
    "/min": "_bpm",
    "ms": "_ms",
    "%": "_percent",
    "°": "_deg",
    "mm": "_mm",
    "nAm": "_nam",
}


@dataclass(frozen=True)
class Measure:
    """One that is `of_the_field` differs between B and dB/dt, so compares only within a domain."""

    label: str
    value: Callable[[HeartMeasures], float | None]
    unit: str
    digits: int = 0
    of_the_field: bool = False
    uncertainty: Callable[[HeartMeasures], float | None] = lambda _: None

    def heading(self, key: str) -> str:
        """Return a table's name for it. A moment is per second where the domain is dB/dt."""
        return key + _HEADING_ENDINGS.get(self.unit, "")

    def unit_in(self, heart: HeartMeasures) -> str:
        if self.unit == "pT":
            return heart.st_shift.unit or self.unit
        return "nAm/s" if self.unit == "nAm" and heart.domain != "B" else self.unit


_of_field = partial(Measure, of_the_field=True)


def _at_peak(key: str, peak: Callable[[HeartMeasures], InstantSummary]) -> dict[str, Measure]:
    def moment(heart: HeartMeasures) -> float | None:
        return dipole.strength if (dipole := peak(heart).dipole) else None

    def goodness(heart: HeartMeasures) -> float | None:
        return dipole.gof_percent if (dipole := peak(heart).dipole) else None

    name = key.upper()
    return {
        f"{key}_map_angle": _of_field(f"{name} map angle", lambda h: peak(h).map_angle_deg, "°"),
        f"{key}_current_angle": _of_field(
            f"{name} current angle", lambda h: peak(h).current_angle_deg, "°"
        ),
        f"{key}_pole_distance": _of_field(
            f"{name} pole distance", lambda h: peak(h).pole_distance_mm, "mm"
        ),
        f"{key}_pole_ratio": _of_field(f"{name} pole ratio", lambda h: peak(h).pole_ratio, "", 2),
        f"{key}_moment": _of_field(f"{name} dipole moment", moment, "nAm"),
        f"{key}_fit": _of_field(f"{name} goodness of fit", goodness, "%", 1),
    }


MEASURES = {
    "heart_rate": Measure("Heart rate", lambda h: h.heart_rate_bpm, "/min"),
    "sdnn": Measure("SDNN", lambda h: h.hrv.sdnn_ms, "ms"),
    "rmssd": Measure("RMSSD", lambda h: h.hrv.rmssd_ms, "ms"),
    "pnn50": Measure("pNN50", lambda h: h.hrv.pnn50_percent, "%"),
    "pq": Measure(
        "PQ", lambda h: h.intervals_ms.pq, "ms", uncertainty=lambda h: h.uncertainty_ms.pq
    ),
    "qrs": Measure(
        "QRS", lambda h: h.intervals_ms.qrs, "ms", uncertainty=lambda h: h.uncertainty_ms.qrs
    ),
    "qt": Measure(
        "QT", lambda h: h.intervals_ms.qt, "ms", uncertainty=lambda h: h.uncertainty_ms.qt
    ),
    "qtc_bazett": Measure("QTc Bazett", lambda h: h.intervals_ms.qtc_bazett, "ms"),
    "qtc_fridericia": Measure("QTc Fridericia", lambda h: h.intervals_ms.qtc_fridericia, "ms"),
    "st_shift": Measure("ST shift size", lambda h: h.st_shift.size, "pT", 2),
    "st_shift_angle": Measure("ST shift direction", lambda h: h.st_shift.map_angle_deg, "°"),
    "st_t_angle": _of_field("ST–T angle change", lambda h: h.st_t_dynamics.angle_deg, "°"),
    "st_t_distance": _of_field("ST–T distance change", lambda h: h.st_t_dynamics.distance_mm, "mm"),
    "st_t_ratio": _of_field("ST–T ratio change", lambda h: h.st_t_dynamics.ratio, "", 2),
    **_at_peak("r", lambda h: h.peaks.r),
    **_at_peak("t", lambda h: h.peaks.t),
    "qrs_integral_angle": _of_field(
        "QRS integral angle", lambda h: h.integrals.qrs.map_angle_deg, "°"
    ),
    "st_t_integral_angle": _of_field(
        "ST–T integral angle", lambda h: h.integrals.st_t.map_angle_deg, "°"
    ),
    "qrs_t_angle": _of_field("QRS–T angle", lambda h: h.qrs_t_angle_deg, "°"),
    "r_t_angle": _of_field("R–T map angle", lambda h: h.r_t_angle_deg, "°"),
    "st_t_turn": _of_field("ST–T map turn", lambda h: h.st_t_turn.angle_deg, "°"),
}

_QRS, _QT = ("qrs_onset", "qrs_end"), ("qrs_onset", "t_end")
_MARKERS_BEHIND = {
    "pq": ("p_onset", "qrs_onset"),
    "qrs": _QRS,
    "qt": _QT,
    "qtc_bazett": _QT,
    "qtc_fridericia": _QT,
    "st_shift": _QRS,
    "st_shift_angle": _QRS,
    "st_t_angle": ("qrs_end",),
    "st_t_distance": ("qrs_end",),
    "st_t_ratio": ("qrs_end",),
    "st_t_turn": ("qrs_end", "t_end"),
    "qrs_integral_angle": _QRS,
    "st_t_integral_angle": (*_QRS, "t_end"),
    "qrs_t_angle": (*_QRS, "t_end"),
}
"""The markers that bound a measure."""


def is_corrected(key: str, heart: HeartMeasures) -> bool:
    """Tell whether a measure has a value that rests on a marker which a user placed."""
    moved = set(heart.corrected_markers).intersection(_MARKERS_BEHIND.get(key, ()))
    return bool(moved) and MEASURES[key].value(heart) is not None


def check_range(key: str, limits: Range) -> None:
    if key not in MEASURES:
        raise IsofieldError(f"no measure is called '{key}'; they are {', '.join(MEASURES)}")
    if limits.wraps and MEASURES[key].unit != "°":
        raise IsofieldError(f"the lower limit of {MEASURES[key].label} is above its upper one")


def judged_ranges(heart: HeartMeasures, ranges: Mapping[str, Range]) -> dict[str, JudgedRange]:
    """Return the ranges that hold in this heart's domain, and whether it is outside each."""
    judged = {}
    for key, limits in ranges.items():
        measure = MEASURES.get(key)
        if measure and limits.domain in ("both", heart.domain):
            value, outside = measure.value(heart), None
            if value is not None and measure.unit_in(heart).startswith(measure.unit):
                outside = limits.excludes(value)
            judged[key] = JudgedRange(limits.low, limits.high, limits.source, outside)
    return judged


def change(measure: Measure, first: HeartMeasures, second: HeartMeasures) -> float | None:
    """Return the second less the first, where they can be compared."""
    before, after = measure.value(first), measure.value(second)
    if before is None or after is None or measure.unit_in(first) != measure.unit_in(second):
        return None
    if measure.of_the_field and first.domain != second.domain:
        return None
    return rounded(turn_deg(before, after) if measure.unit == "°" else after - before, 3)
