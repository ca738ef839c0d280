"""Results as the JSON that scripts rely on, in the units that people use."""

from typing import Any

import numpy as np

from isofield.processing.cardiac.analysis import CardiacAnalysis, Peak
from isofield.processing.sensors.layout import MEASURING, Layout
from isofield.processing.sources.dipoles import Dipole
from isofield.processing.sources.localiser import Instant
from isofield.processing.sources.maps import chest_angle_deg
from isofield.recordings.header import Header

Json = dict[str, Any]
_INTERVALS = ("pq", "qrs", "qt", "qtc_bazett", "qtc_fridericia")


def rounded(value: Any, digits: int, factor: float = 1.0) -> Any:
    """Return a number or a list for JSON, or None for what is missing."""
    if value is None or not np.isfinite(value).all():
        return None
    return (np.round(np.multiply(value, factor), digits) + 0.0).tolist()


def recording_json(header: Header) -> Json:
    layout, rate = header.layout, header.layout.sampling_rate_hz
    return {
        "channels": [
            {"name": c.name, "kind": c.kind, "unit": c.unit, "bad": c.bad} for c in layout.channels
        ],
        "sampling_rate_hz": rate,
        "samples": header.samples,
        "duration_s": header.samples / rate,
        "rebuilt": [channel.name for channel in layout.channels if channel.rebuilt],
        "gaps": [{"start_s": a / rate, "duration_s": (b - a) / rate} for a, b in header.gaps],
        "annotations": [vars(annotation) for annotation in header.annotations],
        "conditions": [condition.name for condition in header.conditions],
        "projectors": [{"name": p.name, "active": p.active} for p in layout.projectors],
        "has_geometry": any(channel.sensor for channel in layout.channels),
        "simulated": header.is_simulated,
        "cleaned": header.is_cleaned,
    }


def dipole_json(dipole: Dipole | None, layout: Layout) -> Json:
    unit = layout.channels[layout.pick(MEASURING, placed=True)[0]].unit
    moment = dipole.moment if dipole and unit.startswith("T") else None
    return {
        "position_mm": rounded(dipole and dipole.position, 2, 1e3),
        "moment_nam_per_s" if unit.endswith("/s") else "moment_nam": rounded(moment, 3, 1e9),
        "gof_percent": rounded(dipole and dipole.goodness, 2, 100),
        "confidence_mm": rounded(dipole and dipole.confidence, 2, 1e3),
    }


def instant_json(instant: Instant | None, layout: Layout) -> Json:
    """Return the measures of one map. Those that need both poles are None without them."""
    angle = current = distance = ratio = None
    if instant and instant.map and instant.map.body == "chest" and instant.map.has_both_poles:
        plus, minus = instant.map.poles
        angle, distance = chest_angle_deg(plus.xy - minus.xy), np.linalg.norm(plus.xy - minus.xy)
        ratio, currents = abs(plus.value / minus.value), instant.map.currents.reshape(-1, 2)
        current = chest_angle_deg(currents[np.linalg.norm(currents, axis=1).argmax()])
    return {
        "map_angle_deg": rounded(angle, 1),
        "current_angle_deg": rounded(current, 1),
        "pole_distance_mm": rounded(distance, 1, 1e3),
        "pole_ratio": rounded(ratio, 3),
        "dipole": dipole_json(instant.dipole, layout) if instant and instant.dipole else None,
    }


def _peak_json(peak: Peak | None, layout: Layout) -> Json:
    time_ms = rounded(peak and peak.time_s, 1, 1e3)
    return {"time_ms": time_ms, **instant_json(peak.instant if peak else None, layout)}


def cardiac_json(analysis: CardiacAnalysis) -> Json:
    layout = analysis.layout
    return {
        "domain": "dB/dt" if layout.is_derivative else "B",
        "beats": {
            "found": len(analysis.times_s),
            "averaged": analysis.average.count if analysis.average else 0,
            "times_s": rounded(analysis.times_s, 4),
            "trigger": analysis.trigger,
        },
        "heart_rate_bpm": rounded(analysis.heart_rate_bpm, 1),
        "magnetic_qrs": {"present": analysis.magnetic_beat, "snr": rounded(analysis.snr, 1)},
        "intervals_ms": {key: rounded(analysis.intervals_s.get(key), 1, 1e3) for key in _INTERVALS},
        "intervals_from": analysis.intervals_from if analysis.intervals_s else None,
        "peaks": {name: _peak_json(analysis.peaks.get(name), layout) for name in ("r", "t")},
        "warnings": list(analysis.warnings),
    }
