"""Read EDF, EDF+ and BDF files, record by record.

MNE-Python resamples each block of a slower signal on its own, and neither it nor edfio places the
records of a discontinuous file.
"""

from bisect import bisect_right
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from isofield.processing.errors import IsofieldError, name_some
from isofield.processing.sensors.layout import SIGNAL, Channel, Layout
from isofield.processing.types import Array
from isofield.recordings.channels import check_limits, clinical_channels, surveyed
from isofield.recordings.header import Annotation, Header
from isofield.recordings.labs.edf_header import EdfHeader, Signal, read_header, timed_texts
from isofield.recordings.labs.pieces import Piece, placed_by_clock, reader_of
from isofield.recordings.names import unique_names
from isofield.recordings.options import ImportOptions
from isofield.recordings.recording import Recording
from isofield.recordings.source import cut_off_warning
from isofield.recordings.storage.band import with_stated_band

_REACH = 8
"""Samples on each side for a Lanczos kernel: within 1 % up to 0.7 of the Nyquist frequency."""
_TRIGGER_BITS = 0xFFFF
"""BioSemi's Status channel has the amplifier's own state in the bits above these."""


def recognises(path: Path, _start: bytes) -> bool:
    return path.suffix.lower() in (".edf", ".bdf")


class _Records:
    """Gives every signal at the fastest one's rate."""

    def __init__(
        self, path: Path, head: EdfHeader, signals: list[Signal], channels: tuple[Channel, ...]
    ) -> None:
        self._path, self._head = path.absolute(), head
        self._signals = list(zip(signals, channels, strict=True))
        self._each = max(signal.count for signal in signals)
        slowest = min(signal.count for signal in signals)
        self._margin = -(-_REACH // slowest) if slowest < self._each else 0

    def _stored(self, first: int, last: int) -> Array:
        head = self._head
        size, offset = (last - first) * head.record_bytes, head.size + first * head.record_bytes
        content = np.fromfile(self._path, np.uint8, size, offset=offset)
        if head.sample_bytes == 2:
            return content.view("<i2").reshape(last - first, -1)
        padded = np.zeros((len(content) // 3, 4), np.uint8)
        padded[:, 1:] = content.reshape(-1, 3)
        return (padded.view("<i4") >> 8).reshape(last - first, -1)

    def read(self, run: range, start: int, stop: int) -> Array:
        """Return [samples, channels] of a run of records that follow each other without a pause."""
        first = max(0, start // self._each - self._margin)
        last = min(len(run), -(-stop // self._each) + self._margin)
        stored = self._stored(run.start + first, run.start + last)
        wanted = np.arange(start, stop) - first * self._each
        block = np.empty((len(self._signals), stop - start))
        for row, (signal, channel) in enumerate(self._signals):
            values = stored[:, signal.first : signal.first + signal.count].ravel()
            before, rest = np.divmod(wanted * signal.count, self._each)
            if signal.count < self._each and channel.kind in SIGNAL:
                values = _interpolated(values, before, rest / self._each)
            else:
                values = values[before]
            if channel.kind == "trigger" and self._head.sample_bytes == 3 and _is_status(signal):
                block[row] = values & _TRIGGER_BITS
            else:
                block[row] = signal.gain * values + signal.offset
        return block.T


def _is_status(signal: Signal) -> bool:
    return signal.label.casefold() == "status"


def _interpolated(values: Array, before: Array, fraction: Array) -> Array:
    """Each result depends only on its neighbours, and so not on how the file is read."""
    taps = np.arange(1 - _REACH, _REACH + 1)
    phases, phase_of = np.unique(fraction, return_inverse=True)
    distance = phases[:, None] - taps
    weights = np.sinc(distance) * np.sinc(distance / _REACH)
    weights /= weights.sum(1, keepdims=True)
    near = values[np.clip(before[:, None] + taps, 0, len(values) - 1)]
    own = values[before].astype(float)  # taken out first, so that a flat signal stays exactly flat
    return own + ((near - own[:, None]) * weights[phase_of]).sum(1)


def _timing(path: Path, head: EdfHeader, records: int) -> tuple[list[float], list[Annotation]]:
    """Return when each record begins, and the annotations, in the file's own seconds."""
    texts = [signal for signal in head.signals if signal.holds_annotations]
    onsets_s, marks = list[float](), []
    with path.open("rb") as file:
        for record in range(records):
            found: list[tuple[float, float, list[str]]] = []
            for signal in texts:
                file.seek(head.size + record * head.record_bytes + signal.first * head.sample_bytes)
                found += timed_texts(file.read(signal.count * head.sample_bytes))
            marks += [Annotation(at, span, text) for at, span, listed in found for text in listed]
            if found and (head.is_discontinuous or not (record or found[0][2])):
                onsets_s.append(found[0][0])
            else:
                onsets_s.append(onsets_s[-1] + head.record_s if record else 0.0)
    return onsets_s, marks


def _layout(signals: list[Signal], rate: float, options: ImportOptions) -> tuple[Layout, Array]:
    names = unique_names([signal.label or str(n) for n, signal in enumerate(signals, 1)])
    channels, scale = clinical_channels(names, [s.unit for s in signals], options, "eeg")
    channels = tuple(
        replace(c, kind="trigger", unit="") if c.kind == "trigger" or _is_status(signal) else c
        for c, signal in zip(channels, signals, strict=True)
    )
    scale[[channel.kind == "trigger" for channel in channels]] = 1
    measured = [s for s, c in zip(signals, channels, strict=True) if c.kind in SIGNAL]
    high_pass = max(filter(None, (s.filter_hz("HP") for s in measured)), default=None)
    low_pass = min(filter(None, (s.filter_hz("LP") for s in measured)), default=None)
    return with_stated_band(Layout(rate, channels), high_pass, low_pass), scale


def open_edf(path: Path, options: ImportOptions) -> Recording:
    head = read_header(path)
    signals = [signal for signal in head.signals if signal.count and not signal.holds_annotations]
    if not signals or head.record_s <= 0:
        raise IsofieldError(f"{path.name}: it holds no signal")
    each = max(signal.count for signal in signals)
    check_limits(path, len(signals), rate := each / head.record_s)
    records, warnings = (path.stat().st_size - head.size) // head.record_bytes, []
    if records < 1:
        raise IsofieldError(f"{path.name}: it is cut off before its first record ends")
    if 0 < head.claimed_records <= records:
        records = head.claimed_records
    else:
        warnings.append(cut_off_warning(records * head.record_s))
    if slower := [signal.label for signal in signals if signal.count < each]:
        warnings.append(f"resampled to the others' {rate:g} Hz: {name_some(slower)}")

    onsets_s, marks = _timing(path, head, records)
    starts, joins, more = placed_by_clock(onsets_s, [each] * records, rate, 0.5 / rate)
    layout, scale = _layout(signals, rate, options)
    source = _Records(path, head, signals, layout.channels)
    joined = {round(join.start_s * rate) for join in joins}
    firsts = [
        n for n, at in enumerate(starts) if not n or at != starts[n - 1] + each or at in joined
    ]
    runs = map(range, firsts, [*firsts[1:], records])
    pieces = [Piece(starts[r.start], len(r) * each, partial(source.read, r)) for r in runs]

    def placed(mark: Annotation) -> Annotation:
        record = firsts[max(0, bisect_right(run_onsets_s, mark.start_s) - 1)]
        return replace(mark, start_s=starts[record] / rate + mark.start_s - onsets_s[record])

    run_onsets_s, samples = [onsets_s[record] for record in firsts], pieces[-1].stop
    inside = [mark for mark in map(placed, marks) if 0 <= mark.start_s <= samples / rate]
    if len(inside) < len(marks):
        warnings.append(f"annotations outside the samples, left out: {len(marks) - len(inside)}")
    annotations = tuple(sorted([*inside, *joins], key=lambda mark: mark.start_s))
    header = Header(
        layout, np.dtype(float), scale, samples, annotations=annotations, metadata=head.metadata
    )
    return surveyed(
        Recording(path, header, reader_of(pieces, len(signals)), warnings=warnings + more)
    )
