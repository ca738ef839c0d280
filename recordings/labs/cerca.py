"""Read Cerca's `.cMEG` files, with the `_SessionInfo.txt` beside each."""

import re
import struct
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from pathlib import Path

import numpy as np

from isofield.processing.errors import IsofieldError
from isofield.processing.sensors.layout import Channel, Layout
from isofield.processing.types import Array
from isofield.recordings.channels import check_limits, kind_from_name, surveyed
from isofield.recordings.disk.decoding import read_text
from isofield.recordings.header import Header
from isofield.recordings.metadata import Metadata
from isofield.recordings.names import unique_names
from isofield.recordings.options import ImportOptions
from isofield.recordings.recording import Recording

_VOLTS_PER_TESLA = 2.7e9
_EPOCH = datetime(1904, 1, 1, tzinfo=UTC)


def recognises(path: Path, _start: bytes) -> bool:
    return path.suffix.lower() == ".cmeg"


def _blocks(path: Path) -> tuple[int, Array, Array]:
    """Return the rows, and each block's place in the file and its samples."""
    size, places, lengths, rows = path.stat().st_size, list[int](), list[int](), None
    with path.open("rb") as file:
        while head := file.read(8):
            count, samples = struct.unpack(">II", head.ljust(8, b"\xff"))
            if count < 2 or not samples or count != (rows := rows or count):
                raise IsofieldError(f"{path.name}: block {len(places) + 1} is damaged")
            if file.tell() + 8 * count * samples > size:
                raise IsofieldError(
                    f"{path.name}: block {len(places) + 1} claims more than the file holds; it "
                    "is cut off"
                )
            places.append(file.tell())
            lengths.append(samples)
            file.seek(8 * count * samples, 1)
    return rows or 0, np.array(places), np.array(lengths)


def _session(path: Path) -> dict[str, str]:
    beside = path.with_name(f"{path.stem}_SessionInfo.txt")
    lines = read_text(beside).splitlines() if beside.is_file() else []
    return {key.strip(): value.strip() for key, _, value in (line.partition(":") for line in lines)}


def open_cerca(path: Path, options: ImportOptions) -> Recording:
    (rows, places, lengths), session, warnings = _blocks(path), _session(path), list[str]()
    ends = np.cumsum(lengths)

    def table(start: int, stop: int) -> Array:
        first, last = np.searchsorted(ends, [start, stop - 1], "right")
        parts = [
            np.fromfile(path, ">f8", rows * lengths[n], offset=places[n]).reshape(rows, -1)
            for n in range(first, last + 1)
        ]
        return np.hstack(parts)[:, start - ends[first] + lengths[first] :][
            :, : stop - start
        ].T.astype(float)

    began, ended = (float(table(at, at + 1)[0, 0]) for at in (0, ends[-1] - 1))
    if not options.rate_hz and not 0 < ended - began < np.inf:
        raise IsofieldError(f"{path.name}: its clock does not run; give --rate HZ")
    rate = options.rate_hz or float(ends[-1] - 1) / (ended - began)
    check_limits(path, rows - 1, rate)
    # The stamps jitter by a fraction of a sample, and the converter runs at a whole rate.
    rate = (
        float(round(rate))
        if not options.rate_hz and abs(rate - round(rate)) < rate / ends[-1] and rate > 1
        else rate
    )
    names = [name.strip() for name in session.get("Sensor Names", "").split(",") if name.strip()]
    if names and len(names) != rows - 1:
        raise IsofieldError(
            f"{path.name}: its SessionInfo names {len(names)} channels, but it holds {rows - 1}"
        )
    gain = re.match(r"\d+(?:[.,]\d+)?", session.get("OPM Gain", ""))
    volts = _VOLTS_PER_TESLA * float(gain[0].replace(",", ".")) if gain else 0
    if not volts:
        warnings.append(f"{path.stem}_SessionInfo.txt gives no gain, so the samples stay in volts")
    names = unique_names(names or [str(n) for n in range(1, rows)])
    kinds = [kind_from_name(name) or "mag" for name in names]
    channels = tuple(
        Channel(n, k, "T" if k == "mag" and volts else "V")
        for n, k in zip(names, kinds, strict=True)
    )
    scale = np.array([1 / volts if channel.unit == "T" else 1 for channel in channels], float)
    metadata: Metadata = {"device": {"name": "Cerca OPM"}}
    with suppress(OverflowError, ValueError):
        metadata["started"] = (_EPOCH + timedelta(seconds=began)).isoformat(timespec="seconds")
    if code := session.get("Patient ID"):
        metadata["subject"] = {"name": "", "code": code, "born": "", "sex": ""}
    header = Header(
        Layout(rate, channels, body="head"),
        np.dtype(float),
        scale,
        int(ends[-1]),
        metadata=metadata,
    )
    recording = Recording(
        path, header, lambda start, stop: table(start, stop)[:, 1:], warnings=warnings
    )
    return surveyed(recording)
