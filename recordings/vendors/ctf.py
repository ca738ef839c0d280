"""Read a CTF dataset, which is a folder."""

import re
import shutil
import struct
import tempfile
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from isofield.processing.errors import IsofieldError
from isofield.processing.sensors.layout import Layout
from isofield.processing.types import Array
from isofield.recordings.header import JOIN, Annotation, Condition, Header
from isofield.recordings.options import ImportOptions
from isofield.recordings.recording import Recording
from isofield.recordings.source import cut_off_warning
from isofield.recordings.vendors.mne_info import layout_from_info
from isofield.recordings.vendors.mne_raw import from_raw, per_count, through_mne

_AVERAGED_AT, _SHAPE_AT, _SHAPE = 776, 1288, ">ih2x16xh2xi"
_MEG4_HEAD = b"MEG41CP\0"
_CLOCK_TICKS = 1 << 32
_NOISE_CLASSES = ("plusminus", "stddev", "variance")


def _folder(path: Path) -> Path:
    return path.absolute() if path.is_dir() else path.absolute().parent


def recognises(path: Path, _start: bytes) -> bool:
    if path.is_dir():
        return path.suffix.lower() == ".ds" or any(path.glob("*.res4"))
    return path.suffix.lower() in (".meg4", ".res4")


@dataclass(frozen=True)
class _Shape:
    """`before` is the number of a trial's samples that precede its trigger."""

    length: int
    channels: int
    trials: int
    before: int
    averaged: int

    @property
    def trial_bytes(self) -> int:
        return 4 * self.length * self.channels


def _shape(resource: bytes, name: str) -> _Shape:
    if len(resource) < _SHAPE_AT + struct.calcsize(_SHAPE):
        raise IsofieldError(f"{name}: its res4 header is cut off")
    averaged = struct.unpack_from(">h", resource, _AVERAGED_AT)[0]
    length, channels, trials, before = struct.unpack_from(_SHAPE, resource, _SHAPE_AT)
    if min(length, channels) < 1:
        raise IsofieldError(f"{name}: its res4 header is damaged")
    return _Shape(length, channels, trials, before, averaged)


def _make_blank(path: Path, sample_bytes: int) -> None:
    with path.open("wb") as file:
        file.write(_MEG4_HEAD)
        file.truncate(len(_MEG4_HEAD) + sample_bytes)


def layout_from_res4(resource: bytes) -> tuple[Layout, Array]:
    """Return the layout, and each channel's SI units for one count, from a res4 header alone."""
    _shape(resource, "the stream")
    # MNE reads only whole datasets, so it gets one with a single trial of a single sample.
    single = bytearray(resource)
    struct.pack_into(">i", single, _SHAPE_AT, 1)
    with tempfile.TemporaryDirectory() as work:
        (folder := Path(work, "stream.ds")).mkdir()
        (folder / "stream.res4").write_bytes(single)
        _make_blank(folder / "stream.meg4", _shape(bytes(single), "the stream").trial_bytes)
        with through_mne(Path("res4"), "a CTF header") as mne:
            info = mne.io.read_raw_ctf(folder, system_clock="ignore").info
            return layout_from_info(info)[0], per_count(info)


def _whole_trials(mne: Any, folder: Path, parts: dict[Path, int], shape: _Shape) -> Any:
    """MNE refuses a file that ends within a trial. So it sizes up a stand-in, and reads ours."""
    with tempfile.TemporaryDirectory() as work:
        (twin := Path(work, folder.name)).mkdir()
        for path in folder.iterdir():
            if parts.get(path):
                _make_blank(twin / path.name, parts[path] * shape.trial_bytes)
            elif path.is_file() and path not in parts:
                shutil.copyfile(path, twin / path.name)
        raw = mne.io.read_raw_ctf(twin, system_clock="ignore")
        raw.filenames = [folder / Path(name).name for name in raw.filenames]
    return raw


def open_ctf(path: Path, _options: ImportOptions) -> Recording:
    folder = _folder(path)
    resource = next(iter(sorted(folder.glob("[!.]*.res4"))), None)
    if resource is None:
        raise IsofieldError(f"{folder.name}: the dataset has no .res4 file")
    shape = _shape(resource.read_bytes(), folder.name)
    parts = {
        part: max(0, part.stat().st_size - len(_MEG4_HEAD)) // shape.trial_bytes
        for part in folder.glob(f"{resource.stem}.*meg4")
    }
    if not any(parts.values()):
        raise IsofieldError(f"{folder.name}: its .meg4 file is missing or cut off")
    is_cut_off = sum(parts.values()) != shape.trials

    with through_mne(folder, "a CTF dataset") as mne:
        raw = (
            _whole_trials(mne, folder, parts, shape) if is_cut_off else mne.io.read_raw_ctf(folder)
        )
        recording = from_raw(folder, raw, counts=True)
    warnings = [cut_off_warning(recording.duration_s)] if is_cut_off else []
    if shape.averaged > 1 and recording.samples % shape.length == 0:
        return recording.with_header(_with_averages(recording.header, folder, shape), warnings)
    return recording.with_header(_with_trials(recording, shape), warnings)


def _trial_classes(folder: Path) -> dict[int, str]:
    path, classes = folder / "ClassFile.cls", {}
    text = path.read_text(encoding="latin-1") if path.is_file() else ""
    for block in text.split("CLASSGROUPID:")[1:]:
        if name := re.search(r"NAME:\s*\n(.*)", block):
            for number in re.findall(r"\d+", block.partition("TRIAL NUMBER")[2]):
                classes[int(number)] = name[1].strip()
    return classes


def _joins(recording: Recording, shape: _Shape) -> list[int]:
    """A continuous recording is stored in trials too. The system's clock tells the two apart."""
    starts = list(range(shape.length, recording.samples, shape.length))
    names = recording.layout.names
    clock = next((row for row, name in enumerate(names) if name.startswith("SCLK")), None)
    if clock is None or shape.length < 3:
        return starts if shape.before > 0 else []
    joins = []
    for start in starts:
        ticks = recording.read_stored(start - 2, start + 1)[:, clock].astype(np.int64)
        within, across = np.diff(ticks) % _CLOCK_TICKS
        if abs(across - within) > within / 2 + 1 or (not within and shape.before > 0):
            joins.append(start)
    return joins


def _with_trials(recording: Recording, shape: _Shape) -> Header:
    """MNE lays the trials end to end. Mark each one's trigger, and where they do not continue."""
    header, rate = recording.header, recording.sampling_rate_hz
    triggers = range(shape.before, header.samples, shape.length) if shape.before > 0 else ()
    marks = [Annotation(at / rate, 0.0, "Trial") for at in triggers]
    marks += [Annotation(at / rate, 0.0, JOIN) for at in _joins(recording, shape)]
    return replace(header, annotations=(*header.annotations, *marks))


def _with_averages(header: Header, folder: Path, shape: _Shape) -> Header:
    classes, conditions = _trial_classes(folder), []
    first_s = -shape.before / header.layout.sampling_rate_hz
    for trial, start in enumerate(range(0, header.samples, shape.length)):
        name = classes.get(trial, "PlusMinus" if trial else "Average")
        count = 0 if name.casefold() in _NOISE_CLASSES else shape.averaged
        conditions.append(Condition(name, start, start + shape.length, first_s, count))
    return replace(header, conditions=tuple(conditions))
