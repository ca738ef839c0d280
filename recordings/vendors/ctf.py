"""Read a CTF dataset, which is a folder."""

import re
import struct
from dataclasses import replace
from pathlib import Path

from isofield.processing.errors import IsofieldError
from isofield.recordings.header import Annotation, Condition, Header
from isofield.recordings.options import ImportOptions
from isofield.recordings.recording import Recording
from isofield.recordings.vendors.mne_raw import from_raw, through_mne

_AVERAGED_AT, _SHAPE_AT, _SHAPE = 776, 1288, ">ih2x16xh2xi"
_NOISE_CLASSES = ("plusminus", "stddev", "variance")


def _folder(path: Path) -> Path:
    return path.absolute() if path.is_dir() else path.absolute().parent


def recognises(path: Path, _start: bytes) -> bool:
    if path.is_dir():
        return path.suffix.lower() == ".ds" or any(path.glob("*.res4"))
    return path.suffix.lower() in (".meg4", ".res4")


def open_ctf(path: Path, _options: ImportOptions) -> Recording:
    folder = _folder(path)
    resource = next(iter(sorted(folder.glob("[!.]*.res4"))), None)
    if resource is None:
        raise IsofieldError(f"{folder.name}: the dataset has no .res4 file")
    with resource.open("rb") as file:
        head = file.read(_SHAPE_AT + struct.calcsize(_SHAPE))
    if len(head) < _SHAPE_AT + struct.calcsize(_SHAPE):
        raise IsofieldError(f"{folder.name}: {resource.name} is cut off")
    length, channels, trials, before = struct.unpack_from(_SHAPE, head, _SHAPE_AT)
    held = sum(part.stat().st_size for part in folder.glob(f"{resource.stem}.*meg4"))
    if min(length, channels, trials) < 1 or held < 4 * length * channels * trials:
        raise IsofieldError(f"{folder.name}: its .meg4 file is missing or cut off")
    with through_mne(folder, "a CTF dataset") as mne:
        recording = from_raw(folder, mne.io.read_raw_ctf(folder), counts=True)
    averaged = struct.unpack_from(">h", head, _AVERAGED_AT)[0]
    if recording.samples == length * trials:
        header = _with_trials(recording.header, folder, length, before, averaged)
        return recording.with_header(header)
    return recording


def _trial_classes(folder: Path) -> dict[int, str]:
    path, classes = folder / "ClassFile.cls", {}
    text = path.read_text(encoding="latin-1") if path.is_file() else ""
    for block in text.split("CLASSGROUPID:")[1:]:
        if name := re.search(r"NAME:\s*\n(.*)", block):
            for number in re.findall(r"\d+", block.partition("TRIAL NUMBER")[2]):
                classes[int(number)] = name[1].strip()
    return classes


def _with_trials(header: Header, folder: Path, length: int, before: int, averaged: int) -> Header:
    """MNE joins the trials. Those of an average are conditions, and the others get a mark."""
    rate, starts = header.layout.sampling_rate_hz, range(0, header.samples, length)
    if averaged < 2:
        marks = tuple(Annotation((start + before) / rate, 0.0, "Trial") for start in starts)
        return replace(header, annotations=header.annotations + marks) if before > 0 else header
    classes, conditions = _trial_classes(folder), []
    for trial, start in enumerate(starts):
        name = classes.get(trial, "PlusMinus" if trial else "Average")
        count = 0 if name.casefold() in _NOISE_CLASSES else averaged
        conditions.append(Condition(name, start, start + length, -before / rate, count))
    return replace(header, conditions=tuple(conditions))
