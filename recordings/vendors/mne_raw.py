"""Make a recording of what one of MNE-Python's readers has opened."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from isofield.processing.errors import IsofieldError
from isofield.processing.types import Array
from isofield.recordings.header import Annotation, Header, merge_gaps
from isofield.recordings.recording import Recording
from isofield.recordings.vendors.fif_text import unescaped
from isofield.recordings.vendors.mne_info import layout_from_info, metadata_from_info

_TYPES = {"short": np.int16, "int": np.int32, "single": np.float32}


@contextmanager
def through_mne(path: Path, what: str, verb: str = "read") -> Iterator[Any]:
    """Yield MNE-Python, kept quiet, and turn whatever it raises into one line."""
    import mne

    try:
        with warnings.catch_warnings(), mne.use_log_level("error"):
            warnings.simplefilter("ignore")
            yield mne
    except IsofieldError:
        raise
    except Exception as error:  # MNE raises many kinds for a damaged file
        cause = (str(error).strip().splitlines() or [type(error).__name__])[0]
        where = " from it" if verb == "read" else ""
        raise IsofieldError(f"{path.name}: cannot {verb} {what}{where}: {cause}") from None


def per_count(info: Any) -> Array:
    return np.array([c["cal"] * c["range"] or 1 for c in info["chs"]], float)


def from_raw(path: Path, raw: Any, *, counts: bool = False) -> Recording:
    """With `counts`, the file stores numbers that each channel's calibration scales."""
    layout, notes = layout_from_info(raw.info)
    scale = per_count(raw.info) if counts else np.ones(len(layout.channels))
    dtype = np.dtype(_TYPES.get(raw.orig_format, np.float64) if counts else np.float64)
    rate = layout.sampling_rate_hz
    rows = {name: row for row, name in enumerate(raw.ch_names)}
    marks = [
        Annotation(
            float(a["onset"] - raw.first_time),
            float(a["duration"]),
            str(a["description"]),
            tuple(rows[name] for name in a.get("ch_names", ()) if name in rows),
        )
        for a in raw.annotations
    ]
    skipped = [mark for mark in marks if mark.text.upper() == "BAD_ACQ_SKIP"]
    gaps = merge_gaps(
        [(round(m.start_s * rate), round((m.start_s + m.duration_s) * rate)) for m in skipped]
    )

    def read(start: int, stop: int) -> Array:
        try:
            stored = raw.get_data(start=start, stop=stop, verbose="error").T
        except (RuntimeError, AssertionError, IndexError) as error:
            raise ValueError(str(error) or "it ends early") from None
        if dtype.kind != "f":
            return np.rint(stored / scale).astype(dtype)
        stored = np.divide(stored, scale, out=np.empty_like(stored, dtype))
        for first, last in gaps:
            stored[max(first - start, 0) : max(last - start, 0)] = np.nan
        return stored

    kept = tuple(mark for mark in marks if mark.text.upper() != "BAD_ACQ_SKIP")
    metadata = metadata_from_info(raw.info)
    metadata["vendor"]["first_sample"] = int(raw.first_samp)
    layout = replace(layout, clock_start_s=raw.first_samp / rate)
    header = Header(layout, dtype, scale, int(raw.n_times), gaps, kept, metadata=metadata)
    if header.samples:
        try:
            read(header.samples - 1, header.samples)
        except (OSError, ValueError):
            raise IsofieldError(f"{path.name}: the file is cut off") from None
    return Recording(path, unescaped(header), read, raw.close, notes)
