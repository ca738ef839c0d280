"""Take out of a recording whatever could name its subject."""

import re
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

from isofield.processing.steps.spec import StepSpec
from isofield.recordings.header import Header
from isofield.recordings.metadata import HistoryEntry, only
from isofield.recordings.names import unique_names

_KEPT = ("simulated", "truth", "empty_room", "grid", "placement", "corrections", "vendor")
_PATH = r"(?<!\w)(?:[A-Za-z]:|~|\.{1,2})?[\\/][^\s,;]*[\\/.][^\s,;]*|\S+[\\/]\S+\.\w{2,4}\b"
_DATE = r"\b\d{1,4}[-./]\d{1,2}[-./]\d{2,4}\b"
_FILE_SETTINGS = ("file", "empty_room", "fine_cal", "crosstalk")
_REMOVED = "[removed]"


def _scrubber(header: Header, source: Path) -> Callable[[str], str]:
    """Return what blanks the subject's details, file names, paths and dates in a text."""
    subject = header.metadata.get("subject") or {}
    files = [
        source.name,
        *(entry.get("source", {}).get("name", "") for entry in header.metadata.get("history", [])),
    ]
    born = str(subject.get("born", ""))
    whole = [
        subject.get("code", ""),
        born.replace("-", ""),
        *files,
        *(name.split(".")[0] for name in files if len(name) > 9),
    ]
    words = re.findall(r"\w{2,}", f"{subject.get('name', '')} {subject.get('code', '')}")
    known = sorted(
        {str(text) for text in (*whole, *words) if len(str(text)) > 1}, key=len, reverse=True
    )
    # A short Latin word must stand alone; other scripts have no spaces to tell.
    alone = (
        rf"(?<![^\W_]){re.escape(t)}(?![^\W_])" if t.isascii() and len(t) < 4 else re.escape(t)
        for t in known
    )
    pattern = re.compile("|".join([_PATH, _DATE, *alone]), re.IGNORECASE)
    return lambda text: pattern.sub(_REMOVED, text)


def _step_without_files(text: str) -> str:
    spec = StepSpec.parse(text)
    return str(
        replace(
            spec,
            parameters={
                k: "removed" if k in _FILE_SETTINGS else v for k, v in spec.parameters.items()
            },
        )
    )


def deidentified(header: Header, source: Path) -> Header:
    """Only metadata that is known to be harmless is kept, so nothing new can slip through."""
    scrub, layout = _scrubber(header, source), header.layout
    metadata = only(header.metadata, _KEPT)
    metadata["history"] = []
    for entry in header.metadata.get("history", []):
        plain = HistoryEntry(action=entry.get("action", ""), isofield=entry.get("isofield", ""))
        if "steps" in entry:
            plain["steps"] = [scrub(_step_without_files(step)) for step in entry["steps"]]
        metadata["history"].append(plain)
    if "truth" in metadata:
        metadata["truth"] = {
            key: value for key, value in metadata["truth"].items() if key != "settings"
        }
    # A code such as 001 is no reason to rename the channel MEG 001.
    by_name = _scrubber(
        header.with_metadata(
            subject={"name": (header.metadata.get("subject") or {}).get("name", "")}
        ),
        Path(),
    )
    names = dict(zip(layout.names, unique_names(list(map(by_name, layout.names))), strict=True))
    channels = tuple(
        replace(
            c,
            name=names[c.name],
            sensor=c.sensor and replace(c.sensor, cell=by_name(c.sensor.cell)),
        )
        for c in layout.channels
    )
    used = layout.calibration
    trims = (
        {names[name]: trim for name, trim in used.channels.items() if name in names} if used else {}
    )
    layout = replace(
        layout,
        channels=channels,
        projectors=tuple(replace(p, name=scrub(p.name)) for p in layout.projectors),
        calibration=used and replace(used, array="removed", date="", procedures=(), channels=trims),
    )
    return replace(
        header,
        layout=layout,
        annotations=tuple(replace(a, text=scrub(a.text)) for a in header.annotations),
        conditions=tuple(replace(c, name=scrub(c.name)) for c in header.conditions),
        metadata=metadata | {"deidentified": True},
    )
