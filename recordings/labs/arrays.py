"""Make a recording of named arrays, as HDF5, MATLAB and NumPy files hold them."""

import math
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from isofield.processing.errors import IsofieldError
from isofield.processing.sensors.layout import Layout
from isofield.processing.sensors.units import parse_unit
from isofield.processing.types import Array
from isofield.recordings.channels import check_limits, guess_channels, surveyed
from isofield.recordings.header import Header
from isofield.recordings.labs.libraries import choose_dataset
from isofield.recordings.names import unique_names
from isofield.recordings.options import ImportOptions, MissingRateError
from isofield.recordings.recording import Recording
from isofield.recordings.tables.clock import guess_seconds
from isofield.recordings.tables.columns import Column, parse_heading

_RATE = re.compile(
    r"(fs|f_?samp(le)?|sfreq|s_?rate|sr|rate|(sampl(e|ing)_?(rate|freq(uency)?)))(_?hz)?"
)
_NAMES = re.compile(r"(ch(an(nel)?)?_?)?(names?|labels?)|channels")
_FEWEST_SAMPLES = 16
SMALL = 100_000
"""The most values that are read just to see whether they are a rate or names."""


@dataclass(eq=False)
class Contents:
    """`arrays` can be sliced like numpy's, and are read only then. `notes` are small values."""

    arrays: dict[str, Any] = field(default_factory=dict)
    notes: dict[str, Any] = field(default_factory=dict)


def _leaf(name: str) -> str:
    return re.split(r"[/.@]", name)[-1].casefold()


def _nearest(notes: Mapping[str, Any], chosen: str, pattern: re.Pattern[str]) -> list[Any]:
    """Return the notes of such a name, the closest kin of the chosen dataset first."""

    def kinship(name: str) -> int:
        return -sum(
            a == b
            for a, b in zip(re.split(r"[/.@]", name), re.split(r"[/.@]", chosen), strict=False)
        )

    return [notes[name] for name in sorted(notes, key=kinship) if pattern.fullmatch(_leaf(name))]


def _texts(value: Any) -> list[str]:
    items = np.ravel(np.asarray(value, object))
    return [
        (i.decode(errors="replace") if isinstance(i, bytes) else i).strip()
        for i in items
        if isinstance(i, str | bytes)
    ]


def _sizes(array: Any) -> list[int]:
    return [size for size in array.shape if size != 1]


def _even_rate(stamps: Array, seconds: float | None) -> float | None:
    steps = np.diff(stamps.astype(float))
    if len(steps) < 8 or not (
        np.isfinite(steps).all() and steps.min() > 0 and steps.max() < 1.5 * steps.min()
    ):
        return None
    seconds = seconds or guess_seconds(stamps)
    return float(f"{1 / (steps.mean() * seconds):.9g}") if seconds else None


def _reader(array: Any, along: int) -> Callable[[int, int], Array]:
    def read(start: int, stop: int) -> Array:
        block = np.asarray(array[(slice(None),) * along + (slice(start, stop),)])
        return np.moveaxis(block, along, 0).reshape(stop - start, -1)

    return read


def _stated_rate(contents: Contents, chosen: str, samples: int) -> float | None:
    for value in _nearest(contents.notes, chosen, _RATE):
        if np.size(value) == 1 and np.asarray(value).dtype.kind in "iuf":
            return float(np.ravel(value)[0])
    for name, array in contents.arrays.items():
        if (column := parse_heading(_leaf(name))).is_time and _sizes(array) == [samples]:
            stamps = _reader(array, int(np.argmax(array.shape)))(0, min(samples, SMALL))[:, 0]
            return _even_rate(stamps, column.seconds)
    return None


def open_arrays(
    path: Path, contents: Contents, options: ImportOptions, close: Callable[[], object]
) -> Recording:
    """The longer side of the chosen array is time.

    What the file says of rate, names and unit is used.
    """
    fitting = {
        name: array
        for name, array in contents.arrays.items()
        if 1 <= len(_sizes(array)) <= 2 and min(array.shape) and max(array.shape) >= _FEWEST_SAMPLES
    }
    largest = max((math.prod(array.shape) for array in fitting.values()), default=0)
    likely = [
        n
        for n, a in fitting.items()
        if math.prod(a.shape) > largest / 10 and not parse_heading(_leaf(n)).is_time
    ]
    chosen = choose_dataset(path, list(fitting) if options.dataset else likely, options)
    array = fitting[chosen]
    along, samples = int(np.argmax(array.shape)), max(array.shape)
    check_limits(path, width := math.prod(array.shape) // samples, 1)
    read_all = _reader(array, along)
    names = next(
        (t for t in map(_texts, _nearest(contents.notes, chosen, _NAMES)) if len(t) == width), []
    )
    columns = [parse_heading(name) for name in names] or [
        Column(str(n)) for n in range(1, width + 1)
    ]
    own_clock = None
    if width > 1 and (columns[0].is_time or not names):
        own_clock = _even_rate(
            read_all(0, min(samples, SMALL // width + 16))[:, 0], columns[0].seconds
        )
    rate = options.rate_hz or _stated_rate(contents, chosen, samples) or own_clock
    if not rate:
        raise MissingRateError(
            f"{path.name}: it does not state the rate of {chosen}; use --rate HZ"
        )
    first = int(own_clock is not None)
    check_limits(path, width - first, rate)
    stated = (
        t
        for t in map(_texts, _nearest(contents.notes, chosen, re.compile("units?")))
        if len(t) in (1, width)
    )
    units = np.resize(next(stated, [""]), width).tolist()
    units = [
        c.unit or (unit if parse_unit(unit) else "") for c, unit in zip(columns, units, strict=True)
    ][first:]
    channels, scale = guess_channels(
        unique_names([c.name or "?" for c in columns[first:]]), units, options
    )
    dtype = np.dtype(array.dtype).newbyteorder("=")
    dtype = np.dtype(float) if dtype.kind == "f" and dtype.itemsize not in (4, 8) else dtype
    header = Header(Layout(rate, channels), dtype, scale, samples)
    recording = Recording(path, header, lambda a, b: read_all(a, b)[:, first:].astype(dtype), close)
    try:
        recording = surveyed(recording)
    except IsofieldError:
        close()
        raise
    return recording
