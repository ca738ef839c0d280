"""Read Cerca's `.cMEG` files. A long recording goes on in `_meg_002.cMEG`, and so on."""

import re
import struct
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from itertools import pairwise
from pathlib import Path

import numpy as np

from isofield.processing.errors import IsofieldError
from isofield.processing.sensors.layout import Layout
from isofield.processing.types import Array
from isofield.recordings.channels import check_limits, surveyed
from isofield.recordings.header import Header
from isofield.recordings.labs.cerca_tables import read_channels, session_notes, stated_rate
from isofield.recordings.labs.pieces import Piece, placed_by_clock, reader_of
from isofield.recordings.metadata import Metadata
from isofield.recordings.options import ImportOptions
from isofield.recordings.recording import Recording
from isofield.recordings.source import cut_off_warning

_EPOCH = datetime(1904, 1, 1, tzinfo=UTC)
_PART = re.compile(r"(.*)_meg_(\d+)\.cmeg", re.IGNORECASE)
_JITTER_S = 0.02
"""The stamps jitter by less than a sample, and a block that is lost lasts about 0.1 s."""


@dataclass(frozen=True)
class _Block:
    """Row 0 is the time, and each other row a channel."""

    path: Path
    offset: int
    rows: int
    samples: int
    first_s: float
    last_s: float

    def read(self, start: int, stop: int) -> Array:
        table = np.memmap(self.path, ">f8", "r", self.offset, (self.rows, self.samples))
        return np.array(table[1:, start:stop].T, float)


def recognises(path: Path, _start: bytes) -> bool:
    return path.suffix.lower() == ".cmeg"


def parts_of(path: Path) -> list[Path]:
    """Return all the files of the recording that this one is a part of, in order."""
    if not (own := _PART.fullmatch(path.name)):
        return [path]
    matches = ((_PART.fullmatch(other.name), other) for other in path.parent.iterdir())
    return [part for _, part in sorted((int(m[2]), p) for m, p in matches if m and m[1] == own[1])]


def _whole_blocks(path: Path) -> tuple[list[_Block], bool]:
    """Return a file's blocks, and whether more of it follows that is cut off."""
    size, blocks = path.stat().st_size, list[_Block]()
    with path.open("rb") as file:
        while head := file.read(8):
            if len(head) < 8 or not any(head):  # a power cut leaves zeros
                return blocks, True
            (rows, samples), offset = struct.unpack(">II", head), file.tell()
            if rows < 2 or not samples or (blocks and rows != blocks[0].rows):
                raise IsofieldError(f"{path.name}: block {len(blocks) + 1} is damaged")
            if (end := offset + 8 * rows * samples) > size:
                return blocks, True
            times = np.frombuffer(file.read(8 * samples), ">f8")[[0, -1]].tolist()
            blocks.append(_Block(path.absolute(), offset, rows, samples, *times))
            file.seek(end)
    return blocks, False


def _measured_rate(path: Path, blocks: list[_Block]) -> float:
    """Measure over the longest run of blocks in which the clock does not jump."""
    runs = [[blocks[0]]]
    for block in blocks[1:]:
        before = runs[-1][-1]
        step_s = (before.last_s - before.first_s) / max(1, before.samples - 1)
        if abs(block.first_s - before.last_s - step_s) <= _JITTER_S:
            runs[-1].append(block)
        else:
            runs.append([block])
    run = max(runs, key=len)
    samples, seconds = sum(block.samples for block in run), run[-1].last_s - run[0].first_s
    if not 1e-9 < seconds < np.inf:
        raise IsofieldError(f"{path.name}: its clock does not run; give --rate HZ")
    rate = (samples - 1) / seconds
    # The stamps jitter by a fraction of a sample, and the converter runs at a whole rate.
    return float(round(rate)) if rate > 1 and abs(rate - round(rate)) < rate / samples else rate


def _metadata(stem: Path, began_s: float) -> Metadata:
    metadata: Metadata = {"device": {"name": "Cerca OPM"}}
    with suppress(OverflowError, ValueError):
        metadata["started"] = (_EPOCH + timedelta(seconds=began_s)).isoformat(timespec="seconds")
    if code := session_notes(stem).get("Patient ID"):
        metadata["subject"] = {"name": "", "code": code, "born": "", "sex": ""}
    return metadata


def open_cerca(path: Path, options: ImportOptions) -> Recording:
    parts = parts_of(path)
    found = [_whole_blocks(part) for part in parts]
    blocks = [block for listed, _ in found for block in listed]
    if not blocks:
        raise IsofieldError(f"{path.name}: block 1 claims more than the file holds; it is cut off")
    if other := next((block for block in blocks if block.rows != blocks[0].rows), None):
        raise IsofieldError(f"{other.path.name}: it has other channels than {parts[0].name}")
    stem = path.with_name(re.sub(r"(?<=.)_meg(_\d+)?$", "", path.stem))
    own_rate = stated_rate(stem)
    rate = options.rate_hz or own_rate or _measured_rate(path, blocks)
    check_limits(path, width := blocks[0].rows - 1, rate)
    channels, scale, warnings = read_channels(stem, width)

    lengths = [block.samples for block in blocks]
    # A pause is what lies between one block's last stamp and the next one's first, at any rate.
    with np.errstate(over="ignore", invalid="ignore"):
        steps_s = [
            later.first_s - block.last_s + (block.samples - 1) / rate
            for block, later in pairwise(blocks)
        ]
        times_s = np.cumsum([0.0, *steps_s]).tolist()
    if all(block.first_s == blocks[0].first_s == block.last_s for block in blocks):
        times_s = (np.cumsum([0, *lengths[:-1]]) / rate).tolist()  # the clock does not run
    starts, joins, more = placed_by_clock(times_s, lengths, rate, max(_JITTER_S, 2 / rate))
    pieces = [Piece(at, b.samples, b.read) for at, b in zip(starts, blocks, strict=True)]
    if any(is_cut for _, is_cut in found):
        warnings.append(cut_off_warning(sum(lengths) / rate))
    numbers = [int(match[2]) for part in parts if (match := _PART.fullmatch(part.name))]
    if numbers and numbers[-1] > len(numbers):
        warnings.append(f"only {len(numbers)} of its {numbers[-1]} numbered files are here")
    header = Header(
        Layout(rate, channels, body="head"),
        np.dtype(float),
        scale,
        pieces[-1].stop,
        annotations=joins,
        metadata=_metadata(stem, blocks[0].first_s),
    )
    return surveyed(Recording(parts[0], header, reader_of(pieces, width), warnings=warnings + more))
