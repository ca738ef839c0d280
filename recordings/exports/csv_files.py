"""Write samples as a table that spreadsheets, and Isofield itself, read."""

import csv
from pathlib import Path

import numpy as np

from isofield.processing.sensors.units import display_unit
from isofield.processing.types import Progress, no_progress
from isofield.recordings.disk.output import check_output, whole_file
from isofield.recordings.disk.room import check_disk
from isofield.recordings.exports.leftovers import annotations_file_of
from isofield.recordings.header import Header
from isofield.recordings.recording import Recording
from isofield.recordings.tables.named import as_plain_text, write_table

_LEAST_CELL_BYTES = 6
"""Four digits, a point and a comma. Most cells take twice that."""


def _beyond_a_table(header: Header) -> list[str]:
    layout = header.layout
    held = {
        "the sensors' positions": any(c.sensor for c in layout.channels),
        "which channels are bad": any(c.bad for c in layout.channels),
        "the projectors": bool(layout.projectors),
        "where each condition begins": bool(header.conditions),
        "the annotations' channels": any(a.channels for a in header.annotations),
        "the flag of active shielding": header.needs_sss,
    }
    return [what for what, is_held in held.items() if is_held]


def write_csv(
    recording: Recording, path: Path, overwrite: bool, progress: Progress = no_progress
) -> list[str]:
    """Annotations go in a second file, since a column of text would spoil the first."""
    header, beside = recording.header, annotations_file_of(path)
    if header.annotations:
        check_output(beside, overwrite)
    check_disk(path, _LEAST_CELL_BYTES * header.samples * len(header.scale))
    units = [
        display_unit(c.unit, header.layout.body) if c.unit[:1] in ("T", "V") else ("", 1.0)
        for c in recording.channels
    ]
    headings = [
        f"{c.name} [{unit}]" if "/" in unit else f"{c.name}_{unit}" if unit else c.name
        for c, (unit, _) in zip(recording.channels, units, strict=True)
    ]
    factors = np.array([factor for _, factor in units])
    line = (
        ",".join(["%.15g"] + ["%.15g" if header.dtype.itemsize > 4 else "%.10g"] * len(units))
        + "\r\n"
    )
    with (
        whole_file(path, overwrite, private=header.names_a_patient) as partial,
        partial.open("w", encoding="utf-8", errors="replace", newline="") as file,
    ):
        csv.writer(file).writerow(map(as_plain_text, ["time_s", *headings]))
        for start, stop in recording.spans():
            progress(start / recording.samples)
            rows = np.column_stack(
                [
                    np.arange(start, stop) / recording.sampling_rate_hz,
                    recording.read(start, stop).T * factors,
                ]
            )
            file.writelines((line % tuple(row)).replace("nan", "") for row in rows.tolist())
    warnings = []
    if header.annotations:
        marks = ((a.start_s, a.duration_s, a.text) for a in header.annotations)
        write_table(
            beside,
            ("start_s", "duration_s", "text"),
            marks,
            overwrite,
            private=header.names_a_patient,
        )
        warnings.append(f"the annotations are in {beside.name}")
    if lost := _beyond_a_table(header):
        warnings.append(f"a table does not hold {', '.join(lost)}")
    if header.is_simulated:
        warnings.append("a table cannot say that these samples are simulated")
    return warnings
