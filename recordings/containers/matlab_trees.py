"""A MATLAB file of any version as one kind of tree, which `structures` describes."""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import h5py
import numpy as np
import scipy

from isofield.processing.errors import IsofieldError
from isofield.processing.types import Array
from isofield.recordings.native import hdf5

_DEEPEST = 8
_LONGEST_TEXT = 1000


def _plain(value: Any, depth: int = 0) -> Any:
    if depth > _DEEPEST:
        return None
    if isinstance(value, scipy.io.matlab.mat_struct):
        value = {key: inner for key, inner in vars(value).items() if not key.startswith("_")}
    if isinstance(value, dict):
        return {key: _plain(inner, depth + 1) for key, inner in value.items()}
    if isinstance(value, np.ndarray) and value.dtype.kind in "OU":
        value = value.ravel().tolist()
    if isinstance(value, list):
        return [_plain(inner, depth + 1) for inner in value]
    return np.asarray(value) if isinstance(value, int | float) else value


def old_tree(loaded: dict[str, Any]) -> Mapping[str, Any]:
    """Return the tree of what SciPy has loaded with `simplify_cells`."""
    return dict(_plain(loaded))


def load_tree(path: Path) -> Mapping[str, Any]:
    """Return the tree of a small file before version 7.3, or an empty one for any other file."""
    if h5py.is_hdf5(path):
        return {}
    with path.open("rb") as file:
        return old_tree(scipy.io.loadmat(file, simplify_cells=True))


class _Numbers:
    """A dataset that is read only when sliced. HDF5 lists MATLAB's sides in reverse."""

    def __init__(self, dataset: h5py.Dataset) -> None:
        self._dataset = dataset
        self.shape = tuple(size for size in reversed(dataset.shape) if size != 1)

    def __getitem__(self, index: Any) -> Array:
        given = [] if index is ... else list(index) if isinstance(index, tuple) else [index]
        sides = reversed(self._dataset.shape)
        whole = [0 if size == 1 else given.pop(0) if given else slice(None) for size in sides]
        return np.asarray(self._dataset[tuple(reversed(whole))]).T


class Group(Mapping[str, Any]):
    """A structure of version 7.3, whose fields are looked at only when they are asked for."""

    def __init__(self, group: h5py.Group) -> None:
        self._group = group
        self._names = [
            name
            for name in group
            if not name.startswith("#") and isinstance(group.get(name, getlink=True), h5py.HardLink)
        ]

    def __getitem__(self, name: str) -> Any:
        if name not in self._names:
            raise KeyError(name)
        return _item(self._group[name])

    def __contains__(self, name: object) -> bool:
        return name in self._names

    def __iter__(self) -> Iterator[str]:
        return iter(self._names)

    def __len__(self) -> int:
        return len(self._names)


def _item(item: Any, depth: int = 0) -> Any:
    if isinstance(item, h5py.Group):
        return Group(item)
    if fault := hdf5.fault_of(item):
        raise IsofieldError(f"{Path(item.file.filename).name}: {item.name} {fault}")
    if depth > _DEEPEST or item.shape is None or item.attrs.get("MATLAB_empty"):
        return None
    if h5py.check_ref_dtype(item.dtype):
        return [_item(item.file[reference], depth + 1) for reference in np.ravel(item[()])]
    if item.attrs.get("MATLAB_class") in (b"char", "char"):
        return "".join(map(chr, np.ravel(item[()]))) if item.size < _LONGEST_TEXT else ""
    return _Numbers(item) if item.dtype.kind in "iuf" else None
