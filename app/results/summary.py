"""Results as the JSON that scripts rely on, in the units that people use."""

from isofield.processing.sensors.layout import MEASURING, Layout
from isofield.processing.sources.dipoles import Dipole
from isofield.processing.sources.localiser import Instant
from isofield.processing.sources.maps import FieldMap
from isofield.recordings.header import Header
from isofield.workflows.results import Json, rounded


def calibration_used(layout: Layout) -> Json | None:
    used = layout.calibration
    return {"array": used.array, "date": used.date} if used and used.channels else None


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
        "calibration": calibration_used(layout),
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


def map_json(field: FieldMap | None) -> Json:
    """Return the measures of one map. They need both poles, and are None without them."""
    found = field and field.measures
    return {
        "map_angle_deg": rounded(found and found.angle_deg, 1),
        "current_angle_deg": rounded(found and found.current_angle_deg, 1),
        "pole_distance_mm": rounded(found and found.distance, 1, 1e3),
        "pole_ratio": rounded(found and found.ratio, 3),
    }


def instant_json(instant: Instant | None, layout: Layout) -> Json:
    dipole = dipole_json(instant.dipole, layout) if instant and instant.dipole else None
    return {**map_json(instant.map if instant else None), "dipole": dipole}
