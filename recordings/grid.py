"""How a recording says that its array was moved over a grid: by its metadata and its markers."""

import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from isofield.processing.cardiac.positions import Grid
from isofield.processing.errors import IsofieldError
from isofield.processing.sensors.coils import make_sensor
from isofield.processing.sensors.layout import MEASURING, Layout
from isofield.processing.types import Array
from isofield.recordings.header import Annotation, Header
from isofield.recordings.tables.named import METRES, read_named

MOVING = "Moving"
_NUMBER = r" *(-?\d+\.?\d*) *"
_PLACED = re.compile(rf"Position at{_NUMBER},{_NUMBER}(?:,{_NUMBER})?mm", re.IGNORECASE)
_SHORTEST_S = 2.0
"""Less holds no whole beat."""
Span = tuple[str, tuple[int, int], Array | None]


def arrival(index: int) -> str:
    return f"Position {index + 1}"


def position_mark(start_s: float, stop_s: float, place_mm: Sequence[float]) -> Annotation:
    """Return the annotation that says where the array stood, against its geometry."""
    if not stop_s - start_s >= _SHORTEST_S:
        raise IsofieldError(f"a position must last {_SHORTEST_S:g} s or more")
    parts = (f"{round(part, 2) + 0.0:g}" for part in place_mm[: 3 if place_mm[2] else 2])
    text = f"Position at {', '.join(parts)} mm"
    return Annotation(round(start_s, 3), round(stop_s - start_s, 3), text)


def position_marks(header: Header) -> list[Annotation]:
    return [mark for mark in header.annotations if _PLACED.fullmatch(mark.text)]


def read_spans(path: Path, duration_s: float) -> list[Annotation]:
    """Read a table with a row for each position."""
    table = read_named(path, "start", "stop|end", "x", "y", expected="start_s, stop_s, x_mm, y_mm")
    columns = []
    for heading in ("start", "stop|end", "x", "y", "z"):
        found, units = table.find(heading), METRES if heading in "xyz" else {"s": 1, "ms": 1e-3}
        if found and found[1].lower() not in units:
            raise IsofieldError(f"{path.name}: give each column's unit, as in start_s and x_mm")
        zeros = np.zeros(len(table.rows))
        columns.append(table.numbers(found[0]) * units[found[1].lower()] if found else zeros)
    marks: list[Annotation] = []
    for (line, _), (start_s, stop_s, *place) in zip(table.rows, np.transpose(columns), strict=True):
        try:
            if not (0 <= start_s < duration_s and np.isfinite(place).all()):
                raise IsofieldError(f"expected a place, and a span within {duration_s:g} s")
            if any(
                m.start_s < stop_s - 1e-3 and m.start_s + m.duration_s > start_s + 1e-3
                for m in marks
            ):
                raise IsofieldError("this span overlaps an earlier one")
            place_mm = [1e3 * float(part) for part in place]
            marks.append(position_mark(float(start_s), float(min(stop_s, duration_s)), place_mm))
        except IsofieldError as error:
            raise error.about(f"{path.name}, line {line}") from None
    return marks


def with_lone_sensor_placed(layout: Layout) -> Layout:
    """One sensor that was moved needs no geometry: it is a point that measures along z."""
    rows = layout.pick(MEASURING, bad=True)
    if len(rows) != 1 or (channel := layout.channels[rows[0]]).sensor is not None:
        return layout
    placed = replace(channel, sensor=make_sensor((0, 0, 0), (0, 0, 1), cell=channel.name))
    return replace(layout, channels=tuple(placed if c is channel else c for c in layout.channels))


def _marked_spans(header: Header) -> list[Span]:
    """A mark without a length holds until the next one, or until `Moving`."""
    rate, spans = header.layout.sampling_rate_hz, dict[tuple[float, ...], tuple[int, int]]()
    marks = sorted(position_marks(header), key=lambda mark: mark.start_s)
    edges = [a.start_s for a in header.annotations if a in marks or a.text == MOVING]
    for mark in marks:
        next_s = min((at for at in edges if at > mark.start_s), default=header.samples / rate)
        stop_s = mark.start_s + mark.duration_s if mark.duration_s else next_s
        place = tuple(float(part or 0) / 1e3 for part in _PLACED.findall(mark.text)[0])
        span = max(0, round(mark.start_s * rate)), min(header.samples, round(stop_s * rate))
        if span[1] - span[0] > rate:
            spans[place] = span
    return [(str(n), span, np.array(place)) for n, (place, span) in enumerate(spans.items(), 1)]


def grid_spans(header: Header) -> list[Span]:
    """Return the name, the samples and the offset of each position. A repeat replaces the first."""
    if (marked := _marked_spans(header)) or "grid" not in header.metadata:
        return marked
    offsets, rate = Grid.parse(str(header.metadata["grid"])).offsets, header.layout.sampling_rate_hz
    marks = sorted(
        (round(a.start_s * rate), a.text)
        for a in header.annotations
        if re.fullmatch(rf"{MOVING}|Position [1-9]\d*", a.text)
    )
    spans: dict[str, Span] = {}
    for (start, text), (stop, _) in zip(marks, [*marks[1:], (header.samples, "")], strict=False):
        number, span = text.partition(" ")[2], (max(start, 0), min(stop, header.samples))
        if number and int(number) <= len(offsets) and span[1] - span[0] > rate:
            spans[number] = (number, span, offsets[int(number) - 1])
    return list(spans.values())
