"""Read National Instruments' TDMS files, through npTDMS."""

import struct
from pathlib import Path
from typing import Any

import numpy as np

from isofield.processing.errors import IsofieldError, name_some
from isofield.processing.sensors.layout import Layout
from isofield.processing.types import Array
from isofield.recordings.channels import check_limits, guess_channels, surveyed
from isofield.recordings.header import Header
from isofield.recordings.labs.libraries import through_library
from isofield.recordings.names import unique_names
from isofield.recordings.options import ImportOptions, MissingRateError, choose_dataset
from isofield.recordings.recording import Recording
from isofield.recordings.source import cut_off_warning
from isofield.recordings.tables.columns import parse_heading

_LEAD_IN = 28
_DEFAULT_STEP_S = 1.0
"""What LabVIEW writes for a waveform that was given no timing."""


def recognises(path: Path, start: bytes) -> bool:
    return start.startswith(b"TDSm") or path.suffix.lower() == ".tdms"


def _is_cut_off(path: Path) -> bool:
    """A writer gives the last segment its length only when it closes the file."""
    size, position = path.stat().st_size, 0
    with path.open("rb") as file:
        while position < size:
            file.seek(position)
            lead = file.read(_LEAD_IN)
            if position and len(lead) < _LEAD_IN:
                return True
            if len(lead) < _LEAD_IN or not lead.startswith(b"TDSm"):
                raise IsofieldError(f"{path.name}: not a TDMS file, or a damaged one")
            length, metadata = struct.unpack(">QQ" if lead[4] & 0x40 else "<QQ", lead[12:])
            if metadata > length or (not position and metadata > size):
                raise IsofieldError(
                    f"{path.name}: a segment claims more than it holds; it is cut off"
                )
            position += _LEAD_IN + length
    return position > size


def open_tdms(path: Path, options: ImportOptions) -> Recording:
    from nptdms import TdmsFile

    is_cut_off = _is_cut_off(path)
    handle = path.open("rb")  # given a path, npTDMS would trust an index file beside it
    try:
        with through_library(path, "TDMS", "nptdms") as warnings:
            file = TdmsFile.open(handle)
            groups = {
                g.name: [c for c in g.channels() if len(c) and c.dtype.kind in "iuf"]
                for g in file.groups()
            }
            listed = groups[
                choose_dataset(path, [name for name in groups if groups[name]], options, "group")
            ]
            recording = _recording(path, listed, options, handle, warnings)
    except BaseException:
        handle.close()
        raise
    more = [cut_off_warning(recording.duration_s)] if is_cut_off else []
    return recording.with_header(recording.header, more)


def _recording(
    path: Path, listed: list[Any], options: ImportOptions, handle: Any, warnings: list[str]
) -> Recording:
    longest = max(listed, key=len)
    step = longest.properties.get("wf_increment")
    alike = [
        c
        for c in listed
        if c.properties.get("wf_increment") == step and len(c) > 0.5 * len(longest)
    ]
    samples = min(map(len, alike))
    if samples * len(alike) > path.stat().st_size:
        raise IsofieldError(f"{path.name}: it claims more samples than it can hold")
    if others := [c.name for c in listed if not any(c is kept for kept in alike)]:
        warnings.append(f"left out, having another rate or length: {name_some(others)}")
    step = None if step == _DEFAULT_STEP_S else step
    clock = next((c for c in alike if parse_heading(c.name).is_time), None)
    alike = [c for c in alike if c is not clock]
    if clock is not None and not step and samples > 1:
        step = (
            (clock[samples - 1] - clock[0])
            * (parse_heading(clock.name).seconds or 1)
            / (samples - 1)
        )
    if not (step or options.rate_hz):
        raise MissingRateError(f"{path.name}: it does not state its rate; use --rate HZ")
    rate = 1 / float(step) if step else options.rate_hz or 0
    check_limits(path, len(alike), rate)
    columns = [parse_heading(c.name) for c in alike]
    units = [
        str(c.properties.get("unit_string", "")) or column.unit
        for c, column in zip(alike, columns, strict=True)
    ]
    channels, scale = guess_channels(
        unique_names([column.name for column in columns]), units, options
    )
    dtype = np.result_type(*(c.dtype for c in alike))

    def read(start: int, stop: int) -> Array:
        with through_library(path, "TDMS", "nptdms"):
            return np.column_stack([c[start:stop] for c in alike]).astype(dtype)

    header = Header(Layout(float(f"{rate:.12g}"), channels), dtype, scale, samples)
    recording = Recording(path, header, read, handle.close, warnings)
    return surveyed(recording)
