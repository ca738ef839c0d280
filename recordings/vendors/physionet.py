"""Read WFDB records, PhysioNet's format."""

from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from isofield.processing.errors import IsofieldError
from isofield.processing.sensors.layout import Layout
from isofield.processing.types import Array
from isofield.recordings.channels import clinical_channels, surveyed
from isofield.recordings.header import Header
from isofield.recordings.names import unique_names
from isofield.recordings.options import ImportOptions
from isofield.recordings.recording import Recording
from isofield.recordings.source import cut_off_warning

_BYTES = {"8": 1, "80": 1, "16": 2, "61": 2, "160": 2, "212": 1.5, "24": 3, "32": 4}


def header_of(path: Path) -> Path | None:
    """Return the `.hea` file of a record named by its header, its signal file or its stem."""
    beside = [path.with_suffix(".hea")] if path.suffix.lower() in (".hea", ".dat", ".xyz") else []
    stem = [] if path.is_file() else [path.with_name(f"{path.name}.hea")]
    return next((header for header in beside + stem if header.is_file()), None)


def recognises(path: Path, _start: bytes) -> bool:
    return header_of(path) is not None


def open_wfdb(path: Path, options: ImportOptions) -> Recording:
    import wfdb

    path = header_of(path) or path
    record = str(path.resolve().with_suffix(""))  # absolute, so that wfdb never takes it for a URL
    try:
        head, warnings = wfdb.rdheader(record, rd_segments=True), []
        if isinstance(head, wfdb.MultiRecord):
            stored_as, samples = None, head.sig_len
            stated = _segments_units(path, head)
            head = wfdb.rdrecord(record, sampto=1)
            units = [stated.get(name, "") for name in head.sig_name]
        else:
            stored_as, units, samples = head, head.units, _whole_samples(path, head)
            if samples < (head.sig_len or 0):
                warnings.append(cut_off_warning(samples / head.fs))
            if max(head.samps_per_frame) > 1:
                warnings.append(f"its faster signals were averaged down to {head.fs:g} Hz")
        names = unique_names([name or str(n) for n, name in enumerate(head.sig_name, 1)])
        rate = float(head.fs)
    except IsofieldError:
        raise
    except Exception as error:  # wfdb raises many kinds for a damaged header
        raise IsofieldError(f"{path.name}: not a readable WFDB header ({error})") from None
    if not rate > 0:
        raise IsofieldError(f"{path.name}: the sampling rate is {rate:g}")

    channels, scale = clinical_channels(names, [unit or "" for unit in units], options, "misc")
    gain = np.ones(len(names)) if stored_as is None else np.array(stored_as.adc_gain, float)
    exact = stored_as is not None and set(stored_as.samps_per_frame) == {1} and "32" not in head.fmt

    @cache
    def whole() -> Array:
        return wfdb.rdrecord(record, sampto=samples if head.sig_len else None).p_signal

    def read(start: int, stop: int) -> Array:
        # wfdb cannot start midway without a length, or where each sample is a difference.
        if stored_as is not None and (not head.sig_len or "8" in head.fmt):
            values = whole()[start:stop]
        else:
            values = wfdb.rdrecord(record, sampfrom=start, sampto=stop).p_signal
        return np.rint(values * gain).astype(np.float32) if exact else values * gain

    # float32 holds the converter's counts exactly, and NaN for WFDB's invalid samples.
    dtype = np.dtype(np.float32 if exact else np.float64)
    header = Header(Layout(rate, channels), dtype, scale / gain, samples)
    return surveyed(Recording(path, header, read, warnings=warnings))


def _segments_units(path: Path, head: Any) -> dict[str, str]:
    """Return each signal's unit, as the segments that hold samples state it."""
    units: dict[str, str] = {}
    for segment in head.segments:
        if segment is not None and segment.sig_len:
            for name, unit in zip(segment.sig_name, segment.units, strict=True):
                if units.setdefault(name, unit) != unit:
                    raise IsofieldError(f"{path.name}: its segments give {name} in different units")
    return units


def _whole_samples(path: Path, head: Any) -> int:
    """Return how many samples the signal files hold, up to the number that the header claims."""
    import wfdb

    frame_bytes: dict[str, float] = {}
    for name, code, frames in zip(head.file_name, head.fmt, head.samps_per_frame, strict=True):
        frame_bytes[name] = frame_bytes.get(name, 0) + _BYTES.get(code, 0) * (frames or 1)
        if not (path.parent / name).is_file():
            raise IsofieldError(f"{path.name}: its signal file {name} is missing")
    samples = head.sig_len or wfdb.rdrecord(str(path.resolve().with_suffix(""))).sig_len
    offsets = dict(zip(head.file_name, head.byte_offset, strict=True))
    for name, size in frame_bytes.items():
        held = (path.parent / name).stat().st_size - (offsets[name] or 0)
        if held < int(size * samples):
            samples = max(0, int(held / size) // 2 * 2)  # format 212 packs its samples in pairs
    return int(samples)
