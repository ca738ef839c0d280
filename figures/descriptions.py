"""A recording and its history in words, for the terminal, the window and the report alike."""

from collections import Counter
from collections.abc import Iterable

from isofield.figures.text import Rows, clock
from isofield.processing.errors import name_some
from isofield.processing.sensors.placement import LANDMARKS
from isofield.recordings.header import Header
from isofield.recordings.library.rows import ScanRow
from isofield.recordings.recording import Recording
from isofield.workflows.files.description import CalibrationUsed, Description, PastAction

_ACTIONS = {
    "record": "Recorded",
    "simulate": "Simulated",
    "import": "Imported",
    "clean": "Cleaned",
    "average": "Averaged",
    "export": "Exported",
}


def labelled(name: str, simulated: bool) -> str:
    return f"{name} (simulated)" if simulated else name


def labelled_name(recording: Recording) -> str:
    return labelled(recording.path.name, recording.header.is_simulated)


def describe_briefly(header: Header) -> str:
    layout = header.layout
    subject = header.metadata.get("subject") or {}
    parts = [
        "Simulated" if header.is_simulated else "",
        " ".join(filter(None, (subject.get("name"), subject.get("code")))),
        f"{len(layout.channels)} channels at {layout.sampling_rate_hz:.6g} Hz",
        f"{header.samples / layout.sampling_rate_hz:.1f} s",
        f"gaps: {len(header.gaps)}" if header.gaps else "",
        "cleaned" if header.is_cleaned else "",
    ]
    return "  ·  ".join(filter(None, parts))


def describe_placement(header: Header) -> str:
    made_from = header.metadata.get("placement", {})
    if "landmark" in made_from:
        offsets = "centre {left_mm:g} mm left and {up_mm:g} mm up, stand-off {stand_off_mm:g} mm"
        turned = f", turned {made_from['turn_deg']:g}°" if made_from["turn_deg"] else ""
        return f"{LANDMARKS[made_from['landmark']]}; {offsets.format(**made_from)}{turned}"
    if made_from:
        return "from three fiducials" if "fiducials" in made_from else "from a transform file"
    return "not measured" if header.layout.placement is None else "as recorded"


def describe_calibration(used: CalibrationUsed | None) -> str:
    return f"{used.array}, of {used.date[:10]}" if used else "none applied in Isofield"


def describe_scan(scan: ScanRow) -> str:
    if scan.duration_s is None:
        return f"{scan.name} ({scan.problem})"
    parts = [
        scan.started[11:16],
        clock(scan.duration_s),
        "empty room" if scan.empty_room else "",
        "simulated" if scan.simulated else "",
        f"⚠ {scan.problem}" if scan.problem else "",
    ]
    return " · ".join(filter(None, parts))


def recording_rows(info: Description) -> Rows:
    kinds = Counter(channel.kind for channel in info.channels)
    units = dict.fromkeys(channel.unit or "unknown" for channel in info.channels)
    missing_s = sum(gap.duration_s for gap in info.gaps)
    rows = [
        ("Channels", ", ".join(f"{count} {kind}" for kind, count in kinds.items())),
        ("Units", ", ".join(units)),
        ("Rate", f"{info.sampling_rate_hz:g} Hz"),
        ("Length", f"{info.duration_s:.2f} s, {info.samples} samples"),
        ("Geometry", "yes" if info.has_geometry else "none"),
        ("Bad", name_some([c.name for c in info.channels if c.bad], 12)),
        ("Rebuilt", ", ".join(info.rebuilt)),
        ("Gaps", f"{len(info.gaps)}, {missing_s:.3g} s in all" if info.gaps else ""),
        ("Annotations", str(len(info.annotations) or "")),
        ("Conditions", ", ".join(info.conditions)),
        ("Projectors", str(len(info.projectors) or "")),
        ("Calibration", describe_calibration(info.calibration) if info.calibration else ""),
        ("History", ", ".join(str(entry.action) for entry in info.history)),
        ("Data", ", ".join(key for key in ("simulated", "cleaned") if getattr(info, key))),
    ]
    return [row for row in rows if row[1]]


def history_rows(entries: Iterable[PastAction]) -> list[list[str]]:
    """Return rows of time, action, version and detail."""
    rows = []
    for entry in entries:
        details = [f"from {entry.source}"] if entry.source else []
        if entry.span_s:
            details.append("{} to {} s".format(*entry.span_s))
        details += [f"step {n}: {step}" for n, step in enumerate(entry.steps, 1)]
        first, *others = [*details, *entry.notes] or [""]
        when = (entry.time or "").replace("T", " ").replace("+00:00", " UTC")
        action = _ACTIONS.get(entry.action or "", str(entry.action).capitalize())
        rows.append([when, action, entry.isofield or "", first])
        rows += [["", "", "", detail] for detail in others]
    return rows
