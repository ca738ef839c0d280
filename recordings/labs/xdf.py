"""Read XDF files, which LSL's recorder writes, through pyxdf."""

from pathlib import Path
from typing import Any

import numpy as np

from isofield.processing.errors import IsofieldError
from isofield.processing.sensors.layout import Layout
from isofield.processing.types import Array
from isofield.recordings.channels import check_limits, stream_channels, surveyed
from isofield.recordings.header import Annotation, Header
from isofield.recordings.labs.libraries import choose_dataset, through_library
from isofield.recordings.metadata import Metadata
from isofield.recordings.names import unique_names
from isofield.recordings.options import ImportOptions
from isofield.recordings.recording import Recording
from isofield.recordings.tables.clock import make_clock

_SAMPLES = 3


def recognises(path: Path, start: bytes) -> bool:
    return start.startswith(b"XDF:") or path.suffix.lower() == ".xdf"


def _check_chunks(path: Path) -> None:
    size = path.stat().st_size
    with path.open("rb") as file:
        if file.read(4) != b"XDF:":
            raise IsofieldError(f"{path.name}: not an XDF file")
        while width := file.read(1):
            length = int.from_bytes(file.read(width[0]), "little")
            end, head = file.tell() + length, file.read(15)
            count = (
                int.from_bytes(head[7 : 7 + head[6]], "little")
                if len(head) > 6 and head[0] == _SAMPLES
                else 0
            )
            if width[0] not in (1, 4, 8) or length < 2 or end > size or count > length:
                raise IsofieldError(
                    f"{path.name}: a chunk claims more than the file holds; it is cut off or "
                    "damaged"
                )
            file.seek(end)


def _text(node: Any, key: str) -> str:
    return str((node.get(key) or [""])[0] or "").strip() if isinstance(node, dict) else ""


def open_xdf(path: Path, options: ImportOptions) -> Recording:
    import pyxdf

    _check_chunks(path)
    with through_library(path, "XDF", "pyxdf") as warnings, path.open("rb") as file:
        streams = [
            s for s in pyxdf.load_xdf(file, dejitter_timestamps=False)[0] if len(s["time_stamps"])
        ]
        signals = [
            s
            for s in streams
            if float(_text(s["info"], "nominal_srate") or 0)
            and not isinstance(s["time_series"], list)
        ]
        named = dict(
            zip(unique_names([_text(s["info"], "name") for s in signals]), signals, strict=True)
        )
        stream = named[choose_dataset(path, list(named), options, "stream")]
        markers = [
            (float(stamp), " ".join(map(str, value)))
            for other in streams
            if not any(other is signal for signal in signals)
            for stamp, value in zip(other["time_stamps"], other["time_series"], strict=True)
        ]
        return _recording(path, stream, markers, options, warnings)


def _recording(
    path: Path,
    stream: Any,
    markers: list[tuple[float, str]],
    options: ImportOptions,
    warnings: list[str],
) -> Recording:
    info, values, stamps = stream["info"], stream["time_series"], stream["time_stamps"]
    nominal = float(_text(info, "nominal_srate"))
    check_limits(path, values.shape[1], nominal)
    described = (((info.get("desc") or [None])[0] or {}).get("channels") or [None])[0] or {}
    nodes: list[Any] = [*described.get("channel", []), *[{}] * values.shape[1]][: values.shape[1]]
    listed = [(_text(node, "label"), _text(node, "type"), _text(node, "unit")) for node in nodes]
    channels, scale = stream_channels(listed, _text(info, "type"), options)
    try:
        clock = make_clock(stamps, np.nan_to_num(values[:20_000].astype(float)))
    except IsofieldError as error:
        raise error.about(path.name) from None
    rows = np.arange(len(values)) if clock.rows is None else np.round(clock.rows)
    known = np.isfinite(rows)
    dtype = values.dtype if known.all() else np.result_type(values.dtype, np.float32)

    def read(start: int, stop: int) -> Array:
        block = values[np.nan_to_num(rows[start:stop]).astype(int)].astype(dtype)
        if not known[start:stop].all():
            block[~known[start:stop]] = np.nan
        return block

    # The stated rate is the converter's; the stamps are a computer's, which drifts a little from
    # it.
    rate = nominal if abs(clock.rate_hz / nominal - 1) < 0.002 else clock.rate_hz
    times, places = np.maximum.accumulate(stamps[rows[known].astype(int)]), np.flatnonzero(known)
    annotations = tuple(
        Annotation(float(np.interp(at, times, places)) / rate, 0.0, text)
        for at, text in sorted(markers)
        if times[0] <= at <= times[-1]
    )
    metadata: Metadata = {"device": {"name": f"LSL stream {_text(info, 'name')}"}}
    header = Header(
        Layout(rate, channels), dtype, scale, len(rows), annotations=annotations, metadata=metadata
    )
    recording = Recording(path, header, read, warnings=warnings[:3])
    return surveyed(recording)
