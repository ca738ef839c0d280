"""KIT and Ricoh, 4D/BTi, Artemis123, FIL OPM and EDF files, through MNE-Python's readers."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from isofield.processing.errors import IsofieldError
from isofield.processing.sensors.layout import Layout
from isofield.recordings.channels import guess_channels, surveyed
from isofield.recordings.options import ImportOptions
from isofield.recordings.recording import Recording
from isofield.recordings.vendors.mne_raw import from_raw, through_mne

_EDF_HEADER = 256
_MNE_SCALES = {"µV": 1e-6, "uV": 1e-6, "μV": 1e-6, "mV": 1e-3}


def is_kit(path: Path, _start: bytes) -> bool:
    return path.suffix.lower() in (".sqd", ".con")


def open_kit(path: Path, _options: ImportOptions) -> Recording:
    with through_mne(path, "a KIT or Ricoh recording") as mne:
        return from_raw(path, mne.io.read_raw_kit(path, allow_unknown_format=True))


def _bti_samples(path: Path) -> Path | None:
    """A run is a folder with `config`, and samples in a file named like `c,rfDC`."""
    folder = path if path.is_dir() else path.parent
    if path.is_file() and path.name[:2] in ("c,", "e,") and "." not in path.suffix.lstrip("."):
        return path if (folder / "config").is_file() or not path.suffix else None
    if (path.is_dir() or path.name in ("config", "hs_file")) and (folder / "config").is_file():
        return next(iter(sorted(p for p in folder.glob("[ce],*") if p.suffix != ".json")), None)
    return None


def is_bti(path: Path, _start: bytes) -> bool:
    return _bti_samples(path) is not None


def open_bti(path: Path, _options: ImportOptions) -> Recording:
    samples = (_bti_samples(path) or path).absolute()
    config, shape = samples.with_name("config"), samples.with_name("hs_file")
    if not config.is_file():
        raise IsofieldError(f"{samples.name}: its file config is missing")
    with through_mne(samples, "a 4D/BTi recording") as mne:
        return from_raw(
            samples, mne.io.read_raw_bti(samples, config, shape if shape.is_file() else None)
        )


def is_fil(path: Path, _start: bytes) -> bool:
    return path.name.lower().endswith("_meg.bin")


def open_fil(path: Path, _options: ImportOptions) -> Recording:
    for ending in ("_channels.tsv", "_meg.json"):
        if not (beside := path.with_name(path.name[: -len("_meg.bin")] + ending)).is_file():
            raise IsofieldError(f"{path.name}: its file {beside.name} is missing")
    with through_mne(path, "a FIL recording") as mne:
        raw = mne.io.read_raw_fil(path)
        if path.stat().st_size != 4 * raw.n_times * len(raw.ch_names):
            raise IsofieldError(f"{path.name}: it is cut off, or has other channels than its table")
        return from_raw(path, raw)


def is_artemis(path: Path, _start: bytes) -> bool:
    return path.suffix.lower() == ".bin" and path.with_suffix(".txt").is_file()


def open_artemis(path: Path, _options: ImportOptions) -> Recording:
    with through_mne(path, "an Artemis123 recording") as mne:
        return from_raw(path, mne.io.read_raw_artemis123(path, add_head_trans=False))


def is_edf(path: Path, _start: bytes) -> bool:
    return path.suffix.lower() in (".edf", ".bdf")


def _edf_units(path: Path, width: int) -> dict[str, str]:
    """Return each signal's unit, having checked the size.

    MNE would read a cut-off file as shorter.
    """
    with path.open("rb") as file:
        head = file.read(_EDF_HEADER)
        try:
            records, count = int(head[236:244]), int(head[252:256])
            fields = file.read(_EDF_HEADER * max(0, count)).decode("latin-1")
            each = sum(int(fields[216 * count + 8 * n :][:8]) for n in range(count))
        except ValueError:
            raise IsofieldError(f"{path.name}: its header is damaged or cut off") from None
    if _EDF_HEADER * (1 + count) + width * each * max(records, 1) > path.stat().st_size:
        raise IsofieldError(f"{path.name}: it claims more samples than it holds; it is cut off")
    return {
        fields[16 * n :][:16].strip(): fields[96 * count + 8 * n :][:8].strip()
        for n in range(count)
    }


def open_edf(path: Path, options: ImportOptions) -> Recording:
    """MNE takes every signal for an EEG in volts, so kinds and units come from the header here."""
    is_bdf = path.suffix.lower() == ".bdf"
    units = _edf_units(path, 2 + is_bdf)
    with through_mne(path, "an EDF recording") as mne:
        raw = (mne.io.read_raw_bdf if is_bdf else mne.io.read_raw_edf)(path, encoding="latin1")
        recording = from_raw(path, raw)
    read, names = recording.layout, recording.layout.names
    stated = [units.get(name, units.get(name.rpartition("-")[0], "")) for name in names]
    guessed, scale = guess_channels(names, stated, options, leads=True)
    channels = tuple(
        old
        if old.kind == "trigger"
        else replace(new, kind="eeg")
        if (new.kind, new.unit) == ("mag", "V")
        else new
        for old, new in zip(read.channels, guessed, strict=True)
    )
    scale = np.where(
        [c.kind == "trigger" for c in read.channels],
        1,
        scale / [_MNE_SCALES.get(u, 1) for u in stated],
    )
    metadata = recording.header.without_metadata("vendor").metadata
    header = replace(
        recording.header,
        layout=Layout(read.sampling_rate_hz, channels).filtered(
            read.high_pass_hz, read.low_pass_hz
        ),
        scale=scale,
        metadata=metadata,
    )
    return surveyed(recording.with_header(header))
