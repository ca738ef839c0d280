"""Make a recording of named arrays, as HDF5, MATLAB and NumPy files hold them."""

import math
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from isofield.processing.errors import IsofieldError, name_some
from isofield.processing.sensors.layout import Layout
from isofield.processing.sensors.units import parse_unit
from isofield.processing.types import Array
from isofield.recordings.channels import check_limits, guess_channels, surveyed
from isofield.recordings.header import Header
from isofield.recordings.names import unique_names
from isofield.recordings.options import ImportOptions, MissingRateError, choose_dataset
from isofield.recordings.recording import Recording
from isofield.recordings.tables.clock import guess_seconds
from isofield.recordings.tables.columns import Column, parse_heading

_RATE = re.compile(
    r"(fs|f_?samp(le)?|sfreq|s_?rate|sr|rate|(sampl(e|ing)_?(rate|freq(uency)?)))(_?hz)?"
)
_NAMES = re.compile(r"(ch(an(nel)?)?_?)?(names?|labels?)|channels")
_FEWEST_SAMPLES, _FEWEST_STEPS = 16, 8
_UNEVEN = 1.5
"""A clock's longest step is less than this many of its shortest."""
_FAR_LARGER = 10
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


def _is_even(stamps: Array) -> bool:
    steps = np.diff(stamps.astype(float))
    is_rising = len(steps) >= _FEWEST_STEPS and np.isfinite(steps).all() and steps.min() > 0
    return bool(is_rising and steps.max() < _UNEVEN * steps.min())


def _counts_samples(stamps: Array) -> bool:
    return len(stamps) > _FEWEST_STEPS and bool((np.diff(stamps.astype(float)) == 1).all())


def _clock_rate(stamps: Array, column: Column, warnings: list[str]) -> float | None:
    """A plain count of the samples says nothing of their rate."""
    if not _is_even(stamps) or (_counts_samples(stamps) and not column.seconds):
        return None
    if not (seconds := column.seconds or guess_seconds(stamps)):
        return None
    if not column.seconds and (seconds != 1 or not column.is_time):
        unit = {1: "seconds", 1e-3: "milliseconds", 1e-6: "microseconds"}[seconds]
        warnings.append(
            f"{column.name if column.is_time else 'column 1'} was read as time in {unit}"
        )
    return float(f"{1 / (np.diff(stamps.astype(float)).mean() * seconds):.9g}")


def _reader(array: Any, along: int) -> Callable[[int, int], Array]:
    def read(start: int, stop: int) -> Array:
        block = np.asarray(array[(slice(None),) * along + (slice(start, stop),)])
        return np.moveaxis(block, along, 0).reshape(stop - start, -1)

    return read


def _time_vectors(contents: Contents) -> list[tuple[Column, Any]]:
    named = ((parse_heading(_leaf(name)), array) for name, array in contents.arrays.items())
    return [(c, array) for c, array in named if c.is_time and len(_sizes(array)) == 1]


def _stated_rate(
    contents: Contents, chosen: str, samples: int, warnings: list[str]
) -> float | None:
    for value in _nearest(contents.notes, chosen, _RATE):
        if np.size(value) == 1 and np.asarray(value).dtype.kind in "iuf":
            return float(np.ravel(value)[0])
    for column, array in _time_vectors(contents):
        if _sizes(array) == [samples]:
            stamps = _reader(array, int(np.argmax(array.shape)))(0, min(samples, SMALL))[:, 0]
            return _clock_rate(stamps, column, warnings)
    return None


def _choose(path: Path, contents: Contents, options: ImportOptions, warnings: list[str]) -> str:
    """Ask, unless one array is far larger than all the others."""
    sizes = {
        name: math.prod(array.shape)
        for name, array in contents.arrays.items()
        if 1 <= len(_sizes(array)) <= 2 and min(array.shape) and max(array.shape) >= _FEWEST_SAMPLES
    }
    if options.dataset:
        return choose_dataset(path, list(sizes), options)
    signals = [name for name in sizes if not parse_heading(_leaf(name)).is_time]
    largest = max(sizes.values(), default=0)
    chosen = choose_dataset(path, [n for n in signals if sizes[n] > largest / _FAR_LARGER], options)
    deeper = [name for name, array in contents.arrays.items() if len(_sizes(array)) > 2]
    if others := [name for name in signals + deeper if name != chosen]:
        warnings.append(
            f"{chosen} was taken for the samples, not {name_some(others)}; see --dataset"
        )
    return chosen


def _time_axis(contents: Contents, chosen: str, warnings: list[str]) -> int:
    """Labels or a time vector tell the sides apart. Otherwise the longer one is time."""
    shape = contents.arrays[chosen].shape
    sides = sorted((n for n, size in enumerate(shape) if size > 1), key=lambda n: -shape[n])
    if len(sides) == 1:
        return sides[0]
    labels = {len(_texts(note)) for note in _nearest(contents.notes, chosen, _NAMES)}
    times = {max(array.shape) for _, array in _time_vectors(contents)}
    longer, shorter = (shape[side] for side in sides)
    if longer != shorter and (shorter in labels or longer in times):
        return sides[0]
    if longer != shorter and (longer in labels or shorter in times):
        return sides[1]
    warnings.append(f"{chosen} was read as {shorter} columns of {longer} samples")
    return sides[0]


def open_arrays(
    path: Path, contents: Contents, options: ImportOptions, close: Callable[[], object]
) -> Recording:
    """What the file says of rate, names and unit is used. A warning says what had to be guessed."""
    warnings: list[str] = []
    chosen = _choose(path, contents, options, warnings)
    array, along = contents.arrays[chosen], _time_axis(contents, chosen, warnings)
    samples, read_all = array.shape[along], _reader(array, along)
    check_limits(path, width := math.prod(array.shape) // samples, 1)

    labels = map(_texts, _nearest(contents.notes, chosen, _NAMES))
    names = next((texts for texts in labels if len(texts) == width), [])
    columns = list(map(parse_heading, names)) or [Column(str(n)) for n in range(1, width + 1)]
    own_rate, first = None, 0
    if width > 1 and (columns[0].is_time or columns[0].may_count_rows or not names):
        stamps = read_all(0, min(samples, SMALL // width + _FEWEST_SAMPLES))[:, 0]
        own_rate = _clock_rate(stamps, columns[0], warnings)
        first = int(own_rate is not None or _counts_samples(stamps))
        if first and not (own_rate or names):
            warnings.append("column 1 counts the samples, and was left out")
    rate = options.rate_hz or _stated_rate(contents, chosen, samples, warnings) or own_rate
    if not rate:
        raise MissingRateError(
            f"{path.name}: it does not state the rate of {chosen}; use --rate HZ"
        )
    check_limits(path, width - first, rate)

    stated = map(_texts, _nearest(contents.notes, chosen, re.compile("units?")))
    units = np.resize(next((t for t in stated if len(t) in (1, width)), [""]), width).tolist()
    units = [c.unit or (u if parse_unit(u) else "") for c, u in zip(columns, units, strict=True)]
    names = unique_names([c.name or "?" for c in columns[first:]])
    channels, scale = guess_channels(names, units[first:], options)
    dtype = np.dtype(array.dtype).newbyteorder("=")
    dtype = np.dtype(float) if dtype.kind == "f" and dtype.itemsize not in (4, 8) else dtype

    def read(start: int, stop: int) -> Array:
        return read_all(start, stop)[:, first:].astype(dtype)

    header = Header(Layout(rate, channels), dtype, scale, samples)
    try:
        return surveyed(Recording(path, header, read, close, warnings))
    except IsofieldError:
        close()
        raise
