"""How a recording says that its array was moved over a grid: by its metadata and its markers."""

import re

from isofield.processing.cardiac.positions import Grid
from isofield.processing.types import Array
from isofield.recordings.header import Header

MOVING = "Moving"


def arrival(index: int) -> str:
    return f"Position {index + 1}"


def grid_spans(header: Header) -> list[tuple[str, tuple[int, int], Array | None]]:
    """Return the name, the samples and the offset of each position. A repeat replaces the first."""
    if "grid" not in header.metadata:
        return []
    offsets, rate = Grid.parse(str(header.metadata["grid"])).offsets, header.layout.sampling_rate_hz
    marks = sorted(
        (round(a.start_s * rate), a.text)
        for a in header.annotations
        if re.fullmatch(rf"{MOVING}|Position [1-9]\d*", a.text)
    )
    spans: dict[str, tuple[str, tuple[int, int], Array | None]] = {}
    for (start, text), (stop, _) in zip(marks, [*marks[1:], (header.samples, "")], strict=False):
        number, span = text.partition(" ")[2], (max(start, 0), min(stop, header.samples))
        if number and int(number) <= len(offsets) and span[1] - span[0] > rate:
            spans[number] = (number, span, offsets[int(number) - 1])
    return list(spans.values())
