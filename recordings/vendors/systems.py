"""KIT and Ricoh, 4D/BTi, Artemis123 and FIL OPM files, through MNE-Python's readers."""

from pathlib import Path

import numpy as np

from isofield.processing.errors import IsofieldError
from isofield.processing.types import Array
from isofield.recordings.options import ImportOptions
from isofield.recordings.recording import Recording
from isofield.recordings.vendors.mne_raw import from_raw, through_mne

_JUDGED_BYTES = 1 << 18
_PLAUSIBLE = (1e-18, 1e12)
"""A stored field lies between these, whether in T or fT: from an attotesla to a millitesla."""
_MOST_IMPLAUSIBLE = 0.1
"""Half of a float64, read as a float32, is implausible six times in ten."""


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
        raw, width, warnings = mne.io.read_raw_fil(path), 4, []
        if _holds_float64(path, len(raw.ch_names)):
            raw, width = mne.io.read_raw_fil(path, precision="double"), 8
            warnings.append("its samples were read as float64, since as float32 they make no sense")
        if path.stat().st_size != width * raw.n_times * len(raw.ch_names):
            warnings.append(
                "it ends within a sample: either it is cut off, and what is whole was read, or it "
                "has other channels than its table"
            )
        recording = from_raw(path, raw)
    return recording.with_header(recording.header, warnings)


def _implausible_share(values: Array) -> float:
    size = np.abs(values[np.isfinite(values) & (values != 0)])
    return float(np.mean((size < _PLAUSIBLE[0]) | (size > _PLAUSIBLE[1]))) if len(size) else 0.0


def _holds_float64(path: Path, channels: int) -> bool:
    """Older files do, and nothing but the numbers themselves says so."""
    with path.open("rb") as file:
        content = file.read(_JUDGED_BYTES)
    content = content[: len(content) // 8 * 8]
    first_halves, second_halves = np.frombuffer(content, ">f4").reshape(-1, 2).T
    if _implausible_share(np.frombuffer(content, ">f8")) > _MOST_IMPLAUSIBLE:
        return False
    # Whole numbers leave the second half empty. So would one idle channel of two.
    is_whole = channels != 2 and first_halves.any() and not second_halves.any()
    return bool(is_whole or _implausible_share(second_halves) > _MOST_IMPLAUSIBLE)


def is_artemis(path: Path, _start: bytes) -> bool:
    return path.suffix.lower() == ".bin" and path.with_suffix(".txt").is_file()


def open_artemis(path: Path, _options: ImportOptions) -> Recording:
    with through_mne(path, "an Artemis123 recording") as mne:
        return from_raw(path, mne.io.read_raw_artemis123(path, add_head_trans=False))
