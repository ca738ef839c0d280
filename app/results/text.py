"""The JSON of a result as rows of label and value, for the terminal and the window alike."""

from collections import Counter

import numpy as np

from isofield.figures.text import Rows, clock, quantity
from isofield.processing.errors import name_some
from isofield.processing.sensors.placement import LANDMARKS
from isofield.recordings.header import Header
from isofield.recordings.library.index import ScanRow
from isofield.recordings.recording import Recording
from isofield.workflows.results import Json


def labelled_name(recording: Recording) -> str:
    return recording.path.name + " (simulated)" * recording.header.is_simulated


def describe_briefly(header: Header) -> str:
    layout = header.layout
    subject = header.metadata.get("subject") or {}
    parts = [
        "Simulated" * header.is_simulated,
        " ".join(filter(None, (subject.get("name"), subject.get("code")))),
        f"{len(layout.channels)} channels at {layout.sampling_rate_hz:.6g} Hz",
        f"{header.samples / layout.sampling_rate_hz:.1f} s",
        f"gaps: {len(header.gaps)}" * bool(header.gaps),
        "cleaned" * header.is_cleaned,
    ]
    return "  ·  ".join(filter(None, parts))


def describe_placement(header: Header) -> str:
    made_from = header.metadata.get("placement", {})
    if "landmark" in made_from:
        offsets = "centre {left_mm:g} mm left and {up_mm:g} mm up, stand-off {stand_off_mm:g} mm"
        turned = f", turned {made_from['turn_deg']:g}°" * bool(made_from["turn_deg"])
        return f"{LANDMARKS[made_from['landmark']]}; {offsets.format(**made_from)}{turned}"
    if made_from:
        return "from three fiducials" if "fiducials" in made_from else "from a transform file"
    return "not measured" if header.layout.placement is None else "as recorded"


def describe_calibration(used: Json | None) -> str:
    return f"{used['array']}, of {used['date'][:10]}" if used else "none applied in Isofield"


def describe_scan(scan: ScanRow) -> str:
    if scan.duration_s is None:
        return f"{scan.name} ({scan.problem})"
    parts = [
        scan.started[11:16],
        clock(scan.duration_s),
        "empty room" * scan.empty_room,
        "simulated" * scan.simulated,
    ]
    return " · ".join(filter(None, parts))


def recording_rows(info: Json) -> Rows:
    kinds = Counter(channel["kind"] for channel in info["channels"])
    units = dict.fromkeys(channel["unit"] or "unknown" for channel in info["channels"])
    missing_s = sum(gap["duration_s"] for gap in info["gaps"])
    rows = [
        ("Channels", ", ".join(f"{count} {kind}" for kind, count in kinds.items())),
        ("Units", ", ".join(units)),
        ("Rate", f"{info['sampling_rate_hz']:g} Hz"),
        ("Length", f"{info['duration_s']:.2f} s, {info['samples']} samples"),
        ("Geometry", "yes" if info["has_geometry"] else "none"),
        ("Bad", name_some([c["name"] for c in info["channels"] if c["bad"]], 12)),
        ("Rebuilt", ", ".join(info["rebuilt"])),
        ("Gaps", f"{len(info['gaps'])}, {missing_s:.3g} s in all" if info["gaps"] else ""),
        ("Annotations", str(len(info["annotations"]) or "")),
        ("Conditions", ", ".join(info["conditions"])),
        ("Projectors", str(len(info["projectors"]) or "")),
        ("Calibration", describe_calibration(info["calibration"]) if info["calibration"] else ""),
        ("History", ", ".join(str(entry["action"]) for entry in info.get("history", []))),
        ("Data", ", ".join(key for key in ("simulated", "cleaned") if info[key])),
    ]
    return [row for row in rows if row[1]]


def beat_rows(result: Json) -> Rows:
    beats, intervals = result["beats"], result["intervals_ms"]
    rows = [
        ("Beats", f"{beats['found']} found, {beats['averaged']} averaged"),
        ("Heart rate", quantity(result["heart_rate_bpm"], "/min")),
    ]
    if (qrs := result["magnetic_qrs"])["present"] is not None:
        clear = "present" if qrs["snr"] is None else f"{qrs['snr']:.0f} × the noise"
        rows.append(("Magnetic QRS", clear if qrs["present"] else "none"))
    names = {"PQ": "pq", "QRS": "qrs", "QT": "qt", "QTc Bazett": "qtc_bazett"}
    return rows + [(label, quantity(intervals[key], "ms")) for label, key in names.items()]


def dipole_rows(dipole: Json | None) -> Rows:
    dipole = dipole or {}
    per_second = "moment_nam_per_s" in dipole
    moment = dipole.get("moment_nam_per_s" if per_second else "moment_nam")
    size = None if moment is None else float(np.linalg.norm(moment))
    return [
        ("Dipole at", quantity(dipole.get("position_mm"), "mm")),
        ("Moment", quantity(size, "nAm/s" if per_second else "nAm", int((size or 0) < 100))),
        ("Goodness of fit", quantity(dipole.get("gof_percent"), "%", 1)),
        ("95 % within", quantity(dipole.get("confidence_mm"), "mm", 1)),
    ]


def map_rows(instant: Json) -> Rows:
    return [
        ("Map angle", quantity(instant["map_angle_deg"], "°")),
        ("Current angle", quantity(instant["current_angle_deg"], "°")),
        ("Pole distance", quantity(instant["pole_distance_mm"], "mm")),
        ("Pole ratio", quantity(instant["pole_ratio"], digits=2)),
    ]
