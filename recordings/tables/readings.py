"""The tables of a calibration: a sweep, the fields between sensors, and a drive schedule."""

import re
from collections.abc import Sequence
from dataclasses import astuple
from itertools import islice
from pathlib import Path

import numpy as np

from isofield.processing.calibration.excitation import Burst, Schedule
from isofield.processing.errors import IsofieldError, name_some
from isofield.processing.sensors.units import parse_unit
from isofield.processing.types import Array
from isofield.recordings.tables.columns import parse_heading
from isofield.recordings.tables.named import METRES, read_named, write_table
from isofield.recordings.tables.text import read_lines

_PLACE = r"(?:z|x|position)(?=[_ \[(/]*(?:mm|cm|m)\b|$)"
_SCHEDULE = ("source", "zone", "start_s", "stop_s", "moment_am2", "hz", "phase_rad")
_ZERO_IF_ABSENT = ("zone", "hz", "phase_rad")
_LONGEST_SCHEDULE_S = 3600


def read_sweep(path: Path) -> tuple[Array, dict[str, Array]]:
    """Return the source coil's places in metres, and each other column in volts by its name."""
    table = read_named(path, _PLACE, expected="z_mm and volts")
    place, unit = table.find(_PLACE) or (0, "")
    if unit.lower() not in METRES:
        raise IsofieldError(f"{path.name}: give the positions' unit, as in z_mm")
    outputs = {}
    for index, column in enumerate(map(parse_heading, table.headings)):
        if index != place and not column.may_count_rows and not table.holds_words(index):
            stated = parse_unit(column.unit or column.name)
            outputs[column.name] = table.numbers(index) * (
                stated[1] if stated and stated[0] == "V" else 1
            )
    if not any(np.isfinite(values).any() for values in outputs.values()):
        raise IsofieldError(f"{path.name}: no column holds numbers for the volts")
    return table.numbers(place) * METRES[unit.lower()], outputs


def holds_fields(path: Path) -> bool:
    """Whether a table lists pairs of sensors, and not samples."""
    return any(
        re.search(r"\b(source|channel)\b", text, re.IGNORECASE)
        for _, text in islice(read_lines(path), 50)
    )


def read_fields(
    path: Path, sources: Sequence[str], channels: Sequence[str]
) -> tuple[Array, Array, Array]:
    """Return each reading's source and channel, as places in those lists, and its field in T."""
    table = read_named(
        path, "source$", "channel$", "field", expected="source, channel and field_pT"
    )
    place, unit = table.find("field") or (0, "")
    if not (stated := parse_unit(unit)) or stated[0] != "T":
        raise IsofieldError(f"{path.name}: give the fields' unit, as in field_pT")

    def places(heading: str, names: Sequence[str]) -> Array:
        known = {name.casefold(): index for index, name in enumerate(names)}
        listed = table.texts((table.find(heading + "$") or (0, ""))[0])
        if absent := [name for name in dict.fromkeys(listed) if name.casefold() not in known]:
            raise IsofieldError(f"{path.name}: the geometry has no {heading} {name_some(absent)}")
        return np.array([known[name.casefold()] for name in listed])

    return places("source", sources), places("channel", channels), table.numbers(place) * stated[1]


def write_schedule(path: Path, schedule: Schedule, overwrite: bool) -> None:
    write_table(path, _SCHEDULE, map(astuple, schedule.bursts), overwrite)


def read_schedule(path: Path) -> Schedule:
    needed = [name for name in _SCHEDULE if name not in _ZERO_IF_ABSENT]
    table = read_named(path, *(f"{name}$" for name in needed), expected=", ".join(needed))
    source, *others = (table.find(f"{name}$") for name in _SCHEDULE)
    zeros = np.zeros(len(table.rows))
    numbers = np.column_stack([table.numbers(found[0]) if found else zeros for found in others])
    _, start, stop, moment, hz, _ = numbers.T
    sound = (
        np.isfinite(numbers).all(1) & (start >= 0) & (start < stop) & (stop <= _LONGEST_SCHEDULE_S)
    )
    if not (sound := sound & (moment != 0) & (hz >= 0)).all():
        line = table.rows[int(sound.argmin())][0]
        raise IsofieldError(
            f"{path.name}, line {line}: a burst needs a moment, and a start before its stop"
        )
    names = (name.removeprefix("'") for name in table.texts((source or (0, ""))[0]))
    rows = zip(names, numbers.tolist(), strict=True)
    return Schedule(tuple(Burst(name, int(zone), *rest) for name, (zone, *rest) in rows))
