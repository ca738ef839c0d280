"""The pieces of FIF that a Neuromag system sends ahead of its live samples."""

import struct
import tempfile
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from isofield.processing.errors import IsofieldError
from isofield.processing.sensors.layout import Layout
from isofield.processing.types import Array
from isofield.recordings.vendors.fif import read_info

_WIDTHS = {0: 1, 1: 1, 10: 1, 2: 2, 7: 2, 16: 2, 5: 8, 9: 8, 11: 8, 21: 8}
"""Bytes in one number of each FIF type. All other types are made of 4-byte numbers."""
_CHANNEL_STRUCT, _CHANNEL_NAME_AT = 30, 80
_DIG_POINT, _TRANSFORM, _EXTRA_POINT = 213, 222, 4


def tags(content: bytes, order: str) -> Iterator[tuple[int, int, int, bytes]]:
    """Yield each tag's kind, type, pointer to the next, and data."""
    position = 0
    while position + 16 <= len(content):
        kind, code, size, following = struct.unpack_from(f"{order}iIii", content, position)
        if not 0 <= size <= len(content) - position - 16:
            raise IsofieldError("its tags are damaged")
        yield kind, code, following, content[position + 16 : position + 16 + size]
        position += 16 + size


def _swapped(data: bytes, width: int) -> bytes:
    whole = len(data) - len(data) % width
    return np.frombuffer(data[:whole], f"u{width}").byteswap().tobytes() + data[whole:]


def to_big_endian(content: bytes) -> bytes:
    """Return a little-endian FIF file in the usual byte order, and one in that order as it is."""
    if content[:4] == struct.pack(">i", 100):
        return content
    parts = []
    for kind, code, following, data in tags(content, "<"):
        end, rest_width = len(data), 1
        if code == _CHANNEL_STRUCT:
            end = _CHANNEL_NAME_AT
        elif code >> 16 and data:  # a matrix ends with its dimensions, and their number
            end, rest_width = len(data) - 4 * (int.from_bytes(data[-4:], "little") + 1), 4
        parts.append(struct.pack(">iIii", kind, code, len(data), following))
        parts += [
            _swapped(data[:end], _WIDTHS.get(code & 0xFFFF, 4)),
            _swapped(data[end:], rest_width),
        ]
    return b"".join(parts)


def layout_from_chunks(header: bytes, isotrak: bytes, hpi_result: bytes) -> tuple[Layout, Array]:
    """Return the layout, and each channel's SI units for one count of its converter."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "header.fif")
        path.write_bytes(to_big_endian(header))
        layout, scale = read_info(path)
    for kind, _, _, data in tags(hpi_result, ">"):
        if kind == _TRANSFORM and len(data) >= 56 and struct.unpack_from(">ii", data) == (1, 4):
            placement, numbers = np.eye(4), np.frombuffer(data, ">f4", 12, 8)
            placement[:3, :3], placement[:3, 3] = numbers[:9].reshape(3, 3), numbers[9:]
            layout = replace(layout, placement=placement, body="head")
    points = [
        struct.unpack(">ii3f", d)
        for k, _, _, d in tags(isotrak, ">")
        if k == _DIG_POINT and len(d) == 20
    ]
    if scalp := [point[2:] for point in points if point[0] == _EXTRA_POINT]:
        layout = replace(layout, head_shape=np.array(scalp))
    return layout, scale
