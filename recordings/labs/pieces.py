"""Read a recording that is stored in pieces, with or without gaps between them."""

from bisect import bisect_right
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from isofield.processing.types import Array
from isofield.recordings.header import JOIN, Annotation
from isofield.recordings.source import Reader

LONGEST_GAPS = 20
"""A clock whose gaps would make a recording this many times longer is not followed."""
_ALWAYS_A_GAP_S = 60.0
"""A pause up to this long is believed, however short the recording."""


@dataclass(frozen=True)
class Piece:
    """`read` gives [samples, channels], counted from the piece's own first sample."""

    start: int
    samples: int
    read: Reader

    @property
    def stop(self) -> int:
        return self.start + self.samples


def reader_of(pieces: Sequence[Piece], width: int, dtype: np.dtype | None = None) -> Reader:
    """Return a reader of pieces that are in order. What lies between them is NaN."""
    stops = [piece.stop for piece in pieces]
    stored = np.dtype(float) if dtype is None else dtype

    def read(start: int, stop: int) -> Array:
        block = np.full((stop - start, width), np.nan if stored.kind == "f" else 0, stored)
        for piece in pieces[bisect_right(stops, start) : bisect_right(stops, stop) + 1]:
            first, last = max(start, piece.start), min(stop, piece.stop)
            if first < last:
                part = piece.read(first - piece.start, last - piece.start)
                block[first - start : last - start] = part
        return block

    return read


def placed_by_clock(
    times_s: Sequence[float], lengths: Sequence[int], rate_hz: float, jitter_s: float
) -> tuple[list[int], tuple[Annotation, ...], list[str]]:
    """Return the first sample of pieces that begin at these times, their joins, and warnings.

    A piece that begins late leaves a gap. Where the clock steps back, or leaps further than can be
    believed, the pieces are laid end to end and the join is marked.
    """
    starts, joins = [0], []
    room_s = LONGEST_GAPS * sum(lengths) / rate_hz + _ALWAYS_A_GAP_S
    for before_s, time_s, length in zip(times_s, times_s[1:], lengths, strict=False):
        pause_s, start = time_s - before_s - length / rate_hz, starts[-1] + length
        if jitter_s < pause_s <= room_s:
            start, room_s = start + round(pause_s * rate_hz), room_s - pause_s
        elif not abs(pause_s) <= jitter_s:
            joins.append(Annotation(start / rate_hz, 0.0, JOIN))
        starts.append(start)
    return starts, tuple(joins), join_warnings(joins)


def join_warnings(joins: Sequence[Annotation]) -> list[str]:
    if not joins:
        return []
    more = f" and {len(joins) - 1} times more" if joins[1:] else ""
    return [
        f"the clock jumps at {joins[0].start_s:.3f} s{more}; the samples on both sides are kept, "
        "laid end to end"
    ]
