"""Where a recording came from, and what was done to it."""

from typing import Any

from isofield.recordings.header import Header
from isofield.workflows.results import Json

_ACTIONS = {
    "record": "Recorded",
    "simulate": "Simulated",
    "import": "Imported",
    "clean": "Cleaned",
    "average": "Averaged",
    "export": "Exported",
}


def _texts(value: Any) -> list[str]:
    return [str(one) for one in value] if isinstance(value, list) else []


def history_json(header: Header) -> list[Json]:
    """Return the entries, oldest first.

    Another program may have written them, so none is trusted.
    """
    entries = []
    for entry in header.metadata.get("history", []):
        source, span = entry.get("source"), entry.get("span_s")
        entries.append(
            {
                **{key: str(entry.get(key, "")) or None for key in ("action", "time", "isofield")},
                "source": source.get("name") if isinstance(source, dict) else None,
                "span_s": [span.get("start"), span.get("stop")] if isinstance(span, dict) else None,
                "steps": _texts(entry.get("steps")),
                "notes": _texts(entry.get("notes")) + _texts(entry.get("warnings")),
            }
        )
    return entries


def history_rows(entries: list[Json]) -> list[list[str]]:
    """Return rows of time, action, version and detail."""
    rows = []
    for entry in entries:
        details = [f"from {entry['source']}"] * bool(entry["source"])
        details += ["{} to {} s".format(*entry["span_s"])] if entry["span_s"] else []
        details += [f"step {n}: {step}" for n, step in enumerate(entry["steps"], 1)] + entry[
            "notes"
        ]
        time = (entry["time"] or "").replace("T", " ").replace("+00:00", " UTC")
        action = _ACTIONS.get(entry["action"], str(entry["action"]).capitalize())
        rows.append([time, action, entry["isofield"] or "", *(details or [""])[:1]])
        rows += [["", "", "", detail] for detail in details[1:]]
    return rows
