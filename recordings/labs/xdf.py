"""Read XDF files, which LSL's recorder writes, through pyxdf."""

import tempfile
from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np

from isofield.processing.errors import IsofieldError
from isofield.processing.types import Array
from isofield.recordings.channels import check_limits, surveyed
from isofield.recordings.header import JOIN, Annotation, Header
from isofield.recordings.labs.libraries import through_library
from isofield.recordings.labs.lsl_streams import MarkerDecoder, carries_markers, stream_layout
from isofield.recordings.labs.pieces import (
    LONGEST_GAPS,
    Piece,
    join_warnings,
    reader_of,
)
from isofield.recordings.labs.stamps import StampedStream
from isofield.recordings.labs.xdf_chunks import copy_whole_chunks
from isofield.recordings.metadata import Metadata
from isofield.recordings.names import unique_names
from isofield.recordings.options import ImportOptions, choose_dataset
from isofield.recordings.recording import Recording
from isofield.recordings.source import cut_off_warning
from isofield.recordings.tables.clock import JUDGED_ROWS, make_clock, widest_jitter_s

_CLOCK_TOLERANCE = 0.002
"""The stated rate is the converter's; the stamps are a computer's, which drifts less than this."""
_MOSTLY = 0.75
_SHORTEST_LEAP_S = 60.0
"""A pause up to this long is believed, however short the recording."""


@dataclass(frozen=True, eq=False)
class _Stream:
    info: ElementTree.Element
    values: Any
    stamps: Array

    @property
    def name(self) -> str:
        return self.info.findtext("name", "").strip()

    @property
    def rate_hz(self) -> float:
        return float(self.info.findtext("nominal_srate") or 0)


@dataclass(frozen=True, eq=False)
class _Run:
    """Samples whose stamps keep rising. `rows` is the stream's row of each, and NaN in a gap."""

    start: int
    rows: Array
    rate_hz: float


def recognises(path: Path, start: bytes) -> bool:
    return start.startswith(b"XDF:") or path.suffix.lower() == ".xdf"


def open_xdf(path: Path, options: ImportOptions) -> Recording:
    import pyxdf

    with through_library(path, "XDF", "pyxdf") as warnings, tempfile.TemporaryFile() as whole:
        chunks = copy_whole_chunks(path, whole)
        streams = [
            _Stream(chunks.descriptions[s["info"]["stream_id"]], s["time_series"], s["time_stamps"])
            for s in pyxdf.load_xdf(whole, dejitter_timestamps=False)[0]
            if len(s["time_stamps"])
        ]
        sampled = [s for s in streams if s.rate_hz and not isinstance(s.values, list)]
        signals = [s for s in sampled if not carries_markers(s.info.findtext("type", ""))]
        if chunks.is_cut_off and not sampled:
            raise IsofieldError(f"{path.name}: it is cut off before its first samples end")
        offered = sampled if options.dataset or not signals else signals
        named = dict(zip(unique_names([s.name for s in offered]), offered, strict=True))
        stream = named[choose_dataset(path, list(named), options, "stream")]
        markers = [s for s in streams if s is not stream and s not in signals]
        recording = _recording(path, stream, markers, options)
    del warnings[3:]
    if chunks.is_cut_off:
        warnings.append(cut_off_warning(recording.duration_s))
    if chunks.damaged_parts:
        warnings.append(f"damaged parts were skipped: {chunks.damaged_parts}")
    if chunks.damaged_footers:
        warnings.append("a stream's footer is damaged; the samples do not depend on it")
    return recording.with_header(recording.header, warnings)


def _without_excursions(stream: _Stream) -> _Stream:
    """Where the stamps leap away and later leap back by as much, the samples ran on evenly."""
    stamps, step_s = stream.stamps.copy(), 1 / stream.rate_hz
    leaps_s, jitter_s = np.diff(stamps) - step_s, widest_jitter_s(step_s)
    for away, back in pairwise(np.flatnonzero(np.abs(leaps_s) > jitter_s)):
        if abs(leaps_s[away] + leaps_s[back]) < jitter_s / 2:
            stamps[away + 1 : back + 1] -= leaps_s[away]
            leaps_s[back] = 0
    return replace(stream, stamps=stamps)


def _is_stamped_by_chunk(stream: _Stream) -> bool:
    """LSL works out all of a chunk's stamps from the last, at the rate that the stream states."""
    misfit = np.abs(np.diff(stream.stamps) * stream.rate_hz - 1)
    return bool(len(misfit) and np.mean(misfit < _CLOCK_TOLERANCE) > _MOSTLY)


def _rows_by_chunk(stamps: Array, rate_hz: float) -> list[Array]:
    """Find the gaps as a live recording would. A clock that was set back begins another run."""
    finder, runs = StampedStream(rate_hz, np.empty(0)), list[list[Array]]()
    latest, rows, size = np.maximum.accumulate(stamps), np.arange(len(stamps)), int(rate_hz) + 1
    for start in range(0, len(stamps), size):
        span = slice(start, start + size)
        finder.push(rows[span], stamps[span], latest[span][-1])
        for ready in finder.packets(final=start + size >= len(stamps)):
            if len(runs) <= finder.clock_leaps:
                runs.append([])
            elif ready.lost:
                runs[-1].append(np.full(ready.lost, np.nan))
            runs[-1].append(ready.samples)
    return [np.concatenate(parts) for parts in runs]


def _runs(path: Path, stream: _Stream) -> list[_Run]:
    stamps, step_s, by_chunk = stream.stamps, 1 / stream.rate_hz, _is_stamped_by_chunk(stream)
    breaks = np.diff(stamps) > LONGEST_GAPS / 2 * step_s * len(stamps) + _SHORTEST_LEAP_S
    if not by_chunk:
        breaks |= np.diff(stamps) < -widest_jitter_s(step_s)
    runs, start = [], 0
    for first, last in pairwise([0, *(np.flatnonzero(breaks) + 1).tolist(), len(stamps)]):
        found, rate = [np.arange(last - first, dtype=float)], stream.rate_hz
        if by_chunk:
            found = _rows_by_chunk(stamps[first:last], rate)
        elif stamps[last - 1] > stamps[first]:
            signal = np.nan_to_num(stream.values[first:last][:JUDGED_ROWS].astype(float))
            try:
                clock = make_clock(stamps[first:last], signal)
            except IsofieldError as error:
                raise error.about(path.name) from None
            found, rate = found if clock.rows is None else [np.round(clock.rows)], clock.rate_hz
        for rows in found:
            runs.append(_Run(start, first + rows, rate))
            start += len(rows)
    return runs


def _read_run(values: Array, rows: Array, start: int, stop: int) -> Array:
    wanted = rows[start:stop]
    block = values[np.nan_to_num(wanted).astype(int)]
    return np.where(np.isnan(wanted)[:, None], np.nan, block) if np.isnan(wanted).any() else block


def _annotations(
    stream: _Stream, runs: list[_Run], markers: list[_Stream], rate_hz: float
) -> tuple[list[Annotation], int]:
    """Return the markers that fall among the samples, and the number of the others."""
    clocks = []
    for run in runs:
        known = np.flatnonzero(np.isfinite(run.rows))
        stamps = np.maximum.accumulate(stream.stamps[run.rows[known].astype(int)])
        clocks.append((stamps, (run.start + known) / rate_hz))
    placed, outside = [], 0
    for other in markers:
        decoder, latest_s = MarkerDecoder.of(other.info), 0.0
        for stamp, values in zip(other.stamps.tolist(), other.values, strict=True):
            for text, duration_s in decoder.texts(list(values), stamp):
                times_s = [
                    float(np.interp(stamp, *c)) for c in clocks if c[0][0] <= stamp <= c[0][-1]
                ]
                if times_s:
                    # After a step back two samples have this stamp. The markers' order decides.
                    latest_s = next((at for at in times_s if at >= latest_s), times_s[0])
                    placed.append(Annotation(latest_s, duration_s, text))
                else:
                    outside += 1
    return placed, outside


def _recording(
    path: Path, stream: _Stream, markers: list[_Stream], options: ImportOptions
) -> Recording:
    check_limits(path, width := stream.values.shape[1], stream.rate_hz)
    if not np.isfinite(stream.stamps).all():
        raise IsofieldError(f"{path.name}: its time stamps are damaged")
    stream = _without_excursions(stream)
    runs = _runs(path, stream)
    measured = max(runs, key=lambda run: len(run.rows)).rate_hz
    rate = stream.rate_hz if abs(measured / stream.rate_hz - 1) < _CLOCK_TOLERANCE else measured
    layout, scale, warnings = stream_layout(stream.info, rate, options)
    if rate != stream.rate_hz:
        warnings.append(
            f"its stamps give {rate:g} Hz, not the {stream.rate_hz:g} Hz that it states"
        )
    dtype = stream.values.dtype
    if any(np.isnan(run.rows).any() for run in runs):
        dtype = np.result_type(dtype, np.float32)
    pieces = [Piece(r.start, len(r.rows), partial(_read_run, stream.values, r.rows)) for r in runs]
    joins = [Annotation(run.start / rate, 0.0, JOIN) for run in runs[1:]]
    placed, outside = _annotations(stream, runs, markers, rate)
    if outside:
        warnings.append(f"markers outside the samples, left out: {outside}")
    annotations = tuple(sorted(placed + joins, key=lambda mark: mark.start_s))
    metadata: Metadata = {"device": {"name": f"LSL stream {stream.name}"}}
    header = Header(
        layout, dtype, scale, pieces[-1].stop, annotations=annotations, metadata=metadata
    )
    read = reader_of(pieces, width, dtype)
    return surveyed(Recording(path, header, read, warnings=warnings + join_warnings(joins)))
