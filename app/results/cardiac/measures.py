"""The cardiac measures by name, for tables, reference ranges, comparisons and the report."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from isofield.figures.text import NOT_MEASURED, quantity
from isofield.processing.errors import IsofieldError
from isofield.processing.sources.maps import turn_deg
from isofield.recordings.ranges import Range
from isofield.workflows.results import Json, rounded

OUTSIDE = "outside the range"


@dataclass(frozen=True)
class Measure:
    """`path` leads to it in the JSON."""

    label: str
    path: str
    unit: str
    digits: int = 0

    def value(self, result: Json) -> float | None:
        found: Any = result
        for key in self.path.split("."):
            found = found and found.get(key, found.get(f"{key}_per_s"))
        return rounded(np.linalg.norm(found), 3) if isinstance(found, list | tuple) else found

    def heading(self, key: str) -> str:
        """Return a table's name for it. A moment is per second where the domain is dB/dt."""
        ending = {
            "/min": "_bpm",
            "ms": "_ms",
            "%": "_percent",
            "°": "_deg",
            "mm": "_mm",
            "nAm": "_nam",
        }
        return key + ending.get(self.unit, "")

    def unit_in(self, result: Json) -> str:
        if self.path.startswith("st_shift"):
            return result["st_shift"]["unit"] or self.unit
        return self.unit + "/s" * (self.unit == "nAm" and result["domain"] != "B")


def _at_peak(key: str) -> dict[str, Measure]:
    name, path = key.upper(), f"peaks.{key}"
    return {
        f"{key}_map_angle": Measure(f"{name} map angle", f"{path}.map_angle_deg", "°"),
        f"{key}_current_angle": Measure(f"{name} current angle", f"{path}.current_angle_deg", "°"),
        f"{key}_pole_distance": Measure(f"{name} pole distance", f"{path}.pole_distance_mm", "mm"),
        f"{key}_pole_ratio": Measure(f"{name} pole ratio", f"{path}.pole_ratio", "", 2),
        f"{key}_moment": Measure(f"{name} dipole moment", f"{path}.dipole.moment_nam", "nAm"),
        f"{key}_fit": Measure(f"{name} goodness of fit", f"{path}.dipole.gof_percent", "%", 1),
    }


MEASURES = {
    "heart_rate": Measure("Heart rate", "heart_rate_bpm", "/min"),
    "sdnn": Measure("SDNN", "hrv.sdnn_ms", "ms"),
    "rmssd": Measure("RMSSD", "hrv.rmssd_ms", "ms"),
    "pnn50": Measure("pNN50", "hrv.pnn50_percent", "%"),
    "pq": Measure("PQ", "intervals_ms.pq", "ms"),
    "qrs": Measure("QRS", "intervals_ms.qrs", "ms"),
    "qt": Measure("QT", "intervals_ms.qt", "ms"),
    "qtc_bazett": Measure("QTc Bazett", "intervals_ms.qtc_bazett", "ms"),
    "qtc_fridericia": Measure("QTc Fridericia", "intervals_ms.qtc_fridericia", "ms"),
    "st_shift": Measure("Largest ST shift", "st_shift.value", "pT", 2),
    "st_t_angle": Measure("ST–T angle change", "st_t_dynamics.angle_deg", "°"),
    "st_t_distance": Measure("ST–T distance change", "st_t_dynamics.distance_mm", "mm"),
    "st_t_ratio": Measure("ST–T ratio change", "st_t_dynamics.ratio", "", 2),
    **_at_peak("r"),
    **_at_peak("t"),
    "qrs_integral_angle": Measure("QRS integral angle", "integrals.qrs.map_angle_deg", "°"),
    "st_t_integral_angle": Measure("ST–T integral angle", "integrals.st_t.map_angle_deg", "°"),
    "qrs_t_angle": Measure("QRS–T angle", "qrs_t_angle_deg", "°"),
}


def check_range(key: str, limits: Range) -> None:
    if key not in MEASURES:
        raise IsofieldError(f"no measure is called '{key}'; they are {', '.join(MEASURES)}")
    if limits.wraps and MEASURES[key].unit != "°":
        raise IsofieldError(f"the lower limit of {MEASURES[key].label} is above its upper one")


def range_text(limits: Mapping[str, Any]) -> str:
    low, high = limits["low"], limits["high"]
    if low is None or high is None:
        return f"≤ {high:g}" if low is None else f"≥ {low:g}"
    return f"{low:g} to {high:g}"


def ranges_json(result: Json, ranges: Mapping[str, Range]) -> Json:
    """Return the ranges that hold in this result's domain, and whether it is outside each."""
    judged = {}
    for key, limits in ranges.items():
        measure = MEASURES.get(key)
        if measure and limits.domain in ("both", result["domain"]):
            value = measure.value(result)
            comparable = value is not None and measure.unit_in(result).startswith(measure.unit)
            outside = limits.excludes(value) if comparable and value is not None else None
            judged[key] = {
                "low": limits.low,
                "high": limits.high,
                "source": limits.source,
                "outside": outside,
            }
    return judged


def measure_table(result: Json) -> list[tuple[str, str, str, str]]:
    """Return each measure's label, its value, its range, and whether it is outside that."""
    rows = []
    for key, measure in MEASURES.items():
        limits = result["ranges"].get(key)
        text = quantity(measure.value(result), measure.unit_in(result), measure.digits)
        verdict = OUTSIDE if limits and limits["outside"] else ""
        rows.append((measure.label, text, range_text(limits) if limits else "", verdict))
    return rows


def difference_json(first: Json, second: Json) -> Json:
    """Return the second less the first. Measures of the field compare only within a domain."""
    differences: Json = {}
    for key, measure in MEASURES.items():
        before, after = measure.value(first), measure.value(second)
        timed = measure.unit in ("ms", "/min") or key in ("pnn50", "st_shift")
        alike = measure.unit_in(first) == measure.unit_in(second)
        if (
            before is None
            or after is None
            or not alike
            or not (timed or first["domain"] == second["domain"])
        ):
            differences[key] = None
        else:
            change = turn_deg(before, after) if measure.unit == "°" else after - before
            differences[key] = rounded(change, 3)
    return differences


def comparison_table(first: Json, second: Json) -> list[tuple[str, str, str, str]]:
    rows = []
    for (key, change), measure in zip(
        difference_json(first, second).items(), MEASURES.values(), strict=True
    ):
        before, after = (
            quantity(measure.value(r), measure.unit_in(r), measure.digits) for r in (first, second)
        )
        text = quantity(change, measure.unit_in(first), measure.digits)
        if (before, after) != (NOT_MEASURED,) * 2:
            rows.append(
                (
                    MEASURES[key].label,
                    before,
                    after,
                    "+" * (round(change or 0, measure.digits) > 0) + text,
                )
            )
    return rows
