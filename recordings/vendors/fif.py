"""Read FIF files through MNE-Python: raw, evoked, covariance and transform."""

import gzip
import struct
import warnings
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from isofield.processing.errors import IsofieldError, name_some
from isofield.processing.sensors.layout import Layout
from isofield.processing.types import Array
from isofield.recordings.header import Annotation, Condition, Header, merge_gaps
from isofield.recordings.options import ImportOptions
from isofield.recordings.recording import Recording
from isofield.recordings.vendors.mne_info import layout_from_info, metadata_from_info

_FILE_ID = struct.pack(">iii", 100, 31, 20)
_BLOCK_START, _BLOCK_END = 104, 105
_RAW_BLOCKS, _EVOKED_BLOCK = {102, 112, 119}, 104
_TYPES = {"short": np.int16, "int": np.int32, "single": np.float32}


def recognises(path: Path, start: bytes) -> bool:
    return start.startswith(_FILE_ID) or path.name.lower().endswith((".fif", ".fif.gz"))


def _blocks(path: Path) -> set[int]:
    """Return the kinds of block in a whole file. MNE would read a cut-off one as a shorter one."""
    kinds, depth, following = set(), 0, 0
    with (gzip.open if path.suffix.lower() == ".gz" else open)(path, "rb") as file:
        try:
            if file.read(len(_FILE_ID)) != _FILE_ID:
                raise IsofieldError(f"{path.name}: not a FIF file")
            file.seek(0)
            while len(tag := file.read(16)) == 16:
                kind, _, size, following = struct.unpack(">iiii", tag)
                position = file.tell()
                if kind == _BLOCK_START:
                    kinds.add(int.from_bytes(file.read(4), "big"))
                depth += (kind == _BLOCK_START) - (kind == _BLOCK_END)
                if following == -1 or size < 0:
                    break
                file.seek(max(following, position + size))
        except gzip.BadGzipFile:
            raise IsofieldError(f"{path.name}: not a compressed FIF file") from None
        except (EOFError, zlib.error):
            depth, following = 1, 0
    # Some writers leave the outermost block open, but then they end the file properly.
    if not kinds or (depth > 0 and following != -1):
        raise IsofieldError(f"{path.name}: the file is cut off")
    return kinds


@contextmanager
def _through_mne(path: Path, what: str) -> Iterator[Any]:
    import mne

    try:
        with warnings.catch_warnings(), mne.use_log_level("error"):
            warnings.simplefilter("ignore")
            yield mne
    except IsofieldError:
        raise
    except Exception as error:  # MNE raises many kinds for a damaged file
        cause = (str(error).splitlines() or [type(error).__name__])[0]
        raise IsofieldError(f"{path.name}: cannot read {what} from it: {cause}") from None


def open_fif(path: Path, _options: ImportOptions) -> Recording:
    kinds = _blocks(path)
    if kinds & _RAW_BLOCKS:
        with _through_mne(path, "a recording") as mne:
            raw = mne.io.read_raw_fif(path, allow_maxshield="yes")
            return _from_raw(path, raw)
    if _EVOKED_BLOCK in kinds:
        with _through_mne(path, "evoked responses") as mne:
            return _from_evoked(path, mne.read_evokeds(path, proj=False, allow_maxshield="yes"))
    raise IsofieldError(f"{path.name}: this FIF file holds neither raw data nor evoked responses")


def _per_count(info: Any) -> Array:
    return np.array([c["cal"] * c["range"] or 1 for c in info["chs"]], float)


def read_info(path: Path) -> tuple[Layout, Array]:
    """Return a FIF header's layout, and each channel's SI units for one stored count."""
    with _through_mne(path, "a header") as mne:
        info = mne.io.read_info(path)
        return layout_from_info(info)[0], _per_count(info)


def _from_raw(path: Path, raw: Any) -> Recording:
    layout, notes = layout_from_info(raw.info)
    scale = _per_count(raw.info)
    dtype, rate = np.dtype(_TYPES.get(raw.orig_format, np.float64)), layout.sampling_rate_hz
    marks = [
        Annotation(float(a["onset"] - raw.first_time), float(a["duration"]), str(a["description"]))
        for a in raw.annotations
    ]
    skipped = [mark for mark in marks if mark.text.upper() == "BAD_ACQ_SKIP"]
    gaps = merge_gaps(
        [(round(m.start_s * rate), round((m.start_s + m.duration_s) * rate)) for m in skipped]
    )

    def read(start: int, stop: int) -> Array:
        stored = raw.get_data(start=start, stop=stop, verbose="error").T / scale
        if dtype.kind != "f":
            return np.rint(stored).astype(dtype)
        for first, last in gaps:
            stored[max(first - start, 0) : max(last - start, 0)] = np.nan
        return stored.astype(dtype)

    kept = tuple(mark for mark in marks if mark not in skipped)
    metadata = metadata_from_info(raw.info)
    header = Header(layout, dtype, scale, int(raw.n_times), gaps, kept, metadata=metadata)
    return Recording(path, header, read, raw.close, notes)


def _from_evoked(path: Path, responses: list[Any]) -> Recording:
    responses = [r for r in responses if r.kind == "average"] or responses
    layout, notes = layout_from_info(responses[0].info)
    ends = np.cumsum([len(response.times) for response in responses]).tolist()
    conditions = tuple(
        Condition(r.comment or str(n), end - len(r.times), end, float(r.times[0]), int(r.nave))
        for n, (r, end) in enumerate(zip(responses, ends, strict=True), 1)
    )
    stored = np.concatenate([response.data.T for response in responses])
    metadata = metadata_from_info(responses[0].info)
    header = Header.in_si(layout, samples=len(stored), conditions=conditions, metadata=metadata)
    return Recording(path, header, lambda start, stop: stored[start:stop], warnings=notes)


def read_covariance(path: Path, names: list[str]) -> Array:
    """Return the noise covariance of these channels, or its diagonal if that is all there is."""
    _blocks(path)
    with _through_mne(path, "a noise covariance") as mne:
        covariance = mne.read_cov(path)
    places = {name.replace(" ", ""): row for row, name in enumerate(covariance.ch_names)}
    if absent := [name for name in names if name.replace(" ", "") not in places]:
        raise IsofieldError(f"{path.name}: the covariance has no channel {name_some(absent)}")
    rows = [places[name.replace(" ", "")] for name in names]
    return (
        covariance.data[rows] if covariance.data.ndim == 1 else covariance.data[np.ix_(rows, rows)]
    )


def read_device_to_head(path: Path) -> Array:
    _blocks(path)
    with _through_mne(path, "a transform") as mne:
        transform = mne.read_trans(path)
    frames = (int(transform["from"]), int(transform["to"]))
    if sorted(frames) != [1, 4]:
        raise IsofieldError(f"{path.name}: the transform is not between the device and the head")
    return transform["trans"] if frames == (1, 4) else np.linalg.inv(transform["trans"])
