"""The empty-room scan of a session, for the steps that can learn from one."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from isofield.processing.errors import IsofieldError
from isofield.processing.sensors.layout import MEASURING
from isofield.processing.steps.spec import StepSpec
from isofield.recordings.formats import open_with
from isofield.recordings.header import Header
from isofield.recordings.options import ImportOptions

_LEARNERS = ("auto", "interference")
_SHORTEST_S = 2.0
"""A shorter scan was stopped by mistake, and holds no slow source."""


def _suits(room: Header, scan: Header) -> bool:
    """Whether this is a raw scan of the room by the same sensors, at the same rate."""
    layout, rate = scan.layout, room.layout.sampling_rate_hz
    present = room.samples - sum(stop - start for start, stop in room.gaps)
    units = {channel.name: channel.unit for channel in room.layout.channels if not channel.bad}
    channels = [layout.channels[row] for row in layout.pick(MEASURING)]
    arrays = [(one.metadata.get("device") or {}).get("array") for one in (room, scan)]
    return (
        bool(room.metadata.get("empty_room"))
        and not room.is_cleaned
        and rate == layout.sampling_rate_hz
        and present >= _SHORTEST_S * rate
        and arrays[0] == arrays[1]
        and all(units.get(channel.name) == channel.unit for channel in channels)
    )


def _latest_room(folder: Path, scan: Header) -> Path | None:
    rooms = []
    for path in folder.glob("[!.]*.h5"):
        with suppress(IsofieldError), open_with(path, ImportOptions()) as other:
            if _suits(other.header, scan):
                rooms.append((str(other.header.metadata.get("started", "")), path))
    return max(rooms)[1] if rooms else None


def with_room_in(folder: Path | None, specs: Sequence[StepSpec], scan: Header) -> list[StepSpec]:
    """Give the latest empty room in a session's folder to each step that names none."""
    wanting = [s.name in _LEARNERS and "empty_room" not in s.parameters for s in specs]
    if folder is None or not any(wanting) or scan.metadata.get("empty_room"):
        return list(specs)
    if (room := _latest_room(folder, scan)) is None:
        return list(specs)
    return [
        replace(spec, parameters={**spec.parameters, "empty_room": str(room)}) if wants else spec
        for spec, wants in zip(specs, wanting, strict=True)
    ]
