"""A cardiac result as the JSON that scripts rely on."""

import numpy as np

from isofield.app.results.cardiac.analysis import CardiacResult
from isofield.app.results.summary import instant_json, map_json
from isofield.processing.cardiac.analysis import CardiacAnalysis, Peak
from isofield.processing.cardiac.beats.tracker import AVERAGED, Beats
from isofield.processing.cardiac.corrections import MARKERS
from isofield.processing.cardiac.domains import integrated_layout
from isofield.processing.cardiac.slopes import SlopeMeasure
from isofield.processing.sensors.layout import MEASURING, Layout
from isofield.processing.sensors.units import display_unit
from isofield.processing.sources.maps import turn_deg
from isofield.workflows.results import Json, rounded, significant

_INTERVALS = ("pq", "qrs", "qt", "qtc_bazett", "qtc_fridericia")


def _peak_json(peak: Peak | None, layout: Layout) -> Json:
    time_ms = rounded(peak and peak.time_s, 1, 1e3)
    return {"time_ms": time_ms, **instant_json(peak.instant if peak else None, layout)}


def _groups_json(beats: Beats) -> list[Json]:
    return [
        {
            "number": number,
            "found": int((beats.groups == number).sum()),
            "averaged": int(((beats.groups == number) & (beats.states == AVERAGED)).sum()),
        }
        for number in np.unique(beats.groups).tolist()
    ]


def beats_json(analysis: CardiacAnalysis) -> Json:
    """Return the part of the result that is also known live."""
    layout, beats, hrv = analysis.layout, analysis.beats, analysis.variability
    markers = analysis.waves.markers if analysis.waves and analysis.intervals_s else {}
    return {
        "domain": "dB/dt" if layout.is_derivative else "B",
        "beats": {
            "found": len(beats.times_s),
            "averaged": beats.average.count if beats.average else 0,
            "times_s": rounded(beats.times_s, 4),
            "trigger": beats.trigger,
            "group": beats.groups.tolist(),
            "state": beats.states.tolist(),
            "groups": _groups_json(beats),
        },
        "heart_rate_bpm": rounded(analysis.heart_rate_bpm, 1),
        "hrv": {
            "sdnn_ms": rounded(hrv and hrv.sdnn_s, 1, 1e3),
            "rmssd_ms": rounded(hrv and hrv.rmssd_s, 1, 1e3),
            "pnn50_percent": rounded(hrv and hrv.pnn50, 1, 100),
        },
        "magnetic_qrs": {"present": analysis.magnetic_beat, "snr": rounded(analysis.snr, 1)},
        "intervals_ms": {key: rounded(analysis.intervals_s.get(key), 1, 1e3) for key in _INTERVALS},
        "intervals_from": analysis.intervals_from if analysis.intervals_s else None,
        "markers_ms": {name: rounded(markers.get(name), 1, 1e3) for name in MARKERS},
        "corrected_markers": list(analysis.measuring.markers_s),
        "peaks": {name: _peak_json(analysis.peaks.get(name), layout) for name in ("r", "t")},
    }


def _st_shift_json(result: CardiacResult) -> Json:
    """Return the shift in the channel where it is largest."""
    shifts, layout = result.repolarisation.st_shifts, integrated_layout(result.analysis.layout)
    if shifts is None:
        return {"value": None, "unit": None, "channel": None}
    rows = result.analysis.rows
    rows = rows[max(layout.by_unit(rows), key=len)]
    row = rows[np.abs(shifts[rows]).argmax()]
    unit, factor = display_unit(layout.channels[row].unit)
    return {"value": significant(shifts[row] * factor), "unit": unit, "channel": layout.names[row]}


def slope_unit(measure: SlopeMeasure, channel_unit: str) -> tuple[str, float]:
    """Return the unit to show a measure of a channel in, and the factor from SI to it."""
    unit, factor = display_unit(channel_unit)
    units = {"rate": unit, "area": unit.removesuffix("/s"), "bend": f"{unit}²"}
    if measure.kind in units:
        return units[measure.kind], factor
    return ("ms", 1e3) if measure.kind == "time" else ("", 1.0)


def _slopes_json(result: CardiacResult) -> list[Json]:
    layout = result.analysis.layout
    return [
        {
            "name": layout.names[row],
            "unit": display_unit(layout.channels[row].unit)[0],
            **{
                key: significant(m.values[row] * slope_unit(m, layout.channels[row].unit)[1])
                for key, m in result.slopes.items()
            },
        }
        for row in layout.pick((*MEASURING, "ecg"))
    ]


def cardiac_json(result: CardiacResult) -> Json:
    dynamics, found = result.repolarisation.dynamics, result.repolarisation.integrals
    integrals = {
        name: map_json(found[name].map if name in found else None) for name in ("qrs", "st_t")
    }
    angles = [integral["map_angle_deg"] for integral in integrals.values()]
    return {
        **beats_json(result.analysis),
        "integrals": integrals,
        "qrs_t_angle_deg": None if None in angles else rounded(abs(turn_deg(*angles)), 1),
        "st_t_dynamics": {
            "from_ms": rounded(dynamics and dynamics.start_s, 1, 1e3),
            "to_ms": rounded(dynamics and dynamics.stop_s, 1, 1e3),
            "angle_deg": rounded(dynamics and dynamics.angle_deg, 1),
            "distance_mm": rounded(dynamics and dynamics.distance, 1, 1e3),
            "ratio": rounded(dynamics and dynamics.ratio, 3),
        },
        "st_shift": _st_shift_json(result),
        "slopes": _slopes_json(result) if result.slopes else None,
        "positions": result.tracked.positions,
        "warnings": result.warnings,
    }
