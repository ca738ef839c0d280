"""Read an HDF5 file of any layout, which includes MATLAB's version 7.3."""

from contextlib import suppress
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from isofield.processing.errors import IsofieldError
from isofield.recordings.containers.arrays import SMALL, Contents, open_arrays
from isofield.recordings.containers.matlab_trees import Group, load_tree
from isofield.recordings.containers.structures import open_structure
from isofield.recordings.labs.libraries import through_library
from isofield.recordings.native import hdf5
from isofield.recordings.options import ImportOptions
from isofield.recordings.recording import Recording
from isofield.recordings.storage.checksums import CHECKSUMS


def recognises(path: Path, start: bytes) -> bool:
    if start.startswith(b"MATLAB 7.3"):
        return True
    if hdf5.recognises(path, start):
        with (
            suppress(OSError, ValueError, RuntimeError, KeyError, TypeError),
            h5py.File(path, "r") as file,
        ):
            if CHECKSUMS in file.attrs:  # ours, even if its name for the format is damaged
                return False
            return str(np.ravel(file.attrs.get("format", ""))[:1].astype(str)) != "['isofield']"
    return False


def _is_matlab(file: h5py.File) -> bool:
    return any("MATLAB_class" in file[name].attrs for name in Group(file))


def _matlab_texts(file: h5py.File, item: h5py.Dataset) -> Any:
    """MATLAB keeps text as 16-bit numbers, and a list of it as references to such."""
    parts = (
        [file[ref] for ref in np.ravel(item[()])] if h5py.check_ref_dtype(item.dtype) else [item]
    )
    plain = (
        p for p in parts if isinstance(p, h5py.Dataset) and not hdf5.fault_of(p) and p.size < 1000
    )
    return ["".join(map(chr, np.ravel(part[()]))) for part in plain]


def _contents(file: h5py.File) -> tuple[Contents, dict[str, str]]:
    """Return what is in the file itself, and why each other item is not read."""
    contents, refused = Contents(), dict[str, str]()
    for name, item, fault in [("", file, ""), *hdf5.items_in(file)]:
        if fault:
            refused[name] = fault
        if fault or name.startswith("#"):
            continue
        for key in item.attrs:
            with suppress(OSError, TypeError):
                contents.notes[f"{name}@{key}"] = item.attrs[key]
        if not isinstance(item, h5py.Dataset) or item.shape is None:
            continue
        if item.attrs.get("MATLAB_class") in (b"char", b"cell") and item.size < SMALL:
            with suppress(TypeError, ValueError):
                contents.notes[name] = _matlab_texts(file, item)
        elif item.dtype.kind in "iuf" and item.size > 1:
            contents.arrays[name] = item
        elif item.dtype.kind in "iufSO" and item.size < SMALL:
            contents.notes[name] = item[()]
    return contents, refused


def open_foreign(path: Path, options: ImportOptions) -> Recording:
    with through_library(path, "HDF5"):
        file = h5py.File(path, "r")
        try:
            if _is_matlab(file) and (
                known := open_structure(path, Group(file), options, load_tree)
            ):
                known.source.release = file.close
                return known
            contents, refused = _contents(file)
            wanted = (options.dataset or "").strip("/")
            for name, fault in refused.items():
                if (wanted + "/").startswith(name + "/") or not (wanted or contents.arrays):
                    raise IsofieldError(f"{path.name}: /{name} {fault}")
            recording = open_arrays(path, contents, options, file.close)
        except BaseException:
            file.close()
            raise
    warnings = [f"/{name} {fault}" for name, fault in refused.items()]
    return recording.with_header(recording.header, warnings[:3])
