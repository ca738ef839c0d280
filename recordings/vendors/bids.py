"""Read a recording of a BIDS dataset, with what its sidecar files say."""

from pathlib import Path

from isofield.recordings.options import ImportOptions, choose_dataset
from isofield.recordings.recording import Recording
from isofield.recordings.vendors import fif, fif_tags
from isofield.recordings.vendors.mne_raw import from_raw, through_mne

_DESCRIPTION = "dataset_description.json"
_ENDINGS = ("_meg.fif", "_meg.ds", "_meg.con", "_meg.sqd", "_meg")


def _is_recording(path: Path) -> bool:
    later_part = "_split-" in path.name and "_split-01" not in path.name
    plain = "_acq-crosstalk" not in path.name and not later_part
    return (
        plain
        and path.name.startswith("sub-")
        and path.name.endswith(_ENDINGS)
        and path.parent.name == "meg"
    )


def _root(path: Path) -> Path | None:
    return next((p for p in path.absolute().parents[:4] if (p / _DESCRIPTION).is_file()), None)


def is_root(path: Path) -> bool:
    return (path / _DESCRIPTION).is_file()


def recognises(path: Path, _start: bytes) -> bool:
    if is_root(path) or path.name == _DESCRIPTION:
        return True
    return _is_recording(path.absolute()) and _root(path) is not None


def recordings_of(root: Path) -> list[Path]:
    """Return a dataset's own recordings, without those of its derivatives."""
    within = (sorted(root.glob(f"sub-*/{depth}meg/*")) for depth in ("", "ses-*/"))
    return [path for paths in within for path in paths if _is_recording(path)]


def open_bids(path: Path, options: ImportOptions) -> Recording:
    if is_root(root := path.parent if path.name == _DESCRIPTION else path):
        found = {p.name: p for p in recordings_of(root)}
        path = found[choose_dataset(root, list(found), options, "recording")]
    if path.suffix == ".fif" and fif_tags.outline(path).is_cut_off:
        return fif.open_fif(path, options)
    with through_mne(path, "a BIDS recording"):
        import mne_bids

        where = mne_bids.get_bids_path_from_fname(path.absolute(), check=False)
        extra = {"allow_maxshield": "yes"} if path.suffix == ".fif" else None
        raw = mne_bids.read_raw_bids(where, extra, verbose="error")
        return from_raw(path, raw, counts=path.suffix in (".fif", ".ds"))
