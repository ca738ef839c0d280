"""Read WFDB records, PhysioNet's format."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from isofield.processing.errors import IsofieldError
from isofield.processing.sensors.layout import Layout
from isofield.processing.types import Array
from isofield.recordings.channels import guess_channels, surveyed
from isofield.recordings.header import Header
from isofield.recordings.names import unique_names
from isofield.recordings.options import ImportOptions
from isofield.recordings.recording import Recording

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
        head = wfdb.rdheader(record)
        if isinstance(head, wfdb.MultiRecord):
            head, stored_as = wfdb.rdrecord(record, sampto=1), None
            samples = wfdb.rdheader(record).sig_len
        else:
            _check_sizes(path, head)
            stored_as, samples = head, head.sig_len or wfdb.rdrecord(record).sig_len
        names = unique_names([name or str(n) for n, name in enumerate(head.sig_name, 1)])
        rate = float(head.fs)
    except IsofieldError:
        raise
    except Exception as error:  # wfdb raises many kinds for a damaged header
        raise IsofieldError(f"{path.name}: not a readable WFDB header ({error})") from None
    if not rate > 0:
        raise IsofieldError(f"{path.name}: the sampling rate is {rate:g}")

    channels, scale = guess_channels(names, list(head.units), options, leads=True)
    # In a WFDB record a voltage is a biopotential, never a magnetometer's output.
    channels = tuple(
        replace(c, kind="misc") if c.kind == "mag" and c.unit == "V" else c for c in channels
    )
    gain = np.ones(len(names)) if stored_as is None else np.array(stored_as.adc_gain, float)
    exact = stored_as is not None and set(stored_as.samps_per_frame) == {1} and "32" not in head.fmt

    def read(start: int, stop: int) -> Array:
        if head.sig_len:
            values = wfdb.rdrecord(record, sampfrom=start, sampto=stop).p_signal
        else:
            values = wfdb.rdrecord(record).p_signal[start:stop]
        return np.rint(values * gain).astype(np.float32) if exact else values * gain

    # float32 holds the converter's counts exactly, and NaN for WFDB's invalid samples.
    dtype = np.dtype(np.float32 if exact else np.float64)
    recording = Recording(path, Header(Layout(rate, channels), dtype, scale / gain, samples), read)
    return surveyed(recording)


def _check_sizes(path: Path, head: Any) -> None:
    needed: dict[str, float] = {}
    for name, code, frames in zip(head.file_name, head.fmt, head.samps_per_frame, strict=True):
        needed[name] = needed.get(name, 0) + _BYTES.get(code, 0) * (frames or 1) * (
            head.sig_len or 0
        )
    for name, size in needed.items():
        if not (path.parent / name).is_file():
            raise IsofieldError(f"{path.name}: its signal file {name} is missing")
        if (path.parent / name).stat().st_size < int(size):
            raise IsofieldError(f"{path.name}: its signal file {name} is cut off")
