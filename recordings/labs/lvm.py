"""Read LabVIEW measurement files, as QuSpin's Neuro-1 writes them."""

import math
import re
from collections.abc import Iterator
from dataclasses import replace
from itertools import islice
from pathlib import Path

from isofield.processing.errors import IsofieldError
from isofield.processing.sensors.units import parse_unit
from isofield.recordings.options import ImportOptions
from isofield.recordings.recording import Recording
from isofield.recordings.tables.columns import Column
from isofield.recordings.tables.samples import open_shaped
from isofield.recordings.tables.text import Line, Shape, parse_number, read_lines

_MAGIC = "LabVIEW Measurement"
_HEADER_LINES = 200


def recognises(path: Path, start: bytes) -> bool:
    return _MAGIC.encode() in start[:32] or path.suffix.lower() == ".lvm"


def _rate(step_text: str) -> float | None:
    """The step is rounded, as 0.002667 is for 375 Hz. A step of 1 is LabVIEW's for none given."""
    step_s = parse_number(step_text)
    if step_s is None or not 0 < step_s < math.inf or step_s == 1:
        return None
    decimals = len(re.split("[.,]", step_text)[-1])
    for digits in range(1, 7):
        rate = float(f"{1 / step_s:.{digits}g}")
        if "e" not in step_text.lower() and abs(1 / rate - step_s) <= 0.5 * 10.0**-decimals:
            return rate
    return 1 / step_s


def open_lvm(path: Path, options: ImportOptions) -> Recording:
    head = list(islice(read_lines(path), _HEADER_LINES))
    if not head or _MAGIC not in head[0][1]:
        raise IsofieldError(f"{path.name}: not a LabVIEW measurement file")
    delimiter = "," if any(re.match(r"Separator.Comma", text) for _, text in head) else "\t"
    rows = [(number, [cell.strip() for cell in text.split(delimiter)]) for number, text in head]
    start = next((index for index, (_, cells) in enumerate(rows) if cells[0] == "X_Value"), None)
    if start is None:
        raise IsofieldError(f"{path.name}: its header is cut off before the columns' names")
    fields = {cells[0]: cells for _, cells in rows[:start]}
    names = rows[start][1]
    names = names[: names.index("Comment")] if "Comment" in names else [n for n in names if n]
    units = [*fields.get("Y_Unit_Label", []), *[""] * len(names)]
    columns = [
        Column("time", "s")
        if name == "X_Value"
        else Column(name, unit.removesuffix("s") if unit == "Volts" else unit)
        for name, unit in zip(names, units, strict=False)
    ]
    if fields.get("X_Columns", ["", ""])[1:2] == ["No"] and not options.rate_hz:
        options = replace(options, rate_hz=_rate([*fields.get("Delta_X", []), "", ""][1]))

    def lines() -> Iterator[Line]:
        """Leave out the headers of later segments, and the comments."""
        for number, text in read_lines(path):
            cells = text.split(delimiter)
            if number > rows[start][0] and parse_number(cells[0].strip()) is not None:
                yield number, delimiter.join(cells[: len(names)])

    shape = Shape(delimiter, len(names), rows[start][0] + 1, [], [True] * len(names))
    recording = open_shaped(path, options, shape, columns, lines())
    digital = {column.name for column in columns if column.unit == "1|0"}
    counters = {column.name for column in columns if column.unit and not parse_unit(column.unit)}
    layout = recording.layout
    channels = tuple(
        replace(c, kind="trigger", bad=False)
        if c.name in digital
        else replace(c, kind="misc", bad=False)
        if c.name in counters or (digital and not c.unit.startswith("T"))
        else c
        for c in layout.channels
    )
    layout = replace(layout, channels=channels)
    header = replace(recording.header, layout=layout)
    if "MUX_Counter1" in names:
        header = header.with_metadata(device={"name": "QuSpin Neuro-1"})
    return recording.with_header(header)
